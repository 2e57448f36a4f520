"""`loss_status` and `loss_doubt`, from the interval and from what contradicts it."""

from heatledger.loss.bounds.basis import LossTraits, Margins
from heatledger.loss.status import DOUBTFUL, LEARNING, MEASURED, WIDEST_USEFUL_SHARE

_WRONG_SIGN = (
    "The balance shows a gain where the store can only lose. Check the meters' signs and scales, "
    "and look for an input without a meter."
)
_METERS = (
    "The loss is too small a share of the metered heat to be told from the meters' errors. "
    "A more accurate meter would help; if it is better than stated, give its accuracy."
)
_OUTAGES = (
    "For too much of the time the meters were out, or did not fit the store's energy. "
    "A longer run with every meter working would help."
)


def judge(
    traits: LossTraits,
    margins: Margins,
    *,
    loss_kwh: float,
    margin_kwh: float,
    watched_h: float,
    contradiction: str,
) -> tuple[str, str]:
    """`margin_kwh` also covers what was booked before `margins` began."""
    if contradiction:
        return DOUBTFUL, contradiction
    is_wrong_sign = margins.is_total_positive and loss_kwh < 0
    if is_wrong_sign and loss_kwh + margin_kwh < 0:
        return DOUBTFUL, _WRONG_SIGN
    if 0 < margin_kwh <= WIDEST_USEFUL_SHARE * abs(loss_kwh):
        return MEASURED, ""
    if watched_h < traits.learning_h:
        return LEARNING, "The loss so far is small beside its errors. A longer run would help."
    if margin_kwh > 2 * margins.total_kwh:
        return DOUBTFUL, (
            "Most of the interval is from before the last edit or upgrade. A longer run would help."
        )
    _, doubt = max(zip(margins.causes_kwh, (_METERS, _OUTAGES, traits.remedy), strict=True))
    return DOUBTFUL, doubt
