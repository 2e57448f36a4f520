"""The site file's keys for outputs."""

import re
from typing import TYPE_CHECKING, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from heatledger_drivers.secrets import Login, crosses_network, read_secret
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
                raise SettingError(
                    key, "has no effect unless the url is mqtts://, wss:// or https://"
                )
        if self.private_key is not None and self.certificate is None:
            raise SettingError("certificate", "is missing; private_key goes with it")
        return self

    @property
    def is_secure(self) -> bool:
        return self.url.lower().startswith(("mqtts:", "wss:", "https:"))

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

    @property
    def has_secret(self) -> bool:
        return bool(self.given("password", "password_file"))

    def notes(self) -> list[str]:
        if self.has_secret and not self.is_secure and crosses_network(self.url):
            scheme = self.url.partition(":")[0].lower()
            return [f"its password or token goes over the network in clear; use {scheme}s://"]
        return []


class MqttSettings(OutputSettings):
    kind: Literal["mqtt"] = "mqtt"
    client_id: str | None = None
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    qos: Literal[0, 1] = 1
    retain: bool = True

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = split_network_url(url, "mqtt", "mqtts", "ws", "wss")
        if parts.path.strip("/") and parts.scheme.startswith("mqtt"):
            raise ValueError("must end after the port; topics are fixed")
        return url


class InfluxSettings(OutputSettings):
    kind: Literal["influxdb"] = "influxdb"
    api: Literal["v1", "v2"] = "v2"
    bucket: str = Field(min_length=1)
    org: str | None = None
    token: SecretStr | None = None
    token_file: SitePath | None = None
    gzip: bool | None = None
    success_status: int = Field(204, ge=200, le=299)
    proxy: str | None = None
    proxy_username: str | None = None
    proxy_password: SecretStr | None = None
    proxy_password_file: SitePath | None = None

    @field_validator("url", "proxy")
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
        if self.given("proxy_password", "proxy_password_file") and self.proxy_username is None:
            raise SettingError("proxy_username", "is needed with a password")
        if self.proxy_username is not None and self.proxy is None:
            raise SettingError("proxy", "is missing; proxy_username goes with it")
        return self

    @property
    def has_secret(self) -> bool:
        return super().has_secret or bool(self.given("token", "token_file"))

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.proxy is not None and self.proxy.lower().startswith("http:"):
            has_secret = self.proxy_username is not None or (self.has_secret and not self.is_secure)
            if has_secret and crosses_network(self.proxy):
                notes.append("a password or token goes to the proxy in clear")
        if re.search(r"/(api/v\d|orgs|signin|write)\b", urlsplit(self.url).path):
            notes.append("the url should end after the port; heatledger adds the path itself")
        return notes

    def read_proxy_password(self) -> str | None:
        return read_secret(self, "proxy_password")

    def read_token(self) -> str | None:
        token = read_secret(self, "token")
        if token is not None and not (token.isascii() and token.isprintable()):
            raise SettingError("token", "holds a line break or another character that no token has")
        return token

    def check_secrets(self) -> None:
        super().check_secrets()
        self.read_token()
        self.read_proxy_password()
