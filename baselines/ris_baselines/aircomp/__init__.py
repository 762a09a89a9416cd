"""The solvers of AirComp, with and without a surface."""

from ris_baselines.registry import register_solvers
from ris_gym import register_parts
from ris_gym.systems.aircomp import AirComp, AirCompBase, RISAirComp

register_solvers(
    AirCompBase,  # type: ignore[type-abstract]
    __name__,
    {
        "sca-mirror-prox": "sca_mirror_prox:sca_mirror_prox",
        "sdr": "sdr:sdr",
        "dc": "dc:dc",
    },
    unit_modulus=True,
)
register_solvers(AirCompBase, __name__, {"error-aware": "error_aware:error_aware"})  # type: ignore[type-abstract]
register_solvers(
    AirComp,
    __name__,
    {"sdr-sca": "sdr_sca:sdr_sca", "bnb": "bnb:bnb", "oracle": "oracle:certified"},
)
register_solvers(
    RISAirComp,
    __name__,
    {
        "oracle": "oracle:best_known",
        "random-phases": "oracle:random_phases",
        "no-ris": "oracle:no_ris",
    },
)

register_parts(
    AirComp,
    objective=f"{__name__}.objective:SoftMinimum",
    bound=f"{__name__}.bounds:branched_bound",
    floor=f"{__name__}.floor:InversionFloor",
)
register_parts(
    RISAirComp,
    objective=f"{__name__}.objective:SoftMinimum",
    element_search=f"{__name__}.element_search:search",
    bound=f"{__name__}.bounds:relaxed_bound",
    floor=f"{__name__}.floor:InversionFloor",
)
register_parts(RISAirComp, oracle_scores=f"{__name__}.oracle:best_scores")
