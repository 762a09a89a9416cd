"""A channel file as an environment's supply of instances."""

import collections
import dataclasses
import functools
import hashlib
import os
import warnings
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.channels import strength
from ris_gym.channels.files.loading import open_stored
from ris_gym.channels.files.numpy_files import is_mapped
from ris_gym.channels.files.samples import compact, runs_of
from ris_gym.channels.links import Links
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance
from ris_gym.tasks.options import Options

ChannelFile = str | os.PathLike | Links

_FILES = ("channel_file", "downlink_file")

_IN_USE: weakref.WeakValueDictionary[tuple[Any, ...], Links] = weakref.WeakValueDictionary()
_RECENT: collections.deque[Links] = collections.deque(maxlen=4)
"""Keeps the last few files between one environment and the next. A mapped file is let go instead,
because Windows cannot replace it while it is mapped."""

_CHECKED: dict[tuple[Any, ...], dict[str, Any]] = {}
"""For each file found sound: its digest, and its mean gain in dB under each system that it fits."""


def split_samples(count: int, split: str) -> range:
    """The first 70% of a file train, the next 10% validate, and the last 20% test.

    The parts are runs, not random picks, because neighbouring samples are often correlated.
    """
    if split == "all":
        return range(count)
    if count < 3:
        raise ValueError(
            f"split={split!r} needs at least 3 samples, and the file has {count}. Use split='all'."
        )
    test = count - max(1, count // 5)
    validation = test - max(1, count // 10)
    parts = {
        "train": range(validation),
        "validation": range(validation, test),
        "test": range(test, count),
    }
    return parts[split]


def open_links(file: ChannelFile) -> Links:
    """The file's samples. All environments share one copy, until the file changes."""
    if isinstance(file, Links):
        return file if file.direct.ndim == 3 else tree.repeat(file, 1)
    links = _IN_USE.get(stamp := _stamp(file))
    if links is None:
        links = _IN_USE[stamp] = open_stored(Path(file).expanduser(), stamp not in _CHECKED)
        _CHECKED.setdefault(stamp, {})
        if not _is_mapped(links):
            _RECENT.append(links)
    return links


def content_digest(file: ChannelFile) -> str:
    """Names the samples, in order, wherever and however often they are saved."""
    links, known = open_links(file), _known(file)
    if "digest" not in known:
        digest = hashlib.sha256(str(len(links)).encode())
        for values in compact(links).values():
            digest.update(str(values.shape).encode())
            digest.update(np.ascontiguousarray(values).data)
        known["digest"] = f"sha256:{digest.hexdigest()[:16]}"
    return known["digest"]


def power_budget(system: System) -> strength.Budget | None:
    """What turns the gains of a file's channels into SNRs under this system."""
    return strength.transmit_snr(system.parameters(), functools.partial(_acts_on_files, system))


class Recording:
    """The samples of the files that `options` names, checked against a system.

    A copy of it shares the samples, and a pickle of it opens the files again.

    Attributes:
        samples: Those of `options.split`.
        first_samples: Those at which an episode can begin.
    """

    def __init__(self, system: System, options: Options) -> None:
        assert options.channel_file is not None
        self._system = system
        paths: dict[str, Any] = {
            name: Path(file).expanduser().absolute()
            for name in _FILES
            if isinstance(file := getattr(options, name), str | os.PathLike)
        }
        self._options = dataclasses.replace(options, **paths)
        self._stamps = {path: _stamp(path) for path in paths.values()}
        self._whole: dict[str, Links] = {}
        self._links: dict[str, Links] = {}
        count = self._open(options)
        self.samples = split_samples(count, options.split)
        needed = options.span
        if needed > len(self.samples):
            raise ValueError(
                f"horizon={needed} is longer than the trace: split={options.split!r} of "
                f"{_label('channel_file', options.channel_file)} has {len(self.samples)} samples."
            )
        self.first_samples = self.samples[: len(self.samples) - needed + 1]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recording":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Recording, (self._system, self._options)

    def instances(self, samples: NDArray[Any], slow: Real) -> Instance:
        """A batch. Past either end of the split, its first or last sample stands."""
        self._reopen()
        samples = np.clip(samples, self.samples[0], self.samples[-1])
        chosen = {field: links[samples] for field, links in self._links.items()}
        return self._system.from_links(slow, **tree.map_arrays(np.ascontiguousarray, chosen))

    def channels(self) -> Links:
        """The samples of `channel_file` as they are played, whatever has been saved over it."""
        self._reopen()
        return self._whole["channel_file"]

    def close(self) -> None:
        """Let go of files that are mapped. They are mapped again if samples are asked for."""
        if any(map(_is_mapped, self._whole.values())):
            self._whole, self._links = {}, {}

    def _reopen(self) -> None:
        if not self._links:
            for path, stamp in self._stamps.items():
                if _stamp(path) != stamp:
                    raise ValueError(f"{path} has changed since close(). Make a new environment.")
            self._open(self._options)

    def _open(self, options: Options) -> int:
        """Hold the links, so that each file stays in use, and return the number of samples."""
        files = {name: getattr(options, name) for name in _FILES}
        count = len(open_links(files["channel_file"]))
        for field, like in self._system.template.all_links().items():
            option = f"{field}_file" if files.get(f"{field}_file") is not None else "channel_file"
            self._links[field] = self._fitted(option, files[option], like, count)
        return count

    def _fitted(self, option: str, file: ChannelFile, like: Links, count: int) -> Links:
        whole, label = open_links(file), _label(option, file)
        self._whole[option] = whole
        links = whole if like.has_ris else tree.map_arrays(lambda _, link: link, like, whole)
        found = {name: link.shape for name, link in tree.named_arrays(links).items()}
        needed = {name: (count, *link.shape) for name, link in tree.named_arrays(like).items()}
        if found != needed:
            raise ValueError(f"{label} has links of shapes {found}, but {needed} are needed.")
        gains, system = _known(file), repr(self._system)
        if system not in gains:
            _check_reachable(label, self._system, links)
            gains[system] = strength.gains_db(links)["combined"]
        if warning := strength.scale_warning(gains[system], power_budget(self._system)):
            warnings.warn(f"{label}: {warning}", stacklevel=1)
        return links


def differ_on_files(system: System, other: System) -> bool:
    """Whether two systems' parameters change anything once the channels are given."""

    def outcome(variant: Any) -> list[Any]:
        slow = np.full(variant.draw_sizes[0], 0.5)
        instance = variant.from_links(slow, **system.template.all_links())
        point = variant.start(np.exp(1j * np.arange(variant.num_coordinates)))
        design = variant.complete(instance, point)
        return [*tree.named_arrays(design).values(), variant.cost(instance, design)]

    return not all(map(np.array_equal, outcome(system), outcome(other)))


def _acts_on_files(system: System, name: str) -> bool:
    try:
        other = dataclasses.replace(system, **{name: getattr(system, name) + 3})
        return differ_on_files(system, other)
    except ValueError:
        return True


def _stamp(file: str | os.PathLike) -> tuple[Any, ...]:
    path = Path(file).expanduser()
    status = path.stat()
    return path.resolve(), status.st_ino, status.st_mtime_ns, status.st_size


def _known(file: ChannelFile) -> dict[str, Any]:
    """A user's arrays may have changed since they were last checked. A file's cannot."""
    return {} if isinstance(file, Links) else _CHECKED.get(_stamp(file), {})


def _is_mapped(links: Links) -> bool:
    return any(map(is_mapped, tree.named_arrays(links).values()))


def _check_reachable(label: str, system: System, links: Links) -> None:
    """A run of samples at a time, and on a fault one by one, to name the sample."""
    for run in runs_of(links):
        try:
            system.check_reachable(links[run])
        except ValueError:
            for sample in range(run.start, run.stop):
                try:
                    system.check_reachable(links[sample])
                except ValueError as error:
                    raise ValueError(
                        f"{label}, sample {sample}: {error} Importing with --drop-silent, or "
                        "load_channels with drop_silent, removes devices that have no path."
                    ) from None
            raise


def _label(option: str, file: ChannelFile) -> str:
    return option if isinstance(file, Links) else os.fspath(file)
