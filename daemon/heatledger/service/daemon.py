"""Steps the engine on a fixed schedule, and hands its records to the spool."""

import asyncio
import logging
import math
import signal
import time
from collections.abc import Callable, Sequence

from heatledger.engine.engine import Engine
from heatledger.outputs.pump import Pump
from heatledger.outputs.registry import create_output
from heatledger.outputs.spool import Spool
from heatledger.records import Record
from heatledger.service.state_folder import state_folder
from heatledger.site.model import Site
from heatledger.stores.roles import Input
from heatledger_drivers.board import Board
from heatledger_drivers.registry import create_drivers
from heatledger_drivers.schedule import Schedule

_log = logging.getLogger(__name__)
_FIRST_POLL_WAIT_S = 3.0
_AFTER_POLLS_S = 0.002


async def run_daemon(
    site: Site, on_records: Callable[[Sequence[Record]], None] | None = None
) -> None:
    """Run until SIGTERM or SIGINT."""
    engine = Engine(site)
    spool = Spool(state_folder(site), list(site.outputs))
    if (state := spool.load_state()) is not None:
        engine.restore(state)
        engine.interrupt()
    pumps = [
        Pump(name, settings.url, create_output(settings, site.settings.name, name), spool)
        for name, settings in site.outputs.items()
    ]
    board = Board(len(site.signals))
    clock = site.settings.clock and Input(site.signals[site.settings.clock])

    async def step_for_ever() -> None:
        await asyncio.sleep(_AFTER_POLLS_S)
        await board.wait_for_polls(_FIRST_POLL_WAIT_S)
        schedule = Schedule(board.origin_s + _AFTER_POLLS_S, site.settings.interval_s)
        while True:
            due_s = await schedule.wait()
            await board.wait_for_polls(min(site.settings.interval_s / 2, 1.0))
            readings = board.snapshot()
            time_s = (
                clock.fresh(readings) if clock else round(time.time() - time.monotonic() + due_s, 3)
            )
            if math.isnan(time_s) or time_s <= engine.timeline.last_time_s:
                continue
            records = engine.step(time_s, readings)
            await asyncio.to_thread(spool.commit, records, engine.save())
            for pump in pumps:
                pump.wake()
            if on_records is not None:
                on_records(records)

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    for pump in pumps:
        pump.start()
    _log.info("site %s is running; its state is in %s", site.settings.name, state_folder(site))
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(d.run()) for d in create_drivers(site.devices.values(), board)]
        tasks.append(group.create_task(step_for_ever()))
        await stop.wait()
        for task in tasks:
            task.cancel()
    for pump in pumps:
        pump.finish()
    for pump in pumps:
        await asyncio.to_thread(pump.join, 0.6)
    spool.commit([], {})
    spool.close()
