"""The kinds of store, by their name in the site file."""

from heatledger.stores.kinds import air, borehole, latent, water
from heatledger.stores.kinds.kind import StoreKind

STORE_KINDS: dict[str, StoreKind] = {
    "water": water.KIND,
    "borehole": borehole.KIND,
    "latent": latent.KIND,
    "air": air.KIND,
}
