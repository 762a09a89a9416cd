"""`ris-gym compare`."""

import argparse
import re
from pathlib import Path
from typing import Any

from ris_experiments.cli import flags
from ris_experiments.comparison import compare
from ris_gym.envs.registry import configure_id, full_id

_METHOD_HELP = """A method is a solver's name, gradient-rule, the word pretrained, or an agent's
folder. Folders joined by + are training seeds of one method. NAME= before it names its row, and
:NAME=VALUE,... after it gives solver options, episodes, or options such as control. For example:
ris-gym compare RISAirComp pretrained dc:episodes=10 mine=runs/seed0+runs/seed1"""

_SPEC = re.compile(r"(?:(?P<name>[^=:]+)=)?(?P<method>.+?)(?::(?P<options>\w+=.*))?", re.DOTALL)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _METHOD_HELP
    flags.add_environment(parser)
    parser.add_argument(
        "methods",
        nargs="*",
        metavar="METHOD",
        help="compared with the reference baselines",
    )
    parser.add_argument(
        "--methods",
        dest="more_methods",
        action="extend",
        nargs="+",
        default=[],
        metavar="METHOD",
        help="the same, for use after other flags",
    )
    parser.add_argument(
        "--episodes", type=int, help="the number of cases (default: 200, or a file's test samples)"
    )
    parser.add_argument("--workers", type=int, default=1, help="processes for solvers (default: 1)")
    flags.add_seed(parser)
    flags.add_out(parser, "a folder for the report as CSV, JSON, Markdown, LaTeX and a plot")
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    env_id, settings = full_id(arguments.env), flags.settings(arguments.set)
    configure_id(env_id, **settings)
    report = compare(
        env_id,
        parse_methods([*arguments.methods, *arguments.more_methods]),
        episodes=arguments.episodes,
        seed=arguments.seed,
        workers=arguments.workers,
        out=arguments.out,
        verbose=not arguments.json,
        **settings,
    )
    if arguments.json:
        print(report.to_json())


def parse_methods(words: list[str]) -> dict[str, Any]:
    """The methods by name, as `compare` and `sweep` take them."""
    methods: dict[str, Any] = {}
    for word in words:
        name, method = _parsed(word)
        if name in methods:
            raise ValueError(f"The method {name!r} is given twice. Name one, as in other={word}.")
        methods[name] = method
    return methods


def _parsed(word: str) -> tuple[str, Any]:
    spec = _SPEC.fullmatch(word)
    if spec is None or Path(word).is_dir():
        return word, word
    # A comma inside a list, as in sizes=[1,2], does not begin another option.
    given = flags.settings(re.split(r",(?=\w+=)", spec["options"]) if spec["options"] else [])
    seeds = [spec["method"]] if Path(spec["method"]).is_dir() else spec["method"].split("+")
    name = spec["name"] or (word if given.keys() - {"episodes"} else spec["method"])
    if "method" in given:
        raise ValueError(f"{word!r} has an option named method. Write NAME=METHOD.")
    return name, {"method": seeds, **given}
