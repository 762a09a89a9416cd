"""The calls that run a solver or a bound by name."""

import inspect
from typing import Any

import numpy as np

from ris_baselines import grid
from ris_baselines.registry import find_solver, option_names
from ris_baselines.running.clock import Stopwatch
from ris_baselines.solution import Result, Solution, Status
from ris_gym import Design, Instance, System, tree
from ris_gym.checks import Seed, check_array, check_names, coerce, type_hints
from ris_gym.parts import find_part


def solve(
    system: System,
    instance: Instance,
    solver: str = "oracle",
    *,
    seed: int = 0,
    start: Design | None = None,
    **options: Any,
) -> Solution:
    """Solve one instance, and price the design on it.

    Args:
        system: The system.
        instance: What the solver knows of the channels and demands.
        solver: One of `solver_names(system)`.
        seed: The seed of the solver's random choices.
        start: A design to begin from.
        **options: `max_iterations`, and the solver's own options.
    """
    _check_one(system, instance)
    checked = check_options(system, solver, options)
    rng = np.random.default_rng(coerce("seed", seed, Seed))
    if start is not None:
        _check_start(system, instance, start)
    function = find_solver(system, solver)
    stopwatch = Stopwatch()
    result = function(system, instance, rng, start, **checked)
    if not isinstance(result, Result):
        result = Result(result)
    result = grid.rounded(system, instance, result)
    assessment = system.assess(instance, result.design)
    feasible = assessment.feasible and system.violation(instance, result.design) == 0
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

    For `SensorNetwork` and `MmWaveUplink` it covers every feasible design. For the three AirComp
    systems it covers designs whose transmit scalars invert this instance's channels. Others, such
    as those set from an estimate, can cost less, but no feasible one less than b / (1 + b).
    """
    _check_one(system, instance)
    bound = find_part("bound", system)
    if bound is None:
        raise ValueError(f"No lower bound is known for {type(system).__name__}.")
    return float(bound(system, instance))


def check_options(system: System, solver: str, options: dict[str, Any]) -> dict[str, Any]:
    """A solver's options, converted to their annotated types. `None` is the default limit."""
    function = find_solver(system, solver)
    given = {k: v for k, v in options.items() if k != "max_iterations" or v is not None}
    check_names(f"{solver} option", given, option_names(function))
    hints = type_hints(function) if given and inspect.isfunction(function) else {}
    return {name: coerce(name, value, hints.get(name, Any)) for name, value in given.items()}


def _check_one(system: System, instance: Instance) -> None:
    if not isinstance(system, System):
        raise ValueError(f"system must be a System, such as env.unwrapped.system: {system!r}.")
    if system.check(instance).batch_shape:
        raise ValueError(
            "instance must be one instance, not a batch. Index it, or use solve_batch."
        )


def _check_start(system: System, instance: Instance, start: Any) -> None:
    like = system.complete(instance, system.start(np.ones(system.num_coordinates, dtype=complex)))
    if not isinstance(start, type(like)):
        raise ValueError(f"start must be a design of this system, got a {type(start).__name__}.")
    given = tree.named_arrays(start)
    for name, array in tree.named_arrays(like).items():
        check_array(f"start.{name}", given.get(name), array.shape)
