"""A report as a table with its notes: plain, Markdown or LaTeX."""

import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from ris_experiments import text
from ris_experiments.methods import bounds, leaks
from ris_experiments.methods.solvers import IDEAL_MARK
from ris_experiments.reports.rows import Findings, Row
from ris_gym import System
from ris_gym.checks import check_names, coerce, counted
from ris_gym.envs.registry import configure_id, env_ids
from ris_gym.parts import find_part

_WIDTH = 100
_MARKS = leaks.MARK, bounds.MARK, IDEAL_MARK


def render(report: Findings, style: text.Style) -> str:
    escape = _wrapped if style == "text" else text.markdown
    summary = [row.summary(report.rows[0]) for row in report.rows]
    columns = _columns(report, summary)
    left_out = "served_gap", "cost" if report.merit_label else ""
    header, *rows = zip(
        *(own for name, own in columns.items() if name not in left_out), strict=True
    )
    parts = [escape(f"{title(report)}. {report.source}"), text.table(header, rows, style, left=2)]
    if _partly_served(report):
        cases = counted(report.rows[0].feasible.sum(), "case")
        parts.append(escape(f"On the {cases} where the oracle meets every demand:"))
        parts.append(_served_table(summary, style))
    bullet = "- " * (style == "markdown")
    return "\n\n".join([*parts, "\n".join(bullet + escape(note) for note in _notes(report))])


def for_paper(report: Findings, names: Sequence[str] | None, rows: Sequence[Row]) -> str:
    """A LaTeX table of the named columns. Whatever qualifies a row stands beside its name."""
    columns = _columns(report, [row.summary(report.rows[0]) for row in rows])
    if names is None:
        gap = "served_gap" if _partly_served(report) else "gap"
        names = [*(["merit", "share"] if report.merit_label else [gap]), "cpu"]
    check_names("column", coerce("columns", names, list | tuple), columns)
    names = sorted((name for name in names if name != "method"), key=lambda name: name != "kind")
    methods = ["Method", *(marked_name(report, row, said=names) for row in rows)]
    header, *cells = zip(methods, *(columns[name] for name in names), strict=True)
    notes = [f"{title(report)}. {report.source}", *_notes(report)]
    return text.column_table(header, cells, 1 + ("kind" in names), notes)


def title(report: Findings) -> str:
    settings = ", ".join(f"{name}={value}" for name, value in report.settings.items())
    return report.env_id + (f" with {settings}" if settings else "")


def marked_name(
    report: Findings, row: Row, name: str | None = None, said: Collection[str] = ()
) -> str:
    """A method's name, with what a reader must know of its figures, unless a column has `said`."""
    failed, infeasible = (row.statuses == "failed").sum(), (~row.feasible).sum()
    marks = {
        "kind": ", ".join(mark for mark in _MARKS if mark in row.kind),
        "cases": counted(row.episodes, "case") * (row.episodes < report.rows[0].episodes),
        "failed": f"{failed} failed" * int(failed > 0),
        "feasible": f"{text.percent(row.feasible.mean())} feasible" * int(infeasible > failed),
    }
    shown = ", ".join(mark for column, mark in marks.items() if mark and column not in said)
    return (name or row.name) + f" ({shown})" * bool(shown)


def system_of(report: Findings) -> System | None:
    """That of the report's id with its own settings, if the id is known here."""
    return configure_id(report.env_id)[0] if report.env_id in env_ids() else None


def _partly_served(report: Findings) -> bool:
    return bool(report.rows[0].feasible.any() and not report.rows[0].feasible.all())


def _columns(report: Findings, summary: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """By name, each column's head and cells."""

    def column(head: str, shown: Callable[..., Any], *keys: str, oracle: Any = None) -> list[Any]:
        cells = [shown(*(row[key] for key in keys)) for row in summary]
        own = (oracle if row["method"] == report.rows[0].name else None for row in summary)
        return [head, *(special or cell for special, cell in zip(own, cells, strict=True))]

    stored = "stored" if np.isnan(report.rows[0].cpu_seconds).all() else None
    served = "served_gap_db", "served_gap_margin_db"
    columns = {
        "method": column("Method", str, "method"),
        "kind": column("Kind", lambda kind, name: kind * (kind != name), "kind", "method"),
    }
    if report.merit_label:
        columns["merit"] = column(report.merit_label, _interval, "merit", "merit_margin")
        columns["share"] = column("Of the oracle's", text.share, "merit_share")
    return columns | {
        "gap": column("Gap (dB)", _interval, "gap_db", "gap_margin_db", oracle="0"),
        "served_gap": column("Gap on feasible cases (dB)", _interval, *served, oracle="0"),
        "p95": column("95th pct", _fixed, "gap_p95_db", oracle="0"),
        "cost": column(f"Cost ({report.unit})", lambda cost: _fixed(cost, 2), "cost_db"),
        "feasible": column("Feasible", text.percent, "feasible_share"),
        "failed": column("Failed", str, "failed"),
        "cpu": column("CPU (ms)", _milliseconds, "cpu_seconds", oracle=stored),
        "cases": column("Cases", str, "episodes"),
    }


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
            f"average, and at most {_fixed(distances.max())} dB." + _scope(system_of(report))
        )
    if not oracle.feasible.all():
        notes.append(
            f"The oracle misses a demand on {counted((~oracle.feasible).sum(), 'case')}. "
            "Its score there is not the lowest possible, so the gap over all cases can flatter a "
            "method."
        )
    if _partly_served(report):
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


def _scope(system: System | None) -> str:
    """Which designs the bound covers, if not all."""
    floor = None if system is None else find_part("floor", system)
    return "" if floor is None else f" This bound b {floor.scope}. {floor.others}"


def _fixed(value: float | None, digits: int = 3) -> str:
    # Adding zero turns a rounded −0.0 into 0.0.
    return "-" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def _interval(mean: float | None, margin: float | None) -> str:
    return _fixed(mean) + ("" if margin is None else f" ± {_fixed(margin)}")


def _milliseconds(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{1000 * seconds:,.0f}" if seconds >= 0.1 else f"{1000 * seconds:.3g}"


def _wrapped(sentences: str) -> str:
    return textwrap.fill(text.one_line(sentences), _WIDTH, break_on_hyphens=False)
