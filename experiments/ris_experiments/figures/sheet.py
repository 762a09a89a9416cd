"""The page of a rebuilt figure: panels, one legend and a footnote, in a small file."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from ris_experiments.text import plot_label
from ris_gym import storage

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
