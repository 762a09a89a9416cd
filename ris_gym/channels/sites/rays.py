"""Lists of rays, and the channels that they make between arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import limits, tree
from ris_gym.arrays import Complex, Real
from ris_gym.checks import check_array

COLUMNS = 9
"""A row of a table of rays: the gain's two parts, the delay, the departure and the arrival."""


@dataclass(frozen=True, eq=False)
class Rays:
    """A list of up to L rays for each of R receivers. A gain of zero pads a shorter list.

    Attributes:
        gains: Complex amplitudes at the carrier, the phase of the delay included, shape (R, L).
        delays: Seconds, shape (R, L).
        departures: Unit vectors at the sender, pointing away from it along the ray, (R, L, 3).
        arrivals: The same at the receiver, so these point back along the ray.
    """

    gains: Complex
    delays: Real
    departures: Real
    arrivals: Real

    def __post_init__(self) -> None:
        if len(shape := np.shape(self.gains)) != 2 or shape[0] == 0:
            raise ValueError(f"gains must have shape (receivers, rays), got {shape}.")
        check_size("gains", *shape)
        checked = {"gains": check_array("gains", self.gains)}
        checked["delays"] = check_array("delays", self.delays, shape, float)
        if (largest := abs(checked["gains"]).max(initial=0)) > limits.MAX_RAY_GAIN:
            raise ValueError(f"gains must be at most {limits.MAX_RAY_GAIN:g}, got {largest:g}.")
        for name in ("departures", "arrivals"):
            checked[name] = check_array(name, getattr(self, name), (*shape, 3), float)
            lengths = np.linalg.norm(checked[name], axis=-1)
            for wrong in np.argwhere((abs(lengths - 1) > 1e-3) & (checked["gains"] != 0))[:1]:
                raise ValueError(f"{name}{wrong.tolist()} must be a vector of length one.")
        padding = [(0, 0), (0, shape[1] == 0), (0, 0)]
        for name, array in checked.items():
            object.__setattr__(self, name, np.pad(array, np.array(padding[: array.ndim], int)))
            getattr(self, name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, receivers: Any) -> "Rays":
        return tree.take(self, receivers)

    @property
    def counts(self) -> NDArray[Any]:
        """The number of rays at each receiver."""
        return np.count_nonzero(self.gains, axis=-1)

    def strongest(self, count: int) -> "Rays":
        """Each receiver's `count` strongest rays, in that order."""
        order = np.argsort(-abs(self.gains), axis=-1, kind="stable")[:, :count]
        return self[np.arange(len(self))[:, None], order]

    def reversed(self) -> "Rays":
        """The same rays, travelled the other way."""
        return Rays(self.gains, self.delays, self.arrivals, self.departures)

    def table(self) -> Real:
        """A row of `COLUMNS` numbers for each ray, receiver after receiver."""
        own = self[self.gains != 0]
        parts = own.gains.real, own.gains.imag, own.delays, own.departures, own.arrivals
        return np.column_stack(parts)

    @staticmethod
    def from_table(table: Real, counts: NDArray[Any]) -> "Rays":
        """The inverse of `table`."""
        check_size("The table", len(counts), longest := int(counts.max(initial=0)))
        padded = np.zeros((len(counts), longest, COLUMNS))
        padded[np.arange(longest) < counts[:, None]] = table
        gains = padded[..., 0] + 1j * padded[..., 1]
        return Rays(gains, padded[..., 2], padded[..., 3:6], padded[..., 6:])

    @staticmethod
    def join(parts: Sequence["Rays"]) -> "Rays":
        """The receivers of each part in turn."""
        counts = np.concatenate([part.counts for part in parts])
        return Rays.from_table(np.concatenate([part.table() for part in parts]), counts)

    @staticmethod
    def none(receivers: int) -> "Rays":
        """A link that is blocked."""
        return Rays.from_table(np.zeros((0, COLUMNS)), np.zeros(receivers, int))


def check_size(culprit: object, receivers: int, rays: int) -> None:
    for found, limit, what in (
        (receivers, limits.MAX_SITE_USERS, "users"),
        (rays, limits.MAX_RAYS, "rays for one user"),
        (receivers * rays, limits.MAX_SITE_RAYS, "users times rays"),
    ):
        if found > limit:
            raise ValueError(f"{culprit} has {found:,} {what}; the limit is {limit:,}.")


def directions(azimuths: Real, zeniths: Real) -> Real:
    """Unit vectors, from angles in radians: from x towards y, and down from z."""
    level = np.sin(zeniths)
    return np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.cos(zeniths)], axis=-1)


def responses(along: Real, positions: Real) -> Complex:
    """exp(j2π·p·u), shape (..., L, P), for directions (..., L, 3) and positions in wavelengths."""
    return np.exp(2j * np.pi * (along @ positions.mT))
