"""Saved state is plain JSON data, in which null stands for NaN."""

import dataclasses
import math
from typing import Any, TypeVar

import numpy as np

State = dict[str, Any]
_Memory = TypeVar("_Memory")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value


def save_fields(memory: Any) -> State:
    """A dataclass of numbers, lists and float arrays as JSON data."""
    return {field.name: _plain(getattr(memory, field.name)) for field in dataclasses.fields(memory)}


def restore_fields(fresh: _Memory, state: State) -> _Memory:
    """Fill a new dataclass from `save_fields`. A field that was not saved keeps its default."""
    for name, value in state.items():
        default = getattr(fresh, name)
        if isinstance(default, np.ndarray):
            value = np.array(value, dtype=np.float64)
        elif value is None and isinstance(default, float):
            value = math.nan
        elif isinstance(value, list):
            value = list(value)
        setattr(fresh, name, value)
    return fresh
