"""The part of the plain balance that is neither loss nor the meters' error."""

import numpy as np

from heatledger.loss.estimator.terms.water_exchange import CARRIED
from heatledger.loss.fields import LOSS, METER_ERROR, UNEXPLAINED
from heatledger.parts.sheet import Sheet
from heatledger.stores.ledger import BALANCE_LOSS, Balance


def publish_unexplained(sheet: Sheet, balance: Balance) -> None:
    """It is taken from the other totals at each step, so that they always add up."""
    balance_kwh, loss_kwh, error_kwh, carried_kwh = (
        np.array(sheet.running_total(field)) for field in (BALANCE_LOSS, LOSS, METER_ERROR, CARRIED)
    )
    rest_kwh = balance_kwh - loss_kwh - np.nan_to_num(error_kwh) + np.nan_to_num(carried_kwh)
    rest_kwh[[own is None for own in balance.losses_kwh]] = np.nan
    sheet.show(UNEXPLAINED, rest_kwh)
