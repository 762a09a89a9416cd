"""The calls that run a solver or a bound by name."""

import functools
import inspect
from typing import Any

import numpy as np

from ris_baselines import grid
from ris_baselines.registry import (
    Solver,
    designs_for_ideal,
    find_solver,
    is_ours,
    keeps_proofs,
    option_names,
)
from ris_baselines.running.clock import Stopwatch
from ris_baselines.solution import Result, Solution, Status
from ris_gym import Design, Instance, Powers, System, tree
from ris_gym.checks import Seed, check_names, coerce, type_hints
from ris_gym.parts import find_part
from ris_gym.systems.validation import checked_design, keeps_constraints


def solve(
    system: System,
    instance: Instance,
    solver: str = "oracle",
    *,
    seed: int = 0,
    start: Design | None = None,
    **options: Any,
) -> Solution:
    """Solve one instance, and evaluate the design on it.

    Args:
        system: The system.
        instance: What the solver knows of the channels and demands.
        solver: One of `solver_names(system)`.
        seed: The seed of the solver's random choices.
        start: A design to begin from.
        **options: `max_iterations`, and the solver's own options.

    Raises:
        ValueError: If the solver returns something that is not a design of this system.
    """
    _check_one(system, instance)
    checked = check_options(system, solver, options) if options else {}
    rng = np.random.default_rng(coerce("seed", seed, Seed))
    if start is not None:
        start = checked_design(system, instance, start, "start", needs_surface=True)
    function = find_solver(system, solver)
    if designs_for_ideal(system, solver):
        function = functools.partial(_as_if_ideal, function)
    stopwatch = Stopwatch()
    # A user's solver gets a copy, so that its design is evaluated on the instance as it was given.
    given = instance if is_ours(function) else tree.copy(instance)
    result = function(system, given, rng, start, **checked)
    result = grid.rounded(system, instance, _checked_result(system, instance, solver, result))
    with np.errstate(all="ignore"):
        assessment = system.assess(instance, result.design)
    if not np.isfinite(assessment.score_db):
        raise ValueError(f"{solver}'s design has no finite, positive cost.")
    feasible = assessment.feasible and keeps_constraints(system, instance, result.design)
    history = {"cost": [assessment.cost], **result.history}
    return Solution(
        design=result.design,
        cost=float(assessment.cost),
        score_db=float(assessment.score_db),
        status=result.status if feasible else Status.INFEASIBLE,
        history={name: np.asarray(series, dtype=float) for name, series in history.items()},
        cpu_seconds=stopwatch.seconds,
    )


def lower_bound(system: System, instance: Instance) -> float:
    """A proven lower bound b on the cost, which need not be reached.

    It covers every feasible design, except for the three AirComp systems. There it covers designs
    whose transmit scalars invert this instance's channels. Others, such as those set from an
    estimate, can cost less, but no feasible one less than b / (1 + b).

    A `SlowSolverWarning` comes first if the proof will take more than a few seconds.
    """
    _check_one(system, instance)
    bound = find_part("bound", system)
    if bound is None:
        raise ValueError(
            f"No lower bound is known for {type(system).__name__}. One holds only for the cost "
            "and the surface that it was proven for."
        )
    return float(bound(system, instance))


def check_options(system: System, solver: str, options: dict[str, Any]) -> dict[str, Any]:
    """A solver's options, converted to their annotated types. `None` is the default limit."""
    function = find_solver(system, solver)
    given = {k: v for k, v in options.items() if k != "max_iterations" or v is not None}
    check_names(f"{solver} option", given, option_names(function))
    hints = type_hints(function) if given and inspect.isfunction(function) else {}
    return {name: coerce(name, value, hints.get(name, Any)) for name, value in given.items()}


def _as_if_ideal(
    solver: Solver, system: System, instance: Instance, *arguments: Any, **options: Any
) -> Result:
    """The design for the ideal surface, with closed-form fields and powers set on the real one.

    The solver's history is left out: its costs are those of the ideal surface.
    """
    ideal = system.with_ideal_surface()
    result = solver(ideal, instance, *arguments, **options)
    point = ideal.point(instance, result.design)
    if any(isinstance(block, Powers) for block in system.blocks.values()):
        point |= system.linearize(instance, point).best
    # Whether the demands are met is decided anew, and no proof carries over.
    settled = result.status in (Status.OPTIMAL, Status.INFEASIBLE)
    return Result(system.complete(instance, point), Status.CONVERGED if settled else result.status)


def _checked_result(system: System, instance: Instance, solver: str, result: Any) -> Result:
    """A solver's answer, without any proof that it gave for another cost than the system's."""
    result = result if isinstance(result, Result) else Result(result)
    design = checked_design(system, instance, result.design, f"{solver}'s design")
    status, history = Status(result.status), dict(result.history)
    if not keeps_proofs(system, solver):
        status = Status.CONVERGED if status is Status.OPTIMAL else status
        history.pop("lower_bound", None)
    return Result(design, status, history)


def _check_one(system: System, instance: Instance) -> None:
    if not isinstance(system, System):
        raise ValueError(f"system must be a System, such as env.unwrapped.system: {system!r}.")
    if system.check(instance).batch_shape:
        raise ValueError(
            "instance must be one instance, not a batch. Index it, or use solve_batch."
        )
