"""Putting a solver's phases on the grid of `phase_bits`: by rounding, and by search."""

import math

import numpy as np

from ris_baselines import descent
from ris_baselines.solution import Result, Status
from ris_gym import Design, Instance, Phases, System, tree
from ris_gym.arrays import Real
from ris_gym.parts import find_part
from ris_gym.systems.records import Point

_GENERATIONS = 4
_MAX_SWEEPS = 8
_ROUGH_ITERATIONS = 30
_SHORTLIST = 8
_MAX_TRIALS = 256
_GAIN_DB = 1e-4


def is_discrete(system: System) -> bool:
    return bool(_gridded(system))


def levels_of(block: Phases, phases: Real) -> Real:
    """For each phase, the number of steps from zero to the nearest one on the grid."""
    return np.rint(phases / block.spacing).astype(np.int64) % 2 ** (block.bits or 0)


def rounded(system: System, instance: Instance, result: Result) -> Result:
    """Round phases that are off the grid, and optimise the other blocks for the rounded ones."""
    gridded = _gridded(system)
    point = system.point(instance, result.design) if gridded else {}
    if not gridded or any(point[name] is None for name in gridded):
        return result
    snapped = system.snap(point)
    if all(np.allclose(point[name], snapped[name], rtol=0, atol=1e-9) for name in gridded):
        return result
    points = tree.stack([snapped])
    return _on_grid(
        system, instance, result, descent.joined(points, refit(system, instance, points))
    )


def searched(
    system: System,
    instance: Instance,
    result: Result,
    rng: np.random.Generator,
    starts: int,
    start: Design | None = None,
) -> Result:
    """The best design on the grid that a search finds, from a result with continuous phases.

    It is never worse than the `rounded` result, or than `start` rounded. The effort grows with
    the square root of `starts`: at 8, there are 32 roundings and 32 random points.
    """
    if not is_discrete(system):
        return result
    relaxed, count = system.point(instance, result.design), math.isqrt(128 * starts)
    points = descent.joined(
        _roundings(system, relaxed, rng, count),
        descent.starting_points(system, instance, rng, count, None),
    )
    search = find_part("element_search", system) or search_in_numpy
    found = search(system, instance, points, rng)
    designs = [rounded(system, instance, result).design, *([] if start is None else [start])]
    given = system.snap(tree.stack([system.point(instance, design) for design in designs]))
    finalists = refit(system, instance, _best(system, instance, found, max(count // 4, _SHORTLIST)))
    best = _best(system, instance, descent.joined(given, finalists), 1)
    return _on_grid(system, instance, result, _polished(system, instance, best))


def refit(system: System, instance: Instance, points: Point) -> Point:
    """The points with everything but their gridded phases optimised."""
    schedule = system.sharpness_schedule[-2:]
    return descent.descend(system, instance, points, _free(system), schedule).points


def search_in_numpy(
    system: System, instance: Instance, points: Point, rng: np.random.Generator
) -> Point:
    """Alternate between the other blocks and sweeps over the elements, for a batch of points.

    After each generation, shaken copies of the better half replace the worse half. A compiled
    "element_search" has this signature, and likewise returns a batch of points on the grid.
    """
    count, blunt = descent.count_of(points), system.sharpness_schedule[:2]
    kept = tree.take(points, np.s_[:0])
    for _ in range(_GENERATIONS):
        for stages in (blunt, blunt[-1:]):
            points = _roughly_refit(system, instance, points, stages)
            points = _swept(system, instance, points, rng)
        points = _roughly_refit(system, instance, points, system.sharpness_schedule[-2:][:1])
        kept = _best(system, instance, descent.joined(kept, points), count // 2)
        points = _shaken(system, kept, rng)
    return kept


def _roundings(system: System, relaxed: Point, rng: np.random.Generator, count: int) -> Point:
    """Roundings after a common turn and a dither, which grow from nothing to a whole step."""
    points = tree.copy(tree.repeat(relaxed, count))
    strength = np.linspace(0, 1, count)[:, None]
    for name, block in _gridded(system).items():
        offsets = rng.uniform(-0.5, 0.5, (count, 1)) + rng.uniform(-0.5, 0.5, (count, block.size))
        points[name] = block.snap(points[name] + strength * offsets * block.spacing)
    return points


def _swept(system: System, instance: Instance, points: Point, rng: np.random.Generator) -> Point:
    """Give one element after another its best turn, until no point of the batch improves."""
    points, costs = tree.copy(points), _smooth_costs(system, instance, points)
    active = np.arange(descent.count_of(points))
    for _ in range(_MAX_SWEEPS):
        before = costs.copy()
        for name, block in _gridded(system).items():
            turns = _turns(block)
            for element in rng.permutation(block.size):
                trials = tree.take(points, np.repeat(active, len(turns)))
                trials[name][:, element] += np.tile(turns, len(active))
                tried = _smooth_costs(system, instance, trials).reshape(len(active), len(turns))
                better = tried.min(1) < costs[active] - 1e-9
                points[name][active[better], element] += turns[tried.argmin(1)[better]]
                costs[active[better]] = tried.min(1)[better]
        active = np.flatnonzero(costs < before)
        if not len(active):
            break
    return points


def _shaken(system: System, points: Point, rng: np.random.Generator) -> Point:
    """The points with about three elements, or an eighth of them, turned at random."""
    shaken = dict(points)
    for name, block in _gridded(system).items():
        chosen = rng.random(points[name].shape) < max(min(3 / block.size, 1 / 2), 1 / 8)
        shaken[name] = points[name] + chosen * rng.choice(_turns(block), chosen.shape)
    return shaken


def _polished(system: System, instance: Instance, best: Point) -> Point:
    """Take single turns that pay only once the other blocks have followed them."""
    for _ in range(_MAX_SWEEPS):
        neighbours = _neighbours(system, best)
        order = np.argsort(_smooth_costs(system, instance, neighbours), kind="stable")
        tried = refit(system, instance, tree.take(neighbours, order[:_SHORTLIST]))
        scores = descent.scores(system, instance, tried)
        if not scores.min() < descent.scores(system, instance, best)[0] - _GAIN_DB:
            break
        best = tree.take(tried, [scores.argmin()])
    return best


def _neighbours(system: System, point: Point) -> Point:
    """The points that differ from a batch of one in a single element, thinned if too many."""
    batches = []
    for name, block in _gridded(system).items():
        elements, turns = np.meshgrid(np.arange(block.size), _turns(block))
        thinned = np.s_[:: -(-elements.size // _MAX_TRIALS)]
        elements, turns = elements.ravel()[thinned], turns.ravel()[thinned]
        batches.append(tree.take(point, np.zeros_like(elements)))
        batches[-1][name][np.arange(len(elements)), elements] += turns
    return descent.joined(*batches)


def _smooth_costs(system: System, instance: Instance, points: Point) -> Real:
    """The log cost at the best shares and powers, blunt enough to forgive a stale beamformer."""
    log_terms = system.linearize(tree.repeat(instance, descent.count_of(points)), points).log_terms
    return system.pool(log_terms, system.sharpness_schedule[:2][-1])[0]


def _roughly_refit(
    system: System, instance: Instance, points: Point, schedule: tuple[float, ...]
) -> Point:
    free = _free(system)
    return descent.descend(system, instance, points, free, schedule, _ROUGH_ITERATIONS).points


def _best(system: System, instance: Instance, points: Point, count: int) -> Point:
    """At most `count` of the best-scoring points, no two of them with the same phases."""
    order = np.argsort(descent.scores(system, instance, points), kind="stable")
    levels = [levels_of(block, points[name][order]) for name, block in _gridded(system).items()]
    _, firsts = np.unique(np.concatenate(levels, axis=1), axis=0, return_index=True)
    return tree.take(points, order[np.sort(firsts)[:count]])


def _on_grid(system: System, instance: Instance, result: Result, points: Point) -> Result:
    """The best of the points, in place of a result whose certificate no longer holds."""
    turned = {name: block.unpack(points[name]) for name, block in _gridded(system).items()}
    design = descent.best_design(system, instance, system.snap(points | turned))
    status = Status.CONVERGED if result.status is Status.OPTIMAL else result.status
    return Result(design, status, result.history)


def _turns(block: Phases) -> Real:
    """One step either way, and half a circle."""
    return np.array([np.pi] if block.bits == 1 else [block.spacing, -block.spacing, np.pi])


def _gridded(system: System) -> dict[str, Phases]:
    return {name: block for name, block in system.phase_blocks.items() if block.bits is not None}


def _free(system: System) -> list[str]:
    return [name for name in system.steered_blocks if name not in _gridded(system)]
