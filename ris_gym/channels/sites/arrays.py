"""The half-wavelength arrays that environments set up at a site, and the channels between them."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import tree
from ris_gym.arrays import Complex, Real
from ris_gym.channels.links import Links
from ris_gym.channels.propagation import near_square
from ris_gym.channels.sites.rays import Rays
from ris_gym.channels.sites.site import Site

_TABLE_ENTRIES, _CHUNK_ENTRIES = 2**22, 2**18


class Arrays:
    """A line of antennas along `ap_axis`, and a near-square grid of elements on each surface.

    Each is centred on its traced position. The grid's longer side is level, and element
    i·rows + j is the j-th from the bottom in column i.

    Args:
        site: It must have a `normal`, and for several antennas an `ap_axis`.
        transmits: Whether elements also take rays from behind, as those of a STAR surface do.

    Attributes:
        audible: The users that have a path, once the elements' pattern is counted.
    """

    def __init__(self, site: Site, antennas: int, elements: int, transmits: bool) -> None:
        self._site, self._antennas, self._grid = site, antennas, near_square(elements)
        self._elements, self._transmits = elements, transmits
        self._ap_axis = np.zeros(3) if site.ap_axis is None else site.ap_axis
        self._frames = frames(site.normal)
        facing = site.normal[site.surface_of, :, None]
        heard = site.device_ris.gains * self._pattern(site.device_ris.departures @ facing)[..., 0]
        lit = (
            site.ris_ap.gains * self._pattern(site.ris_ap.arrivals @ site.normal[..., None])[..., 0]
        )
        self.audible = (site.direct.counts > 0) | (
            heard.any(-1) & np.take(lit.any(-1), site.surface_of)
        )

    def links(self, users: NDArray[Any], offsets: Real | None = None) -> Links:
        """A batch of links.

        Args:
            users: Shape (B, K). Those of one sample share a surface.
            offsets: Where each of a user's antennas is, in wavelengths from its traced position,
                shape (B, K, A, 3). Each gets a row. `None` is one antenna at that position.
        """
        surfaces = self._site.surface_of[users[:, 0]]
        if self._user_table and (offsets is None or offsets.shape[2] == 1):
            rows = [table[users] for table in self._user_table]
            if offsets is not None and (away := offsets.any((2, 3))).any():
                for own, found in zip(rows, self._rows(users[away], offsets[away]), strict=True):
                    own[away] = found[:, 0]
        else:
            moved = None if offsets is None else offsets.reshape(users.size, -1, 3)
            rows = [
                r.reshape(len(users), -1, r.shape[-1]) for r in self._rows(users.ravel(), moved)
            ]
        table = self._onward_table
        return Links(rows[0], rows[1], self._onward(surfaces) if table is None else table[surfaces])

    @functools.cached_property
    def _user_table(self) -> tuple[Complex, ...]:
        count = self._site.num_users
        fits = count * (self._antennas + self._elements) <= _TABLE_ENTRIES
        return tuple(rows[:, 0] for rows in self._rows(np.arange(count), None)) if fits else ()

    @functools.cached_property
    def _onward_table(self) -> Complex | None:
        count = self._site.num_surfaces
        fits = count * self._antennas * self._elements <= _TABLE_ENTRIES
        return self._onward(np.arange(count)) if fits else None

    def _rows(self, users: NDArray[Any], offsets: Real | None) -> tuple[Complex, Complex]:
        """`direct` (U, A, M) and `device_ris` (U, A, N), worked out for a few users at a time."""
        site, parts, width = self._site, [], 1 if offsets is None else offsets.shape[1]
        longest = max(site.direct.gains.shape[1], site.device_ris.gains.shape[1])
        step = max(_CHUNK_ENTRIES // (longest * (self._antennas + width * sum(self._grid))), 1)
        for start in range(0, len(users), step):
            own = users[start : start + step]
            moved = None if offsets is None else offsets[start : start + step]
            direct, reflected = site.direct[own], site.device_ris[own]
            at_ap = _line(direct.departures @ self._ap_axis, self._antennas)
            at_surface = self._at_surface(
                _turned(reflected, moved), reflected.departures, site.surface_of[own]
            )
            parts.append((_turned(direct, moved) @ at_ap, at_surface))
        return tree.concatenate(parts)

    def _onward(self, surfaces: NDArray[Any]) -> Complex:
        def one(surface: NDArray[Any]) -> Complex:
            rays = self._site.ris_ap[surface]
            at_ap = _line(rays.departures @ self._ap_axis, self._antennas)
            return self._at_surface(rays.gains[:, None] * at_ap.mT, rays.arrivals, surface)

        distinct, places = np.unique(surfaces, return_inverse=True)
        return np.concatenate([one(surface) for surface in distinct[:, None]])[places]

    def _at_surface(self, gains: Complex, along: Real, surfaces: NDArray[Any]) -> Complex:
        """Sum gains (U, A, L) over rays with directions (U, L, 3), into rows (U, A, N)."""
        level, upright, cosines = np.moveaxis(along @ self._frames[surfaces].mT, -1, 0)
        columns = _line(level, self._grid[0]) * self._pattern(cosines)[..., None]
        weighted = (gains[:, :, None] * columns.mT[:, None]).reshape(
            len(gains), -1, gains.shape[-1]
        )
        return (weighted @ _line(upright, self._grid[1])).reshape(*gains.shape[:2], -1)

    def _pattern(self, cosines: Real) -> Real:
        """The amplitude gain of an aperture of λ/2 by λ/2, at θ from its normal: √(π·cos θ)."""
        return np.sqrt(np.pi * (abs(cosines) if self._transmits else cosines.clip(0)))


shared_arrays = functools.lru_cache(maxsize=4)(Arrays)


def frames(normals: Real) -> Real:
    """For each surface three rows: its level axis, its upright axis and its normal.

    The level axis is z × normal, or x for a surface that faces straight up or down.
    """
    level = np.cross([0, 0, 1], normals)
    level[np.linalg.norm(level, axis=-1) < 1e-9] = 1, 0, 0
    level /= np.linalg.norm(level, axis=-1, keepdims=True)
    return np.stack([level, np.cross(normals, level), normals], axis=-2)


def _line(cosines: Real, size: int) -> Complex:
    """The response (..., size) of a line that is centred on the origin, which is symmetric."""
    found, middle = np.empty((size, *cosines.shape), complex), size // 2
    half_step = np.exp(0.5j * np.pi * cosines)
    step, found[middle] = half_step * half_step, 1 if size % 2 else half_step
    for index in range(middle + 1, size):
        np.multiply(found[index - 1], step, out=found[index])
    np.conjugate(found[: size - middle - 1 : -1], out=found[:middle])
    return np.moveaxis(found, 0, -1)


def _turned(rays: Rays, offsets: Real | None) -> Complex:
    """The gains (U, A, L) at antennas that have moved: a ray leads as one goes to meet it."""
    gains = rays.gains[:, None]
    return gains if offsets is None else gains * np.exp(2j * np.pi * (offsets @ rays.arrivals.mT))
