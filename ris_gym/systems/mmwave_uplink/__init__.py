"""The latency-constrained mmWave uplink.

Cao, Lv, Lin and Ni, "Delay-Constrained Joint Power Control, User Detection and Passive Beamforming
in Intelligent Reflecting Surface-Assisted Uplink mmWave System". Equation numbers are theirs.
"""

from ris_gym.systems.mmwave_uplink.records import UplinkDesign, UplinkInstance
from ris_gym.systems.mmwave_uplink.system import MmWaveUplink

CROWDED = {
    "num_devices": 6,
    "num_antennas": 4,
    "device_positions": (),
    "data_range_nats": (1e7, 2e7),
    "power_cap_dbm": 23.0,
}
"""The parameters of `MmWaveUplinkCrowded-v0`, where interference and the power cap both matter."""

__all__ = ["CROWDED", "MmWaveUplink", "UplinkDesign", "UplinkInstance"]
