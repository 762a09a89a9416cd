"""Curves with intervals, in a style and size that fit the column of a paper."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ris_experiments import canvas
from ris_experiments.text import plot_label
from ris_gym import storage

FEWEST_FOR_INTERVAL = 5
"""With fewer draws an interval is so wide that it would hide the curves."""

_MOST_BARS = 15
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E4E4E4",
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "pdf.fonttype": 42,  # Publishers refuse the default Type 3 fonts.
    "text.usetex": False,
}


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


@contextlib.contextmanager
def sheet(
    panels: int, paths: Sequence[Path], footnote: str, wide: bool = False
) -> Iterator[list[Axes]]:
    """Yield axes to draw on; then add one legend and the footnote, and save the picture."""
    columns = 3 if panels == 3 or panels > 4 else min(panels, 2)
    rows, width = math.ceil(panels / columns), (5.5 if wide else 3.5, 7.0, 9.0)[columns - 1]
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, 2.6 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
        yield axes
        note = plot_label(footnote)
        figure.supxlabel(textwrap.fill(note, int(21 * width)), fontsize=6, color="#555555")
        _add_legend(figure, axes, width)
        for path in paths:
            _save(figure, path)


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


def _add_legend(figure: Figure, axes: Sequence[Axes], width: float) -> None:
    entries: dict[str, Any] = {}
    for panel in axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(
                label if len(label) <= 60 else label[:56].rstrip("\\") + "...", handle
            )
    if entries:
        columns = max(1, min(len(entries), int(width / (0.5 + 0.055 * max(map(len, entries))))))
        rows = math.ceil(len(entries) / columns)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.16 * rows + 0.3)


def _save(figure: Figure, path: Path) -> None:
    with storage.replacing(path, essential=False) as draft:
        if path.suffix == ".pdf":
            figure.savefig(draft, metadata={"CreationDate": None})
            return
        content, dpi = io.BytesIO(), 200 if figure.get_figwidth() < 5 else 150
        figure.savefig(content, format="png", dpi=dpi, facecolor="white")
        with Image.open(content) as image:
            small = image.convert("RGB").quantize(
                256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
            )
            small.save(draft, optimize=True, dpi=(dpi, dpi))
