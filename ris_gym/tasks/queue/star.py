"""The queue on a STAR surface, whose elements share their energy between its two sides.

Pointing at a user gives all of it to that user's side. Settings hold the blocks side by side.
"""

import numpy as np

from ris_gym.arrays import Complex, Mask, Real
from ris_gym.systems.surfaces import Star
from ris_gym.tasks.queue.geometry import Channel, Geometry

SPLITS = np.linspace(0, np.pi / 2, 13)
"""The angles ψ that are tried, from all transmitted to all reflected."""

_TRACE = 1e-9
"""The amplitude that keeps an unserved side's phases defined."""


def pointed(star: Star, geometry: Geometry, channel: Channel) -> Real:
    """The setting that points at each user, shape (episodes, K, variables)."""
    beams, behind = geometry.pointed(channel), star.behind(channel.blocked.shape[-1])[:, None]
    return _nearest(star, beams * np.where(behind, _TRACE, 1), beams * np.where(behind, 1, _TRACE))


def candidates(star: Star, geometry: Geometry, channel: Channel, targets: Real) -> Real:
    """The pointed settings, then each side's own best beam under each of the `SPLITS`."""
    from ris_gym.kernels.queue import steer_batch

    behind = star.behind(targets.shape[-1])
    links = channel.direct, channel.cascade, geometry.steering, channel.grams
    near, far = (steer_batch(*links, targets * side)[:, None] for side in (~behind, behind))
    shared = _nearest(star, near * np.sin(SPLITS)[:, None], far * np.cos(SPLITS)[:, None])
    return np.concatenate([pointed(star, geometry, channel), shared], 1)


def by_user(coefficients: Complex, behind: Mask) -> Complex:
    """Those of its own side for each user, shape (..., K, N), from all 2N."""
    return coefficients.reshape(*coefficients.shape[:-1], 2, -1)[..., behind.astype(int), :]


def _nearest(star: Star, reflected: Complex, transmitted: Complex) -> Real:
    return np.concatenate(list(star.nearest(reflected, transmitted).values()), -1)
