"""The loss through the boundary, and its split by surface.

The states are the coefficients of `wall_model`, and the amounts its excesses in K·h.
"""

import math
from collections.abc import Sequence

import numpy as np

from heatledger.loss.calorimetry import SURFACES, MeteredStore, Step
from heatledger.loss.estimator.matrices import LOSS
from heatledger.loss.estimator.term import Course, Evidence, Hypotheses, Term, TermSummary
from heatledger.loss.estimator.terms.misfit import wall_prior_scales
from heatledger.loss.estimator.wall_memory import LAG_HOURS, WallMemory
from heatledger.loss.estimator.wall_model import SHAPE, STEADY, SURFACE_ROWS, WallModel
from heatledger.loss.estimator.windows import Window
from heatledger.parts.fields import FieldGroup
from heatledger.parts.figures import Values
from heatledger.parts.sheet import Sheet
from heatledger.physics.conduction import LAG_TIMES_S, ramp_factors
from heatledger.state.stateful import nested
from heatledger.streaming.integrators import SECONDS_PER_HOUR
from heatledger.streaming.kalman import SIGMAS_95
from heatledger_drivers.readings import Floats

FIELDS = FieldGroup("The loss by surface, from the [loss estimator](loss.md)")
_LOSS = FIELDS.total("loss_<surface>_kwh", "Loss", "through the `top`, `side` or `bottom`")
_ERROR = FIELDS.total("loss_<surface>_error_kwh", "Loss error", "half of its 95 % interval")
_U_VALUE = FIELDS.value("u_<surface>_w_m2k", "Loss coefficient", "the mean so far")
_SPLIT_FIELDS = [[field.of(surface) for field in (_LOSS, _ERROR, _U_VALUE)] for surface in SURFACES]

_LARGEST_SPLIT_ERROR = 0.5  # of a surface's own loss, for it to be published
_UNKNOWN_AGE_ERROR = 0.5  # of the store's excess temperature, in how warm the ground is at first


def _shared_out(surface: str) -> str:
    """The name of a figure that is not published: a surface's share of what the model misses."""
    return f"shared out to {surface}"


class Wall(Term):
    name = "wall"
    field_group = FIELDS
    is_loss = True
    amount_count = SHAPE[0] * SHAPE[1]

    _memory: WallMemory = nested("memory")

    def __init__(self, store: MeteredStore) -> None:
        super().__init__(store)
        self._model = model = WallModel(store.envelope)
        self._memory = WallMemory(store.envelope)
        self.priors = model.priors
        self.fields = [field for fields in _SPLIT_FIELDS for field in fields]
        self._ground_basis = model.basis_of(np.array(store.envelope.is_buried))
        self._surface_bases = np.array(list(map(model.basis_of, np.eye(len(SURFACES), dtype=bool))))

    def prior_covariance(self, hypotheses: Hypotheses) -> Floats:
        return self._model.prior_covariance() * wall_prior_scales(hypotheses)[:, None, None] ** 2

    def start(self, first: Step) -> Floats:
        assert first.seen is not None
        self._memory.start(first.age_s, first.seen)
        errors_k = np.zeros(len(self.priors))
        envelope = self.store.envelope
        if math.isnan(first.age_s) and envelope.ground is not None:  # the store may be new
            excess_k = np.mean(first.seen.surface_degc) - envelope.ground.temperature_degc
            errors_k[self._model.earlier_heating] = _UNKNOWN_AGE_ERROR * excess_k
        return np.outer(errors_k, errors_k)

    def follow(self, steps: Sequence[Step]) -> Course:
        model = self._model
        present_k, integrals_kh, probed_k = self._memory.advance(steps)
        return Course(
            amounts=integrals_kh * np.array([[step.is_modelled] for step in steps]),
            loss_error_kw=np.abs(present_k) @ model.blur_kw_k,
            loss_kw=present_k @ model.basis.T,
            ground_kw=present_k @ self._ground_basis.T,
            probed_flux_w_m2=probed_k @ model.side_w_m2k + present_k @ model.history_w_m2k,
        )

    def loss_kwh(self, amounts: Floats) -> Floats:
        return amounts @ self._model.basis.T

    def loss_per_measured_kwh(self, window: Window) -> Floats:
        """The error is taken to build up in a line over the window."""
        _, follow = ramp_factors(window.length_s, LAG_TIMES_S)
        hours = [*((1 - follow) * LAG_HOURS), window.length_s / SECONDS_PER_HOUR / 2]
        at_ends = self.store.envelope.ends_with_mean
        integrals_h = np.zeros(SHAPE)
        integrals_h[SURFACE_ROWS] = np.outer([at_ends, 1.0, at_ends], hours)
        return self.loss_kwh(integrals_h.ravel()) / self.store.heat_capacity_kwh_k

    def summarise(self, evidence: Evidence) -> TermSummary:
        """What the wall model misses is shared out in proportion."""
        mean, covariance = evidence.posterior
        rows = self._surface_bases @ self.closed_amounts
        modelled_kwh = (rows @ mean[self.states]).tolist()
        variances = (rows @ covariance[self.states, self.states] @ rows.T).diagonal().tolist()
        steady_kh = self.closed_amounts.reshape(SHAPE)[SURFACE_ROWS, STEADY]
        exposures_m2kh = (self._model.areas_m2 * steady_kh).tolist()
        missed_kwh = mean.item(LOSS) - sum(modelled_kwh)
        missed_share = missed_kwh / (sum(map(abs, modelled_kwh)) or math.inf)
        figures: dict[str, float] = {}
        for place, (loss, error, u_value) in enumerate(_SPLIT_FIELDS):
            own_kwh = modelled_kwh[place]
            loss_kwh = own_kwh + abs(own_kwh) * missed_share
            error_kwh = SIGMAS_95 * math.sqrt(max(variances[place] + missed_kwh**2 / 3, 0))
            has_u_value = error_kwh < _LARGEST_SPLIT_ERROR * own_kwh and exposures_m2kh[place] > 0
            figures |= {
                loss.name: loss_kwh,
                error.name: error_kwh,
                u_value.name: 1000 * loss_kwh / exposures_m2kh[place] if has_u_value else math.nan,
                _shared_out(SURFACES[place]): loss_kwh - own_kwh,
            }
        return TermSummary(figures)

    def publish(self, sheet: Sheet, news: Sequence[tuple[int, Values]]) -> None:
        """A surface's total is always kept, and shown while the model itself knows it well."""
        super().publish(sheet, news)
        rows = [row for row, _ in news]
        for surface, (loss, error, _) in zip(SURFACES, _SPLIT_FIELDS, strict=True):
            losses_kwh = sheet.running_total(loss)
            errors_kwh = sheet.running_total(error)
            are_known = [
                errors_kwh[row]
                < _LARGEST_SPLIT_ERROR * (losses_kwh[row] - float(figures[_shared_out(surface)]))
                for row, figures in news
            ]
            is_unknown = sheet.held(rows, [not is_known for is_known in are_known], True)
            sheet.withhold(loss, is_unknown)
            sheet.withhold(error, is_unknown)
