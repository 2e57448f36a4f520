"""The errors of a balance, over the spans that count in it.

A span runs from one reading of the energy to the next. Where whole spans follow each other, the
error of the reading between them cancels. So the sum has the meters' errors, the change in each
bias, and the noise of the first reading, of the last, and of those beside each break.
"""

import math

import numpy as np

from heatledger.loss.bounds.basis import EnergyErrors
from heatledger.loss.bounds.meter_sums import MeterSums
from heatledger.state.stateful import Stateful, saved
from heatledger_drivers.readings import Floats


class Spans(Stateful):
    open_table: Floats = saved("open_meters")
    closed_table: Floats = saved("closed_meters")
    _bias_changes_kwh: Floats = saved("bias_changes")
    _ends_variance: float = saved("variance_of_ends", 0.0)
    """In kWh², of limits and not of standard deviations."""
    # The last reading.
    _biases_kwh: Floats = saved("biases")
    _energy_kwh: float = saved("energy", math.nan)
    noise_kwh: float = saved("noise", 0.0)
    # The last reading that ended a whole span.
    _counted_energy_kwh: float = saved("counted_energy", math.nan)
    _counted_noise_kwh: float = saved("counted_noise", 0.0)

    def __init__(self, sums: MeterSums, bias_count: int) -> None:
        self.open_table = sums.empty()
        self.closed_table = sums.empty()
        self._bias_changes_kwh = np.zeros(bias_count)
        self._biases_kwh = np.zeros(bias_count)

    @property
    def has_begun(self) -> bool:
        return not math.isnan(self._energy_kwh)

    def open_bias_changes_kwh(self, errors: EnergyErrors) -> Floats:
        changes_kwh: Floats = np.array(errors.biases_kwh) - self._biases_kwh
        return changes_kwh

    def close(self, errors: EnergyErrors, is_whole: bool) -> None:
        if is_whole and self.has_begun:
            self._ends_variance += self._error_of_break_kwh() ** 2
            self.closed_table += self.open_table
            self._bias_changes_kwh += self.open_bias_changes_kwh(errors)
            self._counted_energy_kwh = errors.energy_kwh
            self._counted_noise_kwh = errors.noise_kwh
        self.open_table.fill(0.0)
        self._biases_kwh = np.array(errors.biases_kwh)
        self._energy_kwh = errors.energy_kwh
        self.noise_kwh = errors.noise_kwh

    def _error_of_break_kwh(self) -> float:
        """Two readings that hardly differ have much the same error, and without a break none."""
        if math.isnan(self._counted_energy_kwh):
            return self.noise_kwh
        change_kwh = abs(self._energy_kwh - self._counted_energy_kwh)
        return min(math.hypot(self.noise_kwh, self._counted_noise_kwh), change_kwh)

    @property
    def energy_margin_kwh(self) -> float:
        ends_kwh = math.sqrt(self._ends_variance)
        return math.hypot(*self._bias_changes_kwh.tolist(), ends_kwh, self._counted_noise_kwh)
