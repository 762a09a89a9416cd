"""The pilots task's baselines: estimators, beliefs, and designs on them. None needs torch."""

from ris_gym import MmWaveUplink, RISAirComp, register_parts
from ris_gym.tasks.pilots import Pilots

register_parts(
    Pilots, baselines=f"{__name__}.references:PilotsBaselines", player=f"{__name__}.policies:Player"
)
register_parts(RISAirComp, channel_cost=f"{__name__}.costs:AirCompCost")
register_parts(
    MmWaveUplink,
    channel_cost=f"{__name__}.costs:UplinkCost",
    belief=f"{__name__}.angles:AngleBelief",
)
