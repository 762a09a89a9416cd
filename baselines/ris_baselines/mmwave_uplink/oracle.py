"""The uplink's best known design."""

import dataclasses
import math

import numpy as np

from ris_baselines import descent, general, grid
from ris_baselines.general import Starts
from ris_baselines.mmwave_uplink.shortfall import spread
from ris_baselines.objective import Stage
from ris_baselines.solution import Result
from ris_gym.checks import Count
from ris_gym.parts import keeps
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkDesign, UplinkInstance

_ROUGH_TOLERANCE = 1e-4
_FINE_TOLERANCE = 1e-8


def oracle(
    system: MmWaveUplink,
    instance: UplinkInstance,
    rng: np.random.Generator,
    start: UplinkDesign | None,
    *,
    starts: Starts = 8,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """A race of quasi-Newton descents: all starts roughly, and the best quarter to the end.

    On a grid of phases, a search element by element follows. If no design is feasible, the users
    share the shortfall, so that no agent beats the oracle just by doing that.
    """
    if not keeps("objective", system, MmWaveUplink):
        return general.oracle(
            system, instance, rng, start, starts=starts, max_iterations=max_iterations
        )
    points = descent.starting_points(system, instance, rng, starts, start)
    points = descent.eased(system, instance, points, start)
    objective = descent.objective_of(system, instance, points, list(system.steered_blocks))
    race, schedule = descent.Race(objective, max_iterations), system.sharpness_schedule
    if start is not None:
        race.remember([0])
    race.run(Stage(schedule[:2][-1], _ROUGH_TOLERANCE, math.ceil(starts / 4) / starts))
    # Every stage's end is a candidate. Where the cap cannot be met, any of them may score best.
    for sharpness in schedule[1:-1]:
        race.run(Stage(sharpness, _FINE_TOLERANCE)).remember(race.running)
    race.run(Stage(schedule[-1], _FINE_TOLERANCE))
    if len(schedule) > 1:
        race.remember(race.running)
        race.running = race.running[:1]
        race.run(Stage(schedule[0], _FINE_TOLERANCE))

    result = descent.best_result(system, instance, race.outcome())
    result = grid.searched(system, instance, result, rng, starts, start)
    if system.assess(instance, result.design).feasible:
        return result
    return dataclasses.replace(result, design=spread(system, instance, result.design))
