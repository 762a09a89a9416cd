"""From files and mappings to `Links`."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Complex
from ris_gym.channels.files import axes, mapping, readers, samples, sources, stored, variables
from ris_gym.channels.files.mapping import Array, Mapping
from ris_gym.channels.files.sources import Files, Source
from ris_gym.channels.links import Links
from ris_gym.checks import Count, coerce

Silent = Literal["samples", "devices"] | None


def load_channels(
    paths: readers.Paths,
    *,
    direct: str | None = None,
    device_ris: str | None = None,
    ris_ap: str | None = None,
    drop_silent: Silent = None,
    group: int = 1,
) -> Links:
    """Read channels from MATLAB, NumPy, PyTorch, HDF5 or CSV files, or those of `save_channels`.

    A mapping, such as `"conj(G_all[N,M,S])"`, names a variable and its axes in the file's order:
    S for samples, K for devices, M for antennas and N for elements. Our own files need none.

    Args:
        paths: A file, or a list: files with different links, or with further samples.
        direct: The mapping of the link from the devices to the access point. Zero if absent.
        device_ris: That of the link from the devices to the surface.
        ris_ap: That of the link from the surface to the access point.
        drop_silent: Where a device has no path at all, drop those `"samples"` or `"devices"`.
        group: Make every so many consecutive samples the devices of one sample.

    Returns:
        Links with a sample axis. A link that all samples share is a read-only view of one matrix.
    """
    texts = {"direct": direct, "device_ris": device_ris, "ris_ap": ris_ap}
    with readers.opened(paths) as files:
        return links_of(files, texts, drop_silent, group)


def links_of(files: Files, texts: dict[str, str | None], drop_silent: Silent, group: int) -> Links:
    """`load_channels` on files that are open."""
    drop_silent, group = coerce("drop_silent", drop_silent, Silent), coerce("group", group, Count)
    try:
        mappings = [mapping.parse(link, text) for link, text in texts.items() if text is not None]
    except ValueError as error:
        raise ValueError(f"{error} {sources.contents(files)}") from None
    if (texts["device_ris"] is None) != (texts["ris_ap"] is None):
        raise ValueError("device_ris and ris_ap must be mapped together, or not at all.")
    source = _label(list(files))
    parts, entries = [], 0
    for label, part in _mapped_parts(files, mappings) if mappings else _stored_parts(files):
        parts.append(part)
        entries += sum(values.size for values in samples.compact(part).values())
        samples.check_total(source, entries)
        if _sizes(part) != _sizes(parts[0]):
            raise ValueError(
                f"{label} has links of shapes {_sizes(part)}, but the first file has "
                f"{_sizes(parts[0])}."
            )
    links = samples.joined(source, parts)
    if drop_silent is not None:
        links = samples.without_silent(source, links, drop_silent)
    return links if group == 1 else samples.grouped(source, links, group)


def open_stored(path: Path, verify: bool = True) -> Links:
    """A file for environments, which take only our own format."""
    with readers.opened(path) as files:
        if stored.SITE_MARK in files[path]:
            raise ValueError(
                f"{path} is a ray-traced site. Give it as site, not as a channel file."
            )
        if not stored.is_stored(files[path]):
            raise ValueError(
                f"{path} is not in ris-gym's channel format, so its axes are not known. Convert it "
                "with: ris-gym channels import FILE --direct 'name[S,K,M]' --device-ris "
                "'name[S,K,N]' --ris-ap 'name[S,M,N]' --out set.npz, with each variable's axes in "
                f"the file's order; or use load_channels. {sources.contents(files)}"
            )
        return stored.read(path, files[path], mapped=True, verify=verify)


def _stored_parts(files: Files) -> Iterator[tuple[str, Links]]:
    for path, found in files.items():
        if stored.SITE_MARK in found:
            raise ValueError(f"{path} is a ray-traced site. Read it with load_site.")
        if not stored.is_stored(found):
            wanted = ", ".join(f"{link}={mapping.example(link)!r}" for link in mapping.LETTERS)
            raise ValueError(
                f"{sources.contents({path: found})} Say which variable is which link, with its "
                f"axes in the file's order, as in {wanted}. S is samples, K devices, M antennas "
                "and N elements; write conj(...) where the file holds a link's conjugate."
            )
        yield str(path), stored.read(path, found)


def _mapped_parts(files: Files, mappings: Sequence[Mapping]) -> Iterator[tuple[str, Links]]:
    for places in sources.batches(files, mappings):
        label = _label([path for path, _ in places.values()])
        plans = {m.link: [_plan(files, m, a, places[a]) for a in m.arrays] for m in mappings}
        for link, (first, *others) in plans.items():
            if others and others[0].shape != first.shape:
                raise ValueError(
                    f"{label}: the real part of {link} has shape {first.shape}, but the imaginary "
                    f"part has {others[0].shape}."
                )
        shared = [m.link for m in mappings if not any(array.has("S") for array in m.arrays)]
        sizes = samples.check_shapes(label, {k: v[0].shape for k, v in plans.items()}, shared)
        samples.check_total(label, sizes["K"] * sizes["M"])
        arrays = {m.link: _values(files, m, places, plans[m.link]) for m in mappings}
        if "direct" not in arrays:
            arrays["direct"] = np.zeros((1, sizes["K"], sizes["M"]), dtype=complex)
        yield label, samples.as_links(arrays, sizes["S"])


def _plan(files: Files, link: Mapping, array: Array, source: Source) -> axes.Plan:
    path, name = source
    variable = files[path][name]
    variables.check_size(path, name, variable.shape)
    with _explaining(link, source):
        if variable.load is None:
            raise ValueError(
                f"it is not an array of numbers, but: {variables.printable(variable.kind)}."
            )
        return axes.plan(link.link, array, variable)


def _values(
    files: Files, link: Mapping, places: dict[Array, Source], plans: list[axes.Plan]
) -> Complex:
    parts = []
    for array, plan in zip(link.arrays, plans, strict=True):
        path, name = places[array]
        stored_values = readers.read(path, files[path], name)
        with _explaining(link, (path, name)):
            part = plan.apply(stored_values)
            parts.append(part if len(plans) == 1 else axes.real_part(part))
    with np.errstate(all="ignore"):
        values = parts[0] if len(parts) == 1 else variables.paired(*parts)
        # A small part of a variable is copied, so that the rest can be freed.
        partial = math.prod(plans[0].stored) > values.size
        values = np.array(values, dtype=complex, order="C", copy=partial or None)
        if link.conjugate:
            np.conjugate(values, out=values)
        if link.scale != 1:
            values *= link.scale
    samples.check_finite(f"{path}, {variables.printable(name)}", link.link, values)
    return values


@contextlib.contextmanager
def _explaining(link: Mapping, source: Source) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        path, name = source
        raise ValueError(
            f"{path}: {link} does not fit {variables.printable(name)}: {error}"
        ) from None


def _sizes(links: Links) -> dict[str, tuple[int, ...]]:
    return {link: values.shape[1:] for link, values in tree.named_arrays(links).items()}


def _label(paths: list[Path]) -> str:
    distinct = list(dict.fromkeys(map(str, paths)))
    return ", ".join(distinct[:3]) + (", ..." if distinct[3:] else "")
