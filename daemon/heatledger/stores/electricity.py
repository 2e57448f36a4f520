"""The electricity that a store's pumps and heat pump take, and the heat delivered for it."""

import math
from collections.abc import Mapping, Sequence

from heatledger.loss.fields import UNPUBLISHED
from heatledger.parts.fields import FieldGroup
from heatledger.parts.flows import Flows
from heatledger.parts.part import Guarded
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import Stateful, nested
from heatledger.stores.metering.meter import Meter
from heatledger.stores.settings import ElectricitySettings, StoreSettings
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import Coverage
from heatledger_drivers.signals import Signal

FIELDS = FieldGroup("With `electricity`")
PUMPS = FIELDS.total("pumps_electricity_kwh", "Electricity for pumps", "running total")
HEAT_PUMP = FIELDS.total(
    "heat_pump_electricity_kwh", "Electricity for the heat pump", "running total"
)
PERFORMANCE_FACTOR = FIELDS.value(
    "performance_factor",
    "Performance factor",
    "heat delivered over electricity. The heat is the discharge plus the heat pump's electricity",
)
_BY_USER = {"pumps": PUMPS, "heat_pump": HEAT_PUMP}
# Both count only while no meter is missing.
_DELIVERED = UNPUBLISHED.total("factor_heat_kwh", "", "")
_USED = UNPUBLISHED.total("factor_electricity_kwh", "", "")


class Electricity(Stateful):
    _meters: dict[str, Guarded[Meter]] = nested("by_user")

    def __init__(
        self,
        settings: StoreSettings,
        signals: Mapping[str, Signal],
        heat_capacity_kwh_k: float,
        is_recorded: bool,
    ) -> None:
        users: dict[str, ElectricitySettings] = {str(k): v for k, v in settings.electricity.items()}

        def build(user: str) -> Meter:
            own = users[user].as_meter()
            meter = Meter(user, own, signals, heat_capacity_kwh_k, is_recorded)
            meter.rests_on = [f"electricity.{user}", f"source.electricity.{user}"]
            return meter

        def guarded(user: str) -> Guarded[Meter]:
            return Guarded(lambda: build(user))

        self._meters = {user: guarded(user) for user in users}
        self._least_kwh = settings.least_cycle_k * heat_capacity_kwh_k
        # A chiller's electricity ends as heat on its warm side, and adds no cold.
        self._adds_heat = not settings.stores_cold
        self.fields = [*(_BY_USER[user] for user in self._meters), PERFORMANCE_FACTOR]

    def steps(self, sheet: Sheet, block: Block, flows: Sequence[Flows]) -> None:
        delivered_kwh = [own.amounts_kwh.outward for own in flows]
        used_kwh = [0.0] * sheet.step_count
        are_whole = [own.amounts_kwh.coverage != Coverage.LOST for own in flows]
        for user, meter in self._meters.items():
            metered = meter.run(sheet, lambda own: own.steps(block))
            if metered is None:
                return
            sheet.book(_BY_USER[user], [step.amounts_kwh.inward for step in metered])
            for row, step in enumerate(metered):
                used_kwh[row] += step.amounts_kwh.inward
                if user == "heat_pump" and self._adds_heat:
                    delivered_kwh[row] += step.amounts_kwh.inward
                are_whole[row] &= step.amounts_kwh.coverage == Coverage.COMPLETE
        totals_kwh = (
            sheet.book(
                field, [kwh * is_whole for kwh, is_whole in zip(own, are_whole, strict=True)]
            )
            for field, own in ((_DELIVERED, delivered_kwh), (_USED, used_kwh))
        )
        factors = [
            heat_kwh / electricity_kwh
            if heat_kwh >= self._least_kwh and electricity_kwh > 0
            else math.nan
            for heat_kwh, electricity_kwh in zip(*totals_kwh, strict=True)
        ]
        sheet.show(PERFORMANCE_FACTOR, factors)
