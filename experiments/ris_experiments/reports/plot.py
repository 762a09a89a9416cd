"""A report's gaps as a picture."""

import os
import textwrap
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ris_experiments import text
from ris_experiments.reports import tables
from ris_experiments.reports.rows import Findings
from ris_experiments.statistics import mean_interval
from ris_gym.checks import check_names
from ris_gym.storage import replacing

_COLOUR = "#0072B2"
_LONGEST_NAME = 40


def draw(report: Findings, path: str | os.PathLike[str]) -> None:
    """For each method, the mean gap or figure of merit with its interval, over its runs' range."""
    check_names("picture format", [Path(path).suffix.lower()], (".png", ".pdf", ".svg"))
    oracle, *rows = report.rows
    figure = Figure(figsize=(6.4, 1.5 + 0.4 * len(rows)), layout="constrained")
    axes = figure.add_subplot()
    axes.use_sticky_edges = False
    best = 0 if oracle.merit is None else oracle.merit.mean()
    axes.axvline(best, color="black", linewidth=0.8, label=f"oracle ({oracle.kind})")
    runs = [row.gap_db if row.merit is None else row.merit for row in rows]
    drawn = [(place, own) for place, own in enumerate(runs) if np.isfinite(own).all()]
    if drawn:
        places = [place for place, _ in drawn]
        low, high = np.array([np.quantile(own, (0.05, 0.95)) for _, own in drawn]).T
        means, margins = np.array([mean_interval(own) for _, own in drawn]).T
        axes.barh(
            places, high - low, 0.5, low, color=_COLOUR, alpha=0.2, label="5th to 95th percentile"
        )
        axes.errorbar(
            means,
            places,
            xerr=margins,
            fmt="o",
            color=_COLOUR,
            capsize=3,
            markersize=4,
            label="mean, 95% interval",
        )
    labels = []
    for row in rows:
        name = row.name if len(row.name) <= _LONGEST_NAME else row.name[: _LONGEST_NAME - 1] + "…"
        lost = int((~row.feasible).sum())
        warning = f"\n({lost} of {row.feasible.size} infeasible or failed)" if lost else ""
        if report.merit_label:
            name += f", {text.share(row.summary(oracle)['merit_share'])}"
        labels.append(text.plot_label(name) + warning)
    axes.set_yticks(range(len(rows)), labels)
    figures = f"{report.merit_label}, and its share of the oracle's"
    xlabel = text.plot_label(figures) if report.merit_label else "Gap to the oracle (dB)"
    axes.set(xlabel=xlabel, ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
    axes.grid(axis="x", alpha=0.3)
    figure.suptitle(textwrap.fill(text.plot_label(tables.title(report)), 80), fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8)
    # Publishers refuse the default Type 3 fonts.
    with replacing(path, essential=False) as draft, mpl.rc_context({"pdf.fonttype": 42}):
        figure.savefig(draft, dpi=130)
