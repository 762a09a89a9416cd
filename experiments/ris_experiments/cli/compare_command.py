"""`ris-gym compare`."""

import argparse
import re
from pathlib import Path

from ris_baselines import gradient_rule, solver_names
from ris_baselines.running.cases import interface_of
from ris_experiments.cli import flags
from ris_experiments.comparison import compare
from ris_experiments.methods import Method, load_agent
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
        "methods", nargs="*", metavar="METHOD", help="compared with the oracle and the yardsticks"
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
    system, _ = configure_id(env_id, **settings)
    names = [*solver_names(system), gradient_rule.NAME]
    methods: dict[str, Method] = {}
    for word in [*arguments.methods, *arguments.more_methods]:
        name, method = parse_method(word, env_id, names)
        if name in methods:
            raise ValueError(f"The method {name!r} is given twice. Name one, as in other={word}.")
        methods[name] = method
    report = compare(
        env_id,
        methods,
        episodes=arguments.episodes,
        seed=arguments.seed,
        workers=arguments.workers,
        out=arguments.out,
        verbose=not arguments.json,
        **settings,
    )
    if arguments.json:
        print(report.to_json())


def parse_method(word: str, env_id: str, names: list[str]) -> tuple[str, Method]:
    spec = _SPEC.fullmatch(word)
    if spec is None or (word not in names and Path(word).is_dir()):
        return word, Method(load_agent(word, env_id, names))
    # A comma inside a list, as in sizes=[1,2], does not begin another option.
    given = flags.settings(re.split(r",(?=\w+=)", spec["options"]) if spec["options"] else [])
    episodes, settings = given.pop("episodes", None), interface_of(given)
    options = {name: value for name, value in given.items() if name not in settings}
    method = spec["method"]
    if method not in names:
        parts = [method] if Path(method).is_dir() else method.split("+")
        method = [load_agent(part, env_id, names) for part in parts]
    name = spec["name"] or (word if options or settings else spec["method"])
    return name, Method(method, options=options, episodes=episodes, **settings)
