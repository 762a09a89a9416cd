"""Our own format for sites: a compressed `.npz` of numbers. `docs/sites.md` lists its entries."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import limits
from ris_gym.channels.files import readers, stored
from ris_gym.channels.files.variables import Catalog, FileError
from ris_gym.channels.sites.rays import COLUMNS, Rays
from ris_gym.channels.sites.site import LINKS, Site
from ris_gym.checks import coerce
from ris_gym.storage import replacing

VERSION = 1

_OPTIONAL = ("surface_of", "normal", "ap_axis", "carrier_hz", "positions")


def save_site(path: str | os.PathLike[str], site: Site) -> None:
    """Write a site to a `.npz` file that `load_site` and `site=` take: whole, or not at all."""
    site, target = coerce("site", site, Site), stored.check_target(path)
    arrays: dict[str, Any] = {stored.SITE_MARK: VERSION}
    arrays |= {name: value for name in _OPTIONAL if (value := getattr(site, name)) is not None}
    arrays["credit"] = np.frombuffer(site.credit.encode(), np.uint8)
    for link in LINKS:
        rays = getattr(site, link)
        table = np.ascontiguousarray(rays.table().T)  # Columns compress better than rows.
        single = table.astype(np.float32)
        arrays |= {
            link: single if (single == table).all() else table,
            f"{link}_counts": rays.counts,
        }
    with replacing(target) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read(path: Path, found: Catalog) -> Site:
    if stored.SITE_MARK not in found:
        other = "holds channels, for channel_file" if stored.is_stored(found) else "is not a site"
        raise FileError(
            f"{path} {other}. Read a ray tracer's files with load_site(direct=..., device_ris=..., "
            "ris_ap=...), and write them with save_site."
        )
    if (version := stored.whole_number(path, found, stored.SITE_MARK)) > VERSION:
        raise FileError(
            f"{path} is in version {version} of the site format, and this ris-gym reads up to "
            f"{VERSION}. Upgrade ris-gym."
        )

    def entry(name: str) -> NDArray[Any]:
        if name not in found:
            raise ValueError(f"it has no {name}.")
        if math.prod(found[name].shape) > COLUMNS * limits.MAX_SITE_RAYS:
            raise ValueError(f"its {name} is past the limit of {limits.MAX_SITE_RAYS:,} rays.")
        return readers.read(path, found, name)

    try:
        links = [_rays(link, entry(link), entry(f"{link}_counts")) for link in LINKS]
        facts: dict[str, Any] = {name: entry(name)[()] for name in _OPTIONAL if name in found}
        return Site(*links, **facts, credit=entry("credit").tobytes().decode(errors="replace"))
    except FileError:
        raise
    except ValueError as error:
        raise FileError(f"{path} is damaged: {error}") from None


def _rays(link: str, columns: NDArray[Any], counts: NDArray[Any]) -> Rays:
    sound = counts.ndim == 1 and counts.dtype.kind in "iu" and counts.min(initial=0) >= 0
    if not (sound and columns.dtype.kind == "f" and columns.shape == (COLUMNS, counts.sum())):
        raise ValueError(f"its {link} does not match {link}_counts.")
    return Rays.from_table(columns.T, counts)
