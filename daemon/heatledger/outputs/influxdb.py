"""Writes records to InfluxDB. Each write is synchronous, as the batching writer hides errors."""

import base64
from collections.abc import Sequence

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from heatledger.outputs.line_protocol import lines_of
from heatledger.outputs.output import Entry, RejectedError, UnavailableError
from heatledger.outputs.settings import InfluxSettings
from heatledger_drivers.condition import describe


class InfluxOutput:
    def __init__(self, settings: InfluxSettings, site: str) -> None:
        self._site = site
        self._client = InfluxDBClient(
            settings.url.rstrip("/"),
            timeout=round(1000 * settings.timeout_s),
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )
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
        """HTTP connects as it writes."""

    def send(self, entries: Sequence[Entry]) -> None:
        body = "\n".join(line for entry in entries for line in lines_of(entry, self._site))
        if not body:
            return
        try:
            self._client.api_client.call_api(
                self._path,
                "POST",
                query_params=self._query,
                header_params=dict(self._headers),
                body=body.encode(),
            )
        except ApiException as error:
            text = error.body.decode(errors="replace") if error.body else str(error.reason)
            message = f"HTTP {error.status}: {' '.join(text.split())[:300]}"
            if error.status in (400, 413, 422):
                raise RejectedError(message) from None
            raise UnavailableError(message) from None
        except (HTTPError, OSError) as error:
            raise UnavailableError(describe(error)) from None

    def close(self) -> None:
        self._client.close()
