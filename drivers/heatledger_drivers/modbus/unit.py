"""Polls one device on a link."""

import contextlib
import logging
import time
from collections.abc import Sequence
from typing import cast

import numpy as np

from heatledger_drivers.board import Board
from heatledger_drivers.condition import Condition, DeviceStatus, describe
from heatledger_drivers.conversion import Scaling
from heatledger_drivers.driver import Device
from heatledger_drivers.modbus.framing import GarbledError, RefusedError
from heatledger_drivers.modbus.link import Link, NoReplyError
from heatledger_drivers.modbus.plan import Block, Plan
from heatledger_drivers.modbus.settings import ModbusDevice
from heatledger_drivers.modbus.signals import ModbusSignal
from heatledger_drivers.schedule import Backoff, Schedule

_log = logging.getLogger(__name__)
_NO_SUCH_REQUEST = (1, 2, 3)
_GATEWAY_FAILURES = (10, 11)
_SILENT_BACKOFF_TIMEOUTS = (
    4,
    12,
)  # so that a dead unit holds the link for 1/13 of the time
_HOLE_RETRY_S = (1.0, 60.0)
_WARN_OF_OVERRUNS_EVERY_S = 3600.0


class Unit:
    def __init__(self, device: Device, link: Link, board: Board) -> None:
        self._device, self._link, self._board = device, link, board
        self._settings = cast(ModbusDevice, device.settings)
        signals = [cast(ModbusSignal, signal.settings) for signal in device.signals]
        self._indices = np.array([signal.index for signal in device.signals])
        self._scale = Scaling(signals)
        # The raw numbers are the signals', followed by those of their validity checks.
        self._checks = [(place, check) for place, s in enumerate(signals) for check in s.valid_if]
        self._plan = Plan([*signals, *(check for _, check in self._checks)], self._settings)
        self._raw = np.empty(len(signals) + len(self._checks))
        self._is_settled = np.empty(len(self._raw), dtype=bool)
        """Read in this poll, or known not to exist."""

        self.status = board.devices[device.name] = DeviceStatus(device.name, device.settings.url)
        self._partial_failure = Condition(f"device {device.name}")
        self._hole_backoff, self._holes_due_s = Backoff(*_HOLE_RETRY_S), 0.0
        self._failed_polls = 0
        self._warned_at_s = -_WARN_OF_OVERRUNS_EVERY_S

    async def poll_for_ever(self) -> None:
        schedule = Schedule(self._board.origin_s, self._device.poll_s)
        backoff = Backoff(
            *(min(n * self._settings.timeout_s, 60) for n in _SILENT_BACKOFF_TIMEOUTS)
        )
        resume_s = 0.0
        while True:
            skipped = schedule.overruns
            await schedule.wait()
            self._count_overruns(schedule.overruns - skipped)
            if time.monotonic() < resume_s:
                continue
            # The engine does not wait for a unit that is not expected to answer.
            with contextlib.nullcontext() if self._failed_polls else self._board.polling():
                failure = await self._poll()
                self._publish()
            if self._settings.close_after_poll:
                await self._link.release()
            if failure is None:
                self._failed_polls = 0
                self.status.recover()
                backoff.reset()
                continue
            self._failed_polls += 1
            self.status.fail(describe(failure))
            if self._failed_polls > 1:
                delay_s = backoff.next_delay_s()
                # A connection that is refused at once holds up nobody.
                resume_s = time.monotonic() + (
                    min(delay_s, 1) if isinstance(failure, OSError) else delay_s
                )

    def _count_overruns(self, count: int) -> None:
        self.status.overruns += count
        is_due = time.monotonic() - self._warned_at_s >= _WARN_OF_OVERRUNS_EVERY_S
        if count and is_due and not self._failed_polls:
            self._warned_at_s = time.monotonic()
            _log.warning(
                "device %s: %d polls skipped so far (overruns), as its link was busy",
                self._device.name,
                self.status.overruns,
            )

    async def _poll(self) -> Exception | None:
        """Fill in the raw numbers. Returns the failure if the unit did not answer at all."""
        self.status.polls += 1
        self._raw[:], self._is_settled[:] = np.nan, False
        knowledge = len(self._plan.cuts), set(self._plan.holes)
        failure, problem, has_answered, silences = None, None, False, 0
        for block in self._blocks_due():
            try:
                await self._read(block)
                has_answered, silences = True, 0
            except (RefusedError, GarbledError, NoReplyError, OSError) as error:
                self.status.errors += 1
                failure, problem = error, f"{block.request}: {describe(error)}"
                if isinstance(error, RefusedError) and error.code not in _GATEWAY_FAILURES:
                    has_answered = True
                    continue
                silences += 1
                if silences > 1 or (self._failed_polls and not has_answered):
                    break
        if knowledge != (len(self._plan.cuts), self._plan.holes):
            self._plan.regroup()
        if failure is not None and not has_answered:
            return failure
        if problem is None:
            self._partial_failure.recover()
        else:
            self._partial_failure.fail(problem)
        return None

    def _blocks_due(self) -> Sequence[Block]:
        """Holes are retried now and then. A silent unit is tried with each block in turn."""
        blocks, now_s = self._plan.blocks, time.monotonic()
        if not self._plan.holes:
            self._hole_backoff.reset()
        elif now_s >= self._holes_due_s:
            self._holes_due_s = now_s + self._hole_backoff.next_delay_s()
        else:
            for block in blocks:
                self._is_settled[block.places] = block.request in self._plan.holes
            blocks = [block for block in blocks if block.request not in self._plan.holes]
        first = self._failed_polls % len(blocks) if blocks else 0
        return [*blocks[first:], *blocks[:first]]

    async def _read(self, block: Block) -> bool:
        """Whether the device gave the block in one piece. If not, halve it to learn why."""
        try:
            self._raw[block.places] = block.decode(
                await self._link.read(self._settings, block.request)
            )
        except RefusedError as error:
            if error.code not in _NO_SUCH_REQUEST:
                raise
            if len(block.spans) == 1:
                if block.request not in self._plan.holes:
                    _log.warning("device %s: %s: %s", self._device.name, block.request, error)
                self._plan.holes.add(block.request)
                self._is_settled[block.places] = True
                return False
            middle = len(block.spans) // 2
            halves = (block.spans[:middle], block.spans[middle:])
            if all([await self._read(self._plan.block_of(half)) for half in halves]):
                self._plan.cuts.add(block.spans[middle])
            return False
        self._is_settled[block.places] = True
        self._plan.holes.discard(block.request)
        return True

    def _publish(self) -> None:
        count = len(self._indices)
        values, is_settled = self._scale(self._raw[:count]), self._is_settled[:count]
        for place, (guarded, check) in enumerate(self._checks, start=count):
            is_settled[guarded] &= self._is_settled[place]
            if not check.passes(self._raw[place]):
                values[guarded] = np.nan
        if is_settled.all():
            self._board.put(self._indices, values, self._device.poll_s)
        else:
            self._board.put(self._indices[is_settled], values[is_settled], self._device.poll_s)
            self._board.mark_stale(self._indices[~is_settled])
