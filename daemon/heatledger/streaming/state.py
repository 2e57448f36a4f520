"""Saved state: nested dicts and lists of numbers, text and float arrays.

The names of saved attributes are part of the stored format. Adding one is safe, as it keeps its
default when older state is restored. Renaming one needs a migration.
"""

import dataclasses
from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]


def _copy(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.save()
    if isinstance(value, np.ndarray):
        return value.astype(np.float64)
    if isinstance(value, dict):
        return {key: _copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


class Stateful:
    """Saves the attributes named in `saved`, or all fields of a dataclass."""

    saved: ClassVar[tuple[str, ...]] = ()
    merged: ClassVar[tuple[str, ...]] = ()
    """Parts whose saved names stand beside these, not under a name of their own."""

    def _saved_names(self) -> tuple[str, ...]:
        if dataclasses.is_dataclass(self):
            return tuple(field.name for field in dataclasses.fields(self))
        return self.saved

    def save(self) -> State:
        """A copy, which later steps do not change."""
        state = {name.lstrip("_"): _copy(getattr(self, name)) for name in self._saved_names()}
        for part in self.merged:
            state |= getattr(self, part).save()
        return state

    def restore(self, state: State) -> None:
        for part in self.merged:
            getattr(self, part).restore(state)
        for name in self._saved_names():
            current, saved = getattr(self, name), state.get(name.lstrip("_"))
            if saved is None or current is None:  # a part that only one of the two sites has
                continue
            if isinstance(current, Stateful):
                current.restore(saved)
            elif isinstance(current, dict) and any(
                isinstance(v, Stateful) for v in current.values()
            ):
                for key in current.keys() & saved.keys():
                    current[key].restore(saved[key])
            else:
                setattr(self, name, _copy(saved))
