"""The site file's [web] table."""

import ipaddress
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from heatledger_drivers.secrets import read_secret
from heatledger_drivers.settings import SettingError, SitePath, Table


def _split(listen: str) -> tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]:
    host, _, port = listen.rpartition(":")
    try:
        address = ipaddress.ip_address({"localhost": "127.0.0.1"}.get(host, host.strip("[]")))
        if int(port) in range(1, 65536):
            return address, int(port)
    except ValueError:
        pass
    raise ValueError('must be an IP address and a port, such as "127.0.0.1:8080"')


class WebSettings(Table):
    listen: str = "127.0.0.1:8080"
    token: SecretStr | None = None
    token_file: SitePath | None = None
    allow_without_token: bool = False
    hosts: list[str] = Field(default_factory=list)

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        _split(listen)
        return listen

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if not (
            _split(self.listen)[0].is_loopback
            or self.given("token", "token_file")
            or self.allow_without_token
        ):
            raise SettingError(
                "listen", "is open to the network; set a token, or allow_without_token = true"
            )
        return self

    @property
    def address(self) -> tuple[str, int]:
        address, port = _split(self.listen)
        return str(address), port

    def read_token(self) -> str | None:
        token = read_secret(self, "token")
        if token is not None and not token.strip():
            raise SettingError("token", "is empty")
        return token
