"""The solvers of the downlink."""

from ris_baselines.registry import register_solvers
from ris_gym import Downlink, register_parts

register_solvers(
    Downlink, __name__, {"wmmse": "wmmse:wmmse", "fp-bcd": "fp_bcd:fp_bcd"}, unit_modulus=True
)
register_solvers(
    Downlink, __name__, {"zero-forcing": "zero_forcing:zero_forcing", "oracle": "oracle:oracle"}
)
register_parts(
    Downlink,
    objective=f"{__name__}.objective:InverseRate",
    bound=f"{__name__}.bound:lower_bound",
    channel_cost=f"{__name__}.channel_cost:DownlinkCost",
)
