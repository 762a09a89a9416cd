"""A ray-traced site as an environment's supply of instances."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.channels import strength
from ris_gym.channels.links import Links
from ris_gym.channels.sites.arrays import shared_arrays
from ris_gym.channels.sites.loading import SiteSource, check_carrier, open_site
from ris_gym.channels.sites.site import Site
from ris_gym.checks import counted
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance
from ris_gym.systems.surfaces import Star, surface_parameters
from ris_gym.tasks.options import SPEED_OF_LIGHT, Options, located
from ris_gym.tasks.recording import power_budget, split_samples

WALKING_MPS, WALKING_SLOT_S = 1.4, 0.002

NEARBY = 10.0
"""Wavelengths along x and y within which a device stands, if it must share a user's rays."""

_MEASURED_DRAWS, _MEASURED_ENTRIES = 32, 2**18


def split_users(site: Site, split: str) -> NDArray[Any]:
    """The users of a split, which is a run of surfaces, or on a single surface a run of users."""
    unit, count = (
        ("users", site.num_users) if site.num_surfaces == 1 else ("surfaces", site.num_surfaces)
    )
    if count < 3 and split != "all":
        raise ValueError(
            f"split={split!r} needs at least 3 {unit}, and the site has {count}. Use split='all'"
            + ", or split one surface by user, with site.select(surfaces=0)" * (unit == "surfaces")
            + "."
        )
    part = np.array(split_samples(count, split))
    return part if unit == "users" else np.flatnonzero(np.isin(site.surface_of, part))


def star_of(system: System) -> Star | None:
    surfaces = (mount.surface for mount in system.mounts.values())
    return next((surface for surface in surfaces if isinstance(surface, Star)), None)


def with_sides_of(source: SiteSource, system: Any) -> System:
    """Unless it says which, its last devices are behind a STAR surface, as many as users are."""
    star, site = star_of(system), open_site(source)
    settable = "devices_behind" in surface_parameters(type(system))
    if not (star and star.devices_behind is None and settable and site.normal is not None):
        return system
    devices, share = system.num_devices, site.behind.mean()
    count = round(devices * share)
    if 0 < share < 1 and devices > 1:
        count = min(max(count, 1), devices - 1)
    return dataclasses.replace(system, devices_behind=tuple(range(devices - count, devices)))


def label_of(source: SiteSource) -> str:
    return "the site" if isinstance(source, Site) else os.path.basename(source)


class Crowd(NamedTuple):
    """The devices of a batch of episodes.

    Attributes:
        users: The traced user behind each, shape (B, K).
        starts: Where each begins, in wavelengths from that user, shape (B, K, 3).
        headings: The level unit vector along which each walks, shape (B, K, 3).
    """

    users: NDArray[Any]
    starts: Real
    headings: Real


class Deployment:
    """A system's arrays at the site that `options` names, and the users of its split.

    Attributes:
        site: As it was when this was made, whatever has been saved over it.
        users: Those that episodes draw from.
    """

    def __init__(self, system: System, options: Options) -> None:
        assert options.site is not None
        self._system, self.site = system, open_site(options.site)
        self._options = dataclasses.replace(options, site=located("site", options.site))
        self._label, like = label_of(options.site), system.template.links
        self._check_fit(like)
        self._rows = getattr(system, "num_device_antennas", 1)
        self._devices = like.num_devices // self._rows
        transmits = any(mount.surface.transmits for mount in system.mounts.values())
        self._arrays = shared_arrays(self.site, like.num_antennas, like.num_elements, transmits)
        self._stride = self._wavelengths_per_step(options)
        self.users = self._audible(split_users(self.site, options.split))
        self._slots, self._groups = self._by_surface_and_side()
        for doubt in filter(None, (self._crowding(), self._facing(transmits), self._scale())):
            warnings.warn(f"{self._label}: {doubt}", stacklevel=1)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Deployment":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Deployment, (self._system, self._options)

    def draw(self, rngs: Sequence[np.random.Generator]) -> Crowd:
        """For each generator a surface, and then as many different users of it as it has."""
        count = self._devices
        users, uniform = np.empty((len(rngs), count), int), np.empty((len(rngs), 1 + 3 * count))
        shared = np.zeros(users.shape, bool)
        for slot, rng in enumerate(rngs):
            groups = self._groups[int(rng.random(out=uniform[slot])[0] * len(self._groups))]
            for devices, group in zip(self._slots, groups, strict=True):
                own = min(len(devices), len(group))
                chosen = group[rng.choice(len(group), own, replace=False)]
                if own < len(devices):
                    chosen, shared[slot, devices[own:]] = np.resize(chosen, len(devices)), True
                users[slot, devices] = chosen
        uniform = uniform[:, 1:].reshape(-1, count, 3)
        angles = 2 * np.pi * uniform[..., 2]
        starts = shared[..., None] * (2 * uniform - 1) * [NEARBY, NEARBY, 0]
        return Crowd(users, starts, np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1))

    def instances(self, crowd: Crowd, slow: Real, time: int = 0) -> Instance:
        """The batch at a step of the episode. Every set of an instance's links gets these."""
        links = self._links(crowd, time)
        fields = {
            name: links if like.has_ris else Links(links.direct)
            for name, like in self._system.template.all_links().items()
        }
        return self._system.from_links(slow, **fields)

    def positions(self, users: NDArray[Any]) -> dict[str, Real]:
        """For a map of one episode."""
        if (places := self.site.positions) is None:
            return {}
        return {
            "devices": places[1 + self.site.num_surfaces + users],
            "access point": places[0],
            "surface": places[1 + self.site.surface_of[users[0]]],
        }

    def _links(self, crowd: Crowd, time: int) -> Links:
        if self._rows == 1 and time == 0 and not crowd.starts.any():
            return self._arrays.links(crowd.users)
        # A device's antennas are a half-wavelength line across its way.
        across = np.cross([0, 0, 1], crowd.headings)[:, :, None]
        antennas = across * (np.arange(self._rows) - (self._rows - 1) / 2)[:, None] / 2
        walked = crowd.starts + crowd.headings * (self._stride * time)
        return self._arrays.links(crowd.users, walked[:, :, None] + antennas)

    def _check_fit(self, like: Links) -> None:
        name = type(self._system).__name__
        if not like.has_ris:
            raise ValueError(f"site needs a system with a surface, and {name} has none.")
        shapes = {link: array.shape for link, array in tree.named_arrays(like).items()}
        for field, links in self._system.template.all_links().items():
            if any(a.shape != shapes[link] for link, a in tree.named_arrays(links).items()):
                raise ValueError(
                    f"site gives one set of links, and {name}'s {field} has other sizes."
                )
        needed = {"normal": "that the surface faces", "ap_axis": "of the access point's antennas"}
        for fact in list(needed)[: 1 + (like.num_antennas > 1)]:
            if getattr(self.site, fact) is None:
                raise ValueError(
                    f"{self._label} has no {fact}, the direction {needed[fact]}. Give it to "
                    f"load_site, as in {fact}=(0, 1, 0), or to 'ris-gym channels import' as "
                    f"--{fact.replace('_', '-')}."
                )

    def _wavelengths_per_step(self, options: Options) -> float:
        if not options.ages:
            return 0.0
        check_carrier(self.site, options.carrier_hz)
        if (carrier_hz := self.site.carrier_hz or options.carrier_hz) is None:
            raise ValueError(
                f"{self._label} has no carrier_hz, which walking users need. Give it here, or to "
                "load_site."
            )
        speed = WALKING_MPS if options.speed_mps is None else options.speed_mps
        slot = WALKING_SLOT_S if options.slot_s is None else options.slot_s
        return speed * slot * carrier_hz / SPEED_OF_LIGHT

    def _audible(self, users: NDArray[Any]) -> NDArray[Any]:
        for user in np.flatnonzero(self.site.silent)[:1]:
            raise ValueError(
                f"{self._label}: user {user} has no channel at all: no ray joins it to the access "
                "point. Importing with --drop-silent, or load_site with drop_silent, removes "
                "devices that have no path."
            )
        audible = users[self._arrays.audible[users]]
        if len(audible) < len(users):
            message = (
                f"{self._label}: {len(users) - len(audible)} of {counted(len(users), 'user')} have "
                "no direct ray, and none by the front of the surface"
            )
            if len(audible) == 0:
                raise ValueError(f"{message}. Check its normal.")
            warnings.warn(f"{message}. They are left out.", stacklevel=1)
        return audible

    def _by_surface_and_side(self) -> tuple[list[NDArray[Any]], list[list[NDArray[Any]]]]:
        """The devices of each side of a STAR surface, and at each surface that side's users."""
        wanted, sides = np.zeros(self._devices, bool), np.zeros(self.site.num_users, bool)
        if star := star_of(self._system):
            wanted, sides = star.behind(self._devices), self.site.behind
        owners, used = self.site.surface_of[self.users], np.unique(wanted)
        groups = [
            [self.users[(owners == surface) & (sides[self.users] == side)] for side in used]
            for surface in np.unique(owners)
        ]
        if not (groups := [own for own in groups if all(map(len, own))]):
            raise ValueError(
                f"devices_behind={np.flatnonzero(wanted).tolist()} does not fit {self._label}: no "
                f"surface of split={self._options.split!r} has users on each side that it needs."
            )
        return [np.flatnonzero(wanted == side) for side in used], groups

    def _crowding(self) -> str | None:
        fewest, devices = min(
            (
                (len(g), len(d))
                for own in self._groups
                for g, d in zip(own, self._slots, strict=True)
            ),
            key=lambda counts: counts[0] - counts[1],
        )
        if fewest >= devices:
            return None
        where = "on one side of" if len(self._slots) > 1 else "at"
        return (
            f"split={self._options.split!r} has {counted(fewest, 'user')} {where} a surface, for "
            f"{devices} devices. The others stand within {NEARBY:g} wavelengths of these, "
            "and share their rays."
        )

    def _facing(self, transmits: bool) -> str | None:
        onward = self.site.ris_ap
        powers, cosines = abs(onward.gains) ** 2, onward.arrivals @ self.site.normal[..., None]
        away = (powers * (cosines[..., 0] > 0)).sum(-1) <= 0.1 * powers.sum(-1)
        if transmits or not away.any():
            return None
        return f"surface {away.argmax()} gets few rays or none on its front. Check its normal."

    def _scale(self) -> str | None:
        count = min(max(_MEASURED_ENTRIES // self._system.num_coefficients, 1), _MEASURED_DRAWS)
        links = self._links(self.draw([np.random.default_rng(0)] * count), 0)
        budget = power_budget(self._system)
        if budget and "mapping" in budget.advice:
            advice = "This system takes its noise power as one. Scale the links in its from_links."
            budget = budget._replace(advice=advice)
        return strength.scale_warning(strength.gains_db(links)["combined"], budget)
