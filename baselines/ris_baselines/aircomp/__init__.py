"""The solvers of AirComp, with and without a surface."""

from ris_baselines.registry import register_part, register_solvers
from ris_gym.systems.aircomp import AirComp, AirCompBase, RISAirComp

register_solvers(
    AirCompBase,  # type: ignore[type-abstract]
    __name__,
    {
        "sca-mirror-prox": "sca_mirror_prox:sca_mirror_prox",
        "sdr": "sdr:sdr",
        "dc": "dc:dc",
        "error-aware": "error_aware:error_aware",
    },
)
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

register_part("element_search", RISAirComp, f"{__name__}.element_search:search")
for _system in (AirComp, RISAirComp):
    register_part("descent", _system, f"{__name__}.compiled_descent:descend")
register_part("lower_bound", AirComp, f"{__name__}.bounds:branched_bound")
register_part("lower_bound", RISAirComp, f"{__name__}.bounds:relaxed_bound")
