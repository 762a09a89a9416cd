"""A wide family of synthetic channels, for agents that must work on other channels than their own.

Any system can be varied: its links are replaced by others of the same shapes, and its demands stay.
"""

import contextlib
import dataclasses
import functools
from typing import Any

import numpy as np

from ris_gym import Links, System, tree
from ris_gym.arrays import Complex, Real, abs_squared, from_db
from ris_gym.channels import propagation

DIRECT_DB = (-40.0, 50.0)
"""The direct link's gain over that of a surface whose elements all add in phase."""

LEVEL_DB = (-10.0, 25.0)
"""The sum of those two gains over the system's own."""

UNEVEN_DB = 25.0
"""The most by which the devices' gains on one link differ."""

SIZES = ((4, 6, 160), (6, 4, 12), (8, 12, 48), (2, 8, 256), (3, 16, 24), (12, 8, 80))
"""The other numbers of devices, antennas and elements."""

_PATHS = 8
_BLOCKED_SHARE = 0.15
_RESIZED_SHARE = 0.7
_KNOBS = 5
_SIZE_NAMES = ("num_devices", "num_antennas", "num_elements")


def varied(system: System, share: float = 1.0) -> System:
    """The system, with this share of its instances on channels of the family."""
    return _varied_class(type(system), share)(**system.parameters())


def mixture(system: System, share: float) -> list[tuple[System, float]]:
    """Systems of several sizes, and how often to play each for this share of varied episodes."""
    others = [varied(other) for other in resized(system)]
    elsewhere = _RESIZED_SHARE * share if others else 0
    own = varied(system, (share - elsewhere) / (1 - elsewhere))
    return [(own, 1 - elsewhere), *((other, elsewhere / len(others)) for other in others)]


def resized(system: System) -> list[System]:
    """The system at each of the `SIZES` that it has, and that its other parameters allow."""
    systems = []
    for sizes in SIZES:
        changes = {k: v for k, v in zip(_SIZE_NAMES, sizes, strict=True) if k in vars(system)}
        with contextlib.suppress(ValueError):
            systems += [dataclasses.replace(system, **changes)] if changes else []
    return systems


@functools.cache
def _varied_class(base: Any, share: float) -> Any:
    """Only the draws change, so the subclass keeps its parent's kernels and solvers."""

    @functools.cache
    def plain(system: System) -> System:
        return base(**system.parameters())

    def draw_sizes(system: System) -> tuple[int, int]:
        (slow, fading), all_links = plain(system).draw_sizes, plain(system).template.all_links()
        needs = [_draw_sizes(links) for links in all_links.values()]
        return slow + 1 + max(own for own, _ in needs), fading + sum(own for _, own in needs)

    def realize(system: System, slow: Real, fading: Complex) -> Any:
        first, start = plain(system).draw_sizes
        instance, changed = plain(system).realize(slow[..., :first], fading[..., :start]), {}
        chosen = slow[..., first, None, None] < share
        for name, links in instance.all_links().items():
            other = _redrawn(links, slow[..., first + 1 :], fading[..., start:])
            changed[name] = tree.map_arrays(functools.partial(np.where, chosen), other, links)
            start += _draw_sizes(links)[1]
        return dataclasses.replace(instance, **changed)

    members = {"draw_sizes": property(draw_sizes), "realize": realize}
    members["num_coefficients"] = property(lambda system: plain(system).num_coefficients)
    return type(base.__name__, (base,), members)


def _draw_shapes(links: Links) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
    """Those of the uniform draws, and of the normal ones."""
    shapes = [link.shape[-2:] for link in tree.named_arrays(links).values()]
    uniform = [(_KNOBS + rows + 3 * _PATHS * (rows + 1),) for rows, _ in shapes]
    return [(3,), *uniform], [(rows, columns + _PATHS) for rows, columns in shapes]


def _draw_sizes(links: Links) -> tuple[int, int]:
    uniform, normal = (sum(int(np.prod(s)) for s in shapes) for shapes in _draw_shapes(links))
    return uniform, normal


def _redrawn(links: Links, slow: Real, fading: Complex) -> Links:
    uniform_shapes, normal_shapes = _draw_shapes(links)
    knobs, *uniform = propagation.split_draws(slow, *uniform_shapes)
    normal = propagation.split_draws(fading, *normal_shapes)
    level, ratio, blocked = np.moveaxis(knobs[..., None, None], -3, 0)
    gain = _gain(links.direct)
    if links.has_ris:
        gain = gain + _gain(links.device_ris) * _gain(links.ris_ap) * links.num_elements**2
    gain = gain * from_db(np.interp(level, (0, 1), LEVEL_DB))
    direct = np.sqrt(gain) * _link(uniform[0], normal[0], "direct")
    if not links.has_ris:
        return Links(direct)
    ratio = from_db(np.interp(ratio, (0, 1), DIRECT_DB)) * (blocked > _BLOCKED_SHARE)
    device_ris = _link(uniform[1], normal[1], "device_ris") / links.num_elements
    onward = np.sqrt(_gain(links.ris_ap)) + 1e-30
    return Links(
        direct * np.sqrt(ratio / (1 + ratio)),
        device_ris * np.sqrt(gain / (1 + ratio)) / onward,
        _link(uniform[2], normal[2], "ris_ap") * onward,
    )


def _link(uniform: Real, normal: Complex, name: str) -> Complex:
    """A link of about unit gain: a few paths whose powers fall geometrically, and diffuse scatter.

    Each path has a mean direction, and each device sees it some way off that.
    """
    rows, columns = normal.shape[-2], normal.shape[-1] - _PATHS
    shapes = (_KNOBS, 1, 1), (rows, 1), (3, 1, _PATHS), (3, rows, _PATHS)
    knobs, levels, centres, offsets = propagation.split_draws(uniform, *shapes)
    decay, diffuse, spread, uneven, sight = np.moveaxis(knobs, -3, 0)
    gains = normal[..., columns:] * np.sqrt(decay ** (2 * np.arange(_PATHS)))
    gains[..., :1] += 3 * (2 * sight - 1).clip(0) * np.exp(2j * np.pi * offsets[..., 2, :, :1])
    cosines = 2 * centres + 2 * 0.02 ** spread[..., None] * offsets
    if name == "ris_ap":
        arrivals = propagation.line_response(2 * centres[..., 1, 0, :], rows).mT
        gains, cosines = gains[..., :1, :] * arrivals, 2 * centres
    cosines = np.moveaxis(cosines, -3, -1)
    if name == "direct":
        responses = propagation.line_response(cosines[..., 0], columns)
    else:
        responses = propagation.planar_response(cosines, columns)
    sparse = (gains[..., None, :] @ responses)[..., 0, :]
    # Half of the links have no scatter, and a fifth have nothing else.
    diffuse = np.interp(diffuse, (0.5, 0.8), (0, 1)) ** 2
    link = sparse * np.sqrt((1 - diffuse) / _gain(sparse)) + normal[..., :columns] * diffuse**0.5
    return link if name == "ris_ap" else link * from_db(UNEVEN_DB * uneven * (levels - 0.5)) ** 0.5


def _gain(link: Complex) -> Real:
    return abs_squared(link).mean((-2, -1), keepdims=True)
