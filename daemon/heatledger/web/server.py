"""The routes. They only read, and nothing slow runs on the event loop."""

import asyncio
import contextlib
import csv
import io
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

from aiohttp import web
from pydantic_core import to_json

from heatledger.parts.fields import Field
from heatledger.records import rfc3339
from heatledger.spool.history import read_profiles, read_trends
from heatledger.web.access import guard
from heatledger.web.metrics import render_metrics
from heatledger.web.settings import WebSettings
from heatledger_drivers.settings import parse_duration_s

_STATIC = Path(__file__).with_name("static")
_CHART_ROWS, _CSV_ROWS, _PROFILE_ROWS = 720, 12000, 360
_Columns = dict[str, list[Any]]


class Watched(Protocol):
    folder: Path

    def ailment(self) -> str | None: ...

    def fields(self) -> dict[str, Field]: ...

    def pictures(self) -> dict[str, Path]: ...

    def status(self, with_signals: bool = False) -> dict[str, Any]: ...


def _json(document: object) -> web.Response:
    return web.Response(
        body=to_json(document, inf_nan_mode="null"), content_type="application/json"
    )


def _files(pictures: dict[str, Path]) -> dict[str, Path]:
    own = {f"/{path.name}": path for path in _STATIC.iterdir()}
    own |= {f"/picture-{kind}.js": path for kind, path in pictures.items()}
    return own | {"/": own["/index.html"]}


class _Routes:
    def __init__(self, daemon: Watched, reader: ThreadPoolExecutor) -> None:
        self._daemon = daemon
        self._reader = reader
        self._files = _files(daemon.pictures())

    async def file(self, request: web.Request) -> web.StreamResponse:
        if request.path not in self._files:
            raise web.HTTPNotFound
        return web.FileResponse(self._files[request.path])

    async def health(self, _request: web.Request) -> web.Response:
        ailment = self._daemon.ailment()
        return web.Response(status=503 if ailment else 200, text=f"{ailment or 'ok'}\n")

    async def metrics(self, _request: web.Request) -> web.Response:
        text = render_metrics(self._daemon.status(with_signals=True), self._daemon.fields())
        return web.Response(
            body=text.encode(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def state(self, request: web.Request) -> web.Response:
        return _json(self._daemon.status(with_signals=request.query.get("signals") != "0"))

    async def fields(self, _request: web.Request) -> web.Response:
        return _json(
            {name: field._asdict() for name, field in sorted(self._daemon.fields().items())}
        )

    async def _read(
        self, request: web.Request, read: Callable[..., _Columns], most_rows: int
    ) -> _Columns:
        results = self._daemon.status()["results"]
        store = request.query.get("store", next(iter(results), ""))
        if store not in results:
            raise web.HTTPNotFound(text="No such store; /api/state lists them.\n")
        try:
            span_s = parse_duration_s(request.query.get("span", "7d"))
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"span: {error}\n") from None
        end_s = datetime.fromisoformat(results[store]["time"]).timestamp()
        arguments = self._daemon.folder, store, end_s, span_s, most_rows
        return await asyncio.get_running_loop().run_in_executor(self._reader, read, *arguments)

    async def history(self, request: web.Request) -> web.Response:
        return _json(await self._read(request, read_trends, _CHART_ROWS))

    async def profiles(self, request: web.Request) -> web.Response:
        return _json(await self._read(request, read_profiles, _PROFILE_ROWS))

    async def history_csv(self, request: web.Request) -> web.Response:
        trends = await self._read(request, read_trends, _CSV_ROWS)

        def as_csv() -> str:
            text = io.StringIO()
            csv.writer(text).writerows(
                [trends, *((rfc3339(t), *row) for t, *row in zip(*trends.values(), strict=True))]
            )
            return text.getvalue()

        body = await asyncio.get_running_loop().run_in_executor(self._reader, as_csv)
        return web.Response(
            text=body,
            content_type="text/csv",
            headers={"Content-Disposition": 'attachment; filename="history.csv"'},
        )


@contextlib.asynccontextmanager
async def serve_page(settings: WebSettings, daemon: Watched) -> AsyncIterator[None]:
    # One thread for all readers, so that they never keep a commit waiting for its own.
    with ThreadPoolExecutor(1) as reader:
        routes, application = (
            _Routes(daemon, reader),
            web.Application(middlewares=[guard(settings)]),
        )
        for path, handler in {
            "/healthz": routes.health,
            "/metrics": routes.metrics,
            "/api/state": routes.state,
            "/api/fields": routes.fields,
            "/api/history": routes.history,
            "/api/profiles": routes.profiles,
            "/api/history.csv": routes.history_csv,
            "/{name:[^/]*}": routes.file,
        }.items():
            application.router.add_get(path, handler)
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, *settings.address).start()
            except OSError as error:
                raise OSError(
                    f"web.listen: cannot listen on {settings.listen}: {error.strerror}"
                ) from None
            yield
        finally:
            await runner.cleanup()
