"""Writes records to InfluxDB. Each write is synchronous, as the batching writer hides errors."""

import base64
import re
import time
from collections.abc import Sequence
from email.utils import parsedate_to_datetime
from typing import Any

from heatledger.outputs.line_protocol import lines_of
from heatledger.outputs.output import UnavailableError
from heatledger.outputs.settings import InfluxSettings
from heatledger.records import Entry
from heatledger_drivers.condition import describe

# The status alone does not tell: a type conflict has come as 400, 422 and 500.
_ABOUT_THE_DATA = re.compile(
    r"partial write|unable to parse|parsing failed|line protocol|type conflict"
    r"|retention (policy dropped|period)"
    r"|(beyond|outside) retention|invalid (column|field|tag|number|boolean|timestamp)",
    re.IGNORECASE,
)
_ABOUT_THE_SETTINGS = re.compile(r"\borg|bucket|database|precision|http request", re.IGNORECASE)
_LONGEST_RETRY_AFTER_S = 3600.0


class _RefusedError(Exception):
    pass


def _retry_after_s(header: str | None) -> float:
    if not header:
        return 0.0
    try:
        seconds = (
            int(header)
            if header.strip().isdecimal()
            else parsedate_to_datetime(header).timestamp() - time.time()
        )
    except ValueError:
        return 0.0
    return min(seconds, _LONGEST_RETRY_AFTER_S)


class InfluxOutput:
    def __init__(self, settings: InfluxSettings, site: str) -> None:
        self._site = site
        self._most_lines = 5000
        self._settings, self._tls = settings, settings.tls_context() if settings.is_secure else None
        self._client: Any = None
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        if (token := settings.read_token()) is not None:
            self._headers["Authorization"] = f"Token {token}"
        elif settings.username is not None:
            login = f"{settings.username}:{settings.read_password() or ''}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        if settings.api == "v1":
            self._path, self._query = "/write", [("db", settings.bucket)]
        else:
            self._path, self._query = "/api/v2/write", [("bucket", settings.bucket)]
            self._query += [("org", settings.org)] if settings.org else []
        self._query.append(("precision", "ms"))

    def connect(self) -> None:
        """HTTP connects as it writes. The library loads here, so that no poll waits for it."""
        if self._client is None:
            from influxdb_client.client.influxdb_client import InfluxDBClient

            self._client = InfluxDBClient(
                self._settings.url.rstrip("/"),
                timeout=round(1000 * self._settings.timeout_s),
                ssl_context=self._tls,
            )

    def send(self, entries: Sequence[Entry]) -> dict[int, str]:
        return self._send_or_halve(
            [(entry.id, list(lines_of(entry, self._site))) for entry in entries]
        )

    def _send_or_halve(self, records: Sequence[tuple[int, list[str]]]) -> dict[int, str]:
        """Writing a point twice does no harm, so the good ones may go again."""
        lines, reason = [line for _, own in records for line in own], None
        while lines and (reason is None or len(records) == 1):
            chunk = lines[: self._most_lines]
            try:
                if not self._write(chunk):
                    self._most_lines = len(chunk) // 2
                    continue
            except _RefusedError as error:
                reason = str(error)
            del lines[: len(chunk)]
        if reason is None or len(records) == 1:
            return {records[0][0]: reason} if reason else {}
        middle = len(records) // 2
        return self._send_or_halve(records[:middle]) | self._send_or_halve(records[middle:])

    def _write(self, lines: Sequence[str]) -> bool:
        """False if the request is too large."""
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        try:
            self._client.api_client.call_api(
                self._path,
                "POST",
                query_params=self._query,
                header_params=dict(self._headers),
                body="\n".join(lines).encode(),
            )
        except ApiException as error:
            body = error.body or error.reason
            text = body.decode(errors="replace") if isinstance(body, bytes) else str(body)
            message = f"HTTP {error.status}: {' '.join(text.split())[:300]}"
            if error.status == 413 and len(lines) > 1:
                return False
            is_unexplained = error.status == 400 and not _ABOUT_THE_SETTINGS.search(text)
            is_about_data = error.status in (400, 500) and _ABOUT_THE_DATA.search(text)
            if is_about_data or is_unexplained or error.status in (413, 422):
                raise _RefusedError(message) from None
            raise UnavailableError(message, _retry_after_s(error.retry_after)) from None
        except (HTTPError, OSError) as error:
            raise UnavailableError(describe(error)) from None
        return True

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
