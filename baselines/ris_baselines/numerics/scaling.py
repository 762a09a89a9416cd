"""Channels at order one, as every solver should see them. Raw gains are near 1e-10."""

import math

import numpy as np

from ris_gym.arrays import Complex
from ris_gym.channels.links import Links

_SPLITTER = 2.0**29 + 1


def normalized(links: Links) -> tuple[Links, float]:
    """One sample's links at order one, and the scale that restores their combined channel.

    Under random phases the entries of the combined channel have a mean power of one. The result
    is rounded to single precision, so that rescaled inputs give the very same run of a solver.
    A proof must therefore not rest on it: use `exactly_normalized` there.
    """
    arrays, scale = _scaled(links)
    return Links(*map(_rounded, arrays)), scale


def exactly_normalized(links: Links) -> tuple[Links, float]:
    """`normalized` without the rounding."""
    arrays, scale = _scaled(links)
    return Links(*arrays), scale


def _scaled(links: Links) -> tuple[list[Complex], float]:
    power = np.vdot(links.direct, links.direct).real
    if not links.has_ris:
        scale = math.sqrt(power / links.direct.size) or 1.0
        return [links.direct / scale], scale
    # Only the product of an element's two links matters, so its gain moves to the devices' side.
    peaks = np.abs(links.ris_ap).max(0)
    ris_ap, device_ris = links.ris_ap / np.where(peaks > 0, peaks, 1), links.device_ris * peaks
    reflected = device_ris * np.linalg.norm(ris_ap, axis=0)
    scale = math.sqrt((power + np.vdot(reflected, reflected).real) / links.direct.size) or 1.0
    return [links.direct / scale, device_ris / scale, ris_ap], scale


def _rounded(values: Complex) -> Complex:
    """Veltkamp's split keeps 24 bits, like a cast to single precision, and cannot underflow."""
    spread = np.ascontiguousarray(values) * _SPLITTER
    return spread - (spread - values)
