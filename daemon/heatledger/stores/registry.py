"""The kinds of store, by their name in the site file."""

from heatledger.stores.air.content import AirContent
from heatledger.stores.air.settings import AirSettings
from heatledger.stores.borehole.content import BoreholeContent
from heatledger.stores.borehole.settings import BoreholeSettings
from heatledger.stores.content import StoreKind
from heatledger.stores.latent.content import LatentContent
from heatledger.stores.latent.settings import LatentSettings
from heatledger.stores.water.content import WaterContent
from heatledger.stores.water.settings import WaterSettings

STORE_KINDS = {
    "water": StoreKind(WaterSettings, WaterContent),
    "borehole": StoreKind(BoreholeSettings, BoreholeContent),
    "latent": StoreKind(LatentSettings, LatentContent),
    "air": StoreKind(AirSettings, AirContent),
}
