"""A report as a table with its notes: plain, Markdown or LaTeX."""

import textwrap
from typing import Any

import numpy as np

from ris_experiments import text
from ris_experiments.reports.rows import Findings
from ris_gym.checks import counted
from ris_gym.envs.registry import configure_id, env_ids
from ris_gym.parts import find_part

_WIDTH = 100


def render(report: Findings, style: text.Style) -> str:
    escape = {"text": _wrapped, "markdown": text.markdown, "latex": text.latex}[style]
    summary = [row.summary(report.rows[0]) for row in report.rows]
    parts = [escape(f"{title(report)}. {report.source}"), _main_table(report, summary, style)]
    served = report.rows[0].feasible
    if served.any() and not served.all():
        cases = counted(served.sum(), "case")
        parts.append(escape(f"On the {cases} where the oracle meets every demand:"))
        parts.append(_served_table(summary, style))
    bullet = {"text": "", "markdown": "- ", "latex": r"\par "}[style]
    return "\n\n".join([*parts, "\n".join(bullet + escape(note) for note in _notes(report))])


def title(report: Findings) -> str:
    settings = ", ".join(f"{name}={value}" for name, value in report.settings.items())
    return report.env_id + (f" with {settings}" if settings else "")


def _main_table(report: Findings, summary: list[dict[str, Any]], style: text.Style) -> str:
    merit = report.merit_label
    header = ["Method", "Kind", *([merit, "Of the oracle's"] if merit else []), "Gap (dB)"]
    header += ["95th pct", *([] if merit else [f"Cost ({report.unit})"])]
    header += ["Feasible", "Failed", "CPU (ms)", "Cases"]
    rows = [
        [
            row["method"],
            "" if row["kind"] == row["method"] else row["kind"],
            *(
                [_interval(row["merit"], row["merit_margin"]), text.share(row["merit_share"])]
                if merit
                else []
            ),
            _interval(row["gap_db"], row["gap_margin_db"]) if index else "0",
            _fixed(row["gap_p95_db"]) if index else "0",
            *([] if merit else [_fixed(row["cost_db"], 2)]),
            text.percent(row["feasible_share"]),
            row["failed"],
            _milliseconds(row["cpu_seconds"], "-" if index else "stored"),
            row["episodes"],
        ]
        for index, row in enumerate(summary)
    ]
    return text.table(header, rows, style, left=2)


def _served_table(summary: list[dict[str, Any]], style: text.Style) -> str:
    rows = [
        [
            row["method"],
            _interval(row["served_gap_db"], row["served_gap_margin_db"]),
            _interval(row["served_cost_gap_db"], row["served_cost_gap_margin_db"]),
            text.percent(row["served_feasible_share"]),
        ]
        for row in summary[1:]
    ]
    return text.table(["Method", "Gap (dB)", "Gap in cost (dB)", "Feasible"], rows, style)


def _notes(report: Findings) -> list[str]:
    oracle = report.rows[0]
    notes = [
        "The gap is the mean score above the oracle's, ± its paired 95% interval. "
        f"The oracle's recipe is version {report.oracle_version}."
    ]
    if report.merit_label:
        notes.append(
            f"{report.merit_label} is the mean over the cases, ± its own 95% interval. Its share "
            "is of the oracle's mean on the same cases. Gaps and bounds are those of the cost."
        )
    distances = (oracle.cost_db[0] - report.bound_db)[oracle.feasible[0]]
    if distances.size and np.isfinite(distances).all():
        notes.append(
            f"The proven lower bound lies {_fixed(distances.mean())} dB below the oracle on "
            f"average, and at most {_fixed(distances.max())} dB." + _scope(report.env_id)
        )
    if not oracle.feasible.all():
        notes.append(
            f"The oracle misses a demand on {counted((~oracle.feasible).sum(), 'case')}. "
            "Its score there is not the lowest possible, so the gap over all cases can flatter a "
            "method."
        )
    if oracle.feasible.any() and not oracle.feasible.all():
        notes.append(
            "Rank methods by the second table's gap, which is in score. Its gap in cost charges "
            "nothing for a missed demand, so a method lowers it by spending too little."
        )
    if any(row.episodes < oracle.episodes for row in report.rows):
        notes.append(
            "A row with fewer cases ran the first ones: compare its gap with the others, "
            "not its cost."
        )
    return notes + [f"{row.name}: {note}" for row in report.rows for note in row.notes]


def _scope(env_id: str) -> str:
    """Which designs the bound covers, if not all."""
    floor = find_part("floor", configure_id(env_id)[0]) if env_id in env_ids() else None
    return "" if floor is None else f" This bound b {floor.scope}. {floor.others}"


def _fixed(value: float | None, digits: int = 3) -> str:
    # Adding zero turns a rounded −0.0 into 0.0.
    return "-" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def _interval(mean: float | None, margin: float | None) -> str:
    return _fixed(mean) + ("" if margin is None else f" ± {_fixed(margin)}")


def _milliseconds(seconds: float | None, unknown: str) -> str:
    if seconds is None:
        return unknown
    return f"{1000 * seconds:,.0f}" if seconds >= 0.1 else f"{1000 * seconds:.3g}"


def _wrapped(sentences: str) -> str:
    return textwrap.fill(text.one_line(sentences), _WIDTH, break_on_hyphens=False)
