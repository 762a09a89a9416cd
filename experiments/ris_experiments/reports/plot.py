"""A report's figures. Each draws the given rows on the given axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ris_experiments import labels
from ris_experiments.canvas import error_bars, line_style, log_scale
from ris_experiments.reports import tables
from ris_experiments.reports.rows import Findings, Row
from ris_experiments.statistics import mean_interval
from ris_experiments.text import plot_label, share, wrapped

_NAME_WIDTH = 26


def bar_names(report: Findings, rows: Sequence[Row]) -> list[str]:
    names = []
    for row in rows:
        part = row.summary(report.rows[0]).get("merit_share")
        name = tables.marked_name(report, row, " ".join(wrapped(row.name, _NAME_WIDTH, most=2)))
        name += f", {share(part)}" * bool(report.merit_label)
        names.append("\n".join(map(plot_label, wrapped(name, _NAME_WIDTH))))
    return names


def draw_means(axes: Axes, report: Findings, rows: Sequence[Row]) -> None:
    """For each method, the mean gap or figure of merit with its interval, over its runs' range."""
    oracle, colour = report.rows[0], line_style(0)["color"]
    axes.use_sticky_edges = False
    level, name = (0, None) if oracle.merit is None else (oracle.merit.mean(), "Oracle")
    axes.axvline(level, color="black", linewidth=0.8, label=name)
    runs = [row.gap_db if row.merit is None else row.merit for row in rows]
    if places := [place for place, own in enumerate(runs) if np.isfinite(own).all()]:
        low, high = np.array([np.quantile(runs[place], (0.05, 0.95)) for place in places]).T
        means, margins = np.array([mean_interval(runs[place]) for place in places]).T
        axes.barh(places, high - low, 0.5, low, color=colour, alpha=0.25, label="5% to 95% of runs")
        style = {"color": colour, "capsize": 2, "markersize": 3, "fillstyle": "full"}
        axes.errorbar(means, places, xerr=margins, fmt="o", label="Mean, 95% interval", **style)
    axes.set_yticks(range(len(rows)), bar_names(report, rows))
    axes.set(xlabel=plot_label(report.merit_label or labels.GAP), ylim=(len(rows) - 0.5, -0.5))
    axes.grid(False, axis="y")


def draw_cdf(axes: Axes, report: Findings, rows: Sequence[Row], of: str) -> None:
    for row in rows:
        runs = row.gap_db if of == "gap" else row.score_db if row.merit is None else row.merit
        values = np.sort(runs.ravel())
        xs, ys = np.r_[values[0], values], np.linspace(0, 1, len(values) + 1)
        style = line_style(report.rows.index(row), len(xs))
        name = plot_label(tables.marked_name(report, row))
        axes.plot(xs, ys, drawstyle="steps-post", label=name, **style)
    charged = not all(np.allclose(row.score_db, row.cost_db, equal_nan=True) for row in rows)
    score = report.merit_label or labels.score_label(tables.system_of(report), report.unit, charged)
    axes.set(xlabel=labels.GAP if of == "gap" else plot_label(score), ylim=(0, 1))
    axes.set_ylabel("Empirical CDF")


def draw_cpu_time(axes: Axes, report: Findings, rows: Sequence[Row]) -> None:
    """Rows whose names agree up to a colon are joined into a curve."""
    families: dict[str, list[tuple[float, float, float]]] = {}
    firsts: dict[str, int] = {}
    for row in rows:
        if seconds := row.summary(report.rows[0])["cpu_seconds"]:
            family = tables.marked_name(report, row, row.name.partition(":")[0])
            families.setdefault(family, []).append((1000 * seconds, *row.gap))
            firsts.setdefault(family, report.rows.index(row))
    if not families:
        raise ValueError("None of these methods has a CPU time.")
    joined = any(len(points) > 1 for points in families.values())
    for place, (family, points) in enumerate(families.items()):
        times, gaps, margins = np.transpose(sorted(points))
        index = place if joined else firsts[family]
        alone: Any = {"linestyle": "none"} if len(points) == 1 else {}
        axes.plot(times, gaps, label=plot_label(family), **line_style(index) | alone)
        error_bars(axes, times, gaps, margins, index)
    log_scale(axes, "x")
    if all(gap - np.nan_to_num(margin) > 0 for own in families.values() for _, gap, margin in own):
        log_scale(axes, "y")
    axes.set(xlabel="CPU time per test case (ms)", ylabel=labels.GAP)
