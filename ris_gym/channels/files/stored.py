"""Our own channel format.

It is an uncompressed `.npz` with the whole numbers `ris_gym_channels` (the version) and `samples`,
and the complex arrays `direct` and perhaps `device_ris` and `ris_ap`. Each has a leading axis of
`samples`, or of one if all samples share it.
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ris_gym import limits, tree
from ris_gym.arrays import Complex
from ris_gym.channels.files import numpy_files, readers, samples, variables
from ris_gym.channels.files.mapping import LETTERS
from ris_gym.channels.files.variables import Catalog
from ris_gym.channels.links import Links
from ris_gym.storage import replacing

VERSION = 1
_MARK = "ris_gym_channels"
SITE_MARK = "ris_gym_site"
_MAPPED_ENTRIES = 2**20


def save_channels(path: str | os.PathLike[str], links: Links) -> None:
    """Write links to a `.npz` file that `load_channels` and `channel_file` take with no mapping.

    The file is written whole or not at all. Links without a sample axis become one sample.
    """
    if not isinstance(links, Links):
        raise ValueError(
            f"links must be a Links, such as instance.links, got a {type(links).__name__}."
        )
    target = check_target(path)
    links = links if links.direct.ndim == 3 else tree.repeat(links, 1)
    arrays: dict[str, Any] = samples.compact(links)
    _check_shapes(target, {link: values.shape for link, values in arrays.items()}, len(links))
    for link, values in arrays.items():
        samples.check_finite(str(target), link, values)
    header: dict[str, Any] = {_MARK: VERSION, "samples": len(links)}
    with replacing(target) as draft, draft.open("wb") as file:
        np.savez(file, **header, **arrays)


def check_target(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".npz":
        raise ValueError(f"Channels are saved to a path that ends in .npz, got {str(path)!r:.200}.")
    return Path(path).expanduser()


def is_stored(found: Catalog) -> bool:
    return _MARK in found


def read(path: Path, found: Catalog, mapped: bool = False, verify: bool = True) -> Links:
    """The links of a file in our format.

    Large arrays may be `mapped`, so that processes share them. They are then read only to `verify`.
    """
    version = whole_number(path, found, _MARK)
    if version > VERSION:
        raise ValueError(
            f"{path} is in version {version} of the channel format, and this ris-gym reads up to "
            f"{VERSION}. Upgrade ris-gym."
        )
    count = whole_number(path, found, "samples")
    names = list(LETTERS) if found.keys() & {"device_ris", "ris_ap"} else ["direct"]
    for link in names:
        if link not in found or len(found[link].shape) != 3:
            raise ValueError(f"{path} is damaged: it has no {link} with three axes.")
    _check_shapes(path, {link: found[link].shape for link in names}, count)
    arrays = {link: _link(path, found, link, mapped, verify) for link in names}
    return samples.as_links(arrays, count)


def _link(path: Path, found: Catalog, link: str, mapped: bool, verify: bool) -> Complex:
    values = None
    if mapped and found[link].kind == "complex" and math.prod(found[link].shape) > _MAPPED_ENTRIES:
        with variables.blaming(path):
            values = numpy_files.mapped(path, link, verify)
    if values is None or values.dtype != complex:
        values = readers.read(path, found, link).astype(complex, copy=False)
    if verify:
        samples.check_finite(str(path), link, values)
    return values


def whole_number(path: Path, found: Catalog, name: str) -> int:
    if name in found and found[name].shape == ():
        value = readers.read(path, found, name)
        if value.dtype.kind in "iu" and value >= 1:
            return int(value)
    raise ValueError(f"{path} is damaged: its {name} is not a positive whole number.")


def _check_shapes(path: Path, shapes: samples.Shapes, count: int) -> None:
    shared = [link for link, shape in shapes.items() if shape[0] == 1]
    found = samples.check_shapes(str(path), shapes, shared)["S"]
    if found not in (1, count):
        raise ValueError(f"{path} is damaged: it has {found} samples, and says it has {count}.")
    if count > limits.MAX_FILE_SAMPLES:
        raise ValueError(f"{path} has {count:,} samples; the limit is {limits.MAX_FILE_SAMPLES:,}.")
