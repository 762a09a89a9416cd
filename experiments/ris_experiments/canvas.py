"""Figures that fit the column of a paper, and whose lines stay apart in grey print."""

import contextlib
import io
import math
import os
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ris_gym.checks import check_names
from ris_gym.storage import replacing

PathLike = str | os.PathLike[str]

WIDTH, HEIGHT = 252 / 72.27, 2.3
"""In inches: a column of an IEEE paper, and one panel without its legend."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_MARKERS = "os^Dv<P>Xp*"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 3)))
_MARKERS_PER_LINE = 8
_LABEL_WIDTH, _MOST_COLUMNS = 52, 6
_STYLE = Path(__file__).with_name("paper.mplstyle")


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(fname=_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class PaperFigure(Figure):
    """It keeps its style and its embedded fonts when a user saves it, and shows in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=150)
        return content.getvalue()


@contextlib.contextmanager
def canvas(
    paths: Sequence[PathLike | None], given: Any, panels: int = 1, height: float = HEIGHT
) -> Iterator[list[Axes]]:
    """Yield the `given` axes or those of a new figure; then add the legend, and save the figure."""
    files = [Path(path).expanduser() for path in paths if path is not None]
    formats = ".png", ".pdf", ".svg", ".eps"
    check_names("picture format", (file.suffix.lower() for file in files), formats)
    if given is None:
        columns = 3 if panels == 3 or panels > 4 else min(panels, 2)
        rows = math.ceil(panels / columns)
        with _styled():
            figure = PaperFigure(figsize=(WIDTH if columns == 1 else 516 / 72.27, height * rows))
            axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
            yield axes
            _legend_above(figure, axes)
    else:
        axes = [given] if isinstance(given, Axes) else list(getattr(given, "flat", given))
        if len(axes) != panels or not all(isinstance(own, Axes) for own in axes):
            raise ValueError(f"ax must be Matplotlib axes, one for each of the {panels} panels.")
        yield axes
        if axes[0].get_legend_handles_labels()[0]:
            axes[0].legend(frameon=True)  # Or its markers would pass for data.
    for file in files:
        with replacing(file, essential=False) as draft, mpl.rc_context({"pdf.fonttype": 42}):
            dateless = {"CreationDate": None} if file.suffix.lower() == ".pdf" else None
            figure_of(axes[0]).savefig(draft, metadata=dateless)


def figure_of(axes: Axes) -> Figure:
    """The whole figure, even of axes in a subfigure."""
    return cast(Figure, axes.figure.figure)


def line_style(index: int, points: int = 1) -> dict[str, Any]:
    """No two of the first 77 lines have the same dashes and marker."""
    every = max(1, points // _MARKERS_PER_LINE)
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "fillstyle": "none",
        "markevery": slice((3 * index) % every, None, every),
    }


def error_bars(axes: Axes, xs: Any, means: Any, margins: Any, index: int) -> None:
    style: Any = {"elinewidth": 0.6, "capsize": 1.5, "capthick": 0.6}
    axes.errorbar(xs, means, margins, fmt="none", color=line_style(index)["color"], **style)


def log_scale(axes: Axes, name: str) -> None:
    """A logarithmic "x" or "y" axis with plain numbers, if what is drawn spans enough for one."""
    axis = getattr(axes, f"{name}axis")
    low, high = axis.get_data_interval()
    if high < 3 * low:
        return
    axes.set(**{f"{name}scale": "log"})
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def _legend_above(figure: Figure, axes: Sequence[Axes]) -> None:
    entries: dict[str, Any] = {}
    for panel in axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        labels = [textwrap.fill(label, _LABEL_WIDTH, break_long_words=False) for label in entries]
        for rows in range(math.ceil(len(labels) / _MOST_COLUMNS), len(labels) + 1):
            columns = math.ceil(len(labels) / rows)
            legend = figure.legend(
                entries.values(), labels, loc="outside upper center", ncols=columns
            )
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                break
            legend.remove()
        lines = rows + sum(label.count("\n") for label in labels)
        figure.set_figheight(figure.get_figheight() + 0.14 * lines + 0.1)
