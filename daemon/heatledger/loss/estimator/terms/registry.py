"""The terms of the balance. Their fields are published in this order."""

from heatledger.loss.estimator.term import Term
from heatledger.loss.estimator.terms.meter_gains import MeterGains
from heatledger.loss.estimator.terms.misfit import Misfit
from heatledger.loss.estimator.terms.probe_errors import ProbeErrors
from heatledger.loss.estimator.terms.wall import Wall
from heatledger.loss.estimator.terms.water_exchange import WaterExchange

TERMS: list[type[Term]] = [ProbeErrors, Misfit, MeterGains, Wall, WaterExchange]
