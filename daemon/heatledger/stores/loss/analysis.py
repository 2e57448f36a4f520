"""Everything that is said about a store's loss beyond the plain balance.

The estimator follows every step. The rest works on samples of an hour or two.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heatledger.stores.content import Calorimetry, Content, ContentModel, Envelope
from heatledger.stores.loss.estimator import LossEstimator, Observed
from heatledger.stores.loss.linear_model import LinearLossModel
from heatledger.stores.loss.prediction import ageing_factor, predicted_kw
from heatledger.stores.loss.rock_probes import RockProbes
from heatledger.stores.loss.settings import STUDY_METHODS
from heatledger.stores.loss.study_methods import StudyMethods
from heatledger.stores.loss.summary import Estimate
from heatledger.stores.meters import Flows
from heatledger.stores.results import INTERVAL_FIELDS, Result, mode_of
from heatledger.stores.settings import StoreSettings, places_by_port
from heatledger.streaming.block import Block
from heatledger.streaming.integrators import SECONDS_PER_HOUR, Coverage
from heatledger.streaming.state import State, Stateful
from heatledger_drivers.readings import Readings
from heatledger_drivers.signals import Signal

_CONVECTION_KW_M2K = 0.005
_WINDOWS_PER_CHARACTERISTIC_TIME = 16
_WINDOW_RANGE_H = (6, 14 * 24)
_SAMPLES_PER_WINDOW = 36
_LEAST_WALL_HEAT_WH_M2 = 5000.0  # before the probes and the model are compared


def auto_window_s(envelope: Envelope, heat_capacity_kwh_k: float) -> float:
    """From the characteristic time ρcV/(hA). It gives the study's 72 h for the study's caverns."""
    characteristic_h = heat_capacity_kwh_k / (_CONVECTION_KW_M2K * sum(envelope.areas_m2))
    hours = np.clip(characteristic_h / _WINDOWS_PER_CHARACTERISTIC_TIME, *_WINDOW_RANGE_H)
    return 6 * round(float(hours) / 6) * SECONDS_PER_HOUR


@dataclass
class _Sample(Stateful):
    net_kwh: list[float]
    """Per meter; NaN for one that missed a part."""
    energy_kwh: float = math.nan
    length_s: float = 0.0
    is_continuous: bool = True
    gross_kwh: float = 0.0

    def add(self, step_s: float, is_continuous: bool, flows: Flows | None) -> None:
        self.length_s += step_s
        self.is_continuous &= is_continuous
        if flows is not None:
            self.gross_kwh += flows.amounts_kwh.inward + flows.amounts_kwh.outward
            for place, metered in enumerate(flows.by_meter):
                inward, outward, coverage = metered.amounts_kwh
                self.net_kwh[place] += math.nan if coverage == Coverage.LOST else inward - outward

    def close(self, flows: Flows | None, energy_kwh: float) -> "_Sample":
        """Returns the next. A meter that is behind misses a part of both."""
        self.is_continuous &= not math.isnan(self.energy_kwh)
        successor = _Sample([0.0] * len(self.net_kwh), energy_kwh)
        for place, metered in enumerate(flows.by_meter if flows else ()):
            if metered.amounts_kwh.coverage == Coverage.PENDING:
                self.net_kwh[place] = successor.net_kwh[place] = math.nan
        return successor


class LossAnalysis(Stateful):
    saved = (
        "_estimator",
        "_methods",
        "_model",
        "_rock",
        "_sample",
        "_wall_heats_wh_m2",
        "_result",
        "_method_settings",
        "_loss_before_prediction_kwh",
        "_earlier_methods_kwh",
    )

    def __init__(
        self,
        settings: StoreSettings,
        content: ContentModel,
        idle_kw: float,
        commissioned_s: float,
        signals: Mapping[str, Signal],
    ) -> None:
        envelope, heat_capacity_kwh_k = content.envelope, content.heat_capacity_kwh_k
        assert envelope is not None
        self._settings, self._content, self._envelope = settings, content, envelope
        self._idle_kw, self._commissioned_s = idle_kw, commissioned_s
        self._has_prediction = settings.prediction is not None or content.predicts_loss
        window_s = settings.loss.window_s
        if window_s == "auto":
            window_s = auto_window_s(envelope, heat_capacity_kwh_k)
        self._sample_s = window_s / _SAMPLES_PER_WINDOW
        meters, ground = settings.meters, envelope.ground
        self._estimator = LossEstimator(envelope, meters, heat_capacity_kwh_k) if meters else None
        self._methods = StudyMethods(settings.loss, list(meters), window_s) if meters else None
        self._model = LinearLossModel() if meters else None
        self._rock = RockProbes(ground, signals) if ground and len(ground.depths_m) > 1 else None
        self._sample = _Sample([0.0] * len(meters))
        self._wall_heats_wh_m2 = [0.0, 0.0]
        """By the rock probes, and by the estimator."""
        self._result: Result = {}
        self._method_settings = [window_s, settings.loss.meter or "", settings.loss.warm_up_s]
        self._loss_before_prediction_kwh = 0.0
        self._earlier_methods_kwh = dict.fromkeys(STUDY_METHODS, 0.0)
        """From before they last began again."""

        # A scenario takes one meter in the place of its port's leader.
        ports = places_by_port(meters)
        self._scenarios = [
            [own, *(port[0] for port in ports if own not in port)] for own in range(len(meters))
        ]
        self.fields = (
            *(
                name
                for part in (self._estimator, self._methods, self._model)
                if part
                for name in part.fields
            ),
            *(("to_rock_kwh", "from_rock_kwh") if meters and ground else ()),
            *(
                ("wall_flux_w_m2", "rock_conductivity_w_mk", "wall_heat_ratio")
                if self._rock
                else ()
            ),
            *(
                ("loss_predicted_kw", "loss_predicted_kwh", "loss_over_predicted")
                if self._has_prediction
                else ()
            ),
        )

    def steps(
        self,
        block: Block,
        contents: Sequence[Content],
        flows: Sequence[Flows | None],
        results: Sequence[Result],
    ) -> None:
        """Fills in the results."""
        ages_s = [tick.time_s - self._commissioned_s for tick in block.ticks]
        continuity = [
            not tick.is_gap or (own is not None and own.amounts_kwh.coverage == Coverage.COMPLETE)
            for tick, own in zip(block.ticks, flows, strict=True)
        ]
        estimates = [Estimate({})] * len(results)
        if self._estimator is not None:
            seen, metered = [content.calorimetry for content in contents], filter(None, flows)
            steps = map(Observed, block.ticks, ages_s, seen, metered, continuity)
            estimates = self._estimator.steps(list(steps))
        for row, (result, content) in enumerate(zip(results, contents, strict=True)):
            sample = self._sample
            sample.add(block.ticks[row].step_s, continuity[row], flows[row])
            is_due = math.isnan(sample.energy_kwh) or sample.length_s >= self._sample_s - 1e-3
            if is_due and content.calorimetry is not None:
                successor = sample.close(flows[row], content.calorimetry.energy_kwh)
                self._take_sample(ages_s[row], block.readings.row(row), content, estimates[row])
                self._sample = successor
            result.update(self._result)
            result.update(estimates[row].fields)
            if self._settings.loss.method != "calibrated":
                self._use_chosen_method(result)

    def restore(self, state: State) -> None:
        """Under new settings the study's methods begin again, and the estimator goes on."""
        is_same = state["method_settings"] == self._method_settings
        super().restore(state | {"method_settings": None} | ({} if is_same else {"methods": None}))
        self._result = {name: value for name, value in self._result.items() if name in self.fields}
        if self._methods is not None and not is_same:
            for method in STUDY_METHODS:
                self._earlier_methods_kwh[method] += self._result.get(f"loss_{method}_kwh", 0.0)
            for name in self._methods.fields:
                self._result.pop(name, None)

    def _use_chosen_method(self, result: Result) -> None:
        """The intervals belong to the estimator, so they go."""
        method = self._settings.loss.method
        result.update(dict.fromkeys(INTERVAL_FIELDS, math.nan))
        result["loss_kw"] = result.get(f"loss_{method}_kw", math.nan)
        total_kwh = result.get(f"loss_{method}_kwh", math.nan)
        result["loss_kwh"] = total_kwh + self._earlier_methods_kwh[method]

    def _take_sample(
        self, age_s: float, readings: Readings, content: Content, estimate: Estimate
    ) -> None:
        sample, result, seen = self._sample, self._result, content.calorimetry
        assert seen is not None
        hours = sample.length_s / SECONDS_PER_HOUR
        if self._rock is not None:
            self._check_against_rock(self._rock, readings, estimate.wall_flux_w_m2)
        if not sample.is_continuous:
            return
        if self._has_prediction:
            self._predict(age_s, seen, estimate.fields)
        else:  # one may be added to a running site, and is then compared from that day
            self._loss_before_prediction_kwh = estimate.fields.get("loss_kwh", 0.0)
        if self._methods is None or self._model is None:
            return
        metered_kwh = [sum([sample.net_kwh[m] for m in meters]) for meters in self._scenarios]
        change_kwh = seen.energy_kwh - sample.energy_kwh
        direction_kwh = change_kwh if math.isnan(metered_kwh[0]) else metered_kwh[0]
        busy_kw = math.inf if math.isnan(metered_kwh[0]) else sample.gross_kwh / hours
        mode = str(mode_of(math.copysign(busy_kw, direction_kwh), self._idle_kw))
        self._methods.add(hours, metered_kwh, change_kwh, mode, age_s)
        ageing = ageing_factor(self._settings.prediction, age_s, self._envelope.ground is not None)
        self._model.add(hours, ageing, content.energy_kwh, estimate.fields["loss_kw"], mode)
        result.update(self._methods.result)
        result.update(self._model.result)
        if self._envelope.ground is not None:
            ground_kwh = hours * estimate.ground_kw
            result["to_rock_kwh"] = result.get("to_rock_kwh", 0.0) + max(ground_kwh, 0)
            result["from_rock_kwh"] = result.get("from_rock_kwh", 0.0) + max(-ground_kwh, 0)

    def _check_against_rock(
        self, rock: RockProbes, readings: Readings, modelled_w_m2: float
    ) -> None:
        flux_w_m2 = rock.flux_w_m2(self._sample.length_s, readings, self._sample.is_continuous)
        self._result.update(wall_flux_w_m2=flux_w_m2, rock_conductivity_w_mk=rock.conductivity_w_mk)
        ground = self._envelope.ground
        knows_rock = not math.isnan(rock.conductivity_w_mk) or (ground and ground.conductivity_w_mk)
        if self._estimator is None or not knows_rock:
            return
        fluxes_w_m2 = flux_w_m2, modelled_w_m2
        if not math.isnan(sum(fluxes_w_m2)):
            hours = self._sample.length_s / SECONDS_PER_HOUR
            probed, modelled = self._wall_heats_wh_m2 = [
                heat + hours * flux
                for heat, flux in zip(self._wall_heats_wh_m2, fluxes_w_m2, strict=True)
            ]
            self._result["wall_heat_ratio"] = (
                probed / modelled if modelled > _LEAST_WALL_HEAT_WH_M2 else math.nan
            )

    def _predict(self, age_s: float, seen: Calorimetry, estimate: Result) -> None:
        ground, length_s = self._envelope.ground, self._sample.length_s
        top_degc, _, bottom_degc = seen.surface_degc
        bottom_k = bottom_degc - ground.temperature_degc if ground else 0.0
        if (prediction := self._settings.prediction) is None:
            rate_kw = self._content.expected_loss_kw(age_s - length_s / 2, seen)
        else:
            rate_kw = predicted_kw(
                prediction, (age_s - length_s, age_s), bottom_k, top_degc - bottom_degc
            )
        total_kwh = (
            self._result.get("loss_predicted_kwh", 0.0) + rate_kw * length_s / SECONDS_PER_HOUR
        )
        self._result.update(loss_predicted_kw=rate_kw, loss_predicted_kwh=total_kwh)
        if total_kwh > 0 and "loss_kwh" in estimate:
            loss_kwh = estimate["loss_kwh"] - self._loss_before_prediction_kwh
            self._result["loss_over_predicted"] = loss_kwh / total_kwh
