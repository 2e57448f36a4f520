"""Writes a plant's readings and truth as CSV."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from heatledger_sim.plant import DAY_S, Plant


class HistoryRow(NamedTuple):
    time_s: float
    readings: Mapping[str, float]
    truth: Mapping[str, float]


class Recorder:
    def __init__(self, folder: Path) -> None:
        self._files = [
            (folder / name).open("w", encoding="utf-8", buffering=1)
            for name in ("readings.csv", "truth.csv")
        ]

    def write(self, row: HistoryRow) -> None:
        time = datetime.fromtimestamp(row.time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        for file, values, digits in zip(self._files, row[1:], (3, 5), strict=True):
            if not file.tell():
                print("time", *values, sep=",", file=file)
            print(
                ",".join(
                    [
                        time,
                        *(
                            "" if np.isnan(value) else f"{value:z.{digits}f}"
                            for value in values.values()
                        ),
                    ]
                ),
                file=file,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        for file in self._files:
            file.close()


def history(plant: Plant, days: int) -> Iterator[HistoryRow]:
    """As a historian exports it: what a meter reads is its mean up to the next row.

    With the error `sampled`, it is the value at the row's time.
    """
    for _ in range(round(days * DAY_S / plant.row_s) + 1):
        time_s, truth, samples = plant.time_s, plant.truth(), []
        for _ in range(round(plant.row_s / plant.step_s)):
            samples.append(plant.readings())
            plant.advance()
        if plant.errors.sampled:
            yield HistoryRow(time_s, samples[0], truth)
            continue
        # A plant that is offline for a part of the row has no flow then.
        means = np.nansum(
            [[sample[name] for name in plant.averaged] for sample in samples], axis=0
        ) / len(samples)
        yield HistoryRow(
            time_s, samples[0] | dict(zip(plant.averaged, means.tolist(), strict=True)), truth
        )


def write_history(plant: Plant, folder: Path, days: int) -> None:
    with Recorder(folder) as recorder:
        for row in history(plant, days):
            recorder.write(row)
