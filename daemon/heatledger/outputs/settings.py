"""The site file's keys for outputs."""

from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from heatledger_drivers.secrets import Login, read_secret
from heatledger_drivers.settings import (
    Seconds,
    SettingError,
    SitePath,
    split_network_url,
)

if TYPE_CHECKING:
    from ssl import SSLContext


class OutputSettings(Login):
    url: str
    timeout_s: Seconds = Field(10.0, alias="timeout")
    ca_file: SitePath | None = None
    certificate: SitePath | None = None
    private_key: SitePath | None = None

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        for key in self.given("ca_file", "certificate", "private_key"):
            if not self.is_secure:
                raise SettingError(key, "has no effect unless the url is mqtts:// or https://")
        if self.private_key is not None and self.certificate is None:
            raise SettingError("certificate", "is missing; private_key goes with it")
        return self

    @property
    def is_secure(self) -> bool:
        return self.url.lower().startswith(("mqtts:", "https:"))

    def tls_context(self) -> "SSLContext":
        """It verifies the server's certificate and name; no setting turns that off."""
        import ssl

        key = "ca_file"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            key = "certificate"
            if self.certificate is not None:
                context.load_cert_chain(self.certificate, self.private_key, password="")
        except OSError as error:
            raise SettingError(
                key, f"cannot load it as PEM without a password: {error.strerror}"
            ) from None
        return context

    def check_secrets(self) -> None:
        super().check_secrets()
        if self.is_secure:
            self.tls_context()


class MqttSettings(OutputSettings):
    kind: Literal["mqtt"] = "mqtt"
    client_id: str | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if split_network_url(url, "mqtt", "mqtts").path.strip("/"):
            raise ValueError("must end after the port; topics are fixed")
        return url


class InfluxSettings(OutputSettings):
    kind: Literal["influxdb"] = "influxdb"
    api: Literal["v1", "v2"] = "v2"
    bucket: str = Field(min_length=1)
    org: str | None = None
    token: SecretStr | None = None
    token_file: SitePath | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        split_network_url(url, "http", "https")
        return url

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.username is not None and self.given("token", "token_file"):
            raise SettingError("username", "give a token, or a username and password, not both")
        if self.username is not None and self.api == "v2":
            raise SettingError("username", 'the v2 API takes a token; set api = "v1" for a login')
        return self

    def read_token(self) -> str | None:
        token = read_secret(self, "token")
        if token is not None and not (token.isascii() and token.isprintable()):
            raise SettingError("token", "holds a line break or another character that no token has")
        return token

    def check_secrets(self) -> None:
        super().check_secrets()
        self.read_token()
