"""The terms of the balance. Their fields are published in this order."""

from heatledger.loss.estimator.term import Term
from heatledger.loss.estimator.terms.meter_errors import MeterErrors
from heatledger.loss.estimator.terms.meter_noise import MeterNoise
from heatledger.loss.estimator.terms.meter_timing import MeterTiming
from heatledger.loss.estimator.terms.misfit import Misfit
from heatledger.loss.estimator.terms.probe_errors import ProbeErrors
from heatledger.loss.estimator.terms.unsettled_heat import UnsettledHeat
from heatledger.loss.estimator.terms.wall import Wall
from heatledger.loss.estimator.terms.water_exchange import WaterExchange

TERMS: list[type[Term]] = [
    ProbeErrors,
    UnsettledHeat,
    Misfit,
    MeterNoise,
    MeterErrors,
    MeterTiming,
    Wall,
    WaterExchange,
]
