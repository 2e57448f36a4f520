"""The simulated plants. Each has an example site of the same name in config/."""

from heatledger_sim.air import AirPlant
from heatledger_sim.borehole import BoreholePlant
from heatledger_sim.cavern_plant import CavernPlant
from heatledger_sim.latent import LatentPlant
from heatledger_sim.pit import PitPlant
from heatledger_sim.plant import Plant
from heatledger_sim.tank_plants import BufferPlant, ChilledPlant, TankPlant

SCENARIOS: dict[str, type[Plant]] = {
    "cavern": CavernPlant,
    "pit": PitPlant,
    "tank": TankPlant,
    "buffer": BufferPlant,
    "chilled": ChilledPlant,
    "borehole": BoreholePlant,
    "latent": LatentPlant,
    "air": AirPlant,
}
