"""A replay's results as arrays."""

from array import array
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatledger.parts.fields import TEXT
from heatledger.replay.run import Replay


def result_columns(run: Replay) -> dict[str, NDArray[Any]]:
    times_s = array("d")
    columns: dict[str, dict[str, Any]] = {
        store: {name: [] if field.unit == TEXT else array("d") for name, field in fields.items()}
        for store, fields in run.engine.fields.items()
    }
    for time_s, records in run:
        times_s.append(time_s)
        for record in records:
            for name, column in columns[record.name].items() if record.kind == "stores" else ():
                column.append(record.fields[name])
    times = (
        times_s
        if run.table.has_numeric_times
        else [datetime.fromtimestamp(t, UTC) for t in times_s]
    )
    return {"time": np.array(times)} | {
        f"{store}.{name}": np.array(column)
        if isinstance(column, array)
        else np.array(
            [word if isinstance(word, str) and word else None for word in column], dtype=object
        )
        for store, own in columns.items()
        for name, column in own.items()
    }
