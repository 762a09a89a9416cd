"""The ids that ship. Once released, an id's results never change: new dynamics are a new -vN."""

from ris_gym.envs.registry import register
from ris_gym.systems.aircomp import AirComp, RISAirComp


def register_presets() -> None:
    register("ris_gym/AirComp-v0", AirComp)
    register("ris_gym/RISAirComp-v0", RISAirComp)
    register("ris_gym/RISAirCompDense-v0", RISAirComp, num_devices=200, num_elements=50)
