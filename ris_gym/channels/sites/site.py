"""A site: the rays between an access point, its surfaces and their users."""

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import limits
from ris_gym.arrays import Complex, Mask, Real
from ris_gym.channels.links import Links
from ris_gym.channels.sites.rays import Rays, responses
from ris_gym.checks import Range, check_array, coerce, counted

LINKS = ("direct", "device_ris", "ris_ap")

_CHUNK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Site:
    """Rays, from which channels follow for arrays of any size and any choice of users.

    Each of the U users belongs to one of the S surfaces. A site never changes.

    Attributes:
        direct: From the access point to each user.
        device_ris: From its surface to each user.
        ris_ap: From the access point to each surface.
        surface_of: Each user's surface, shape (U,). With one surface it may be left out.
        normal: The direction that each surface faces, shape (S, 3), or `None` if it is not known.
        ap_axis: The direction of the access point's line of antennas, or `None`.
        carrier_hz: The frequency of the tracing, or `None`.
        positions: In metres, for maps: a row for the access point, for each surface, and for each
            user. `None` if they are not known.
        credit: Whose data it is, and under what licence.
    """

    direct: Rays
    device_ris: Rays
    ris_ap: Rays
    _: KW_ONLY
    surface_of: Any = None
    normal: Any = None
    ap_axis: Any = None
    carrier_hz: float | None = None
    positions: Any = None
    credit: str = ""

    def __post_init__(self) -> None:
        for name in LINKS:
            coerce(name, getattr(self, name), Rays)
        users, surfaces = self.num_users, self.num_surfaces
        if len(self.direct) != users:
            raise ValueError(f"direct has {len(self.direct)} users, but device_ris has {users}.")
        owners = np.zeros(users) if self.surface_of is None else self.surface_of
        owners = check_array("surface_of", owners, (users,), float)
        if not np.array_equal(np.unique(owners), np.arange(surfaces)):
            raise ValueError(
                f"surface_of must give each user a surface from 0 to {surfaces - 1}, and each "
                "surface a user."
            )
        checked: dict[str, Any] = {"surface_of": owners.astype(int)}
        if self.normal is not None:
            checked["normal"] = _unit("normal", self.normal, (surfaces, 3))
        if self.ap_axis is not None:
            checked["ap_axis"] = _unit("ap_axis", self.ap_axis, (3,))
        if self.positions is not None:
            shape = 1 + surfaces + users, 3
            checked["positions"] = check_array("positions", self.positions, shape, float).copy()
        for array in checked.values():
            array.flags.writeable = False
        carrier = coerce("carrier_hz", self.carrier_hz, Annotated[float, Range(1e6, 1e13)] | None)
        vars(self).update(checked, carrier_hz=carrier, credit=coerce("credit", self.credit, str))

    def __repr__(self) -> str:
        surfaces, users = counted(self.num_surfaces, "surface"), counted(self.num_users, "user")
        return f"<Site of {surfaces} and {users}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Site":
        return self

    @property
    def num_users(self) -> int:
        return len(self.device_ris)

    @property
    def num_surfaces(self) -> int:
        return len(self.ris_ap)

    @property
    def silent(self) -> Mask:
        """The users that no ray joins to the access point, directly or by their surface."""
        onward = self.ris_ap.counts[self.surface_of]
        return (self.direct.counts == 0) & (self.device_ris.counts * onward == 0)

    @functools.cached_property
    def behind(self) -> Mask:
        """The users whose strongest ray meets their surface on the other side than the AP's."""
        onward = np.vecdot(self.ris_ap.strongest(1).arrivals[:, 0], self.normal)
        own = np.vecdot(self.device_ris.strongest(1).departures[:, 0], self.normal[self.surface_of])
        return own * onward[self.surface_of] < 0

    @functools.cached_property
    def digest(self) -> str:
        """Names all that decides its channels, wherever and however often it is saved."""
        digest = hashlib.sha256(repr(self.carrier_hz).encode())
        arrays = [self.surface_of, self.normal, self.ap_axis]
        for rays in (self.direct, self.device_ris, self.ris_ap):
            arrays += [rays.counts, rays.table()]
        for array in arrays:
            digest.update(b"-" if array is None else (array + 0.0).astype("<f8").tobytes())
        return f"sha256:{digest.hexdigest()[:16]}"

    def links(self, antennas: Any, elements: Any) -> Links:
        """The channels of all users, for isotropic antennas and elements at these positions.

        Args:
            antennas: Shape (M, 3), in wavelengths from the access point's traced position.
            elements: Shape (N, 3), in wavelengths from the surface's.

        Returns:
            Every user is a device. With several surfaces there is a sample for each.
        """
        antennas = _positions("antennas", antennas, limits.MAX_ANTENNAS)
        elements = _positions("elements", elements, limits.MAX_ELEMENTS)
        m, n, sizes = len(antennas), len(elements), np.bincount(self.surface_of)
        if (entries := self.num_users * (m + n) + len(sizes) * m * n) > limits.MAX_FILE_ENTRIES:
            raise ValueError(
                f"These links have {entries:,} numbers; the limit is {limits.MAX_FILE_ENTRIES:,}. "
                "Take fewer users with select."
            )
        if sizes.min() != sizes.max():
            raise ValueError("The surfaces differ in their number of users. Take one with select.")
        users = np.argsort(self.surface_of, kind="stable").reshape(len(sizes), -1)
        onward = [
            (gains * responses(departures, antennas).T) @ responses(arrivals, elements)
            for gains, _, departures, arrivals in zip(*vars(self.ris_ap).values(), strict=True)
        ]
        direct, device_ris = _rows(self.direct, antennas), _rows(self.device_ris, elements)
        links = Links(direct[users], device_ris[users], np.array(onward))
        return links if len(sizes) > 1 else links[0]

    def select(self, *, users: Any = None, surfaces: Any = None) -> "Site":
        """The site of some users, or of the users of some surfaces: an index, a list or a mask."""
        chosen = _chosen("users", users, self.num_users)
        kept = _chosen("surfaces", surfaces, self.num_surfaces)
        chosen = chosen[np.isin(self.surface_of[chosen], kept)]
        if len(chosen) == 0:
            raise ValueError("That leaves the site no user.")
        kept, owners = np.unique(self.surface_of[chosen], return_inverse=True)
        rows = np.concatenate([[0], 1 + kept, 1 + self.num_surfaces + chosen])
        return dataclasses.replace(
            self,
            direct=self.direct[chosen],
            device_ris=self.device_ris[chosen],
            ris_ap=self.ris_ap[kept],
            surface_of=owners,
            normal=None if self.normal is None else self.normal[kept],
            positions=None if self.positions is None else self.positions[rows],
        )

    @staticmethod
    def join(sites: Sequence["Site"]) -> "Site":
        """The surfaces of several sites around one access point, in this order."""
        first, firsts = sites[0], np.cumsum([0, *(site.num_surfaces for site in sites)])
        for name in ("ap_axis", "carrier_hz"):
            if not all(np.array_equal(getattr(site, name), getattr(first, name)) for site in sites):
                raise ValueError(f"The sites differ in {name}, and so cannot be joined.")
        if len({site.digest for site in sites}) < len(sites):
            raise ValueError("A site is listed twice, which could put it in two splits.")
        normals, positions = [site.normal for site in sites], None
        if all(site.positions is not None for site in sites):
            parts = (np.split(site.positions[1:], [site.num_surfaces]) for site in sites)
            surfaces, users = zip(*parts, strict=True)
            positions = np.concatenate([first.positions[:1], *surfaces, *users])
        return Site(
            *(Rays.join([getattr(site, name) for site in sites]) for name in LINKS),
            surface_of=np.concatenate([s.surface_of + firsts[i] for i, s in enumerate(sites)]),
            normal=None if any(own is None for own in normals) else np.concatenate(normals),
            ap_axis=first.ap_axis,
            carrier_hz=first.carrier_hz,
            positions=positions,
            credit=" ".join(dict.fromkeys(site.credit for site in sites if site.credit)),
        )


def _rows(rays: Rays, positions: Real) -> Complex:
    """The channel from each position at the sender to each receiver, a few receivers at a time."""
    step = max(_CHUNK_ENTRIES // (rays.gains.shape[1] * len(positions)), 1)
    chunks = (rays[start : start + step] for start in range(0, len(rays), step))
    rows = [chunk.gains[:, None] @ responses(chunk.departures, positions) for chunk in chunks]
    return np.concatenate(rows)[:, 0]


def _unit(name: str, value: Any, shape: tuple[int, ...]) -> Real:
    vectors = check_array(name, value, dtype=float)
    if vectors.shape not in (shape, (3,)):
        raise ValueError(
            f"{name} must be a direction, such as (0, 1, 0), got shape {vectors.shape}."
        )
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not lengths.all():
        raise ValueError(f"{name} must be a direction, such as (0, 1, 0), but is zero.")
    # Dividing a unit vector again could change its last bit, and so the digest.
    return np.broadcast_to(vectors / np.where(abs(lengths - 1) < 1e-12, 1, lengths), shape).copy()


def _positions(name: str, value: Any, most: int) -> Real:
    positions = check_array(name, value, dtype=float)
    if positions.shape[1:] != (3,) or not 1 <= len(positions) <= most:
        raise ValueError(
            f"{name} must be 1 to {most:,} positions, of shape (count, 3), got {positions.shape}."
        )
    return positions


def _chosen(name: str, index: Any, count: int) -> NDArray[Any]:
    try:
        chosen = np.ravel(np.arange(count)[slice(None) if index is None else index])
    except IndexError:
        raise ValueError(f"{name} must pick from 0 to {count - 1}, got {index!r:.80}.") from None
    if len(np.unique(chosen)) < len(chosen):
        raise ValueError(f"{name} lists one twice, which could put it in two splits.")
    return chosen
