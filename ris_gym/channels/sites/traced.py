"""Finding a site among a ray tracer's runs, whose senders and receivers have positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import Real
from ris_gym.channels.sites.rays import Rays
from ris_gym.channels.sites.site import Site

_SAME_PLACE = 1e-3
"""Metres."""


@dataclass(frozen=True, eq=False)
class Fan:
    """The rays from one sender to some receivers.

    Attributes:
        label: What a message calls it.
        rays: A list for each receiver.
        sender: Its position, shape (3,), or `None` if positions are not known.
        receivers: Theirs, shape (R, 3).
    """

    label: str
    rays: Rays
    sender: Any = None
    receivers: Any = None

    def __getitem__(self, index: Any) -> "Fan":
        receivers = None if self.sender is None else self.receivers[index]
        return Fan(self.label, self.rays[index], self.sender, receivers)


def find(wanted: Real, among: Real) -> NDArray[Any]:
    """The index of each wanted position among the others, or −1."""
    from scipy.spatial import KDTree

    if np.array_equal(wanted, among):
        return np.arange(len(wanted))
    distances, indices = KDTree(among).query(np.atleast_2d(wanted))
    return np.where(distances <= _SAME_PLACE, indices, -1)


def assemble(direct: Fan | None, device_ris: Fan, ris_ap: Fan, carrier_hz: Any) -> Site:
    """The site whose surface sends `device_ris`. A receiver at its place is no user."""
    positions = None
    if all(fan.sender is not None for fan in (direct or ris_ap, device_ris, ris_ap)):
        ap, surface = ris_ap.sender, device_ris.sender
        if (index := find(surface, ris_ap.receivers))[0] < 0:
            raise ValueError(
                f"{ris_ap.label} has no receiver at {_shown(surface)}, where {device_ris.label} "
                "has its sender, the surface."
            )
        users = find(device_ris.receivers, np.array([ap, surface])) < 0
        if not users.any():
            raise ValueError(f"{device_ris.label} has no receiver that could be a user.")
        ris_ap, device_ris = ris_ap[index], device_ris[users]
        direct = direct and _of_users(direct, device_ris, ap)
        positions = np.vstack([ap, surface, device_ris.receivers])
    if len(ris_ap.rays) != 1:
        raise ValueError(
            f"{ris_ap.label} has {len(ris_ap.rays)} receivers, and no position tells which is the "
            "surface."
        )
    if direct and len(direct.rays) != len(device_ris.rays):
        raise ValueError(
            f"{direct.label} has {len(direct.rays)} users, but {device_ris.label} has "
            f"{len(device_ris.rays)}."
        )
    rays = direct.rays if direct else Rays.none(len(device_ris.rays))
    return Site(rays, device_ris.rays, ris_ap.rays, carrier_hz=carrier_hz, positions=positions)


def _of_users(direct: Fan, device_ris: Fan, ap: Real) -> Fan:
    if find(ap, direct.sender[None])[0] < 0:
        raise ValueError(
            f"{direct.label} has its sender at {_shown(direct.sender)}, but ris_ap has the access "
            f"point at {_shown(ap)}."
        )
    indices = find(device_ris.receivers, direct.receivers)
    for user in np.flatnonzero(indices < 0)[:1]:
        raise ValueError(
            f"{direct.label} has no receiver at {_shown(device_ris.receivers[user])}, where "
            f"{device_ris.label} has user {user}."
        )
    return direct[indices]


def _shown(position: Real) -> str:
    return "(" + ", ".join(f"{value:g}" for value in position) + ")"
