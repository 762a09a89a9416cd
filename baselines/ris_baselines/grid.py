"""Putting a solver's phases on the grid of `phase_bits`."""

import numpy as np

from ris_baselines import descent
from ris_baselines.solution import Result, Status
from ris_gym import Instance, System, tree
from ris_gym.systems.records import Point


def is_discrete(system: System) -> bool:
    return any(block.bits is not None for block in system.phase_blocks.values())


def rounded(system: System, instance: Instance, result: Result) -> Result:
    """Round phases that are off the grid, and optimise the other blocks for the rounded ones."""
    if not is_discrete(system) or any(
        getattr(result.design, k) is None for k in system.phase_blocks
    ):
        return result
    point = system.point(instance, result.design)
    snapped = system.snap(point)
    if all(np.allclose(point[k], snapped[k], rtol=0, atol=1e-9) for k in system.phase_blocks):
        return result
    points = tree.stack([snapped])
    design = descent.best_design(
        system, instance, descent.joined(points, refit(system, instance, points))
    )
    status = Status.CONVERGED if result.status is Status.OPTIMAL else result.status
    return Result(design, status, result.history)


def refit(system: System, instance: Instance, points: Point) -> Point:
    """The points with everything but their phases optimised."""
    free = descent.all_but_phases(system)
    return descent.descend(system, instance, points, free, system.sharpness_schedule[-2:]).points


def searched(
    system: System, instance: Instance, result: Result, rng: np.random.Generator, starts: int
) -> Result:
    return rounded(system, instance, result)
