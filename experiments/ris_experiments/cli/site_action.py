"""`ris-gym channels` on ray-traced sites."""

import argparse
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ris_experiments import text
from ris_gym.channels.files import stored
from ris_gym.channels.sites import insite
from ris_gym.channels.sites.loading import SHIPPED, load_site
from ris_gym.channels.sites.rays import Rays
from ris_gym.channels.sites.site import LINKS, Site
from ris_gym.channels.sites.stored import save_site

FACTS = ("normal", "ap_axis", "carrier_hz", "transmit_dbm")

_HINT = "To read a site, give each link its file: --direct FILE --device-ris FILE --ris-ap FILE"


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "ray-traced sites",
        "FILE is munich, a saved site or a DeepMIMO folder, whose pairs the links' flags may name. "
        "Without a FILE, those flags name Wireless InSite's files.",
    )
    for flag, what in {
        "--normal": "that the surface faces",
        "--ap-axis": "of the AP's array",
    }.items():
        group.add_argument(flag, nargs="+", metavar="XYZ", help=f"the direction {what}: 0 -1 0")
    group.add_argument("--carrier-hz", type=float, metavar="HZ", help="the frequency")
    group.add_argument(
        "--transmit-dbm", type=float, metavar="DBM", help="the power sent in InSite (default: 30)"
    )


def applies(files: list[Path]) -> bool:
    return not files or any(_is_site(path) or insite.is_listing(path) for path in files)


def run(arguments: argparse.Namespace, target: Path | None) -> None:
    if arguments.env or arguments.set or arguments.group != 1:
        raise ValueError(
            "--env, --set and --group do not apply to a site: episodes draw its users."
        )
    given = {name: getattr(arguments, name) for name in (*LINKS, *FACTS, "drop_silent")}
    given = {name: value for name, value in given.items() if value is not None}
    given |= {name: _direction(name, given[name]) for name in FACTS[:2] if name in given}
    if not any(map(_is_site, arguments.files)):
        if arguments.files and (target or given):
            raise ValueError(f"{arguments.files[0]} lists rays, and takes no mapping. {_HINT}")
        if arguments.files:
            return _show_listings(arguments)
        if not given.keys() >= set(LINKS[1:]):
            raise ValueError(f"Give a FILE. {_HINT}")
    sources = [str(path) for path in arguments.files]
    site = load_site(sources if len(sources) > 1 else next(iter(sources), None), **given)
    report = _measured(site)
    if target is not None:
        save_site(target, site)
        report["out"] = str(target)
    print(json.dumps(report, indent=2) if arguments.json else _as_text(report))


def _is_site(path: Path) -> bool:
    if str(path) in SHIPPED or (path.expanduser() / "params.json").is_file():
        return True
    try:
        with zipfile.ZipFile(path.expanduser()) as archive:
            return f"{stored.SITE_MARK}.npy" in archive.namelist()
    except Exception:  # The readers of channel files will say what is wrong with it.
        return False


def _direction(name: str, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in " ".join(words).strip("([])").replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{name} must be three numbers, got {' '.join(words)!r}.") from None


def _show_listings(arguments: argparse.Namespace) -> None:
    found = {str(path): _link(insite.listing(path).rays(30.0)) for path in arguments.files}
    print(
        json.dumps({"files": found}, indent=2) if arguments.json else f"{_table(found)}\n\n{_HINT}"
    )


def _link(rays: Rays) -> dict[str, Any]:
    powers = (abs(rays.gains) ** 2).sum(-1)
    return {
        "lists": len(rays),
        "empty": int((rays.counts == 0).sum()),
        "rays": int(rays.counts.sum()),
        "median_gain_db": 10 * np.log10(np.median(powers[powers > 0])) if powers.any() else None,
    }


def _measured(site: Site) -> dict[str, Any]:
    return {
        "surfaces": site.num_surfaces,
        "users": site.num_users,
        "silent_users": int(site.silent.sum()),
        "links": {name: _link(getattr(site, name)) for name in LINKS},
        **{name: np.array(getattr(site, name)).tolist() for name in FACTS[:3]},
        "digest": site.digest,
        "credit": site.credit,
    }


def _table(links: dict[str, dict[str, Any]]) -> str:
    rows = [
        (name, *counts, "" if gain is None else f"{gain:.1f}")
        for name, (*counts, gain) in ((name, link.values()) for name, link in links.items())
    ]
    return text.table(("Link", "Lists", "Empty", "Rays", "Median gain (dB)"), rows)


def _as_text(report: dict[str, Any]) -> str:
    lines = ["Surfaces: {surfaces}. Users: {users}, {silent_users} with no path.".format(**report)]
    lines += [_table(report["links"]), ""]
    for name in FACTS[:3]:
        value = report[name]
        shown = ", ".join(f"{number:.4g}" for number in np.ravel(value or 0))
        shown = "one for each surface" if np.size(value) > 3 else shown
        lines += [f"{name}: {shown if value else 'not known; give --' + name.replace('_', '-')}"]
    lines += [f"digest: {report['digest']}", *filter(None, [text.one_line(report["credit"])])]
    lines += ["", f"Wrote {text.one_line(report['out'])}"] if "out" in report else []
    return "\n".join(lines)
