"""Measuring a table one row at a time. Each row is kept as a report, so a run resumes."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ris_baselines import ORACLE_VERSION
from ris_baselines.running.evaluation import Cases
from ris_baselines.running.marks import data_hashes
from ris_experiments.comparison import report_on
from ris_experiments.machine import machine
from ris_experiments.methods.content import digest
from ris_experiments.methods.entrants import admit
from ris_experiments.reports.report import Report
from ris_experiments.reports.rows import Row

_NAME = "method"


def measured_row(cases: Cases, method: Any, folder: Path, *key: Any) -> Row:
    """The row of anything that `compare` takes, from `folder` if it was measured before.

    It is known by its machine, cases, options and weights. `key` is whatever else it depends on.
    """
    return _report(cases, method, folder, key)[_NAME]


def measured_table(cases: Cases, methods: Mapping[str, Any], folder: Path) -> Report:
    """The report of these methods, without the reference baselines that `compare` would add."""
    reports = {name: _report(cases, method, folder, ()) for name, method in methods.items()}
    first = next(iter(reports.values()))
    rows = [dataclasses.replace(report[_NAME], name=name) for name, report in reports.items()]
    return dataclasses.replace(first, rows=(first.rows[0], *rows))


def _report(cases: Cases, method: Any, folder: Path, key: tuple[Any, ...]) -> Report:
    entrant = admit(method, cases.env_id, cases)
    own = entrant.own(cases)
    seeds = [runner.identity(own) for runner in entrant.runners]
    known = ORACLE_VERSION, cases.env_id, repr((own.system, own.options)), cases.seeds, len(own)
    path = folder / digest(machine(), known, seeds, key, *data_hashes(own.options).values())
    if not (path / "report.json").exists():
        report_on(cases, {_NAME: method}).save(path, bare=True)
    return Report.load(path)
