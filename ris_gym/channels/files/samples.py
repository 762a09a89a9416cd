"""Links as plain arrays with a sample axis, which has length one for a link that is shared."""

import math
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from ris_gym import limits, tree
from ris_gym.arrays import Complex
from ris_gym.channels.files.mapping import LETTERS, MEANINGS
from ris_gym.channels.links import Links

Shapes = dict[str, tuple[int, ...]]

_CHUNK_ENTRIES = 2**18
_LARGEST = {
    "S": limits.MAX_FILE_SAMPLES,
    "K": limits.MAX_FILE_SAMPLES,
    "M": limits.MAX_ANTENNAS,
    "N": limits.MAX_ELEMENTS,
}


def check_shapes(source: str, shapes: Shapes, shared: Sequence[str]) -> dict[str, int]:
    """The size of each letter, if the links agree on it and it is within the limits."""
    sizes: dict[str, tuple[int, str]] = {}
    for link, shape in shapes.items():
        for letter, size in list(zip(LETTERS[link], shape, strict=True))[link in shared :]:
            known, owner = sizes.setdefault(letter, (size, link))
            if size != known:
                advice = "leave S out of a shared link" if letter == "S" else "check the letters"
                raise ValueError(
                    f"{source}: {owner} has {known} {MEANINGS[letter]} ({letter}), but {link} has "
                    f"{size}. The sizes must agree; {advice}."
                )
            if not 0 < size <= _LARGEST[letter]:
                raise ValueError(
                    f"{source}: {link} has {size:,} {MEANINGS[letter]} ({letter}); there must be "
                    f"from 1 to {_LARGEST[letter]:,}."
                )
    check_total(source, sum(map(math.prod, shapes.values())))
    return {"S": 1} | {letter: size for letter, (size, _) in sizes.items()}


def check_total(source: str, entries: int) -> None:
    if entries > limits.MAX_FILE_ENTRIES:
        raise ValueError(
            f"{source}: the links have {entries:,} numbers; the limit is "
            f"{limits.MAX_FILE_ENTRIES:,}. Take a range of samples."
        )


def check_finite(source: str, link: str, values: Complex) -> None:
    for run in runs(len(values), values[0].size):
        for sample, row, column in np.argwhere(~np.isfinite(values[run]))[:1]:
            _, rows, columns = list(LETTERS[link])
            raise ValueError(
                f"{source}: {link} has a NaN or an infinity at S={run.start + sample}, "
                f"{rows}={row}, {columns}={column}, counted from 0."
            )


def runs(count: int, entries: int) -> Iterator[slice]:
    """Runs of samples that are small enough to make temporary arrays of."""
    step = max(1, _CHUNK_ENTRIES // entries)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def runs_of(links: Links) -> Iterator[slice]:
    return runs(len(links), sum(link[0].size for link in tree.named_arrays(links).values()))


def as_links(arrays: dict[str, Complex], count: int) -> Links:
    """Checked arrays as `Links`, with no copy of a shared link and no second check."""
    full = {
        link: values
        if len(values) == count
        else np.broadcast_to(values, (count, *values.shape[1:]))
        for link, values in arrays.items()
    }
    first = Links(**{link: values[0] for link, values in arrays.items()})
    nest = cast(Any, SimpleNamespace(**dict.fromkeys(LETTERS) | full))
    return tree.map_arrays(lambda _, values: values, first, nest)


def compact(links: Links) -> dict[str, Complex]:
    """The inverse of `as_links`."""
    arrays = tree.named_arrays(links)
    return {
        link: values[:1] if values.strides[0] == 0 else values for link, values in arrays.items()
    }


def joined(source: str, parts: Sequence[Links]) -> Links:
    """The samples of several files, in order."""
    if len(parts) == 1:
        return parts[0]
    count, arrays = sum(map(len, parts)), {}
    compacted = [compact(part) for part in parts]
    for link, first in compacted[0].items():
        if all(len(part[link]) == 1 and np.array_equal(part[link], first) for part in compacted):
            arrays[link] = first
    missing = [link for link in compacted[0] if link not in arrays]
    check_total(source, count * sum(compacted[0][link][0].size for link in missing))
    arrays |= {link: np.concatenate([getattr(part, link) for part in parts]) for link in missing}
    return as_links(arrays, count)


def without_silent(source: str, links: Links, what: str) -> Links:
    """Drop the "samples" in which some device has no path, or those "devices" from all samples."""
    silent = np.concatenate([_silent(links[run]) for run in runs_of(links)])
    arrays, count = compact(links), len(links)
    keep = ~silent.any(1 if what == "samples" else 0)
    if not keep.any():
        raise ValueError(f"{source}: drop_silent={what!r} leaves no {what}.")
    if what == "samples":
        arrays = {k: v if len(v) == 1 else v[keep] for k, v in arrays.items()}
        return as_links(arrays, int(keep.sum()))
    return as_links({k: v if k == "ris_ap" else v[:, keep] for k, v in arrays.items()}, count)


def grouped(source: str, links: Links, group: int) -> Links:
    """Make each `group` consecutive samples the devices of one sample. The rest is left out."""
    count, arrays = len(links) // group, compact(links)
    if not count:
        raise ValueError(f"{source}: group={group} is more than its {len(links)} samples.")
    if len(arrays.get("ris_ap", ())) > 1:
        raise ValueError(f"{source}: group needs a ris_ap that all samples share, without S.")
    for link in arrays.keys() - {"ris_ap"}:
        values = getattr(links, link)[: group * (count if len(arrays[link]) > 1 else 1)]
        arrays[link] = values.reshape(-1, group * links.num_devices, values.shape[-1])
    return as_links(arrays, count)


def _silent(links: Links) -> Any:
    heard = links.direct.any(-1)
    if links.has_ris:
        heard |= ((links.device_ris != 0) & links.ris_ap.any(-2, keepdims=True)).any(-1)
    return ~heard
