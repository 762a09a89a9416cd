"""Sionna RT's `Paths`. Sionna is never imported: the object is asked for its arrays."""

from typing import Any

import numpy as np

from ris_gym.arrays import Real
from ris_gym.channels.sites.rays import Rays, check_size, directions
from ris_gym.channels.sites.site import Site
from ris_gym.channels.sites.traced import Fan, assemble, find


def is_paths(value: Any) -> bool:
    return hasattr(value, "cir") and hasattr(value, "sources")


def read(direct: Any, device_ris: Any, ris_ap: Any) -> Site:
    """A run for each link, traced in either direction. `direct` may be `None`."""
    given = {"direct": direct, "device_ris": device_ris, "ris_ap": ris_ap}
    given = {name: paths for name, paths in given.items() if paths is not None}
    carriers = {name: _carrier(paths) for name, paths in given.items()}
    if len(set(carriers.values())) > 1:
        raise ValueError(f"The links were traced at different frequencies: {carriers}.")
    ends = {name: np.vstack(_ends(paths)) for name, paths in given.items()}
    fans = {name: _fans(name, paths) for name, paths in given.items()}
    # The surface is at an end of ris_ap, and users are not.
    from_surface = _first(fans["device_ris"], ends["ris_ap"])
    towards = [fan for fan in fans["ris_ap"] if find(from_surface.sender, fan.receivers)[0] >= 0]
    from_ap = (towards or fans["ris_ap"])[0]
    to_users = _first(fans["direct"], from_ap.sender[None]) if "direct" in fans else None
    return assemble(to_users, from_surface, from_ap, carriers["ris_ap"])


def read_one(paths: Any) -> Site:
    """One run whose transmitters are the access point and the surface, which receives too."""
    senders, receivers = _ends(paths)
    if len(senders) != 2 or (find(senders, receivers) < 0).all():
        raise ValueError(
            "One Paths needs two transmitters, the access point and then the surface, and a "
            "receiver at the surface's position. Or give a Paths for each link."
        )
    rays, (ap, surface) = (
        _rays("paths", paths),
        (1, 0) if find(senders, receivers)[1] < 0 else (0, 1),
    )
    from_ap, from_surface = (Fan("paths", rays[i::2], senders[i], receivers) for i in (ap, surface))
    return assemble(from_ap, from_surface, from_ap, _carrier(paths))


def _first(fans: list[Fan], places: Real) -> Fan:
    """The first whose sender stands at one of the places, or else the first of all."""
    return next((fan for fan in fans if find(fan.sender, places)[0] >= 0), fans[0])


def _fans(name: str, paths: Any) -> list[Fan]:
    """The ways to read a run as one sender and its receivers, the way that it was traced first."""
    rays, (senders, receivers) = _rays(name, paths), _ends(paths)
    fans = [Fan(name, rays, senders[0], receivers)] if len(senders) == 1 else []
    fans += [Fan(name, rays.reversed(), receivers[0], senders)] if len(receivers) == 1 else []
    if not fans:
        raise ValueError(
            f"{name} has {len(senders)} transmitters and {len(receivers)} receivers. Trace it with "
            "one of either: the access point, or the surface."
        )
    return fans


def _rays(name: str, paths: Any) -> Rays:
    """For each receiver and, within it, each transmitter."""
    # By default `cir` takes each link's first delay away, and with it the link's phase.
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    receivers, rx_antennas, senders, tx_antennas, count = gains.shape[:5]
    if rx_antennas * tx_antennas > 1:
        raise ValueError(
            f"{name} was traced with arrays of {tx_antennas} and {rx_antennas} antennas, but a "
            "site adds its own. Trace it with PlanarArray(num_rows=1, num_cols=1, pattern='iso', "
            "polarization='V') at both ends."
        )
    check_size(name, receivers * senders, count)
    if count == 0:
        return Rays.none(receivers * senders)

    def flat(values: Any) -> Real:
        return np.array(values, dtype=float).reshape(-1, count)

    valid = flat(delays) >= 0
    return Rays(
        np.where(valid, gains.reshape(-1, count), 0),
        np.where(valid, flat(delays), 0),
        directions(flat(paths.phi_t), flat(paths.theta_t)),
        directions(flat(paths.phi_r), flat(paths.theta_r)),
    )


def _ends(paths: Any) -> tuple[Real, Real]:
    senders, receivers = (
        np.array(p, float).reshape(3, -1).T for p in (paths.sources, paths.targets)
    )
    return senders, receivers


def _carrier(paths: Any) -> float | None:
    """`Paths` keeps its frequency, but does not publish it."""
    frequency = getattr(paths, "_frequency", None)
    return None if frequency is None else float(f"{np.ravel(frequency)[0]:.7g}")
