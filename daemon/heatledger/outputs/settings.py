"""The site file's keys for outputs."""

from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from heatledger_drivers.secrets import Login, read_secret
from heatledger_drivers.settings import (
    ExistingFile,
    Seconds,
    SettingError,
    SitePath,
    split_network_url,
)


class OutputSettings(Login):
    url: str
    timeout_s: Seconds = Field(10.0, alias="timeout")
    ca_file: ExistingFile | None = None


class MqttSettings(OutputSettings):
    kind: Literal["mqtt"] = "mqtt"
    client_id: str | None = None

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
