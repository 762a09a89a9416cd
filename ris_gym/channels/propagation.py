"""Where things stand, how arrays respond, and how signals fade."""

import functools
import math

import numpy as np

from ris_gym.arrays import Complex, Real, from_db


def in_disc(uniform: Real, centre: tuple[float, ...], radius: float) -> Real:
    """Points spread evenly over a horizontal disc, from U(0, 1) draws of shape (..., 2)."""
    distance, angle = radius * np.sqrt(uniform[..., 0]), 2 * np.pi * uniform[..., 1]
    points = np.zeros((*angle.shape, len(centre))) + centre
    points[..., 0] += distance * np.cos(angle)
    points[..., 1] += distance * np.sin(angle)
    return points


def bearing(
    origin: Real | tuple[float, ...], target: Real | tuple[float, ...]
) -> tuple[Real, Real]:
    """Distance and unit direction. The distance is at least 1 m, where path-loss laws start."""
    offset = np.subtract(target, origin)
    distance = np.maximum(np.sqrt(np.vecdot(offset, offset)), 1.0)
    return distance, offset / distance[..., None]


def path_amplitude(distance: Real, exponent: float, reference_gain_db: float) -> Real:
    """The square root of the power gain T₀·d^−α."""
    return np.sqrt(from_db(reference_gain_db) * distance**-exponent)


def line_response(cosine: Real, size: int, modulus: float = 1.0) -> Complex:
    """Response of a half-wavelength line array, shape (..., size).

    Args:
        cosine: The cosine of the angle between the array's axis and the path.
        size: The number of antennas.
        modulus: That of every entry.
    """
    factors = np.empty((*np.shape(cosine), size), dtype=complex)
    factors[..., 0] = modulus
    factors[..., 1:] = np.exp(1j * np.pi * cosine)[..., None]
    return np.multiply.accumulate(factors, axis=-1, out=factors)


@functools.cache
def near_square(size: int) -> tuple[int, int]:
    """The sides, longer first, of the grid of `size` elements that is nearest to a square."""
    short = max(side for side in range(1, math.isqrt(size) + 1) if size % side == 0)
    return size // short, short


def planar_response(direction: Real, size: int, modulus: float = 1.0) -> Complex:
    """Response of a near-square array in the x–z plane, its longer side along x."""
    columns, rows = near_square(size)
    along_x = line_response(direction[..., 0], columns, modulus)
    along_z = line_response(direction[..., 2], rows)
    return (along_x[..., :, None] * along_z[..., None, :]).reshape(*direction.shape[:-1], size)


def split_draws(draws: Complex, *shapes: tuple[int, ...]) -> list[Complex]:
    """Cut the last axis of a vector of draws into arrays of the given shapes."""
    parts, start = [], 0
    for shape in shapes:
        stop = start + math.prod(shape)
        parts.append(draws[..., start:stop].reshape(*draws.shape[:-1], *shape))
        start = stop
    return parts
