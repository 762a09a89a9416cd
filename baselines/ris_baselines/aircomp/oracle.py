"""The best designs known for the AirComp systems, with the surface free, random or absent."""

import dataclasses

import numpy as np

from ris_baselines import descent, general, grid
from ris_baselines.aircomp.bnb import bnb
from ris_baselines.aircomp.objective import FINALS, SoftMinimum
from ris_baselines.general import Starts
from ris_baselines.numerics.scaling import normalized
from ris_baselines.registry import find_solver
from ris_baselines.solution import Result, Status
from ris_gym import Instance, Links, tree
from ris_gym.arrays import Real
from ris_gym.checks import Count
from ris_gym.parts import find_part
from ris_gym.systems.aircomp import AirComp, AirCompBase, AirCompDesign, RISAirComp
from ris_gym.systems.records import Point


def best_known(
    system: RISAirComp,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    starts: Starts | None = None,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """A race of quasi-Newton starts, of which each stage drops the worst.

    By default there is a start for each device, but at least 12 and at most 128.
    `max_iterations` limits each stage.
    """
    starts = starts or _default_starts(system)
    if find_part("objective", system) is not SoftMinimum:
        return general.oracle(
            system, instance, rng, start, starts=starts, max_iterations=max_iterations
        )
    result = _race(system, instance, rng, start, starts, max_iterations)
    return grid.searched(system, instance, result, rng, starts, start)


def best_scores(system: RISAirComp, instances: Instance) -> Real | None:
    """What `solve` scores with `best_known` on each of a batch, with far less time in Python."""
    ours = (
        find_solver(system, "oracle") is best_known
        and find_part("objective", system) is SoftMinimum
    )
    if not ours or grid.is_discrete(system):
        return None
    rng, links = np.random.default_rng(0), instances.links
    points = descent.starting_points(system, instances, rng, _default_starts(system), None)
    scaled = Instance(tree.stack([normalized(links[slot])[0] for slot in range(len(links))]))
    found = _raced(system, scaled, descent.joined(*[points] * len(links)), descent.MAX_ITERATIONS)
    return system.assess(instances, system.complete(instances, found.points)).score_db


def certified(
    system: AirComp,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    starts: Starts | None = None,
    max_iterations: Count = 50_000,
) -> Result:
    """`bnb` from the winner of a race of quasi-Newton starts, for `max_iterations` branchings.

    The status is `OPTIMAL` only if the bounds have met by then.
    """
    starts = starts or _default_starts(system)
    if find_part("objective", system) is not SoftMinimum:
        limit = min(max_iterations, descent.MAX_ITERATIONS)
        return general.oracle(system, instance, rng, start, starts=starts, max_iterations=limit)
    winner = _race(system, instance, rng, start, starts, descent.MAX_ITERATIONS).design
    return bnb(system, instance, rng, winner, max_iterations=max_iterations)


def random_phases(
    system: RISAirComp,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    starts: Starts | None = None,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """One random setting of the surface, with the beamformer that the oracle's race finds."""
    starts = starts or max(_default_starts(system), 16)
    if find_part("objective", system) is not SoftMinimum:
        return general.random_phases(
            system, instance, rng, start, starts=starts, max_iterations=max_iterations
        )
    points = descent.starting_points(system, instance, rng, starts, None)
    first, beamformers = tree.take(points, 0), points["beamformer"]
    if start is not None:
        beamformers[0] = system.point(instance, start)["beamformer"]
    cascade = system.mount.cascade(instance.links, system.mount.setting(first))
    fixed = Instance(Links(cascade.channels()))
    found = _raced(system, fixed, {"beamformer": beamformers}, max_iterations)
    # The early, blunt stages forget a good start, so it stays a candidate.
    ends = np.concatenate([found.points["beamformer"], beamformers[:1]])
    candidates = tree.repeat(first, len(ends)) | {"beamformer": ends}
    return descent.best_result(system, instance, dataclasses.replace(found, points=candidates))


def no_ris(
    system: RISAirComp,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    starts: Starts | None = None,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """The direct links alone, with the beamformer that the oracle's race finds."""
    options = {"starts": starts, "max_iterations": max_iterations}
    return general.without_surface(random_phases, system, instance, rng, start, **options)


def _default_starts(system: AirCompBase) -> int:
    return min(max(system.num_devices, 12), 128)


def _race(
    system: AirCompBase,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    starts: int,
    max_iterations: int,
) -> Result:
    points = descent.starting_points(system, instance, rng, starts, start)
    points = descent.eased(system, instance, points, start)
    found = _raced(system, instance, points, max_iterations)
    if start is None:
        design = system.complete(instance, {name: v[0] for name, v in found.points.items()})
        status = Status.CONVERGED if found.converged else Status.ITERATION_LIMIT
        return Result(design, status, {"cost": found.costs})
    # The early, blunt stages forget a good start, so it also gets the last ones alone.
    first, schedule = tree.take(points, np.s_[:1]), [stage.sharpness for stage in FINALS]
    warm = descent.descend(system, instance, first, list(points), schedule, max_iterations)
    found = dataclasses.replace(found, points=descent.joined(found.points, warm.points, first))
    return descent.best_result(system, instance, found)


def _raced(
    system: AirCompBase, instance: Instance, points: Point, max_iterations: int
) -> descent.Descent:
    """Where the starts that last through all stages end."""
    objective = SoftMinimum(system, instance, points, list(points))
    return descent.Race(objective, max_iterations).run(*objective.stages()).outcome()
