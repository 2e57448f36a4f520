"""The transition and the observation of one window, to which each term adds its share.

The first two states are the balance's own: the true energy and the total loss, both in kWh. A
value may be one number, or one per filter of the bank.
"""

import numpy as np

from heatledger.streaming.kalman import FilterBank
from heatledger_drivers.readings import Floats

OWN_STATES = ("energy", "loss")
ENERGY = OWN_STATES.index("energy")
LOSS = OWN_STATES.index("loss")
PerFilter = Floats | float


class Transition:
    """x ← f(x) + w over a window, with f linearised at each filter's mean."""

    def __init__(self, means: Floats) -> None:
        self.means = means
        """At the start of the window, by filter and state."""
        filter_count, state_count = means.shape
        self._rows = np.zeros((filter_count, len(OWN_STATES), state_count))
        self._rows[:, ENERGY, ENERGY] = self._rows[:, LOSS, LOSS] = 1
        self.energy_change_kwh = np.zeros(filter_count)
        self._loss_kwh = np.zeros(filter_count)
        self._decays: dict[int, float] = {}
        self._variances = np.zeros((state_count, filter_count))
        self._unmodelled_loss_variance = np.zeros(filter_count)

    def add_heat(self, heat_kwh: PerFilter, states: int | slice, derivatives: Floats) -> None:
        """Heat that enters the store, with its derivatives by those states."""
        self.energy_change_kwh += heat_kwh
        self._rows[:, ENERGY, states] += derivatives

    def add_loss(self, states: slice, kwh_per_unit: Floats) -> None:
        """A loss that is linear in those states."""
        loss_kwh = self.means[:, states].dot(kwh_per_unit)
        self._loss_kwh += loss_kwh
        self._rows[:, LOSS, states] += kwh_per_unit
        self.add_heat(-loss_kwh, states, -kwh_per_unit)

    def decay(self, state: int, factor: float) -> None:
        self._decays[state] = factor

    def add_noise(self, state: int, variance: PerFilter) -> None:
        self._variances[state] += variance

    def add_unmodelled_loss(self, variance: PerFilter) -> None:
        """Noise that takes from the energy what it adds to the loss."""
        self._unmodelled_loss_variance += variance

    def apply_to(self, bank: FilterBank) -> None:
        changes_kwh = np.column_stack([self.energy_change_kwh, self._loss_kwh])
        bank.predict(self._rows, self.means[:, : len(OWN_STATES)] + changes_kwh)
        for state, factor in self._decays.items():
            bank.decay(state, factor)
        unmodelled = self._unmodelled_loss_variance
        self._variances[[ENERGY, LOSS]] += unmodelled
        diagonals = np.einsum("fss->sf", bank.covariances)  # a view
        diagonals += self._variances
        bank.covariances[:, ENERGY, LOSS] -= unmodelled
        bank.covariances[:, LOSS, ENERGY] -= unmodelled


class Observation:
    """The energy that the probes show: z = row·x + v."""

    def __init__(self, state_count: int) -> None:
        self.row = np.zeros(state_count)
        self.row[ENERGY] = 1
        self.variance: PerFilter = 0.0
        """Of v."""
        self.outlier_state = ENERGY
        """The state that takes up an innovation which is too large to be noise."""
