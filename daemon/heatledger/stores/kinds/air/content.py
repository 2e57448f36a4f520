"""A vessel of compressed air. Its energy is the exergy above that at the lowest pressure."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatledger.loss.bounds.basis import Basis
from heatledger.parts.flows import Flows
from heatledger.parts.part import Guarded, fields_of
from heatledger.parts.roles import Input
from heatledger.parts.sheet import Sheet
from heatledger.physics import air
from heatledger.physics.fluids import KJ_PER_KWH
from heatledger.state.stateful import nested
from heatledger.stores.content import (
    EXERGY,
    UNKNOWN_CONTENT,
    Content,
    ContentModel,
    state_of_charge,
)
from heatledger.stores.kinds.air import fields
from heatledger.stores.kinds.air.errors import energy_errors, loss_traits
from heatledger.stores.kinds.air.leak import Leak
from heatledger.stores.kinds.air.settings import VESSEL_KEYS, AirSettings
from heatledger.stores.kinds.air.stages import Stages
from heatledger.stores.kinds.probe_faults import PROBE_FIELDS, publish_probe_faults
from heatledger.stores.kinds.slow_probes import SlowProbes
from heatledger.streaming.block import Block
from heatledger_drivers.readings import Quality
from heatledger_drivers.signals import Signal

_TYPICAL_SPAN_K = 50.0  # of a store of heat, to give the vessel a like scale
_FASTEST_FILLING_S = 300.0  # a flow that would fill the vessel sooner is a bad reading
_IMPOSSIBLE_K_PER_H = 1200.0  # for all probes together
_RESTING_SHARE_PER_H = 0.01  # of the capacity: with less power than this, no air flows
_PICTURE_RANGE_K = (-30.0, 70.0)  # from the surroundings
_OWN_FIELDS = (fields.MASS, fields.PRESSURE, fields.TEMPERATURE, EXERGY)


class _Held(NamedTuple):
    """What the vessel holds, in the order of _OWN_FIELDS."""

    mass_kg: float = math.nan
    bar: float = math.nan
    degc: float = math.nan
    exergy_kwh: float = math.nan


class AirContent(ContentModel):
    energy_keys = (*VESSEL_KEYS, "design_temperature")
    recovery_fields = (fields.ROUND_TRIP,)

    _probes: SlowProbes = nested("probes")
    _leak: Guarded[Leak] | None = nested("leak")
    _stages: Guarded[Stages] | None = nested("stages")

    def __init__(self, settings: AirSettings, signals: Mapping[str, Signal]) -> None:
        self._settings = settings
        empty, full = (self._held(bar, settings.surroundings) for bar in settings.pressure_range)
        capacity_kwh = full.exergy_kwh - empty.exergy_kwh
        self.heat_capacity_kwh_k = capacity_kwh / _TYPICAL_SPAN_K
        self.loss_traits = loss_traits(capacity_kwh)
        self.range_degc = [settings.surroundings + offset_k for offset_k in _PICTURE_RANGE_K]

        most_kg_s = full.mass_kg / _FASTEST_FILLING_S
        self._pressure = Input(signals[settings.pressure])
        self._flowmeters = [
            Input(signals[name], believed=(-most_kg_s, most_kg_s))
            for name in (settings.air_in, settings.air_out)
            if name is not None
        ]
        self._probes = SlowProbes(
            settings.probes, signals, np.ones(len(settings.probes)), math.inf, _IMPOSSIBLE_K_PER_H
        )
        self._leak = self._stages = None
        if self._flowmeters or settings.meters:
            resting_kw = _RESTING_SHARE_PER_H * capacity_kwh
            self._leak = Guarded(lambda: Leak(settings, full.mass_kg, resting_kw))
        if settings.stages:
            self._stages = Guarded(lambda: Stages(settings, signals))
        self.fields = (*_OWN_FIELDS, *fields_of(self._leak, self._stages), *PROBE_FIELDS)

    def _held(self, bar: float, degc: float) -> _Held:
        if not air.is_in_range(bar, degc):
            return _Held()
        volume_m3 = self._settings.volume
        exergy_kj_m3 = air.stored_exergy_kj_m3(bar, degc, self._settings.surroundings)
        return _Held(
            mass_kg=volume_m3 * air.air_state(bar, degc).density_kg_m3,
            bar=bar,
            degc=degc,
            exergy_kwh=volume_m3 * exergy_kj_m3 / KJ_PER_KWH,
        )

    def steps(self, sheet: Sheet, block: Block, flows: Sequence[Flows | None]) -> list[Content]:
        probed = self._probes.steps(block)
        publish_probe_faults(sheet, [p.failed_count for p in probed], [p.faults for p in probed])
        degc = [own.mean_degc for own in probed]
        held = list(map(self._held, self._pressure.column(block).tolist(), degc))
        for field, column in zip(_OWN_FIELDS, zip(*held, strict=True), strict=True):
            sheet.show(field, column)

        flows_kg_s = [flowmeter.column(block) for flowmeter in self._flowmeters]
        if self._leak is not None:
            masses_kg = [own.mass_kg for own in held]
            self._leak.run(
                sheet, lambda own: own.steps(sheet, block, masses_kg, degc, flows_kg_s, flows)
            )
        if self._stages is not None:
            inflows_kg_s = flows_kg_s[0] if flows_kg_s else None
            self._stages.run(sheet, lambda own: own.steps(sheet, block, inflows_kg_s))

        qualities = [
            [own.quality for own in probed],
            self._pressure.qualities(block),
            *(Quality.ESTIMATED.value * np.isnan(column) for column in flows_kg_s),
        ]
        return list(map(self._content, held, np.array(qualities).max(axis=0).tolist()))

    def _content(self, held: _Held, quality: int) -> Content:
        if math.isnan(held.mass_kg):
            return UNKNOWN_CONTENT
        design_degc = self._settings.design_temperature
        empty, full = (
            self._held(bar, held.degc if design_degc is None else design_degc)
            for bar in self._settings.pressure_range
        )
        errors = energy_errors(
            energy_kwh=held.exergy_kwh - empty.exergy_kwh,
            exergy_kwh=held.exergy_kwh,
            full_kwh=full.exergy_kwh,
            degc=held.degc,
            surroundings_degc=self._settings.surroundings,
        )
        return Content(
            energy_kwh=errors.energy_kwh,
            capacity_kwh=full.exergy_kwh - empty.exergy_kwh,
            quality=quality,
            soc=state_of_charge(held.mass_kg - empty.mass_kg, full.mass_kg - empty.mass_kg),
            basis=Basis(errors),
        )
