"""One store of any kind: its content, its meters and its ledger."""

import math
from collections.abc import Mapping

import numpy as np

from heatledger.stores.ledger import Balance, Ledger
from heatledger.stores.meters import Meter
from heatledger.stores.registry import STORE_KINDS
from heatledger.stores.results import (
    CONTENT_FIELDS,
    LEDGER_FIELDS,
    Result,
    efficiency,
    mode_of,
    state_of_charge,
)
from heatledger.stores.settings import StoreSettings
from heatledger.streaming.filters import Filter
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Amounts, Coverage
from heatledger.streaming.kernels import SavitzkyGolay
from heatledger.streaming.state import State, restore_fields, save_fields
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import QUALITY_NAMES, Quality, Readings
from heatledger_drivers.signals import Signal

_IDLE_K_PER_H = 0.002
_IMPOSSIBLE_K_PER_H = 1200.0
_METER_FIELDS = ("power_kw", "charged_kwh", "discharged_kwh")
_TREND_WINDOW_S, _TREND_STEP_S, _TREND_READY_S = 72 * 3600.0, 1800.0, 6 * 3600.0


class Store:
    def __init__(
        self, settings: StoreSettings, signals: Mapping[str, Signal], is_recorded: bool
    ) -> None:
        self._content = STORE_KINDS[settings.kind].create(settings, signals)
        scale_kwh_k = self._content.heat_capacity_kwh_k
        idle_kw = settings.idle_power_kw
        self.idle_kw = _IDLE_K_PER_H * scale_kwh_k if idle_kw is None else idle_kw
        self._meters = {
            name: Meter(meter, signals, _IMPOSSIBLE_K_PER_H * scale_kwh_k, is_recorded)
            for name, meter in settings.meters.items()
        }
        leaders: dict[str, str] = {}
        for name, meter in settings.meters.items():
            leaders.setdefault(meter.port, name)
        self._leaders = list(leaders.values())
        self._ledger = Ledger()
        self._trend = Filter(SavitzkyGolay(_TREND_WINDOW_S, order=1))
        self._trend_at_s, self._loss_kw = -_TREND_STEP_S, math.nan
        self.fields = (
            *CONTENT_FIELDS,
            *LEDGER_FIELDS,
            *self._content.extra_fields,
            *(f"{name}_{field}" for name in self._meters for field in _METER_FIELDS),
            "quality",
        )

    def step(self, tick: Tick, readings: Readings) -> Result:
        content = self._content.measure(tick, readings)
        result: Result = dict.fromkeys(self.fields, math.nan)
        result.update(
            content.extras,
            energy_kwh=content.energy_kwh,
            capacity_kwh=content.capacity_kwh,
            soc=state_of_charge(content.energy_kwh, content.capacity_kwh),
            mode=None,
        )
        quality = content.quality
        if self._meters:
            quality = max(quality, self._book(tick, readings, content.energy_kwh, result))
        result["quality"] = QUALITY_NAMES[quality]
        return result

    def _book(self, tick: Tick, readings: Readings, energy_kwh: float, result: Result) -> int:
        """Fill in the ledger's fields, and return their quality."""
        metered = {name: meter.step(tick, readings) for name, meter in self._meters.items()}
        for name, meter in self._meters.items():
            values = (metered[name].power_kw, *meter.totals_kwh)
            result.update(zip((f"{name}_{field}" for field in _METER_FIELDS), values, strict=True))
        leading = [metered[name] for name in self._leaders]
        coverages = [part.amounts_kwh.coverage for part in leading]
        # One port's lost stretch must not close the span while another port is still behind.
        self._ledger.span_is_broken |= Coverage.LOST in coverages
        amounts = Amounts(
            sum(part.amounts_kwh.inward for part in leading),
            sum(part.amounts_kwh.outward for part in leading),
            Coverage.PENDING if Coverage.PENDING in coverages else max(coverages),
        )
        balance = self._ledger.step(tick.step_s, energy_kwh, amounts)
        power_kw = sum(part.power_kw for part in leading)
        result.update(
            power_kw=power_kw,
            mode=mode_of(power_kw, self.idle_kw),
            charged_kwh=self._ledger.charged_kwh,
            discharged_kwh=self._ledger.discharged_kwh,
            loss_balance_kwh=balance.loss_kwh,
            unmetered_kwh=balance.unmetered_kwh,
            loss_kwh=balance.loss_kwh,
            loss_kw=self._present_loss_kw(balance),
            efficiency=efficiency(self._ledger.charged_kwh, balance.loss_kwh),
        )
        whole = Quality.GOOD if amounts.coverage == Coverage.COMPLETE else Quality.ESTIMATED
        return max(whole, *(part.quality for part in leading))

    def _present_loss_kw(self, balance: Balance) -> float:
        """The slope of the balance over metered time, so that a gap does not flatten it."""
        metered_s = self._ledger.metered_s
        if not balance.is_settled:
            return math.nan
        if metered_s - self._trend_at_s >= _TREND_STEP_S:
            [smoothed] = self._trend.push(metered_s, np.array([balance.loss_kwh]))
            self._trend_at_s = metered_s
            self._loss_kw = float(smoothed.slopes_per_s[0]) * SECONDS_PER_HOUR
        return self._loss_kw if metered_s >= _TREND_READY_S else math.nan

    def interrupt(self) -> None:
        for meter in self._meters.values():
            meter.interrupt()

    def save(self) -> State:
        return {
            "definition": [self._content.definition, self._leaders],
            "content": self._content.save(),
            "ledger": save_fields(self._ledger),
            "meters": {name: meter.save() for name, meter in self._meters.items()},
            "trend": [
                self._trend.save(),
                self._trend_at_s,
                None if math.isnan(self._loss_kw) else self._loss_kw,
            ],
        }

    def restore(self, state: State) -> None:
        self._ledger = restore_fields(Ledger(), state["ledger"])
        if state["definition"] == [self._content.definition, self._leaders]:
            self._content.restore(state["content"])
        else:
            self._ledger.span_is_broken = True  # a new reference or shape is no loss
        for name, meter in self._meters.items():
            if name in state["meters"]:
                meter.restore(state["meters"][name])
        trend, self._trend_at_s, loss_kw = state["trend"]
        self._trend.restore(trend)
        self._loss_kw = math.nan if loss_kw is None else loss_kw
