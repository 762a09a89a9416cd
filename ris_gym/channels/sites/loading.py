"""`load_site`: telling what was given, and handing it to its reader."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from ris_gym.channels.files import readers
from ris_gym.channels.sites import deepmimo, insite, sionna, stored
from ris_gym.channels.sites.site import Site
from ris_gym.checks import Range, coerce, nearest

SHIPPED = {"munich": Path(__file__).with_name("munich.npz")}

SiteSource = str | os.PathLike | Site


def load_site(
    source: Any = None,
    *,
    direct: Any = None,
    device_ris: Any = None,
    ris_ap: Any = None,
    normal: Any = None,
    ap_axis: Any = None,
    carrier_hz: float | None = None,
    transmit_dbm: float | None = None,
    drop_silent: Literal["devices", "samples"] | None = None,
) -> Site:
    """Read a site from Wireless InSite, DeepMIMO 4, Sionna RT, or a file of `save_site`.

    Args:
        source: "munich", a saved file, a DeepMIMO scenario's folder, or Sionna's `Paths` from the
            access point and the surface. A list of these makes one site of several surfaces.
        direct: The access point to the users: InSite's text file, Sionna's `Paths`, or with a
            DeepMIMO folder the name of a pair, such as "t001_tx000_r000". `None` is blocked.
        device_ris: The surface to the users, likewise.
        ris_ap: The access point to the surface, likewise.
        normal: The direction that the surface faces, or one for each surface.
        ap_axis: The direction of the access point's line of antennas.
        carrier_hz: The frequency of the tracing, where the source does not say.
        transmit_dbm: The power that was sent for InSite's received powers. By default 30.
        drop_silent: Either value drops the users that have no path, which environments refuse.
    """
    drop_silent = coerce("drop_silent", drop_silent, Literal["devices", "samples"] | None)
    sent = coerce("transmit_dbm", transmit_dbm, Annotated[float, Range(-100, 100)] | None)
    links = direct, device_ris, ris_ap
    if source is None and not any(map(sionna.is_paths, links)):
        site = insite.read(*_files(links), 30.0 if sent is None else sent)
    elif sent is not None:
        raise ValueError("transmit_dbm applies only to InSite's text files.")
    elif isinstance(source, list | tuple) and source:
        site = Site.join([_read(own, links) for own in source])
    else:
        site = _read(source, links)
    facts = {"normal": normal, "ap_axis": ap_axis, "carrier_hz": carrier_hz}
    given = dataclasses.replace(site, **{k: v for k, v in facts.items() if v is not None})
    check_carrier(site, given.carrier_hz)
    return given.select(users=~site.silent) if drop_silent else given


def open_site(source: SiteSource) -> Site:
    """That of the option `site`. All environments share one copy, until the file changes."""
    if isinstance(source, Site):
        return source
    path = SHIPPED.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if path.suffix.lower() != ".npz":
        raise ValueError(
            f"site must be {' or '.join(map(repr, SHIPPED))}, a Site, or a .npz of save_site, "
            f"got {os.fspath(source)!r:.200}.{nearest(source, SHIPPED)} Import a ray tracer's "
            "files with load_site, or with 'ris-gym channels import'."
        )
    status = (path := path.expanduser()).stat()
    return _opened(path, (path.resolve(), status.st_ino, status.st_mtime_ns, status.st_size))


def check_carrier(site: Site, carrier_hz: float | None) -> None:
    if site.carrier_hz and carrier_hz and abs(carrier_hz / site.carrier_hz - 1) > 1e-6:
        raise ValueError(
            f"carrier_hz={carrier_hz:g} disagrees with the site, which was traced at "
            f"{site.carrier_hz:g}."
        )


@functools.lru_cache(maxsize=4)
def _opened(path: Path, stamp: tuple[Any, ...]) -> Site:
    with readers.opened(path) as files:
        return stored.read(path, files[path])


def _read(source: Any, links: tuple[Any, Any, Any]) -> Site:
    if source is None:
        if not all(map(sionna.is_paths, links[links[0] is None :])):
            raise ValueError("If one link is Sionna's Paths, all must be. Only direct may be None.")
        return sionna.read(*links)
    named = isinstance(source, str | os.PathLike)
    if named and source not in SHIPPED and (folder := Path(source).expanduser()).is_dir():
        return deepmimo.read(folder, *links)
    if any(link is not None for link in links):
        raise ValueError("Beside a source, direct, device_ris and ris_ap need a DeepMIMO folder.")
    if sionna.is_paths(source):
        return sionna.read_one(source)
    if not (named or isinstance(source, Site)):
        raise ValueError(f"source must be a name, a path or Sionna's Paths, got {source!r:.80}.")
    if named and source not in SHIPPED and Path(source).suffix.lower() != ".npz":
        raise ValueError(
            f"{source} is no folder, no .npz file and no shipped site.{nearest(source, SHIPPED)} "
            "Give InSite's files as direct, device_ris and ris_ap."
        )
    return open_site(source)


def _files(links: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    if not all(isinstance(link, str | os.PathLike) for link in links[links[0] is None :]):
        raise ValueError(
            "Give a source, or a file for each of direct, device_ris and ris_ap. Only direct may "
            "be left out, if it is blocked."
        )
    direct, device_ris, ris_ap = (None if own is None else Path(own).expanduser() for own in links)
    return direct, device_ris, ris_ap
