"""A figure's picture, and the numbers in it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from ris_experiments import text
from ris_experiments.figures.model import Figure, Panel
from ris_experiments.figures.quantities import Quantity, Results
from ris_experiments.sweeps import plotting
from ris_experiments.sweeps.plotting import Line

_CSV_HEADER = ("panel", "curve", "x", "mean", "low", "high", "draws", "no_result")


def draw(figure: Figure, results: Results, stem: Path, remark: str) -> str:
    """Write the PNG and the PDF, and return the CSV of every mean that they show."""
    styles = _styles(figure)
    lines = [
        [_line(quantity, results, styles[quantity.label]) for quantity in panel.quantities]
        for panel in figure.panels
    ]
    shown = [line for own in lines for line in own if len(line.xs)]
    note = plotting.footnote(shown, any(p.kind in ("lines", "bars") for p in figure.panels))
    if all(panel.kind == "draws" for panel in figure.panels):
        note = f"A line for each of {max((line.draws for line in shown), default=0)} draws."
    paths = [stem.with_suffix(suffix) for suffix in (".png", ".pdf")]
    wide = any(panel.kind == "table" for panel in figure.panels)
    with plotting.sheet(len(figure.panels), paths, f"{note} {remark}", wide) as all_axes:
        for axes, panel, own in zip(all_axes, figure.panels, lines, strict=True):
            _draw_panel(axes, panel, own, results)
    return text.csv_text(_CSV_HEADER, _csv_rows(figure, lines))


def _styles(figure: Figure) -> dict[str, tuple[int, int]]:
    """A method keeps its colour. Its further labels get other dashes."""
    labels: dict[str, list[str]] = {}
    styles: dict[str, tuple[int, int]] = {}
    for quantity in (quantity for panel in figure.panels for quantity in panel.quantities):
        if quantity.label not in styles:
            method = quantity.curves[0].method
            labels.setdefault(method, []).append(quantity.label)
            styles[quantity.label] = list(labels).index(method), len(labels[method]) - 1
    if len(labels) == 1:
        return {label: (dashes, 0) for label, (_, dashes) in styles.items()}
    return styles


def _line(quantity: Quantity, results: Results, style: tuple[int, int]) -> Line:
    table = quantity.table(results)
    estimates = np.array([quantity.estimate(table[x].dropna()) for x in table.columns])
    means, lows, highs = estimates.reshape(-1, 3).T
    missing = table.isna().sum().tolist()
    return Line(quantity.label, list(table.columns), means, lows, highs, len(table), missing, style)


def _draw_panel(axes: Axes, panel: Panel, lines: Sequence[Line], results: Results) -> None:
    axes.set_title(text.plot_label(panel.title))
    present = [line for line in lines if len(line.xs)]
    if panel.kind == "table":
        _draw_table(axes, panel, present)
        return
    for place, (quantity, line) in enumerate(zip(panel.quantities, lines, strict=True)):
        if not len(line.xs):
            continue
        if panel.kind == "bars":
            _draw_bars(axes, line, place, len(lines), _floor(lines))
        elif panel.kind == "draws":
            style = {"color": line.colour, "linestyle": line.dashes, "linewidth": 0.8}
            drawn = axes.plot(line.xs, quantity.table(results).to_numpy().T, **style)
            drawn[0].set_label(text.plot_label(line.label))
        else:
            plotting.draw_line(axes, line)
    axes.set(xlabel=text.plot_label(panel.x_label), ylabel=text.plot_label(panel.y_label))
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        # An interval may reach below zero, so the means set the range.
        means = np.array([mean for line in present for mean in line.means if mean > 0])
        axes.set_yscale("log")
        if panel.kind == "lines" and means.size and min(min(n.lows) for n in present) <= 0:
            axes.set_ylim(means.min() / 2, means.max() * 2)


def _draw_bars(axes: Axes, line: Line, place: int, count: int, floor: float) -> None:
    centres = np.array(plotting.positions(axes, [str(x) for x in line.xs]))
    width, means = 0.8 / count, np.array(line.means)
    errors = [means - line.lows, line.highs - means]
    axes.bar(
        centres + (place - (count - 1) / 2) * width,
        means - floor,
        width,
        bottom=floor,
        yerr=errors if line.draws >= plotting.FEWEST_FOR_INTERVAL else None,
        color=line.colour,
        hatch=("", "///", "...", "xxx")[line.style[1] % 4],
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
