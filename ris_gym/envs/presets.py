"""The ids that ship. Once released, an id's results never change: new dynamics are a new -vN."""

from ris_gym.envs.registry import register
from ris_gym.systems.aircomp import AirComp, RISAirComp
from ris_gym.systems.downlink import Downlink
from ris_gym.systems.mmwave_uplink import CROWDED, MmWaveUplink
from ris_gym.systems.powered_aircomp import PoweredAirComp
from ris_gym.systems.sensor_network import SensorNetwork


def register_presets() -> None:
    register("ris_gym/AirComp-v0", AirComp)
    register("ris_gym/RISAirComp-v0", RISAirComp)
    register("ris_gym/RISAirCompDense-v0", RISAirComp, num_devices=200, num_elements=50)
    register(
        "ris_gym/RISAirCompPilots-v0",
        RISAirComp,
        num_elements=100,
        task="pilots",
        pilot_slots=8,
        pilot_power_dbm=27.0,
    )
    register("ris_gym/PoweredAirComp-v0", PoweredAirComp)
    register("ris_gym/SensorNetwork-v0", SensorNetwork)
    register("ris_gym/MmWaveUplink-v0", MmWaveUplink)
    register("ris_gym/MmWaveUplinkCrowded-v0", MmWaveUplink, **CROWDED)
    sizes = {"num_devices": 3, "num_antennas": 4, "num_elements": 64}
    register("ris_gym/MmWaveQueue-v0", MmWaveUplink, task="queue", device_positions=(), **sizes)
    register("ris_gym/DownlinkSumRate-v0", Downlink)
    register(
        "ris_gym/DownlinkPilots-v0",
        Downlink,
        task="pilots",
        control="all",
        pilot_slots=5,
        pilot_power_dbm=15.0,
        pilot_noise_dbm=-100.0,
    )
