"""The "descent" part of every system: the best response of all other blocks to given phases."""

import contextlib
import dataclasses

import numpy as np

from ris_baselines import descent
from ris_baselines.objective import Objective
from ris_gym import Instance, Links, System, tree
from ris_gym.arrays import Real, complex_normal
from ris_gym.parts import find_part
from ris_gym.systems.records import Point

_MAX_ENTRIES = 2**22
"""The most channel coefficients that the starts of one race may hold copies of."""


def best_response(system: System, instances: Instance, points: Point, starts: int = 16) -> Point:
    """A batch of points with everything but their surface solved, as `no-ris` solves it.

    The given point is the first of the `starts`. The others are the same in every call, so a
    slot's result does not depend on the rest of the batch.
    """
    actual, count = system.snap(points), descent.count_of(points)
    if not descent.all_but_phases(system):
        return points | system.linearize(instances, actual).best
    surface = {name: points[name] for name in system.surface_blocks}
    system, instances, actual = _on_combined_channels(system, instances, actual)
    kind = find_part("objective", system) or Objective
    size = max(_MAX_ENTRIES // (starts * system.num_coefficients), 1) if kind.batched else 1
    ends = []
    for first in range(0, count, size):
        span = np.s_[first : first + size]
        some = instances[span if kind.batched else first]
        ends.append(_raced(kind, system, some, tree.take(actual, span), starts))
    found = tree.concatenate(ends) | surface
    return {name: found[name] for name in points}


def _on_combined_channels(
    system: System, instances: Instance, points: Point
) -> tuple[System, Instance, Point]:
    """The same problem with one dark, ideal element, where that leaves every score as it is."""
    if list(system.mounts) == ["phases"]:
        mount = system.mounts["phases"]
        direct = mount.cascade(instances.links, mount.setting(points)).channels()
        links = Links(direct, 0 * direct[..., :1], 0 * direct[..., 0, :, None])
        others = {name: value for name, value in points.items() if name not in mount.blocks}
        with contextlib.suppress(ValueError):
            dark = dataclasses.replace(instances, links=links, origin=None)
            lone = system.with_ideal_surface(num_elements=1, phase_bits=None)
            small = lone, dark, {"phases": np.zeros((len(direct), 1))} | others
            if np.allclose(_scores(*small), _scores(system, instances, points), rtol=0, atol=1e-8):
                return small
    return system, instances, points


def _scores(system: System, instances: Instance, points: Point) -> Real:
    return system.assess(instances, system.complete(instances, points)).score_db


def _raced(
    kind: type[Objective], system: System, instances: Instance, given: Point, each: int
) -> Point:
    free, count = descent.all_but_phases(system), descent.count_of(given)
    starts = tree.take(given, np.repeat(np.arange(count), each))
    drawn = system.start(complex_normal(np.random.default_rng(0), each, system.num_coordinates))
    for name in free:
        starts[name].reshape(count, *drawn[name].shape)[:, 1:] = drawn[name][1:]
    objective = kind(system, instances, starts, free)
    race = descent.Race(objective).run(*objective.stages())
    ends, rows = race.outcome().points, race.running
    if len(rows) == count:
        return ends
    order = np.lexsort((_scores(system, objective.instances(rows), ends), rows // each))
    return tree.take(ends, order[(rows // each).searchsorted(np.arange(count))])
