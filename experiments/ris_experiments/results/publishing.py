"""A small copy of a report's folder, for the repository's published/. `verify` accepts it.

`python -m ris_experiments.results.publishing FOLDER published/NAME` makes one.
"""

import argparse
import dataclasses
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ris_baselines.running.cases import Draws
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.running.replaying import free_variables, replay
from ris_baselines.running.runs import DESIGN, Answers, answer_array, column
from ris_experiments.reports.report import Report
from ris_experiments.reports.rows import Row
from ris_experiments.verification import TOLERANCE, verify

BUDGET = 150_000
"""Bytes of designs and actions. A table that needs more keeps those of its first cases."""

_SINGLE = {"f": np.float32, "c": np.complex64}


def publish(report: Report, folder: Path, budget: int = BUDGET) -> None:
    """Write every score, and as many designs as fit, in their smallest form that scores alike."""
    assert report.provenance is not None
    count, seed = len(report.seeds), report.provenance["seed"]
    cases = plan_cases(report.env_id, report.settings, "test", count, seed)
    rows = [_rounded(_compact(row, cases)) for row in report.rows]
    kept = max(2, count * budget // max(sum(map(_size, rows)), 1))
    shortened = tuple(_first_cases(row, kept) for row in rows)
    dataclasses.replace(report, rows=shortened).save(folder, bare=True)
    if not (found := verify(folder, partial=True)):
        raise ValueError(f"{folder} does not pass: {found}")
    print(f"{folder}: {str(found).splitlines()[0]}", flush=True)


def _compact(row: Row, cases: Draws) -> Row:
    if row.answers is None or not all(_is_design(answer) for answer in row.answers.flat):
        return row
    own = cases[: row.episodes]
    free = np.stack([answer_array(free_variables(own, answers)) for answers in row.answers])
    for candidate in (_mapped(_single, free), _mapped(_single, row.answers)):
        runs = [run for answers in candidate for run in replay(own, answers)]
        if all(
            np.allclose(column(runs, name), getattr(row, name).ravel(), 0, TOLERANCE / 4)
            for name in ("score_db", "cost_db", "feasible")
        ):
            return dataclasses.replace(row, answers=candidate)
    return row


def _is_design(answer: Any) -> bool:
    return bool(answer) and all(name.startswith(DESIGN) for name in answer)


def _mapped(function: Callable[[Any], Any], answers: Answers) -> Answers:
    return answer_array([function(answer) for answer in answers.flat]).reshape(answers.shape)


def _single(answer: Any) -> Any:
    return {k: v.astype(_SINGLE.get(v.dtype.kind, v.dtype)) for k, v in answer.items()}


def _rounded(row: Row) -> Row:
    """Seventeen digits would treble the file."""
    names = "score_db", "cost_db", "gap_db", *["merit"] * (row.merit is not None)
    arrays = {name: getattr(row, name).round(6) for name in names}
    return dataclasses.replace(row, **arrays, cpu_seconds=row.cpu_seconds.round(8))


def _size(row: Row) -> int:
    answers = () if row.answers is None else row.answers.flat
    content = b"".join(array.tobytes() for answer in answers for array in answer.values())
    return len(zlib.compress(content))


def _first_cases(row: Row, count: int) -> Row:
    if row.answers is None:
        return row
    answers = row.answers.copy()
    answers[:, count:] = _mapped(lambda answer: None if answer else answer, answers[:, count:])
    return dataclasses.replace(row, answers=answers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    parser.add_argument("copy", type=Path)
    parser.add_argument("--budget", type=int, default=BUDGET, help=f"default: {BUDGET:,} bytes")
    given = parser.parse_args()
    publish(Report.load(given.report), given.copy, given.budget)
