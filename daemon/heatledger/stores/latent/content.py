"""The heat in a latent store: counted by the meter, and anchored by the probes where they can tell.

On the melting plateau a temperature says nothing, and a supercooled liquid reads like a solid. So
the enthalpy is a range that the meter moves and its error widens, and that the probes narrow.
A store whose `full` is below its `reference` holds cold, which then counts as positive.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from heatledger.alarms.panel import Finding, beyond
from heatledger.physics.fluids import KJ_PER_KWH
from heatledger.stores.content import Content, ContentModel
from heatledger.stores.latent.settings import LatentSettings
from heatledger.stores.meters import Flows
from heatledger.stores.results import Result, state_of_charge
from heatledger.stores.roles import AIR_DEGC, Input
from heatledger.stores.slow_probes import SlowProbes
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.state import Stateful
from heatledger.streaming.timeline import Tick
from heatledger_drivers.readings import Floats, Quality, Readings
from heatledger_drivers.signals import Signal

_PROBE_ERROR_K = 0.5
_USUAL_AIR_DEGC, _USUAL_INSULATION_W_M2K = 15.0, 0.5
_LOSS_ERROR = 0.5
_PRIOR_EXPOSURE_KH = 500.0
_LOST_SHARE = 0.5  # of the capacity: with an error this wide, the count says nothing
_ESTIMATED_SHARE = 0.1
_MIXING_K = 3.0  # how unevenly it may be heated between the probes, over their own spread
_TYPICAL_SPAN_K = 50.0
_ALARM_DELAY_S = 600.0


@dataclass
class _Count(Stateful):
    """In kWh above the solid at its melting point."""

    enthalpy_kwh: float = math.nan
    error_kwh: float = math.inf
    degc: float = math.nan
    loss_kwh: float = 0.0
    transit_loss_kwh: float = 0.0
    # Only stretches that begin and end in the same phase teach the conductance: the meter's gain
    # cancels.
    taught_loss_kwh: float = 0.0
    taught_exposure_kh: float = 0.0
    exposure_kh: float = 0.0
    delivery_kwh: float = 0.0
    is_delivering: bool = False


class LatentContent(ContentModel):
    saved = ("_count", "_probes")

    def __init__(self, settings: LatentSettings, signals: Mapping[str, Signal]) -> None:
        self._settings, self._material = settings, settings.material.phase_change()
        self._kwh_per_kj_kg = settings.mass / KJ_PER_KWH
        self._sign = 1.0 if settings.full > settings.reference else -1.0
        self._reference_kwh = self._enthalpy_kwh(settings.reference, float(self._sign < 0))
        self._capacity_kwh = abs(
            self._enthalpy_kwh(settings.full, float(self._sign > 0)) - self._reference_kwh
        )
        self._margin_k = settings.material.melting_range / 2 + _PROBE_ERROR_K
        weights = np.ones(len(settings.probes))
        self._probes = (
            SlowProbes(settings.probes, signals, weights, math.inf) if settings.probes else None
        )
        self._air = Input(signals[settings.ambient], AIR_DEGC) if settings.ambient else None
        self._accuracy = max((meter.accuracy for meter in settings.meters.values()), default=0.0)
        area_m2 = 6 * (settings.mass / 1000) ** (2 / 3)
        self._prior_kw_k = (
            _USUAL_INSULATION_W_M2K * area_m2 if settings.loss_w_k is None else settings.loss_w_k
        ) / 1000
        self._count = _Count(degc=settings.material.melting)
        if settings.initial_soc is not None:
            self._count.enthalpy_kwh = (
                self._reference_kwh + self._sign * settings.initial_soc * self._capacity_kwh
            )
            self._count.error_kwh = 0.05 * self._capacity_kwh

        self.heat_capacity_kwh_k = self._capacity_kwh / _TYPICAL_SPAN_K
        self.range_degc = sorted([settings.reference, settings.full])
        self.layout = settings.model_dump_json(include={"probes"}, exclude_defaults=True)
        self.reference = settings.model_dump_json(
            include={"reference", "material", "mass"}, exclude_defaults=True
        )
        self.extra_fields = (
            "soc_low",
            "soc_high",
            "liquid_fraction",
            "material_degc",
            "hottest_degc",
            "supercooled",
            "loss_w_k",
            *(("delivery_kwh",) if settings.meters else ()),
            *(("transit_loss_kwh",) if settings.mobile else ()),
            *(SlowProbes.fields if settings.probes else ()),
        )

    def _enthalpy_kwh(self, degc: float, liquid_fraction: float) -> float:
        return self._kwh_per_kj_kg * self._material.enthalpy_kj_kg(degc, liquid_fraction)

    def _conductance_kw_k(self) -> float:
        count, prior_kh = self._count, math.copysign(_PRIOR_EXPOSURE_KH, self._sign)
        return max(
            (self._prior_kw_k * prior_kh + count.taught_loss_kwh)
            / (prior_kh + count.taught_exposure_kh or 1),
            0,
        )

    def measure(self, tick: Tick, readings: Readings, flows: Flows | None) -> Content:
        count, probed = self._count, self._probes.read(tick, readings) if self._probes else None
        is_probed = probed is not None and not math.isnan(probed.mean_degc)
        is_away = self._settings.mobile and (tick.is_gap or (probed is not None and not is_probed))
        air_degc = self._air.fresh(readings) if self._air else math.nan
        excess_k = count.degc - (_USUAL_AIR_DEGC if math.isnan(air_degc) else air_degc)
        loss_kw = self._conductance_kw_k() * excess_k
        self._carry_on(tick, flows, loss_kw, excess_k, is_away)

        extras: Result = {} if probed is None or is_away else dict(probed.fields)
        shift_kwh, quality = 0.0, Quality.ESTIMATED.value
        if probed is not None and is_probed:
            count.degc, extras["hottest_degc"] = probed.mean_degc, float(probed.degc.max())
            shift_kwh, extras["supercooled"] = self._anchor(probed.degc)
            extras["material_degc"] = count.degc
            if count.error_kwh <= _ESTIMATED_SHARE * self._capacity_kwh or probed.quality > quality:
                quality = probed.quality
        if math.isnan(count.enthalpy_kwh) or (
            not is_probed and count.error_kwh > self._capacity_kwh
        ):
            return Content(math.nan, self._capacity_kwh, Quality.BAD, extras)

        energy_kwh = self._sign * (count.enthalpy_kwh - self._reference_kwh)
        solid_kwh, liquid_kwh = (self._enthalpy_kwh(count.degc, fraction) for fraction in (0, 1))
        extras.update(
            soc_low=state_of_charge(energy_kwh - count.error_kwh, self._capacity_kwh),
            soc_high=state_of_charge(energy_kwh + count.error_kwh, self._capacity_kwh),
            liquid_fraction=state_of_charge(count.enthalpy_kwh - solid_kwh, liquid_kwh - solid_kwh),
        )
        if flows is not None:
            extras.update(
                loss_kwh=self._sign * count.loss_kwh,
                loss_kw=self._sign * loss_kw,
                loss_w_k=1000 * self._conductance_kw_k(),
                delivery_kwh=count.delivery_kwh,
            )
        if self._settings.mobile:
            extras["transit_loss_kwh"] = self._sign * count.transit_loss_kwh
        return Content(
            energy_kwh, self._capacity_kwh, quality, extras, None, self._sign * shift_kwh
        )

    def _carry_on(
        self, tick: Tick, flows: Flows | None, loss_kw: float, excess_k: float, is_away: bool
    ) -> None:
        """On the road nothing flows. Anywhere else, what the meter missed could be anything."""
        count, hours = self._count, tick.step_s / SECONDS_PER_HOUR
        if flows is None or (flows.has_lost_a_stretch and not self._settings.mobile):
            count.error_kwh += self._capacity_kwh * min(hours / 2, 2)
        if flows is not None:
            inward_kwh, outward_kwh, coverage = flows.amounts_kwh
            count.enthalpy_kwh += self._sign * (inward_kwh - outward_kwh)
            count.error_kwh += self._accuracy * (abs(inward_kwh) + abs(outward_kwh))
            if (
                coverage != Coverage.PENDING
                and abs(inward_kwh - outward_kwh) > 1e-4 * self._capacity_kwh * hours
            ):
                if outward_kwh > inward_kwh and not count.is_delivering:
                    count.delivery_kwh = 0.0
                count.is_delivering = outward_kwh > inward_kwh
            count.delivery_kwh += outward_kwh * count.is_delivering
        if not math.isnan(count.enthalpy_kwh):
            count.enthalpy_kwh -= loss_kw * hours
            count.error_kwh += _LOSS_ERROR * abs(loss_kw) * hours
            count.loss_kwh += loss_kw * hours
            count.transit_loss_kwh += loss_kw * hours * is_away
            count.exposure_kh += excess_k * hours

    def _anchor(self, degc: Floats) -> tuple[float, float]:
        """Returns the correction that is no loss, and 1 if the material is supercooled."""
        count, melting_degc = self._count, self._material.melting_degc
        coldest_degc, hottest_degc = float(degc.min()), float(degc.max())
        solid_kwh, liquid_kwh = (self._enthalpy_kwh(count.degc, fraction) for fraction in (0, 1))
        is_lost = not count.error_kwh < _LOST_SHARE * self._capacity_kwh
        is_below = hottest_degc < melting_degc - self._margin_k
        may_be_liquid = coldest_degc > melting_degc - self._settings.material.supercooling
        is_supercooled = (
            is_below
            and may_be_liquid
            and not is_lost
            and count.enthalpy_kwh > (solid_kwh + liquid_kwh) / 2
        )
        uneven_kwh = (
            self._kwh_per_kj_kg
            * self._material.liquid_kj_kgk
            * (_PROBE_ERROR_K + (hottest_degc - coldest_degc) / _MIXING_K)
        )

        is_liquid = coldest_degc > melting_degc + self._margin_k
        if is_liquid or (is_below and not is_supercooled):
            anchored_kwh, error_kwh = liquid_kwh if is_liquid else solid_kwh, uneven_kwh
            if is_lost and is_below and may_be_liquid and math.isnan(count.enthalpy_kwh):
                error_kwh = uneven_kwh + 2 * _ESTIMATED_SHARE * self._capacity_kwh
        elif is_lost:
            anchored_kwh, error_kwh = (
                (solid_kwh + liquid_kwh) / 2,
                (liquid_kwh - solid_kwh) / 2 + _LOST_SHARE * self._capacity_kwh,
            )
            anchored_kwh = (
                anchored_kwh
                if math.isnan(count.enthalpy_kwh)
                else min(max(count.enthalpy_kwh, solid_kwh), liquid_kwh)
            )
        else:
            anchored_kwh, error_kwh = (
                min(max(count.enthalpy_kwh, solid_kwh), liquid_kwh),
                count.error_kwh,
            )

        correction_kwh = (
            0.0 if math.isnan(count.enthalpy_kwh) else anchored_kwh - count.enthalpy_kwh
        )
        count.enthalpy_kwh, count.error_kwh = anchored_kwh, error_kwh
        if not is_lost:
            count.loss_kwh -= correction_kwh
        if (is_below and not is_supercooled) if self._sign > 0 else is_liquid:
            count.taught_loss_kwh, count.taught_exposure_kh = count.loss_kwh, count.exposure_kh
        return correction_kwh * is_lost, float(is_supercooled)

    def findings(self, tick: Tick, result: Result) -> Iterator[Finding]:
        yield Finding(
            "supercooled",
            beyond(result["supercooled"], 0.5, 0.5),
            "The material is liquid below its melting point, so its latent heat is not "
            "available. Check the nucleation, and expect a sudden rise in temperature.",
            6 * _ALARM_DELAY_S,
        )
        if (limit_degc := self._settings.material.max_temperature) is not None:
            yield Finding(
                "overheated",
                beyond(result["hottest_degc"], limit_degc, limit_degc - 2),
                f"The material is above {limit_degc:g} °C, where it degrades. Check the "
                f"charging temperature and its control.",
                _ALARM_DELAY_S,
            )
