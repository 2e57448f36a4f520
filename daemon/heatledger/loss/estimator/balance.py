"""The self-calibrating balance, one window at a time.

The probes are a calorimeter. Over a window,

    change in energy = metered heat / gain + heat carried by water − loss.

The true energy, the total loss and the states of every term are those of an extended Kalman filter,
so a better gain also corrects the loss that was booked before. Each window is one prediction, to
which the terms add their shares, and one update with the energy that the probes show. What is not
known in advance, such as how noisy the probes are, is covered by a bank of filters.
"""

from collections.abc import Sequence

import numpy as np

from heatledger.loss.calorimetry import MeteredStore
from heatledger.loss.estimator.bank import NamedBank
from heatledger.loss.estimator.matrices import ENERGY, Observation, Transition
from heatledger.loss.estimator.meter_choice import OUTLIER_SIGMAS, MeterChoice
from heatledger.loss.estimator.term import Term
from heatledger.loss.estimator.windows import Reading, Window
from heatledger.state.stateful import Stateful, nested
from heatledger_drivers.readings import Floats

_WEIGHT_MEMORY_H = 2400.0
_MOST_FADING = 0.5  # of the filters' weights, in one window
# The largest error that probes make in the store's mean temperature: at least the first, and the
# second times the envelope's `one_way_error`.
_LARGEST_PROBE_ERROR_K = 0.25
_PROBE_ERROR_PER_COARSENESS_K = 6.0


class BalanceFilter(Stateful):
    bank: NamedBank = nested("bank")
    _meter_choice: MeterChoice = nested("meter_choice")

    def __init__(
        self, store: MeteredStore, terms: Sequence[Term], first_gain_state: int, is_open: bool
    ) -> None:
        """A filter that is not open takes the leading meters at their word."""
        self._terms = terms
        self.bank = NamedBank(terms, is_open)
        self._meter_choice = MeterChoice(store, self.bank, first_gain_state)
        self._largest_probe_error_kwh = store.heat_capacity_kwh_k * max(
            _LARGEST_PROBE_ERROR_K, _PROBE_ERROR_PER_COARSENESS_K * store.envelope.one_way_error
        )

    def start(self, first: Reading, added_covariances: Sequence[Floats | float]) -> None:
        """With what each term adds to its prior."""
        for term, added in zip(self._terms, added_covariances, strict=True):
            self.bank.covariances[:, term.states, term.states] += added
        self._anchor(self._observation(first), first.seen.energy_kwh)

    def add(self, window: Window) -> None:
        observation = self._observation(window.end)
        meters = self._meter_choice.choose(
            window, lambda meters: self._misfit_kwh(window, observation, meters)
        )
        self._transition(window, meters).apply_to(self.bank)
        if meters:
            self._update(window, observation)
        else:
            self._anchor(observation, window.end.seen.energy_kwh)

    def _transition(self, window: Window, meters: Sequence[int]) -> Transition:
        transition = Transition(self.bank.means)
        for term in self._terms:
            if term.is_loss:
                transition.add_loss(term.states, term.loss_kwh(term.open_amounts))
            term.predict(transition, window, meters, self.bank.hypotheses)
        return transition

    def _observation(self, reading: Reading) -> Observation:
        observation = Observation(self.bank.means.shape[1])
        for term in self._terms:
            term.observe(observation, reading, self.bank.hypotheses)
        return observation

    def _misfit_kwh(self, window: Window, observation: Observation, meters: Sequence[int]) -> float:
        change_kwh = self._transition(window, meters).energy_change_kwh
        predicted_kwh = self.bank.weights @ (self.bank.means @ observation.row + change_kwh)
        return abs(float(predicted_kwh) - window.end.seen.energy_kwh)

    def _update(self, window: Window, observation: Observation) -> None:
        bank = self.bank
        seen = window.end.seen
        variance = observation.variance + (seen.energy_error_kwh / 2) ** 2
        innovation = bank.innovation(observation.row, seen.energy_kwh, variance)
        bank.fade_weights(min(window.hours / _WEIGHT_MEMORY_H, _MOST_FADING))
        bank.update_weights(innovation)
        # An outlier says nothing about gain or wall. It is the probes' own error or, if it is too
        # large for that, heat that a meter missed.
        squares = innovation.values**2
        excess = np.maximum(squares / OUTLIER_SIGMAS**2 - innovation.variances, 0)
        is_missed_heat = (excess > 0) & (squares > self._largest_probe_error_kwh**2)
        innovation = bank.inflate(observation.outlier_state, excess, innovation)
        innovation = bank.inflate(ENERGY, is_missed_heat * squares, innovation)
        bank.update(innovation)
        if not window.is_balance_only:
            sensitivities = np.zeros(len(observation.row))
            for term in self._terms:
                sensitivities[term.states] = term.loss_per_measured_kwh(window)
            bank.apply_jacobian(sensitivities)

    def _anchor(self, observation: Observation, energy_kwh: float) -> None:
        """Takes the energy from the probes alone."""
        bank = self.bank
        others = -observation.row
        others[ENERGY] = 0
        rows = np.broadcast_to(others, (len(bank.means), 1, len(others)))
        bank.predict(rows, (energy_kwh + bank.means @ others)[:, None])
        bank.covariances[:, ENERGY, ENERGY] += observation.variance
