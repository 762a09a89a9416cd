"""Rician links in two parts: the geometry, which stays as a channel ages, and the scattering."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.channels.links import Links
from ris_gym.channels.propagation import split_draws
from ris_gym.parts import for_any_surface
from ris_gym.systems.records import Instance


class RicianLink(NamedTuple):
    """All of a link but its scattering.

    Attributes:
        amplitude: That of the path, for each row of the link or for all.
        factor: The line of sight's power over the scattering's.
        sight: Its response, of modulus √factor. `None` stands for none.
    """

    amplitude: Real
    factor: float
    sight: Complex | None

    def faded(self, scattered: Complex, out: Complex | None = None) -> Complex:
        """The link for CN(0, 1) draws."""
        link = np.add(scattered, 0j if self.sight is None else self.sight, out, order="C")
        parts = link.view(float)  # NumPy would make a real factor complex first.
        parts *= self.amplitude[..., None] / math.sqrt(1 + self.factor)
        return link


def faded_instance(
    links: Sequence[RicianLink],
    shapes: Sequence[tuple[int, int]],
    fading: Complex,
    out: Instance | None = None,
) -> Instance:
    """The instance whose `Links` are these, of the given shapes, for a vector of draws."""
    rooms = [None] * len(links) if out is None else out.arrays().values()
    return Instance(Links(*map(RicianLink.faded, links, split_draws(fading, *shapes), rooms)))


@for_any_surface
def own_geometry(system: Any, slow: Real) -> Callable[..., Instance]:
    """The `geometry` part of a system whose `realize` is `_geometry(slow)(fading)`."""
    return system._geometry(slow)
