"""The solvers of the mmWave uplink."""

from ris_baselines.registry import register_solvers
from ris_gym import register_parts
from ris_gym.systems.mmwave_uplink import MmWaveUplink

register_solvers(
    MmWaveUplink,
    __name__,
    {"admm": "admm:admm", "ccmo": "ccmo:ccmo", "sdr": "sdr:sdr"},
    unit_modulus=True,
)
register_solvers(MmWaveUplink, __name__, {"oracle": "oracle:oracle"})
register_parts(
    MmWaveUplink,
    objective=f"{__name__}.objective:ExactPowers",
    bound=f"{__name__}.bound:lower_bound",
)
