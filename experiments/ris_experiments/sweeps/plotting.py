"""Curves with intervals, and the sentence that explains them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ris_experiments import canvas
from ris_experiments.text import plot_label

FEWEST_FOR_INTERVAL = 5
"""With fewer draws an interval is so wide that it would hide the curves."""

_MOST_BARS = 15


@dataclass(frozen=True)
class Line:
    """Means, and the ends of their intervals.

    Attributes:
        draws: The number of draws at each x.
        missing: At each x, how many of them gave no result.
        style: Which colour and marker it takes, and which dashes.
    """

    label: str
    xs: Sequence[Any]
    means: Sequence[float]
    lows: Sequence[float]
    highs: Sequence[float]
    draws: int
    missing: Sequence[int]
    style: tuple[int, int]


def draw_line(axes: Axes, line: Line) -> None:
    """A cross marks a mean over runs of which some gave no result."""
    places = positions(axes, line.xs)
    order = np.argsort(places)
    xs, means, lows, highs, missing = (
        np.asarray(values, dtype=float)[order]
        for values in (places, line.means, line.lows, line.highs, line.missing)
    )
    style = canvas.line_style(line.style[0], len(xs))
    axes.plot(xs, means, label=plot_label(line.label), **style)
    if line.draws >= FEWEST_FOR_INTERVAL and len(xs) > _MOST_BARS:
        axes.fill_between(xs, lows, highs, color=style["color"], alpha=0.15, linewidth=0)
    elif line.draws >= FEWEST_FOR_INTERVAL:
        canvas.error_bars(axes, xs, means, [means - lows, highs - means], line.style[0])
    if missing.any():
        cross: Any = {"color": "red", "markersize": 8, "label": "Some runs failed"}
        axes.plot(xs[missing > 0], means[missing > 0], "x", **cross)


def positions(axes: Axes, xs: Sequence[Any]) -> list[float]:
    """Numbers stand where they are. Anything else is a label, and labels are evenly spaced."""
    if all(isinstance(x, int | float | np.number) and not isinstance(x, bool) for x in xs):
        if all(x == int(x) for x in xs):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return [float(x) for x in xs]
    axes.set_xticks(range(len(xs)), [plot_label(x) for x in xs])
    return [float(index) for index in range(len(xs))]


def footnote(lines: Sequence[Line], intervals: bool = True, charged: bool = False) -> str:
    """The count of draws, and what the intervals and crosses mean."""
    counts = sorted({line.draws for line in lines}, reverse=True) or [0]
    note = f"Means of {counts[0]} draws" if counts[0] != 1 else "One draw"
    if intervals and counts[0] >= FEWEST_FOR_INTERVAL:
        note += ", with 95% intervals"
    for count in counts[1:]:
        labels = dict.fromkeys(line.label for line in lines if line.draws == count)
        note += f". Only {count} for {_listed(labels)}"
    note += "."
    if intervals and counts[-1] < FEWEST_FOR_INTERVAL:
        note += f" Under {FEWEST_FOR_INTERVAL} draws, no interval is drawn."
    lacking = dict.fromkeys(line.label for line in lines if any(line.missing))
    if lacking:
        mean = "that charges for them" if charged else "without them"
        note += f" Runs of {_listed(lacking)} gave no result: × marks a mean {mean}."
    return note


def _listed(labels: Collection[str]) -> str:
    return ("; " if any("," in label for label in labels) else ", ").join(labels)
