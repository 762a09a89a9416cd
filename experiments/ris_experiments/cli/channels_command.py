"""`ris-gym channels inspect` and `ris-gym channels import`."""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

from ris_experiments import text
from ris_experiments.cli import flags, site_action
from ris_gym import Links
from ris_gym.channels import strength
from ris_gym.channels.files import loading, mapping, readers, save_channels, stored
from ris_gym.channels.files.sources import Files
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.tasks.recording import power_budget

_ENDS = {
    "direct": "the devices to the access point",
    "device_ris": "the devices to the surface",
    "ris_ap": "the surface to the access point",
}
_PATHS = ("direct", "reflected", "combined")
_HINT = """\
To read links, give each its variable and axes, in the order shown above:
  --direct 'name[S,K,M]' --device-ris 'name[S,K,N]' --ris-ap 'name[S,M,N]'
S is samples, K devices, M antennas and N elements. Write conj(...) for a conjugate."""


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for name, summary in {
        "inspect": "show a site, or a file's variables and with a mapping each link's gain and SNR",
        "import": "convert files to the format that channel_file or site takes",
    }.items():
        action = actions.add_parser(name, help=summary, description=summary)
        action.add_argument("files", nargs="*", type=Path, metavar="FILE")
        _add_mapping(action)
        action.add_argument(
            "--env",
            metavar="ID",
            help="whose powers set the SNR (default: RISAirComp, or AirComp without a surface)",
        )
        flags.add_settings(action)
        flags.add_json(action)
        site_action.add_flags(action)
        if name == "import":
            action.add_argument("--out", type=Path, required=True, help="the .npz file to write")


def run(arguments: argparse.Namespace) -> None:
    importing = arguments.action == "import"
    target = _target(arguments) if importing else None
    if site_action.applies(arguments.files):
        return site_action.run(arguments, target)
    for name in (name for name in site_action.FACTS if getattr(arguments, name) is not None):
        raise ValueError(f"--{name.replace('_', '-')} applies only to a ray-traced site.")
    texts = {link: getattr(arguments, link) for link in mapping.LETTERS}
    report: dict[str, Any] = {}
    with readers.opened(arguments.files) as files:
        if not importing:
            report["files"] = _variables(files)
        mapped = any(given is not None for given in texts.values())
        if importing or mapped or all(map(stored.is_stored, files.values())):
            links = loading.links_of(files, texts, arguments.drop_silent, arguments.group)
            report |= _measured(links, arguments)
        elif arguments.env or arguments.set or arguments.drop_silent or arguments.group != 1:
            raise ValueError(
                "--env, --set, --drop-silent and --group need a mapping: see --direct."
            )
    if target is not None:
        save_channels(target, links)
        report["out"] = str(target)
    print(json.dumps(report, indent=2) if arguments.json else _as_text(report))
    if report.get("warning"):
        warnings.warn(report["warning"], stacklevel=1)


def _add_mapping(parser: argparse.ArgumentParser) -> None:
    for link, ends in _ENDS.items():
        parser.add_argument(
            "--" + link.replace("_", "-"),
            metavar="MAPPING",
            help=f"the link from {ends}, such as '{mapping.example(link)}'",
        )
    parser.add_argument(
        "--drop-silent",
        choices=("samples", "devices"),
        help="what to drop where a device has no path at all",
    )
    parser.add_argument(
        "--group",
        type=int,
        default=1,
        metavar="COUNT",
        help="make every so many consecutive samples the devices of one sample",
    )


def _target(arguments: argparse.Namespace) -> Path:
    target = stored.check_target(arguments.out)
    if any(target.resolve() == path.expanduser().resolve() for path in arguments.files):
        raise ValueError(f"--out {target} would overwrite an input. Pick another name.")
    return target


def _variables(files: Files) -> dict[str, Any]:
    return {
        str(path): {
            name: {"shape": None if entry.load is None else entry.shape, "kind": entry.kind}
            for name, entry in found.items()
        }
        for path, found in files.items()
    }


def _measured(links: Links, arguments: argparse.Namespace) -> dict[str, Any]:
    env_id = full_id(arguments.env or ("RISAirComp" if links.has_ris else "AirComp"))
    system, _ = configure_id(env_id, **flags.settings(arguments.set))
    gains, budget = strength.gains_db(links), power_budget(system)
    present = [name for name in gains if name != "direct" or links.direct.any()]
    heard = gains["combined" if system.surface_blocks else "direct"]
    return {
        "samples": len(links),
        "num_devices": links.num_devices,
        "num_antennas": links.num_antennas,
        "num_elements": links.num_elements,
        "gain_db": {name: gains[name] for name in present},
        "env": env_id,
        "powers": budget and budget.settings,
        "snr_db": {k: gains[k] + budget.snr_db for k in present if budget and k in _PATHS},
        "warning": strength.scale_warning(heard, budget),
    }


def _as_text(report: dict[str, Any]) -> str:
    blocks = []
    for path, found in report.get("files", {}).items():
        rows = [
            (name, "" if entry["shape"] is None else entry["shape"], entry["kind"])
            for name, entry in found.items()
        ]
        table = text.table(("Variable", "Shape", "Kind"), rows, left=3)
        blocks.append(f"{text.one_line(path)}\n{table}")
    if "samples" not in report:
        return "\n\n".join([*blocks, _HINT])
    snrs = report["snr_db"]
    rows = [
        (name, f"{gain:.1f}", f"{snrs[name]:.1f}" if name in snrs else "")
        for name, gain in report["gain_db"].items()
    ]
    blocks.append(
        "S = {samples}, K = {num_devices}, M = {num_antennas}, N = {num_elements}\n".format(
            **report
        )
        + text.table(("Link", "Mean gain (dB)", "SNR (dB)"), rows)
    )
    if snrs:
        blocks.append(f"SNR at one antenna under random phases, with {report['powers']}.")
    if "out" in report:
        blocks.append(f"Wrote {text.one_line(report['out'])}")
    return "\n\n".join(blocks)
