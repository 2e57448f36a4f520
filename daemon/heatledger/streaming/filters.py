"""Runs a kernel over a stream of many signals at once.

The causal form describes the newest sample. The centred form describes each sample once the
window after it has passed. Neither gives a number for a sample that is missing.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from heatledger.streaming.kernels import Gaussian, SavitzkyGolay
from heatledger.streaming.state import State, restore_fields, save_fields
from heatledger_drivers.readings import Floats
from heatledger_drivers.settings import Seconds, SettingError, Table

_SAME_TIME_S = 1e-5  # above the rounding of a Unix time


class FilterSettings(Table):
    kind: Literal["savgol", "gaussian"]
    window_s: Seconds | None = Field(None, alias="window")
    order: int = Field(2, ge=0, le=6)
    sigma_s: Seconds | None = Field(None, alias="sigma")
    centred: bool = False
    derivative: bool = False

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> Self:
        width, foreign = (
            ("window", ["sigma"]) if self.kind == "savgol" else ("sigma", ["window", "order"])
        )
        for key in foreign:
            if {key, f"{key}_s"} & self.model_fields_set:
                raise SettingError(key, f"does not apply to {self.kind}, whose width is {width}")
        if not self.given(f"{width}_s"):
            raise SettingError(width, f'is missing; {self.kind} needs it, as in {width} = "5min"')
        if self.derivative and self.order == 0:
            raise SettingError("order", "must be at least 1 for a derivative")
        return self

    def kernel(self) -> SavitzkyGolay | Gaussian:
        if self.window_s is not None:
            return SavitzkyGolay(self.window_s, self.order)
        assert self.sigma_s is not None
        return Gaussian(self.sigma_s)


class Smoothed(NamedTuple):
    time_s: float
    values: Floats
    slopes_per_s: Floats


@dataclass
class _Memory:
    times_s: Floats = field(default_factory=lambda: np.empty(0))
    samples: Floats = field(default_factory=lambda: np.empty(0))
    waiting: int = 0
    """How many of the newest samples have not been described yet."""


class Filter:
    def __init__(self, kernel: SavitzkyGolay | Gaussian, is_centred: bool = False) -> None:
        self._kernel = kernel
        self._is_centred = is_centred
        self._memory = _Memory()
        self._cached_offsets_s = np.empty(0)
        self._cached_weights = np.empty(0)

    def push(self, time_s: float, values: Floats) -> list[Smoothed]:
        """Take a sample, NaN where a signal is missing, and describe those that are now ready."""
        memory = self._memory
        memory.times_s = times_s = np.append(memory.times_s, time_s)
        memory.samples = np.vstack([memory.samples.reshape(-1, len(values)), values])
        memory.waiting += 1
        steps_s = np.sort(np.diff(times_s[-9:]))
        step_s = float(steps_s[(len(steps_s) - 1) // 2]) if len(steps_s) else 0.0
        reach_s = self._kernel.reach_s(step_s, self._is_centred)
        delay_s = reach_s if self._is_centred else 0.0

        ready = []
        while memory.waiting and time_s - times_s[-memory.waiting] >= delay_s - _SAME_TIME_S:
            ready.append(self._describe(len(times_s) - memory.waiting, reach_s))
            memory.waiting -= 1

        needed_from_s = times_s[-max(memory.waiting, 1)] - reach_s - _SAME_TIME_S
        first = int(np.searchsorted(times_s, needed_from_s))
        memory.times_s, memory.samples = times_s[first:], memory.samples[first:]
        return ready

    def _describe(self, place: int, reach_s: float) -> Smoothed:
        times_s, centre = self._memory.times_s, self._memory.samples[place]
        offsets_s = times_s - times_s[place]
        inside = np.abs(offsets_s) <= reach_s + _SAME_TIME_S
        offsets_s = offsets_s[inside]
        # Relative to the centre, so that a large constant costs no precision.
        changes = self._memory.samples[inside] - centre
        result = self._weights_when_complete(offsets_s) @ changes

        gappy = np.flatnonzero(np.isnan(result[0]) & ~np.isnan(centre))
        if gappy.size:
            present = ~np.isnan(changes[:, gappy].T)
            patterns, pattern_of = np.unique(present, axis=0, return_inverse=True)
            weights = self._kernel.weights(offsets_s, patterns)[pattern_of.ravel()]
            result[:, gappy] = np.einsum("skt,ts->ks", weights, np.nan_to_num(changes[:, gappy]))
        return Smoothed(float(times_s[place]), centre + result[0], result[1])

    def _weights_when_complete(self, offsets_s: Floats) -> Floats:
        if not np.array_equal(offsets_s, self._cached_offsets_s):
            self._cached_offsets_s = offsets_s
            self._cached_weights = self._kernel.weights(
                offsets_s, np.ones((1, len(offsets_s)), bool)
            )[0]
        return self._cached_weights

    def save(self) -> State:
        return save_fields(self._memory)

    def restore(self, state: State) -> None:
        self._memory = restore_fields(_Memory(), state)
