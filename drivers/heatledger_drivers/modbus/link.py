"""One connection to an endpoint, with one request on it at a time."""

import asyncio

from heatledger_drivers.modbus.framing import GarbledError, TcpFraming
from heatledger_drivers.modbus.plan import Request


class Link:
    def __init__(self, host: str, port: int) -> None:
        self._address = (host, port)
        self._turn = asyncio.Lock()
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._framing = TcpFraming()

    async def read(self, unit_id: int, request: Request, timeout_s: float) -> bytes:
        """The reply's data. Connects when needed, so that reconnection never gives up."""
        async with self._turn:
            try:
                async with asyncio.timeout(timeout_s):
                    return await self._exchange(unit_id, request)
            except (OSError, GarbledError):
                self.close()
                raise

    async def _exchange(self, unit_id: int, request: Request) -> bytes:
        if self._streams is None:
            self._streams = await asyncio.open_connection(*self._address)
            self._framing = TcpFraming()
        reader, writer = self._streams
        writer.write(self._framing.ask(unit_id, request))
        while data := await reader.read(4096):
            if (reply := self._framing.receive(data)) is not None:
                return reply
        raise ConnectionError("the device closed the connection")

    def close(self) -> None:
        if self._streams is not None:
            self._streams[1].close()
            self._streams = None
