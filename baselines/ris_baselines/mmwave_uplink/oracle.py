"""The uplink's best known design."""

import dataclasses

import numpy as np

from ris_baselines import descent, general, grid
from ris_baselines.general import Starts
from ris_baselines.mmwave_uplink.compiled_descent import Landscape, descend
from ris_baselines.mmwave_uplink.shortfall import spread
from ris_baselines.solution import Result
from ris_gym.checks import Count
from ris_gym.parts import find_part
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
    if find_part("objective", system) is not descend:
        return general.oracle(
            system, instance, rng, start, starts=starts, max_iterations=max_iterations
        )
    points = descent.starting_points(system, instance, rng, starts, start)
    landscape = Landscape(system, instance, list(system.steered_blocks))
    vectors, schedule = landscape.pack(points), system.sharpness_schedule
    candidates = [vectors[: 0 if start is None else 1].copy()]

    values = landscape.descend(vectors, schedule[:2][-1], max_iterations, _ROUGH_TOLERANCE)
    leaders = vectors[np.argsort(values, kind="stable")[: -(-starts // 4)]]
    # Every stage's end is a candidate. Where the cap cannot be met, any of them may score best.
    for sharpness in schedule[1:] or schedule:
        landscape.descend(leaders, sharpness, max_iterations, _FINE_TOLERANCE)
        candidates.append(leaders.copy())
    if len(schedule) > 1:
        landscape.descend(leaders[:1], schedule[0], max_iterations, _FINE_TOLERANCE)
        candidates.append(leaders[:1])

    result = descent.best_result(system, instance, landscape.outcome(np.vstack(candidates), {}))
    result = grid.searched(system, instance, result, rng, starts, start)
    if system.assess(instance, result.design).feasible:
        return result
    return dataclasses.replace(result, design=spread(system, instance, result.design))
