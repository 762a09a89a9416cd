"""A paper's figures as data: the sweeps behind them, their panels and their claims."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, Protocol

from ris_baselines import Solution
from ris_experiments.figures.claims import Claim
from ris_experiments.figures.quantities import Curve, Quantity, along
from ris_experiments.sweeps.grid import Grid, points_of
from ris_experiments.sweeps.plan import Measure
from ris_gym import Instance, System
from ris_gym.checks import check_names
from ris_gym.envs.registry import configure_id


def iterations(system: System, instance: Instance, solution: Solution, rng: Any) -> dict[str, int]:
    """A `measure`, for a solver whose history begins with its start."""
    return {"iterations": len(solution.history["cost"]) - 1}


@dataclass(frozen=True, eq=False)
class Study:
    """A sweep that any of a paper's figures may draw on. Its rows are solved once for all.

    Attributes:
        name: Its folder's name, unique within the paper.
        env: The environment's id.
        methods: As for `sweep`. All of them get the same draws.
        grid: As for `sweep`.
        settings: The parameters and options that stay fixed.
        draws: How many are run unless the user says otherwise.
        fixed_draws: Whether the figure itself sets the count, as with ten runs from ten starts.
        histories: Whether rows keep the solver's series, as "history.<name>".
        measure: Adds fields to the solvers' rows.
        toy: What replaces settings, and axes of the same name, at toy size.
    """

    name: str
    env: str
    methods: Mapping[str, Any]
    _: KW_ONLY
    draws: int
    grid: Grid = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    fixed_draws: bool = False
    histories: bool = False
    measure: Measure | None = None
    toy: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def system(self) -> System:
        """The system at the first point."""
        first = points_of(self.grid, self.settings)[0]
        return configure_id(self.env, **self.settings, **first.settings)[0]

    def curve(
        self,
        method: str,
        y: str = "score_db",
        *,
        label: str | None = None,
        index: int | None = None,
        x_values: Sequence[Any] | None = None,
        **where: Any,
    ) -> Curve:
        """One method's results, against the one axis that `where` leaves free.

        With no axis free, a field that holds a list is drawn against its index.

        Args:
            method: A name among `methods`.
            y: A field of the rows. Adding "_db" to a cost's name gives it in dB or dBm.
            label: By default, the method's name.
            index: Takes this item of a list, or its last if it is shorter.
            x_values: What the items of a list stand for. A longer list is cut to fit.
            **where: A value for each axis that is held still.
        """
        check_names(f"method of {self.name}", [method], self.methods)
        check_names(f"axis of {self.name}", where, self.grid)
        for name, value in where.items():
            if value not in self.grid[name]:
                raise ValueError(f"The axis {name} of {self.name} has no value {value!r}.")
        free = [name for name in self.grid if name not in where]
        if len(free) > 1:
            raise ValueError(f"Hold all but one of these axes still: {', '.join(free)}.")
        return Curve(
            label=label or method,
            study=self,
            method=method,
            y=y,
            x=free[0] if free else None,
            where=where,
            index=index,
            x_values=x_values,
        )

    def curves(self, y: str = "score_db", **keywords: Any) -> list[Curve]:
        """`curve` for every method."""
        return [self.curve(method, y, **keywords) for method in self.methods]

    def __getitem__(self, method: str) -> Curve:
        return self.curve(method)


class Source(Protocol):
    """What curves come from, such as a `Study`."""

    def curve(self, method: str, y: str = ...) -> Quantity: ...


@dataclass(frozen=True)
class Axis:
    """An axis with a study of its own at each x, so that axes that cross share a slow point."""

    symbol: str
    studies: Mapping[Any, Source]

    def curve(self, method: str, y: str = "score_db", *, label: str | None = None) -> Quantity:
        points = {x: study.curve(method, y) for x, study in self.studies.items()}
        return along(label or method, self.symbol, points)

    def __getitem__(self, method: str) -> Quantity:
        return self.curve(method)


@dataclass(frozen=True)
class Panel:
    """One set of axes.

    Attributes:
        kind: "lines" and "bars" show means with intervals, "draws" a line for each draw, and
            "table" the means as text.
    """

    quantities: Sequence[Quantity]
    x_label: str
    y_label: str
    _: KW_ONLY
    title: str = ""
    kind: Literal["lines", "draws", "bars", "table"] = "lines"
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Figure:
    """A figure or table of a paper.

    Attributes:
        name: Such as "fig2b" or "table1".
        title: What it shows.
        claims: What the paper says of it.
        note: Markdown on what the paper leaves open, and what was chosen.
        checks: Statements of our own, which are tested alike but are not counted.
    """

    name: str
    title: str
    panels: Sequence[Panel]
    claims: Sequence[Claim]
    note: str = ""
    checks: Sequence[Claim] = ()

    @property
    def heading(self) -> str:
        if self.name.startswith("fig"):
            return f"Figure {self.name.removeprefix('fig')}"
        return "Table " + "I" * int(self.name.removeprefix("table"))

    @property
    def needs(self) -> list[tuple[Study, str]]:
        """The methods whose rows it draws or tests, each with its study."""
        drawn = [quantity for panel in self.panels for quantity in panel.quantities]
        tested = [
            quantity for claim in (*self.claims, *self.checks) for quantity in claim.quantities
        ]
        curves = [curve for quantity in (*drawn, *tested) for curve in quantity.curves]
        return list(dict.fromkeys((curve.study, curve.method) for curve in curves))


@dataclass(frozen=True)
class Paper:
    """A paper and its figures.

    Attributes:
        name: As the command line and the docs know it.
        title: The paper's own.
        authors: Their surnames.
        full_draws: The paper's number of draws, or our choice if it gives none.
        methods: The paper's own. A curve whose label begins with one has its colour and marker.
        summary: A few plain sentences on what the default run does and does not reproduce.
        note: Markdown on what all its figures share.
    """

    name: str
    title: str
    authors: str
    full_draws: int
    figures: Sequence[Figure]
    methods: Sequence[str]
    summary: str
    note: str = ""
