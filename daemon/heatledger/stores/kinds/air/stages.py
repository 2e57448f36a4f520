"""The compressors and expanders: each stage's efficiency, and the heat that the coolers take."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from heatledger.parts.part import Part
from heatledger.parts.roles import Input
from heatledger.parts.sheet import Sheet
from heatledger.physics import air
from heatledger.state.resumption import Resumption
from heatledger.state.stateful import nested
from heatledger.stores.kinds.air import fields
from heatledger.stores.kinds.air.settings import AirSettings
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import Trapezoid
from heatledger_drivers.readings import Floats
from heatledger_drivers.signals import Signal

# A stage runs while it changes the pressure and the temperature by more than these.
_RUNNING_PRESSURE_RATIO = 1.3
_RUNNING_CHANGE_K = 15.0


class _Stage(NamedTuple):
    """One step, in the order of a stage's keys."""

    inlet_bar: float
    inlet_degc: float
    outlet_bar: float
    outlet_degc: float
    cooled_degc: float | None = None

    @property
    def is_measured(self) -> bool:
        return air.is_in_range(self.inlet_bar, self.inlet_degc) and air.is_in_range(
            self.outlet_bar, self.outlet_degc
        )

    def efficiency(self) -> float:
        """Isentropic; NaN unless it runs."""
        if not self.is_measured:
            return math.nan
        direction = 1 if self.outlet_bar > self.inlet_bar else -1
        pressure_ratio = (self.outlet_bar / self.inlet_bar) ** direction
        change_k = direction * (self.outlet_degc - self.inlet_degc)
        if pressure_ratio <= _RUNNING_PRESSURE_RATIO or change_k <= _RUNNING_CHANGE_K:
            return math.nan
        return air.isentropic_efficiency(
            self.inlet_bar, self.inlet_degc, self.outlet_bar, self.outlet_degc
        )

    def cooling_kj_kg(self) -> float:
        if self.cooled_degc is None:
            return 0.0
        if not (self.is_measured and air.is_in_range(self.outlet_bar, self.cooled_degc)):
            return math.nan
        hot, cooled = (
            air.air_state(self.outlet_bar, degc) for degc in (self.outlet_degc, self.cooled_degc)
        )
        return hot.enthalpy_kj_kg - cooled.enthalpy_kj_kg


class Stages(Part):
    label = "the analysis of the stages"

    _heat: Trapezoid = nested("heat")

    def __init__(self, settings: AirSettings, signals: Mapping[str, Signal]) -> None:
        self._inputs = {
            fields.STAGE_EFFICIENCY.of(name): [Input(signals[s]) for _, s in stage if s is not None]
            for name, stage in settings.stages.items()
        }
        self._has_coolers = settings.air_in is not None and any(
            stage.cooled_temperature for stage in settings.stages.values()
        )
        self._heat = Trapezoid()
        heat_fields = (fields.COMPRESSION_HEAT, fields.TOTAL_COMPRESSION_HEAT)
        self.fields = (*self._inputs, *(heat_fields if self._has_coolers else ()))

    def restored(self, resumption: Resumption) -> None:
        if resumption.touches(["air_in", "stages"]):  # the last rate meant something else
            self._heat = Trapezoid()

    def steps(self, sheet: Sheet, block: Block, inflows_kg_s: Floats | None) -> None:
        by_stage = []
        for field, inputs in self._inputs.items():
            stages = list(map(_Stage, *(source.column(block).tolist() for source in inputs)))
            sheet.show(field, [stage.efficiency() for stage in stages])
            by_stage.append(stages)
        if inflows_kg_s is None or not self._has_coolers:
            return
        heats_kw = [
            flow_kg_s * sum(stage.cooling_kj_kg() for stage in stages) if flow_kg_s else 0.0
            for flow_kg_s, *stages in zip(inflows_kg_s.tolist(), *by_stage, strict=True)
        ]
        sheet.show(fields.COMPRESSION_HEAT, heats_kw)
        amounts = map(self._heat.step, block.ticks, heats_kw)
        sheet.book(fields.TOTAL_COMPRESSION_HEAT, [amount.net for amount in amounts])
