"""The heat that the ground has taken and given back, by the estimator's wall model."""

from collections.abc import Sequence
from typing import NamedTuple

from heatledger.loss.samples import Sample
from heatledger.parts.fields import FieldGroup
from heatledger.parts.part import Part
from heatledger.parts.sheet import Sheet

FIELDS = FieldGroup("The ground, from the [loss estimator](loss.md)")
TO_ROCK = FIELDS.total("to_rock_kwh", "To the ground", "heat given to the ground")
FROM_ROCK = FIELDS.total("from_rock_kwh", "From the ground", "heat returned by it")


class GroundTotals(NamedTuple):
    """After each step; NaN until there is a first sample."""

    given_kwh: Sequence[float]
    returned_kwh: Sequence[float]


class GroundHeat(Part):
    label = "the account of the ground's heat"
    fields = (TO_ROCK, FROM_ROCK)

    def steps(self, sheet: Sheet, samples: Sequence[Sample]) -> GroundTotals:
        heat_kwh = {
            sample.row: sample.hours * sample.estimate.ground_kw
            for sample in samples
            if sample.is_modelled and sample.estimate is not None
        }
        rows = list(heat_kwh)
        return GroundTotals(
            given_kwh=sheet.book_at(TO_ROCK, rows, [max(kwh, 0.0) for kwh in heat_kwh.values()]),
            returned_kwh=sheet.book_at(
                FROM_ROCK, rows, [max(-kwh, 0.0) for kwh in heat_kwh.values()]
            ),
        )
