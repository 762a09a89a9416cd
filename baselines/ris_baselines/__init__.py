"""The papers' algorithms and stronger oracles, as solvers, policies and reward normalisers."""

# Each system's package registers its solvers as it is imported.
from ris_baselines import (  # noqa: F401
    aircomp,
    downlink,
    mmwave_uplink,
    pilots,
    powered_aircomp,
    queue,
    sensor_network,
)
from ris_baselines.oracle_reward import OracleReward, VectorOracleReward
from ris_baselines.pilots.guidance import BeliefAgent, BeliefGradient, VectorBeliefGradient
from ris_baselines.policy import BaselinePolicy
from ris_baselines.registry import register_solver, register_solvers, solver_names
from ris_baselines.running.batches import solve_batch
from ris_baselines.solution import Result, SlowSolverWarning, Solution, Status
from ris_baselines.solving import lower_bound, solve
from ris_gym import System

ORACLE_VERSION = 1
"""The version of the oracles' recipes. It rises whenever their results change."""

__all__ = [
    "ORACLE_VERSION",
    "BaselinePolicy",
    "BeliefAgent",
    "BeliefGradient",
    "OracleReward",
    "Result",
    "SlowSolverWarning",
    "Solution",
    "Status",
    "VectorBeliefGradient",
    "VectorOracleReward",
    "lower_bound",
    "register_solver",
    "solve",
    "solve_batch",
    "solver_names",
]

register_solvers(
    System,  # type: ignore[type-abstract]
    __name__,
    {
        "quasi-newton": "general:quasi_newton",
        "oracle": "general:oracle",
        "random-phases": "general:random_phases",
        "no-ris": "general:no_ris",
    },
)
