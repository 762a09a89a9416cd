"""Knowing a channel sample again, in a file that was reordered, rescaled or conjugated."""

import base64

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import TINY, Complex, Real
from ris_gym.channels.files.samples import runs_of
from ris_gym.channels.links import Links
from ris_gym.tasks.recording import ChannelFile, open_links, split_samples

MOST_STORED = 500_000
"""An agent that met more samples keeps only the path of its file."""

_SIZE = 3
_TOLERANCE = 3e-6
"""A copy in single precision moves a mark by about 1e-7, and another sample by about 1e-2."""


def marks_of(links: Links, samples: NDArray[np.int64] | range) -> Real:
    """Three numbers for each sample, from the links that change with the device."""
    samples, parts = np.asarray(samples), []
    for run in runs_of(links):
        chosen = samples[(samples >= run.start) & (samples < run.stop)]
        own = [links.direct, *[links.device_ris] * links.has_ris]
        parts += [sum(_mark(link[chosen]) for link in own)] if len(chosen) else []
    return np.concatenate(parts)


def training_marks(file: ChannelFile, split: str, validates: bool) -> Real:
    """Those of a split. `train` also `validates`, and so chooses a checkpoint on more samples."""
    links = open_links(file)
    splits = [split, *["validation"] * (validates and split == "train")]
    return np.concatenate([marks_of(links, split_samples(len(links), part)) for part in splits])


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
    values = np.concatenate([np.sort(turned.real), np.sort(np.abs(rows))], axis=1)
    return values @ np.sin(np.outer(np.arange(1, values.shape[1] + 1) ** 1.5, 1 + np.arange(_SIZE)))
