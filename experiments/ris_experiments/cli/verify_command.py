"""`ris-gym verify`."""

import argparse
from pathlib import Path

from ris_baselines.running.marks import DATA_OPTIONS
from ris_experiments.cli import flags
from ris_experiments.verification import verify
from ris_gym.checks import check_names
from ris_gym.envs.registry import import_registering


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if a figure differs, and 2 if a report cannot be checked."
    parser.add_argument(
        "folders", nargs="+", type=Path, metavar="FOLDER", help="from compare --out"
    )
    flags.add_settings(parser, "where the report's data is, such as channel_file=channels.npz")
    parser.add_argument(
        "--partial", action="store_true", help="accept a folder that keeps only some designs"
    )
    parser.add_argument(
        "--import",
        dest="modules",
        action="append",
        default=[],
        metavar="MODULE",
        help="run this module first: the author's system, task or surface, once you trust it",
    )


def run(arguments: argparse.Namespace) -> int:
    data, status = flags.settings(arguments.set), 0
    check_names("setting", data, DATA_OPTIONS)
    for module in arguments.modules:
        import_registering(module)
    for folder in arguments.folders:
        found = verify(folder, partial=arguments.partial, **data)
        print(f"{folder}:\n{found}" if len(arguments.folders) > 1 else found, flush=True)
        status |= not found
    return status
