"""`ris-gym sweep`: methods over a grid of parameters."""

import argparse
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from ris_experiments.cli import flags
from ris_experiments.cli.compare_command import parse_methods
from ris_experiments.sweeps import limits
from ris_experiments.sweeps.file import read_sweep_file
from ris_experiments.sweeps.sweeping import DEFAULT_DRAWS, sweep
from ris_gym.checks import check_names
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.tasks.options import task_class

_EXAMPLE = """Methods are written as for compare, and lower-bound is one too. Flags replace a file's
values. For example: ris-gym sweep RISAirComp oracle random-phases --grid num_elements=16,32,64
--draws 50 --out elements"""

_NUMBER = r"[-+]?\d{1,15}(?:\.\d{1,15})?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER}):({_NUMBER})")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLE
    parser.add_argument("source", metavar="ID|FILE", help="an environment, or a .toml file")
    parser.add_argument("methods", nargs="*", metavar="METHOD", help="solvers and agents")
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument(
        "--methods", dest="more", metavar="METHOD", help="the same, after other flags", **several
    )
    parser.add_argument(
        "--grid",
        metavar="NAME=VALUES",
        help="what to vary, as num_elements=16,32,64 or snr_db=0:3:18 (first:step:last)",
        **several,
    )
    flags.add_settings(parser)
    parser.add_argument("--draws", type=int, help=f"at each point (default: {DEFAULT_DRAWS})")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each run")
    parser.add_argument(
        "--histories", action="store_true", default=None, help="keep the solvers' series"
    )
    add_execution(parser)
    flags.add_seed(parser)
    parser.set_defaults(seed=None)
    flags.add_out(parser, "the folder of rows, tables and plots (default: sweep)", "sweep")
    flags.add_json(parser)


def add_execution(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def run(arguments: argparse.Namespace) -> None:
    source = arguments.source
    is_file = source.lower().endswith(".toml") or (Path(source).is_file() and "." in source)
    given: dict[str, Any] = {"env": source, "grid": {}, "set": {}}
    if is_file:
        given = read_sweep_file(Path(source))
    env_id = full_id(given.pop("env"))
    system, options = configure_id(env_id)
    axes, fixed = _axes(arguments.grid), flags.settings(arguments.set)
    grid = {k: v for k, v in given.pop("grid").items() if k not in fixed} | axes
    settings = {k: v for k, v in given.pop("set").items() if k not in axes} | fixed
    # Otherwise a name such as "draws" would be taken for an argument of sweep().
    task = settings.get("task", options.task)
    known = [*system.parameter_names(), *task_class(task).options_class.names()]
    check_names("parameter or option", settings, known)
    methods = parse_methods([*arguments.methods, *arguments.more])
    if not methods and not is_file:
        raise ValueError(f"Name at least one method, as in: ris-gym sweep {source} oracle")
    keys = ("draws", "seed", "time_limit", "histories")
    given |= {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    if methods:
        given["methods"] = methods
    report = sweep(
        env_id,
        grid=grid,
        out=arguments.out,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        verbose=not arguments.json,
        **given,
        **settings,
    )
    print(
        report.to_json() if arguments.json else f"\nThe rows and the plot are in {arguments.out}."
    )


def _axes(assignments: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, values = (part.strip() for part in assignment.partition("="))
        if not name or not values:
            raise ValueError(f"Expected NAME=VALUES, as in num_elements=16,32; got {assignment!r}.")
        if name in axes:
            raise ValueError(f"{name} is swept twice.")
        axes[name] = values.split(",") if name.endswith("_file") else _values(name, values)
    return axes


def _values(name: str, text: str) -> list[Any]:
    """A range, a JSON list, or values between commas."""
    if match := _RANGE.fullmatch(text):
        first, step, last = map(Decimal, match.groups())
        count = int((last - first) / step) + 1 if step and (last - first) * step >= 0 else 0
        if not 2 <= count <= limits.MAX_POINTS:
            raise ValueError(
                f"{name}={text} is first:step:last, and makes {count:,} values. "
                f"A range may have from 2 to {limits.MAX_POINTS:,}."
            )
        return [flags.value(str(first + index * step)) for index in range(count)]
    for candidate in (text, f"[{text}]"):
        if isinstance(values := flags.value(candidate), list):
            return values
    return [flags.value(word) for word in text.strip("[]").split(",")]
