"""The solvers of wireless-powered AirComp."""

from ris_baselines.registry import register_solver, register_solvers
from ris_gym import register_parts
from ris_gym.systems.powered_aircomp import PoweredAirComp

register_solvers(
    PoweredAirComp,
    __name__,
    {
        "sdr": "lifted:sdr",
        "dc": "lifted:dc",
        "sdr-epa": "lifted:sdr_epa",
        "dc-epa": "lifted:dc_epa",
    },
    unit_modulus=True,
)
register_solver("error-aware", PoweredAirComp, "ris_baselines.aircomp.error_aware:error_aware")
register_parts(
    PoweredAirComp,
    objective=f"{__name__}.objective:SumOfTerms",
    bound=f"{__name__}.bound:lower_bound",
    floor="ris_baselines.aircomp.floor:InversionFloor",
)
