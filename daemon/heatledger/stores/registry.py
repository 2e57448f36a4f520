"""The kinds of store, by their name in the site file."""

from heatledger.stores.content import StoreKind
from heatledger.stores.water.content import WaterContent
from heatledger.stores.water.settings import WaterSettings

STORE_KINDS = {"water": StoreKind(WaterSettings, WaterContent)}
