"""The downlink's best known design."""

import dataclasses

import numpy as np

from ris_baselines import descent, grid
from ris_baselines.general import Starts
from ris_baselines.solution import Result
from ris_gym import Downlink, Instance, Links, tree
from ris_gym.arrays import TINY, Real, abs_squared, wrap
from ris_gym.checks import Count
from ris_gym.systems.downlink import DownlinkDesign
from ris_gym.systems.records import Point
from ris_gym.systems.surfaces import SURFACES


def oracle(
    system: Downlink,
    instance: Instance,
    rng: np.random.Generator,
    start: DownlinkDesign | None,
    *,
    starts: Starts | None = None,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """A race of quasi-Newton starts, of which each stage drops the worst.

    Local optima differ mainly in whom the surface serves, so a start aims it at each user, the
    strongest first. Any other starts are random. By default that is one, but K + 4 for the
    smallest rate, another surface or more users than antennas, up to 32 starts in all.
    `max_iterations` limits each stage.
    """
    users = system.num_devices
    plain = system.objective == "sum" and system.has_ideal_surface and users <= system.num_antennas
    starts = starts or min(users + (1 if plain else users + 4), 32)
    points = descent.starting_points(system, instance, rng, starts, None)
    _aim(system, instance, points)
    points = descent.eased(system, instance, points, None)
    objective = descent.objective_of(system, instance, points, list(points))
    stages = objective.stages()
    found = descent.Race(objective, max_iterations).run(*stages).outcome()
    if start is not None:
        first, schedule = tree.stack([system.point(instance, start)]), [stages[-1].sharpness]
        warm = descent.descend(system, instance, first, list(points), schedule, max_iterations)
        found = dataclasses.replace(found, points=descent.joined(found.points, warm.points, first))
    result = descent.best_result(system, instance, found)
    return grid.searched(system, instance, result, rng, starts, start)


def _aim(system: Downlink, instance: Instance, points: Point) -> None:
    """Aim the first points at one user each, and give them matched filters of equal power."""
    mount, links = system.mounts["phases"], instance.links
    if type(mount.surface) not in SURFACES.values():
        return
    strengths = system.user_weights * abs_squared(links.device_ris).sum(-1)
    users = np.argsort(-strengths, kind="stable")[: descent.count_of(points)]
    phases = _aligned_phases(links)[users]
    aimed = {
        name: np.full_like(phases, np.pi / 4) if name == "splits" else phases
        for name in mount.blocks
    }
    matched = system.channels(instance, mount.setting(aimed)).conj()
    norms = np.sqrt(system.num_devices * abs_squared(matched).sum(-1, keepdims=True) + TINY)
    for name, values in (aimed | {"precoders": matched / norms}).items():
        points[name][: len(users)] = values


def _aligned_phases(links: Links) -> Real:
    """For each user, the phases that add up its paths along the main beam to the surface."""
    beam = np.linalg.eigh(links.ris_ap @ links.ris_ap.conj().T)[1][:, -1].conj()
    paths = links.device_ris * (beam @ links.ris_ap)
    return wrap(np.angle(links.direct @ beam)[:, None] - np.angle(paths))
