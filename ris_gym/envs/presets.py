"""The ids that ship. Once released, an id's results never change: new dynamics are a new -vN."""

import json
from typing import Any

import gymnasium as gym

from ris_gym.naming import name_of
from ris_gym.systems.aircomp import AirComp, RISAirComp
from ris_gym.systems.base import System
from ris_gym.systems.downlink import Downlink
from ris_gym.systems.mmwave_uplink import CROWDED, MmWaveUplink
from ris_gym.systems.powered_aircomp import PoweredAirComp
from ris_gym.systems.sensor_network import SensorNetwork

ENTRY_POINT = "ris_gym.envs.single:RISEnv"
VECTOR_ENTRY_POINT = "ris_gym.envs.vector:RISVectorEnv"


def register_presets() -> None:
    _preset("ris_gym/AirComp-v0", AirComp)
    _preset("ris_gym/RISAirComp-v0", RISAirComp)
    _preset("ris_gym/RISAirCompDense-v0", RISAirComp, num_devices=200, num_elements=50)
    _preset(
        "ris_gym/RISAirCompPilots-v0",
        RISAirComp,
        num_elements=100,
        task="pilots",
        pilot_slots=8,
        pilot_power_dbm=27.0,
    )
    _preset("ris_gym/PoweredAirComp-v0", PoweredAirComp)
    _preset("ris_gym/SensorNetwork-v0", SensorNetwork)
    _preset("ris_gym/MmWaveUplink-v0", MmWaveUplink)
    _preset("ris_gym/MmWaveUplinkCrowded-v0", MmWaveUplink, **CROWDED)
    sizes = {"num_devices": 3, "num_antennas": 4, "num_elements": 64}
    _preset("ris_gym/MmWaveQueue-v0", MmWaveUplink, task="queue", device_positions=(), **sizes)
    _preset("ris_gym/DownlinkSumRate-v0", Downlink)
    _preset(
        "ris_gym/DownlinkPilots-v0",
        Downlink,
        task="pilots",
        control="all",
        pilot_slots=5,
        pilot_power_dbm=15.0,
        pilot_noise_dbm=-100.0,
    )


def _preset(env_id: str, system: type[System], **settings: Any) -> None:
    """`register` without its checks, which would load every task. A test runs them."""
    kwargs = {"system": name_of(system), "preset": json.loads(json.dumps(settings))}
    gym.register(env_id, ENTRY_POINT, vector_entry_point=VECTOR_ENTRY_POINT, kwargs=kwargs)
