"""How well a store does its work: efficiency, exergy efficiency and equivalent cycles.

    efficiency        = 1 − loss / charged
    exergy efficiency = efficiency · (exergy per heat out) / (exergy per heat in)

The loss is the best estimate, so the two never disagree. Heat that is still in the store is not
lost. Heat Q at the temperature T has the exergy Q·(1 − T₀/T), where T₀ is that of the surroundings.
"""

import math
from collections.abc import Sequence

from heatledger.loss import fields as loss
from heatledger.parts.fields import SHARE, Field, FieldGroup
from heatledger.parts.flows import Flows, Metered
from heatledger.parts.sheet import Sheet
from heatledger.stores.content import Content
from heatledger.stores.ledger import Balance

FIELDS = FieldGroup("Performance, with meters")
EFFICIENCY = FIELDS.value(
    "efficiency",
    "Efficiency",
    "1 − `loss_kwh` / `charged_kwh`; unknown until that is sure to within 10 points",
    SHARE,
)
EFFICIENCY_LOW = FIELDS.value(
    "efficiency_low", "Efficiency, low", "the low end of the 95 % interval", SHARE
)
EFFICIENCY_HIGH = FIELDS.value("efficiency_high", "Efficiency, high", "its high end", SHARE)
EFFICIENCY_FIELDS = (EFFICIENCY, EFFICIENCY_LOW, EFFICIENCY_HIGH)
EXERGY_EFFICIENCY = FIELDS.value(
    "exergy_efficiency",
    "Exergy efficiency",
    "the efficiency, times the exergy of a kWh out over that of a kWh in. Too high where "
    "the meters have no pipe temperatures",
    SHARE,
)
EQUIVALENT_CYCLES = FIELDS.value(
    "equivalent_cycles", "Equivalent cycles", "`discharged_kwh` over `capacity_kwh`"
)
# The heat whose temperature was known, and its exergy.
_RATED_IN, _EXERGY_IN, _RATED_OUT, _EXERGY_OUT = _EXERGY_TOTALS = tuple(
    loss.UNPUBLISHED.total(name, "", "")
    for name in ("rated_in_kwh", "exergy_in_kwh", "rated_out_kwh", "exergy_out_kwh")
)

_WIDEST_MARGIN = 0.1
_KELVIN = 273.15
_UNKNOWN = (math.nan,) * 3


def efficiency_of(
    charged_kwh: float, loss_kwh: float, margin_kwh: float
) -> tuple[float, float, float]:
    """With its interval. A margin that is unknown leaves the interval unknown."""
    if not (charged_kwh > 0 and 0 <= loss_kwh <= charged_kwh):
        return _UNKNOWN
    share = 1 - loss_kwh / charged_kwh
    margin = margin_kwh / charged_kwh
    if margin > _WIDEST_MARGIN:
        return _UNKNOWN
    return share, max(share - margin, 0.0), min(share + margin, 1.0)


class Performance:
    """It keeps nothing but totals."""

    def __init__(
        self, least_kwh: float, surroundings_degc: float | None, leaders: Sequence[int]
    ) -> None:
        """Less heat than `least_kwh` says nothing. Without surroundings there is no exergy."""
        self._least_kwh = least_kwh
        self._surroundings_degc = surroundings_degc
        self._leaders = leaders
        self.fields: list[Field] = [*EFFICIENCY_FIELDS, EQUIVALENT_CYCLES]
        if surroundings_degc is not None:
            self.fields.append(EXERGY_EFFICIENCY)

    def steps(
        self, sheet: Sheet, contents: Sequence[Content], flows: Sequence[Flows], balance: Balance
    ) -> None:
        totals = map(sheet.running_total, (loss.LOSS, loss.COVERED_LOSS, loss.MARGIN))
        rows = [
            efficiency_of(charged_kwh, loss_kwh, margin_kwh + abs(loss_kwh - covered_kwh))
            if charged_kwh >= self._least_kwh and step_kwh is not None
            else _UNKNOWN
            for charged_kwh, step_kwh, loss_kwh, covered_kwh, margin_kwh in zip(
                balance.charged_kwh, balance.losses_kwh, *totals, strict=True
            )
        ]
        columns = list(zip(*rows, strict=True))
        for field, column in zip(EFFICIENCY_FIELDS, columns, strict=True):
            sheet.show(field, column)
        cycles = [
            out_kwh / own.capacity_kwh if own.capacity_kwh > 0 else math.nan
            for out_kwh, own in zip(balance.discharged_kwh, contents, strict=True)
        ]
        sheet.show(EQUIVALENT_CYCLES, cycles)
        if self._surroundings_degc is not None:
            amounts_kwh = zip(*map(self._exergies_kwh, contents, flows), strict=True)
            sums_kwh = map(sheet.book, _EXERGY_TOTALS, amounts_kwh)
            sheet.show(EXERGY_EFFICIENCY, list(map(self._exergy_efficiency, columns[0], *sums_kwh)))

    def _exergies_kwh(self, content: Content, flows: Flows) -> list[float]:
        """In the order of _EXERGY_TOTALS."""
        sums_kwh = [0.0] * 4
        for leader in self._leaders:
            meter = flows.by_meter[leader]
            inward_kwh, outward_kwh, _ = meter.amounts_kwh
            if (inward_kwh or outward_kwh) and (share := self._exergy_share(meter, content)) >= 0:
                sums_kwh[0] += inward_kwh
                sums_kwh[1] += inward_kwh * share
                sums_kwh[2] += outward_kwh
                sums_kwh[3] += outward_kwh * share
        return sums_kwh

    def _exergy_share(self, meter: Metered, content: Content) -> float:
        assert self._surroundings_degc is not None
        degc = meter.hot_degc - meter.spread_k / 2
        if math.isnan(degc):
            degc = content.flow_degc
        return max(1 - (self._surroundings_degc + _KELVIN) / (degc + _KELVIN), 0.0)

    def _exergy_efficiency(
        self,
        efficiency: float,
        in_kwh: float,
        exergy_in_kwh: float,
        out_kwh: float,
        exergy_out_kwh: float,
    ) -> float:
        """Heat cannot leave warmer than it came; where it seems to, older heat has left."""
        if min(in_kwh, out_kwh) < self._least_kwh or not exergy_in_kwh > 0:
            return math.nan
        kept_share = (exergy_out_kwh / out_kwh) / (exergy_in_kwh / in_kwh)
        return efficiency * kept_share if kept_share <= 1 else math.nan
