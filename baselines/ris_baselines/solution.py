"""What a solver returns."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ris_gym.arrays import Real


class Status(enum.StrEnum):
    """Why a solver stopped. Only `OPTIMAL` carries a certificate."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Result:
    """A solver's own answer, before `solve` checks and evaluates it.

    Attributes:
        design: The design that it found.
        status: Why it stopped.
        history: Named series with a value for each iteration. `solve` adds a missing `"cost"`.
    """

    design: Any
    status: Status = Status.CONVERGED
    history: Mapping[str, Sequence[float] | Real] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Solution:
    """A design, evaluated by `system.cost` on the instance that the solver was given.

    Attributes:
        design: Everything that was chosen.
        cost: An MSE, or watts.
        score_db: The cost in dB or dBm, plus the charge for a missed demand.
        status: Why the solver stopped.
        history: Named series with a value for each iteration. `"cost"` is always there.
        cpu_seconds: The processor time of the call, with any compilation that it set off.
    """

    design: Any
    cost: float
    score_db: float
    status: Status
    history: dict[str, Real] = field(repr=False)
    cpu_seconds: float


class SlowSolverWarning(UserWarning):
    """A solver or a bound is about to take long for each instance."""
