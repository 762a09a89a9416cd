"""Telling a solver that has converged from one that has only stopped moving."""

import dataclasses

import numpy as np

from ris_baselines import descent
from ris_baselines.solution import Result, Status
from ris_gym import Instance, System

FAR_DB = 1.0
"""A design from which a local descent gains more than this is far from any stationary point."""

_ITERATIONS = 60


def checked(
    system: System, instance: Instance, result: Result, free: list[str] | None = None
) -> Result:
    """The same result, but `STALLED` if it says `CONVERGED` far from a stationary point.

    An alternation stops when no single block can gain, although all blocks together often can.
    `free` names the blocks that the solver moves, if it holds others still.
    """
    if result.status is not Status.CONVERGED:
        return result
    point = descent.starting_points(system, instance, np.random.default_rng(0), 1, result.design)
    # The blunt stages of the schedule could leave the basin of a true local optimum.
    free, schedule = free or list(system.steered_blocks), system.sharpness_schedule[-2:]
    found = descent.descend(system, instance, point, free, schedule, _ITERATIONS)
    gain = system.assess(instance, result.design).score_db - descent.scores(
        system, instance, found.points
    )
    return dataclasses.replace(result, status=Status.STALLED) if gain[0] > FAR_DB else result
