"""Training the agents of a table, and comparing its methods. Whatever is finished is kept."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import ris_agents
from ris_baselines import ORACLE_VERSION, gradient_rule
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.tuning import tune
from ris_experiments.comparison import compare
from ris_experiments.machine import machine
from ris_experiments.methods.content import digest
from ris_experiments.methods.method import Method
from ris_experiments.reports.report import Report
from ris_experiments.results.catalogue import Entry, Shipped, Table, Trained, TunedRule
from ris_experiments.text import file_name
from ris_gym import __version__
from ris_gym.envs.registry import configure_id
from ris_gym.storage import write_text

FOLDER = Path("runs/results")


def measure(table: Table, folder: Path, solvers_only: bool = False) -> Report:
    """The table's report. Solvers and agents are run apart, so new agents need no new solves."""
    solvers = {
        name: _tuned(entry, table, folder) if isinstance(entry, TunedRule) else entry
        for name, entry in table.methods.items()
        if not isinstance(entry, Shipped | Trained)
    }
    agents = {k: v for k, v in table.methods.items() if k not in solvers and not solvers_only}
    if not agents:
        return _compared(table, solvers, folder)
    rows = _compared(table, solvers, folder).rows if solvers else ()
    played = _compared(table, {k: _method(v, table, folder) for k, v in agents.items()}, folder)
    others = [row for row in rows if row.name not in played]
    return dataclasses.replace(played, rows=(*played.rows, *others))


def trained(entry: Trained, table: Table, folder: Path) -> list[ris_agents.Agent]:
    """One agent for each seed."""
    arguments = _environment(table) | entry.arguments
    name = f"{table.env_id}-{_digest(arguments)}"
    return [
        ris_agents.train(
            table.env_id, seed=seed, out=folder / f"{name}-{seed}", progress=True, **arguments
        )
        for seed in entry.seeds
    ]


def _tuned(entry: TunedRule, table: Table, folder: Path) -> Method:
    settings = _environment(table) | entry.played_with
    path = folder / f"{table.env_id}-rule-{_digest(settings)}.json"
    if not path.exists():
        count = 16 if configure_id(table.env_id, **settings)[1].ages else None
        write_text(path, json.dumps(tune(plan_cases(table.env_id, settings, "validation", count))))
    return Method(gradient_rule.NAME, options=json.loads(path.read_text()), **entry.played_with)


def _environment(table: Table) -> dict[str, Any]:
    return {name: value for name, value in table.settings.items() if name != "episodes"}


def _method(entry: Entry, table: Table, folder: Path) -> Method:
    if isinstance(entry, Shipped):
        return Method([ris_agents.pretrained(table.env_id)], **entry.played_with)
    assert isinstance(entry, Trained)
    return Method(trained(entry, table, folder), **entry.played_with)


def _compared(table: Table, methods: dict[str, Any], folder: Path) -> Report:
    own = {name: _identity(method) for name, method in methods.items()}
    identity = __version__, ORACLE_VERSION, machine(), table.settings, own
    path = folder / f"{file_name(table.env_id)}-report-{_digest(identity)}"
    if not (path / "report.json").exists():
        compare(table.env_id, methods, **table.settings).save(path, bare=True)
    return Report.load(path)


def _identity(method: Any) -> Any:
    if isinstance(method, str) or not isinstance(method.method, list):
        return repr(method)
    return method.settings, digest([sorted(agent.weights.items()) for agent in method.policies])


def _digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:8]
