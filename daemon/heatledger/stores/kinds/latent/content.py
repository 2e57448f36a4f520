"""The heat in a latent store: counted by the meter, and anchored by the probes where they can tell.

On the melting plateau a temperature says nothing, and a supercooled liquid reads like a solid. So
the enthalpy is a range that the meter and a learned loss move, and that the probes narrow.
A store whose `full` is below its `reference` holds cold, which then counts as positive.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from heatledger.loss.bounds.basis import Basis, Modelled
from heatledger.loss.fields import LOSS, PRESENT_LOSS
from heatledger.parts.flows import Flows
from heatledger.parts.roles import AIR_DEGC, Input
from heatledger.parts.sheet import Sheet
from heatledger.state.stateful import nested, saved
from heatledger.stores.content import Content, ContentModel, state_of_charge
from heatledger.stores.kinds.latent import errors, fields
from heatledger.stores.kinds.latent.alarms import overheated_findings, supercooled_findings
from heatledger.stores.kinds.latent.charge import Anchor, Charge
from heatledger.stores.kinds.latent.conductance import Conductance
from heatledger.stores.kinds.latent.count import Count
from heatledger.stores.kinds.latent.delivery import Delivery
from heatledger.stores.kinds.latent.settings import MATERIAL_KEYS, LatentSettings
from heatledger.stores.kinds.probe_faults import PROBE_FIELDS, publish_probe_faults
from heatledger.stores.kinds.slow_probes import Probed, SlowProbes
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Quality
from heatledger_drivers.signals import Signal

_USUAL_AIR_DEGC = 15.0
_ESTIMATED_SHARE = 0.1  # of the capacity: with a larger error the quality is `estimated`
_TYPICAL_SPAN_K = 50.0  # of a water store, to give this one a like scale
_RANGE_FIELDS = (fields.SOC_LOW, fields.SOC_HIGH, fields.LIQUID_FRACTION)


class _Step(NamedTuple):
    """Losses are those of what the store holds, be that heat or cold."""

    content: Content
    ranges: tuple[float, float, float]
    """The values of _RANGE_FIELDS."""
    is_away: bool
    is_supercooled: float
    conductance_w_k: float
    loss_kwh: float
    transit_loss_kwh: float


class LatentContent(ContentModel):
    energy_keys = (*MATERIAL_KEYS, "probes", "reference", "full", "initial_soc")
    gives_loss = True

    _count: Count = nested("count")
    _conductance: Conductance = nested("conductance")
    _delivery: Delivery | None = nested("delivery")
    _probes: SlowProbes | None = nested("probes")
    _degc: float = saved("temperature")
    """The probes' last mean; the melting point until there is one."""
    _was_away: bool = saved("was_away", False)

    def __init__(self, settings: LatentSettings, signals: Mapping[str, Signal]) -> None:
        self._settings = settings
        self._charge = charge = Charge(settings)
        self._count = Count(settings, charge)
        self._conductance = Conductance(settings, charge.sign)
        self._delivery = Delivery(charge.capacity_kwh) if settings.meters else None
        self._probes = None
        if settings.probes:
            weights = np.ones(len(settings.probes))
            # A supercooled melt that crystallises warms all through within seconds.
            self._probes = SlowProbes(settings.probes, signals, weights, math.inf, math.inf)
        self._air = Input(signals[settings.ambient], AIR_DEGC) if settings.ambient else None
        self._degc = settings.material.melting

        self.heat_capacity_kwh_k = charge.capacity_kwh / _TYPICAL_SPAN_K
        conductance = self._conductance
        self.loss_traits = errors.loss_traits(settings, charge, conductance.guess, conductance.kw_k)
        self.range_degc = sorted([settings.reference, settings.full])
        self.fields = (
            *_RANGE_FIELDS,
            fields.MATERIAL,
            fields.HOTTEST,
            fields.SUPERCOOLED,
            fields.CONDUCTANCE,
            *((LOSS, PRESENT_LOSS, fields.DELIVERY) if settings.meters else ()),
            *((fields.TRANSIT_LOSS,) if settings.mobile else ()),
            *(PROBE_FIELDS if settings.probes else ()),
        )

    def replace(self, failed: Self) -> None:
        self._count.forget()

    def steps(self, sheet: Sheet, block: Block, flows: Sequence[Flows | None]) -> list[Content]:
        probed: Sequence[Probed | None] = [None] * sheet.step_count
        if self._probes is not None:
            probed = self._probes.steps(block)
        air_degc = self._air.column(block) if self._air else np.full(sheet.step_count, np.nan)
        steps = list(map(self._step, block.ticks, probed, air_degc.tolist(), flows))
        self._publish_material(sheet, steps, probed)
        is_unknown = [math.isnan(step.content.energy_kwh) for step in steps]
        if self._delivery is not None:
            delivered_kwh = list(map(self._delivery.step, block.ticks, filter(None, flows)))
            sheet.show(fields.DELIVERY, np.where(is_unknown, np.nan, delivered_kwh))
            conductances_w_k = [step.conductance_w_k for step in steps]
            sheet.show(fields.CONDUCTANCE, np.where(is_unknown, np.nan, conductances_w_k))
            sheet.show(PRESENT_LOSS, [step.content.loss_kw for step in steps])
            sheet.book(LOSS, [step.loss_kwh for step in steps])
            sheet.withhold(LOSS, is_unknown)
        if self._settings.mobile:
            sheet.book(fields.TRANSIT_LOSS, [step.transit_loss_kwh for step in steps])
            sheet.withhold(fields.TRANSIT_LOSS, is_unknown)
        return [step.content for step in steps]

    def _publish_material(
        self, sheet: Sheet, steps: Sequence[_Step], probed: Sequence[Probed | None]
    ) -> None:
        for place, field in enumerate(_RANGE_FIELDS):
            sheet.show(field, [step.ranges[place] for step in steps])
        if self._probes is not None:
            present = [
                None if step.is_away else own for step, own in zip(steps, probed, strict=True)
            ]
            publish_probe_faults(
                sheet,
                counts=[own.failed_count if own else math.nan for own in present],
                faults=[own.faults if own else math.nan for own in present],
            )
        hottest_degc = [float(own.degc.max()) if own else math.nan for own in probed]
        are_supercooled = [step.is_supercooled for step in steps]
        sheet.show(fields.MATERIAL, [own.mean_degc if own else math.nan for own in probed])
        sheet.show(fields.HOTTEST, hottest_degc)
        sheet.show(fields.SUPERCOOLED, are_supercooled)
        sheet.findings.append(supercooled_findings(are_supercooled))
        if (limit_degc := self._settings.material.max_temperature) is not None:
            sheet.findings.append(overheated_findings(hottest_degc, limit_degc))

    def _step(
        self, tick: Tick, probed: Probed | None, air_degc: float, flows: Flows | None
    ) -> _Step:
        if probed is not None and math.isnan(probed.mean_degc):
            probed = None
        if self._probes is None:
            is_offline = flows is not None and math.isnan(flows.power_kw)
        else:
            is_offline = probed is None
        is_away = self._settings.mobile and (tick.is_gap or is_offline)
        unmetered_kwh = self._count.add_metered(tick, flows, is_on_road=is_away or self._was_away)
        self._was_away = is_away

        knows_air = not math.isnan(air_degc)
        excess_k = self._degc - (air_degc if knows_air else _USUAL_AIR_DEGC)
        error_kw = errors.weather_error_kw(
            self._conductance.kw_k, excess_k, is_away=is_away, knows_air=knows_air
        )
        loss_kw = self._conductance.kw_k * excess_k
        modelled_kwh = self._lose(tick, loss_kw, excess_k)
        loss_kwh = modelled_kwh
        is_supercooled = math.nan
        anchor = None
        if probed is not None:
            self._degc = probed.mean_degc
            correction = self._count.correct(probed)
            loss_kwh -= correction.loss_kwh
            unmetered_kwh += correction.unmetered_kwh
            anchor = correction.anchor
            is_supercooled = float(anchor.is_supercooled)
            self._conductance.add(-correction.loss_kwh, exposure_kh=0.0)
            if anchor.phase == self._charge.empty_phase:
                self._conductance.learn()

        sign = self._charge.sign
        modelled = Modelled(
            loss_kwh=sign * loss_kwh,
            correction_kwh=sign * (loss_kwh - modelled_kwh),
            excess_k=sign * excess_k,
            error_kw=error_kw,
            is_unmetered=bool(unmetered_kwh) or (anchor is not None and anchor.was_lost),
            teaches=anchor is not None and anchor.phase == self._charge.empty_phase,
        )
        content = self._content(probed, sign * loss_kw)._replace(
            shift_kwh=sign * unmetered_kwh, basis=self._basis(anchor, modelled)
        )
        return _Step(
            content=content,
            ranges=self._ranges(content.energy_kwh),
            is_away=is_away,
            is_supercooled=is_supercooled,
            conductance_w_k=1000 * self._conductance.kw_k,
            loss_kwh=sign * loss_kwh,
            transit_loss_kwh=sign * modelled_kwh * is_away,
        )

    def _basis(self, anchor: Anchor | None, modelled: Modelled) -> Basis:
        return Basis(
            errors=errors.energy_errors(self._charge, anchor) if anchor else None,
            modelled=modelled,
            doubt="" if self._probes else errors.NO_PROBES,
        )

    def _lose(self, tick: Tick, loss_kw: float, excess_k: float) -> float:
        """Takes the modelled loss from the count, and returns it."""
        hours = tick.step_s / SECONDS_PER_HOUR
        if math.isnan(self._count.enthalpy_kwh):
            return 0.0
        if tick.is_long_gap:
            self._count.allow_for_loss(loss_kw * hours)
            return 0.0
        self._count.subtract_loss(loss_kw * hours)
        self._conductance.add(loss_kw * hours, exposure_kh=excess_k * hours)
        return loss_kw * hours

    def _content(self, probed: Probed | None, loss_kw: float) -> Content:
        count = self._count
        charge = self._charge
        if probed is None and not count.error_kwh <= charge.capacity_kwh:
            return Content(math.nan, charge.capacity_kwh, Quality.BAD)
        quality = Quality.ESTIMATED.value if probed is None else probed.quality
        if count.error_kwh > _ESTIMATED_SHARE * charge.capacity_kwh:
            quality = max(quality, Quality.ESTIMATED)
        energy_kwh = charge.sign * (count.enthalpy_kwh - charge.reference_kwh)
        return Content(energy_kwh, charge.capacity_kwh, quality, loss_kw=loss_kw)

    def _ranges(self, energy_kwh: float) -> tuple[float, float, float]:
        if math.isnan(energy_kwh):
            return math.nan, math.nan, math.nan
        count = self._count
        solid_kwh, liquid_kwh = self._charge.solid_and_liquid_kwh(self._degc)
        return (
            state_of_charge(energy_kwh - count.error_kwh, self._charge.capacity_kwh),
            state_of_charge(energy_kwh + count.error_kwh, self._charge.capacity_kwh),
            state_of_charge(count.enthalpy_kwh - solid_kwh, liquid_kwh - solid_kwh),
        )
