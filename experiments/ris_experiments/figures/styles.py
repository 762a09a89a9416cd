"""How each curve looks. A method has one colour and marker in all of a paper's figures."""

from typing import Any, NamedTuple

from ris_experiments.figures.model import Figure, Paper

OURS = "(ours)"
"""A label that ends like this is not a curve of the paper."""

# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers do so in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "^", "D", "v", "P")
_GREY = "#777777"
_DASHES = ("-", "--", ":", "-.")


class Style(NamedTuple):
    """The look of one label.

    Attributes:
        place: Its method's place among the paper's, or `None` for a method that is only ours.
        variant: 0 for a method as such, and more for its other labels.
        ours: Whether it lies behind the paper's curves, wide and pale.
    """

    place: int | None
    variant: int
    ours: bool

    @property
    def colour(self) -> str:
        return _GREY if self.place is None else _COLOURS[self.place]

    def line(self, marked: bool) -> dict[str, Any]:
        """For `Axes.plot`. Markers are hollow and differ in size, so that equal curves all show."""
        if self.ours or self.place is None:
            return {"color": self.colour, "linewidth": 3.5, "alpha": 0.3, "zorder": 1}
        return {
            "color": self.colour,
            "linestyle": _DASHES[self.variant % len(_DASHES)],
            "linewidth": 1.1,
            "marker": _MARKERS[self.place] if marked else None,
            "markersize": max(7 - 1.5 * self.place, 4),
            "markeredgewidth": 0.9,
            "fillstyle": "none",
            "zorder": 3,
        }


def styles_of(paper: Paper, figure: Figure) -> dict[str, Style]:
    """By label. A label belongs to the longest of the paper's methods that it begins with."""
    styles: dict[str, Style] = {}
    for panel in figure.panels:
        for label in (quantity.label for quantity in panel.quantities):
            if label in styles:
                continue
            method = max((m for m in paper.methods if label.startswith(m)), key=len, default=None)
            place = None if method is None else list(paper.methods).index(method)
            ours = label.endswith(OURS)
            earlier = [
                style for style in styles.values() if style.place == place and not style.ours
            ]
            styles[label] = Style(place, 0 if label == method else len(earlier), ours)
    return styles
