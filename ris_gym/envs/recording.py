"""A channel file as an environment's supply of instances."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.channels.links import Links
from ris_gym.envs.options import Options
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance

ChannelFile = str | os.PathLike | Links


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
    """The file's samples. All environments of a process share one copy."""
    if isinstance(file, Links):
        return file if file.direct.ndim == 3 else tree.repeat(file, 1)
    path = Path(file).expanduser().resolve()
    stamp = path.stat()
    return _load_once(path, stamp.st_mtime_ns, stamp.st_size)


@functools.lru_cache(maxsize=4)
def _load_once(path: Path, modified: int, size: int) -> Links:
    from ris_gym.channels.files import load_channels

    return load_channels(path)


class Recording:
    """The samples of the files that `options` names, checked against a system."""

    def __init__(self, system: System, options: Options) -> None:
        assert options.channel_file is not None
        self._system = system
        self._links: dict[str, Links] = {}
        count = len(open_links(options.channel_file))
        for field, like in system.template.all_links().items():
            own = getattr(options, f"{field}_file", None)
            self._links[field] = _fitted(options.channel_file if own is None else own, like, count)
        self.samples = split_samples(count, options.split)
        needed = options.horizon if options.task == "track" else 1
        if needed > len(self.samples):
            raise ValueError(
                f"horizon={needed} is longer than the trace: split={options.split!r} of "
                f"channel_file has {len(self.samples)} samples."
            )
        self.first_samples = self.samples[: len(self.samples) - needed + 1]
        for links in self._links.values():
            system.check_reachable(links)

    def instances(self, samples: NDArray[Any], slow: Real) -> Instance:
        """A batch. Past either end of the split, its first or last sample stands."""
        samples = np.clip(samples, self.samples[0], self.samples[-1])
        chosen = {field: links[samples] for field, links in self._links.items()}
        return self._system.from_links(slow, **chosen)


def _fitted(file: ChannelFile, like: Links, count: int) -> Links:
    links = open_links(file)
    if not like.has_ris:
        links = Links(links.direct)
    found = {name: link.shape for name, link in tree.named_arrays(links).items()}
    needed = {name: (count, *link.shape) for name, link in tree.named_arrays(like).items()}
    if found != needed:
        name = "The channels" if isinstance(file, Links) else os.fspath(file)
        raise ValueError(f"{name}: found links of shapes {found}, but the system needs {needed}.")
    return links
