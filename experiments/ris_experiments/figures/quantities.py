"""What figures plot and claims test: a number for each draw, at each x.

Arithmetic works draw by draw, on the draws that both sides have, so its intervals are paired.
"""

import dataclasses
import json
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from ris_experiments.statistics import Estimate, mean_interval
from ris_experiments.sweeps.store import Row

Study: TypeAlias = Any
"""A `model.Study`, which is built on this module."""

Results = Callable[[Study, str], list[Row]]
"""Gives the rows of one method of a study."""

Table: TypeAlias = pd.DataFrame
"""A row for each draw and a column for each x. NaN is a run that gave no result."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity:
    """A curve, or something computed from curves.

    Attributes:
        label: Its name in a legend, and in the evidence for a verdict.
        geometric: Whether to average logarithms, as suits a ratio.
    """

    label: str
    geometric: bool = False

    def table(self, results: Results) -> Table:
        raise NotImplementedError

    @property
    def curves(self) -> list["Curve"]:
        """The curves that it is made from."""
        raise NotImplementedError

    def estimate(self, values: Any) -> tuple[float, float, float]:
        """The mean of one column, and the two ends of its 95% interval."""
        found = self.averaged(values)
        mean, low, high = self.restored([found.mean, found.low, found.high])
        return mean, low, high

    def averaged(self, values: Any) -> Estimate:
        with np.errstate(divide="ignore", invalid="ignore"):
            return mean_interval(np.log(values) if self.geometric else values)

    def restored(self, averaged: Sequence[float]) -> list[float]:
        with np.errstate(over="ignore"):
            return [float(np.exp(value) if self.geometric else value) for value in averaged]

    def named(self, label: str) -> Self:
        return dataclasses.replace(self, label=label)

    def apply(
        self, label: str, function: Callable[[Table], Table], geometric: bool = False
    ) -> "Quantity":
        """Any function of the table that keeps its draws apart."""
        return _Derived(label=label, geometric=geometric, parts=(self,), function=function)

    def at(self, *xs: Any) -> "Quantity":
        """Only these x."""
        return self.apply(self.label, lambda t: t[[x for x in xs if x in t]], self.geometric)

    def across(self, xs: Iterable[Any]) -> "Quantity":
        """A value that has no x, as a level line."""
        ends = list(xs)
        return self.apply(self.label, lambda table: _repeated(table, ends), self.geometric)

    def mean(self) -> "Quantity":
        """Each draw's mean over x."""
        label = f"{self.label}, averaged"
        return self.apply(label, lambda table: _single(table.mean(axis=1, skipna=False)))

    def last(self) -> "Quantity":
        """The value at the last x."""
        return self.apply(
            f"{self.label}, at the end", lambda t: _single(t.iloc[:, -1]), self.geometric
        )

    def steps(self) -> "Quantity":
        """The change from each x to the next, listed under the later one."""
        return self.apply(f"{self.label}, each step", lambda table: table.diff(axis=1).iloc[:, 1:])

    def change(self) -> "Quantity":
        """The last value minus the first."""
        label = f"{self.label}, last minus first"
        return self.apply(label, lambda table: _single(table.iloc[:, -1] - table.iloc[:, 0]))

    def growth(self) -> "Quantity":
        """The last value over the first."""
        label = f"{self.label}, last over first"
        return self.apply(label, lambda t: _single(t.iloc[:, -1] / t.iloc[:, 0]), geometric=True)

    def settles(self, within: float) -> "Quantity":
        """The x from which each draw stays `within` of its last value."""

        def first_settled(table: Table) -> Table:
            away = table.sub(table.iloc[:, -1], axis=0).abs().to_numpy() > within
            position = (away * np.arange(1, away.shape[1] + 1)).max(axis=1)
            xs = pd.Series(table.columns[position], table.index, float)
            return _single(xs.where(table.notna().all(axis=1)))

        return self.apply(
            f"steps until {self.label} is within {within:g} of its end", first_settled
        )

    def __sub__(self, other: "Quantity") -> "Quantity":
        return self._combined(other, "−", operator.sub, geometric=False)

    def __truediv__(self, other: "Quantity") -> "Quantity":
        return self._combined(other, "/", operator.truediv, geometric=True)

    def _combined(
        self, other: "Quantity", sign: str, operation: Callable[..., Table], geometric: bool
    ) -> "Quantity":
        def paired(left: Table, right: Table) -> Table:
            left, right = _spread_over(left, right), _spread_over(right, left)
            return operation(*left.align(right, join="inner"))

        label = f"{self.label} {sign} {other.label}"
        return _Derived(label=label, geometric=geometric, parts=(self, other), function=paired)


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Quantity):
    """One field of one method's rows. `Study.curve` makes it, and explains the attributes."""

    study: Study
    method: str
    y: str
    x: str | None
    where: Mapping[str, Any] = field(default_factory=dict)
    index: int | None = None
    x_values: Sequence[Any] | None = None

    @property
    def curves(self) -> list["Curve"]:
        return [self]

    def table(self, results: Results) -> Table:
        where = json.loads(json.dumps(dict(self.where)))
        rows = [row for row in results(self.study, self.method) if where.items() <= row.items()]
        values = [self._value(row) for row in rows]
        if rows and all(v is None for v in values) and any(r["cost"] is not None for r in rows):
            raise ValueError(f"The rows of {self.method} have no {self.y!r}: {', '.join(rows[0])}.")
        if self.x is None and any(isinstance(value, list) for value in values):
            return self._along_series(values, [row["draw"] for row in rows])
        cells: dict[Any, dict[int, Any]] = {}
        for row, value in zip(rows, values, strict=True):
            cells.setdefault(_hashable(row[self.x]) if self.x else "", {})[row["draw"]] = value
        return pd.DataFrame(cells, dtype=float).rename_axis(columns=self.x)

    def _value(self, row: Row) -> Any:
        value = row.get(self.y)
        if value is None and self.y.endswith("_db"):
            linear = row.get(self.y.removesuffix("_db"))
            if linear is not None:
                with np.errstate(divide="ignore"):
                    value = self.study.system.cost_to_db(np.array(linear, dtype=float)).tolist()
        if isinstance(value, list) and self.index is not None:
            return value[min(self.index, len(value) - 1)] if value else None
        return value

    def _along_series(self, values: list[Any], draws: list[int]) -> Table:
        """A run that has stopped keeps its last value."""
        series = [
            value if isinstance(value, list) and value else [value or None] for value in values
        ]
        length = max(map(len, series)) if self.x_values is None else len(self.x_values)
        padded = [(items + items[-1:] * length)[:length] for items in series]
        xs = range(length) if self.x_values is None else self.x_values
        return pd.DataFrame(padded, draws, list(xs), dtype=float)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Derived(Quantity):
    parts: tuple[Quantity, ...]
    function: Callable[..., Table]

    @property
    def curves(self) -> list[Curve]:
        return [curve for part in self.parts for curve in part.curves]

    def table(self, results: Results) -> Table:
        tables = [part.table(results) for part in self.parts]
        return pd.DataFrame() if any(table.empty for table in tables) else self.function(*tables)


def along(label: str, symbol: str, points: Mapping[Any, Quantity]) -> Quantity:
    """One curve from values that have no x, on the draws that all of them have."""

    def joined(*tables: Table) -> Table:
        columns = {x: table[""] for x, table in zip(points, tables, strict=True)}
        return pd.concat(columns, axis=1, join="inner", names=[symbol])

    return _Derived(label=label, parts=tuple(points.values()), function=joined)


def _single(values: "pd.Series[float]") -> Table:
    """A table without an x."""
    return values.to_frame("")


def _spread_over(table: Table, other: Table) -> Table:
    """A table without an x meets another at each of its x."""
    return _repeated(table, other.columns) if list(table.columns) == [""] else table


def _repeated(table: Table, xs: Iterable[Any]) -> Table:
    return pd.DataFrame(dict.fromkeys(xs, table[""])).rename_axis(columns=getattr(xs, "name", None))


def _hashable(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list) or value is None else value
