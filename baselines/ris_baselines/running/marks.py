"""Knowing a sample or a site's user again, in a file that was reordered, rescaled or conjugated."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import TINY, Complex, Real
from ris_gym.channels.files.samples import runs_of
from ris_gym.channels.links import Links
from ris_gym.channels.sites.loading import open_site
from ris_gym.channels.sites.site import Site
from ris_gym.tasks.deployment import split_users
from ris_gym.tasks.options import Options
from ris_gym.tasks.recording import content_digest, open_links, split_samples

DATA_OPTIONS = ("channel_file", "downlink_file", "site")
"""The options that name data, which reports and checkpoints know by its content."""

MOST_STORED = 500_000
"""An agent that met more samples keeps only the path of its file."""

_SIZE = 3
_TOLERANCE = 3e-6
"""A copy in single precision moves a mark by about 1e-7, and another sample by about 1e-2."""


def data_hashes(options: Options) -> dict[str, str]:
    given = {name: getattr(options, name) for name in DATA_OPTIONS}
    return {
        name: open_site(data).digest if name == "site" else content_digest(data)
        for name, data in given.items()
        if data is not None
    }


def marks_of(links: Links, samples: NDArray[np.int64] | range) -> Real:
    """Three numbers for each sample, from the links that change with the device."""
    samples, parts = np.asarray(samples), []
    for run in runs_of(links):
        chosen = samples[(samples >= run.start) & (samples < run.stop)]
        own = [links.direct, *[links.device_ris] * links.has_ris]
        parts += [sum(_mark(link[chosen]) for link in own)] if len(chosen) else []
    return np.concatenate(parts)


def marks_of_users(site: Site, users: NDArray[Any]) -> Real:
    """Three numbers for each user, from its strongest ray on each link, whatever the arrays."""
    direct, reflected = (rays[users].strongest(1) for rays in (site.direct, site.device_ris))
    parts = [np.cos(np.angle(direct.gains * reflected.gains.conj()))]
    for rays in (direct, reflected):
        found = rays.departures[:, 0], rays.arrivals[:, 0], np.tanh(1e6 * rays.delays)
        parts += [part * (rays.gains != 0) for part in found]
    parts[0] *= direct.gains * reflected.gains != 0
    return _projected(np.concatenate(parts, axis=1))


def training_marks(settings: Mapping[str, Any], validates: bool) -> Real | None:
    """Those of the split of a file or site, or `None` for drawn channels.

    `train` also `validates`, and so chooses a checkpoint on more samples.
    """
    split = settings.get("split", "all")
    splits = [split, *["validation"] * (validates and split == "train")]
    if settings.get("site") is not None:
        site = open_site(settings["site"])
        return marks_of_users(site, np.concatenate([split_users(site, part) for part in splits]))
    if settings.get("channel_file") is None:
        return None
    links = open_links(settings["channel_file"])
    return np.concatenate([marks_of(links, split_samples(len(links), part)) for part in splits])


def played_marks(recordings: list[Any], deployments: list[Any]) -> Real | None:
    """Those of all that environments play, from their `World`s' files and sites."""
    played = {(id(own.channels()), own.samples): own for own in recordings}.values()
    visited = {(own.site, own.users.tobytes()): own for own in deployments}.values()
    found = [marks_of(own.channels(), own.samples) for own in played]
    found += [marks_of_users(own.site, own.users) for own in visited]
    return np.concatenate(found) if found else None


def count_shared(marks: Real, known: Real) -> int:
    """How many of `marks` are among the `known` ones."""
    from scipy.spatial import KDTree

    distances, _ = KDTree(np.unique(known, axis=0)).query(marks, p=np.inf)
    return int((distances <= _TOLERANCE).sum())


def as_text(marks: Real) -> str | None:
    return (
        None
        if len(marks) > MOST_STORED
        else base64.b64encode(marks.astype("<f4").tobytes()).decode()
    )


def from_text(text: str) -> Real:
    return np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, _SIZE).astype(float)


def _mark(link: Complex) -> Real:
    """It sees neither a complex factor, nor conjugation, nor the order of the entries."""
    rows = link.reshape(len(link), -1).astype(complex)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + TINY
    # A lone entry has only its phase to be known by.
    turned = rows * rows.sum(1, keepdims=True).conj() if rows.shape[1] > 1 else rows
    return _projected(np.concatenate([np.sort(turned.real), np.sort(np.abs(rows))], axis=1))


def _projected(values: Real) -> Real:
    return values @ np.sin(np.outer(np.arange(1, values.shape[1] + 1) ** 1.5, 1 + np.arange(_SIZE)))
