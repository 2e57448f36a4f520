"""Secrets: written in place, as "${ENV_NAME}", or in the file that a `*_file` key names."""

import os
import re

from pydantic import SecretStr

from heatledger_drivers.settings import SettingError, SitePath, Table


def read_secret(table: Table, key: str) -> str | None:
    """The secret under `key` or `key_file`. Read on use, so that a replay needs none."""
    inline: SecretStr | None = getattr(table, key)
    path = getattr(table, f"{key}_file")
    if inline is not None and path is not None:
        raise SettingError(key, f"give {key} or {key}_file, not both")
    if path is not None:
        try:
            return str(path.read_text(encoding="utf-8-sig").rstrip("\r\n"))
        except (OSError, UnicodeError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise SettingError(f"{key}_file", f"cannot read {path}: {reason}") from None
    if inline is None:
        return None
    variable = re.fullmatch(r"\$\{(\w+)\}", inline.get_secret_value())
    if variable is None:
        return inline.get_secret_value()
    if variable[1] not in os.environ:
        raise SettingError(key, f"set the environment variable {variable[1]}, or use {key}_file")
    return os.environ[variable[1]]


class Login(Table):
    """The keys of a table that logs in with a user name and password."""

    username: str | None = None
    password: SecretStr | None = None
    password_file: SitePath | None = None

    def read_password(self) -> str | None:
        password = read_secret(self, "password")
        if password is not None and self.username is None:
            raise SettingError("username", "is needed with a password")
        return password

    def check_secrets(self) -> None:
        self.read_password()
