"""`ris-gym list`."""

import argparse
import inspect
import json
from typing import Any

import numpy as np

from ris_baselines.registry import find_solver, option_names
from ris_baselines.running.cases import Draws
from ris_baselines.running.references import TaskBaselines, baselines_of
from ris_experiments import text
from ris_experiments.cli import flags
from ris_gym import System
from ris_gym.checks import describe, type_hints
from ris_gym.envs.registry import configure_id, env_ids, full_id
from ris_gym.tasks.options import names_file


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "env", nargs="?", metavar="ID", help="show this one's parameters, options and solvers"
    )
    flags.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    found: Any
    if arguments.env is None:
        found = [_overview(env_id) for env_id in env_ids()]
        shown = _overview_table(found)
    else:
        found = _details(full_id(arguments.env))
        shown = _detail_tables(found)
    print(json.dumps(found, indent=2, default=str) if arguments.json else shown)


def _overview(env_id: str) -> dict[str, Any]:
    system, _ = configure_id(env_id)
    return {
        "id": env_id,
        "system": type(system).__name__,
        "sizes": {k: v for k, v in system.parameters().items() if k.startswith("num_")},
        "solvers": _baselines(env_id).solvers(),
        "baselines": list(_baselines(env_id).policies()),
    }


def _details(env_id: str) -> dict[str, Any]:
    (system, options), baselines = configure_id(env_id), _baselines(env_id)
    listed, parameters = _fields(options, vars(options)), _fields(system, system.parameters())
    for name in (*options.dictated, *options.unused_parameters):
        (parameters | listed)[name]["allowed"] = "no other, in this task"
    return {
        "id": env_id,
        "system": type(system).__name__,
        "parameters": parameters,
        "options": listed,
        "solvers": {name: _solver_options(system, name) for name in baselines.solvers()},
        "baselines": list(baselines.policies()),
    }


def _baselines(env_id: str) -> TaskBaselines:
    return baselines_of(Draws(*configure_id(env_id), np.zeros(0, np.int64), None))


def _fields(record: Any, values: dict[str, Any]) -> dict[str, Any]:
    hints = type_hints(type(record))
    return {
        name: {
            "value": value,
            "allowed": "a path" + " or munich" * (name == "site")
            if names_file(name)
            else describe(hints[name]),
        }
        for name, value in values.items()
    }


def _solver_options(system: System, name: str) -> dict[str, Any]:
    solver = find_solver(system, name)
    parameters = inspect.signature(solver).parameters
    defaults = {option: parameters[option].default for option in option_names(solver)}
    return {k: "required" if v is inspect.Parameter.empty else v for k, v in defaults.items()}


def _overview_table(found: list[dict[str, Any]]) -> str:
    rows = [
        [
            entry["id"],
            ", ".join(f"{v} {k.removeprefix('num_')}" for k, v in entry["sizes"].items()),
            " ".join(entry["solvers"] or entry["baselines"]),
        ]
        for entry in found
    ]
    table = text.table(["Id", "Sizes", "Solvers"], rows, left=3)
    return f"{table}\n\n'ris-gym list ID' shows the parameters and options of one."


def _detail_tables(found: dict[str, Any]) -> str:
    parts = [f"{found['id']} ({found['system']})"]
    for heading, key in (("Parameter", "parameters"), ("Option", "options")):
        rows = [[k, _shown(field["value"]), field["allowed"]] for k, field in found[key].items()]
        parts.append(text.table([heading, "Value", "Allowed"], rows, left=3))
    rows = [
        [name, " ".join(f"{k}={_shown(v)}" for k, v in options.items())]
        for name, options in found["solvers"].items()
    ]
    parts += [text.table(["Solver", "Options"], rows, left=2)] if rows else []
    return "\n\n".join([*parts, f"Baselines: {' '.join(found['baselines']) or 'none'}"])


def _shown(value: Any) -> str:
    """As `--set` would take it."""
    return (
        value if isinstance(value, str) else json.dumps(value, default=str, separators=(",", ":"))
    )
