"""The solvers that every system has, ours and users'. None of them is from the papers."""

import dataclasses
from typing import Annotated, Any

import numpy as np

from ris_baselines import descent, grid
from ris_baselines.objective import TOLERANCE
from ris_baselines.registry import Solver
from ris_baselines.solution import Result
from ris_gym import Design, Instance, Links, System, tree
from ris_gym.checks import Count, Range, Tolerance

Starts = Annotated[int, Range(1, 4096)]


def quasi_newton(
    system: System,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    starts: Starts = 8,
    max_iterations: Count = descent.MAX_ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Result:
    """L-BFGS over all blocks at once, on a smoothed cost whose sharpness rises in stages.

    `max_iterations` limits each stage. `start` is the first of the `starts`, and is returned
    if nothing beats it.
    """
    points = descent.starting_points(system, instance, rng, starts, start)
    points = descent.eased(system, instance, points, start)
    free, schedule = list(system.steered_blocks), system.sharpness_schedule
    found = descent.descend(system, instance, points, free, schedule, max_iterations, tolerance)
    if start is not None:
        # The early, blunt stages forget a good start, so it also gets the last stage alone.
        first = tree.take(points, np.s_[:1])
        warm = descent.descend(
            system, instance, first, free, schedule[-1:], max_iterations, tolerance
        )
        found = dataclasses.replace(found, points=descent.joined(found.points, warm.points, first))
    return descent.best_result(system, instance, found)


def oracle(
    system: System,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    starts: Starts = 8,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """The best design known: `quasi_newton`, and on a grid a search element by element."""
    result = quasi_newton(
        system, instance, rng, start, starts=starts, max_iterations=max_iterations
    )
    return grid.searched(system, instance, result, rng, starts, start)


def random_phases(
    system: System,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    starts: Starts = 16,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """One random setting of the surface, with everything else optimised."""
    points = descent.starting_points(system, instance, rng, starts, None)
    for name in system.surface_blocks:
        points[name][:] = points[name][0]
    if start is not None:
        given = system.point(instance, start)
        for name in descent.all_but_phases(system):
            points[name][0] = given[name]
    free, schedule = descent.all_but_phases(system), system.sharpness_schedule
    found = descent.descend(system, instance, points, free, schedule, max_iterations)
    return descent.best_result(system, instance, found)


def no_ris(
    system: System,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    *,
    starts: Starts = 16,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """The direct links alone, with everything else optimised. The design's phases are `None`."""
    options = {"starts": starts, "max_iterations": max_iterations}
    return without_surface(random_phases, system, instance, rng, start, **options)


def without_surface(
    solver: Solver,
    system: System,
    instance: Instance,
    rng: np.random.Generator,
    start: Design | None,
    **options: Any,
) -> Result:
    """What a solver finds when no signal reaches the surface."""
    dark = instance.map_links(lambda links: Links(links.direct, 0 * links.device_ris, links.ris_ap))
    try:
        system.check(dark)
    except ValueError as error:
        raise ValueError(f"no-ris needs a direct link to every device. {error}") from None
    result = solver(system, dark, rng, start, **options)
    design = dataclasses.replace(
        result.design, **dict.fromkeys(system.mounts or system.phase_blocks)
    )
    return dataclasses.replace(result, design=design)
