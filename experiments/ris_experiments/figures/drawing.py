"""A figure's picture, and the numbers in it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from ris_experiments import text
from ris_experiments.figures.model import Figure, Panel, Paper
from ris_experiments.figures.quantities import Quantity, Results, Table
from ris_experiments.figures.sheet import sheet
from ris_experiments.figures.styles import Style, styles_of
from ris_experiments.sweeps import plotting
from ris_experiments.sweeps.plotting import Line

_CSV_HEADER = ("panel", "curve", "x", "mean", "low", "high", "draws", "no_result")
_MOST_MARKERS = 12


def draw(paper: Paper, figure: Figure, results: Results, stem: Path, remark: str) -> str:
    """Write the PNG and the PDF, and return the CSV of every mean that they show."""
    styles = styles_of(paper, figure)
    tables = [_on_common_draws(panel, results) for panel in figure.panels]
    lines = [
        list(map(_line, panel.quantities, own))
        for panel, own in zip(figure.panels, tables, strict=True)
    ]
    paths = [stem.with_suffix(suffix) for suffix in (".png", ".pdf")]
    wide = any(panel.kind == "table" for panel in figure.panels)
    note = f"{_footnote(figure, lines)} {remark}"
    with sheet(len(figure.panels), paths, note, wide) as all_axes:
        for axes, panel, own, table in zip(all_axes, figure.panels, lines, tables, strict=True):
            _draw_panel(axes, panel, own, table, styles)
    return text.csv_text(_CSV_HEADER, _csv_rows(figure, lines))


def _on_common_draws(panel: Panel, results: Results) -> list[Table]:
    """Curves on different draws would differ by luck, as in a folder that is half finished."""
    tables = [quantity.table(results) for quantity in panel.quantities]
    draws = [set(table.index) for table in tables if not table.empty]
    common = set.intersection(*draws) if draws else set()
    return [table.loc[table.index.isin(common)] if common else table[[]] for table in tables]


def _footnote(figure: Figure, lines: Sequence[Sequence[Line]]) -> str:
    """The count of draws, panel by panel if they differ."""
    shown = [[line for line in own if len(line.xs)] for own in lines]
    counts = [str(own[0].draws if own else 0) for own in shown]
    if all(panel.kind == "draws" for panel in figure.panels):
        return f"A line for each of {counts[0]} runs."
    intervals = any(panel.kind in ("lines", "bars") for panel in figure.panels)
    if len(set(counts)) == 1:
        return plotting.footnote([line for own in shown for line in own], intervals)
    return " ".join(
        f"Panel {place}: {plotting.footnote(own, intervals)}" for place, own in enumerate(shown, 1)
    )


def _line(quantity: Quantity, table: Table) -> Line:
    estimates = np.array([quantity.estimate(table[x].dropna()) for x in table.columns])
    means, lows, highs = estimates.reshape(-1, 3).T
    missing = table.isna().sum().tolist()
    return Line(
        quantity.label, list(table.columns), means, lows, highs, len(table), missing, (0, 0)
    )


def _draw_panel(
    axes: Axes,
    panel: Panel,
    lines: Sequence[Line],
    tables: Sequence[Table],
    styles: dict[str, Style],
) -> None:
    axes.set_title(text.plot_label(panel.title))
    present = [line for line in lines if len(line.xs)]
    if panel.kind == "table":
        _draw_table(axes, panel, present)
        return
    for place, (line, table) in enumerate(zip(lines, tables, strict=True)):
        style = styles[line.label]
        if not len(line.xs):
            continue
        if panel.kind == "bars":
            _draw_bars(axes, line, style, place, len(lines), _floor(lines))
        elif panel.kind == "draws":
            thin: dict[str, Any] = style.line(False) | {"linewidth": 0.7}
            drawn = axes.plot(line.xs, table.to_numpy().T, **thin)
            drawn[0].set_label(text.plot_label(line.label))
        else:
            _draw_line(axes, line, style, panel.log_x)
    axes.set(xlabel=text.plot_label(panel.x_label), ylabel=text.plot_label(panel.y_label))
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        # An interval may reach below zero, so the means set the range.
        means = np.array([mean for line in present for mean in line.means if mean > 0])
        axes.set_yscale("log")
        if panel.kind == "lines" and means.size and min(min(n.lows) for n in present) <= 0:
            axes.set_ylim(means.min() / 2, means.max() * 2)


def _draw_line(axes: Axes, line: Line, style: Style, log_x: bool) -> None:
    """A cross marks a mean that leaves out runs without a result."""
    xs, means = np.array(plotting.positions(axes, line.xs)), np.array(line.means)
    dense = len(xs) > _MOST_MARKERS
    spacing = np.geomspace if log_x else np.linspace
    marked = np.unique(spacing(1, len(xs), 7).astype(int) - 1).tolist() if dense else None
    axes.plot(xs, means, label=text.plot_label(line.label), markevery=marked, **style.line(True))
    if line.draws >= plotting.FEWEST_FOR_INTERVAL and not style.ours:
        if dense:
            axes.fill_between(xs, line.lows, line.highs, color=style.colour, alpha=0.1, linewidth=0)
        else:
            errors = [means - line.lows, line.highs - means]
            axes.errorbar(
                xs, means, errors, fmt="none", color=style.colour, elinewidth=0.6, capsize=2
            )
    lacking = np.array(line.missing) > 0
    axes.plot(xs[lacking], means[lacking], "x", color="red", markersize=8)


def _draw_bars(axes: Axes, line: Line, style: Style, place: int, count: int, floor: float) -> None:
    centres = np.array(plotting.positions(axes, [str(x) for x in line.xs]))
    width, means = 0.8 / count, np.array(line.means)
    errors = [means - line.lows, line.highs - means]
    axes.bar(
        centres + (place - (count - 1) / 2) * width,
        means - floor,
        width,
        bottom=floor,
        yerr=errors if line.draws >= plotting.FEWEST_FOR_INTERVAL else None,
        color=style.colour,
        alpha=0.3 if style.ours else 1.0,
        label=text.plot_label(line.label),
        error_kw={"linewidth": 0.8},
    )


def _floor(lines: Sequence[Line]) -> float:
    """Where bars begin: at zero, unless a level in dB lies below that."""
    least = min((mean for line in lines for mean in line.means if np.isfinite(mean)), default=0)
    return 0.0 if least >= 0 else 5 * np.floor(least / 5 - 1)


def _draw_table(axes: Axes, panel: Panel, lines: Sequence[Line]) -> None:
    axes.set_axis_off()
    axes.set_title(text.plot_label(": ".join(filter(None, (panel.title, panel.y_label)))))
    xs = list(dict.fromkeys(x for line in lines for x in line.xs))
    cells = [[panel.x_label, *map(str, xs)]]
    for line in lines:
        own = {
            x: "–" if np.isnan(mean) else f"{mean:.3g}" + " ×" * bool(missing)
            for x, mean, missing in zip(line.xs, line.means, line.missing, strict=True)
        }
        cells.append([line.label, *(own.get(x, "") for x in xs)])
    escaped = [[text.plot_label(cell) for cell in row] for row in cells]
    table = axes.table(escaped, cellLoc="center", bbox=Bbox.unit(), edges="horizontal")
    table.auto_set_font_size(False)
    table.set_fontsize(8)
    table.auto_set_column_width(range(len(cells[0])))


def _csv_rows(figure: Figure, lines: Sequence[Sequence[Line]]) -> Iterator[list[Any]]:
    for panel, own in zip(figure.panels, lines, strict=True):
        for line in own:
            for x, *numbers, missing in zip(
                line.xs, line.means, line.lows, line.highs, line.missing, strict=True
            ):
                finite = [float(number) if np.isfinite(number) else None for number in numbers]
                yield [panel.title or panel.y_label, line.label, x, *finite, line.draws, missing]
