"""What a paper says of a figure, as conditions on paired 95% intervals."""

import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ris_experiments.figures.quantities import Quantity, Results, Table
from ris_experiments.statistics import CONFIDENCE

# One reading of the papers' words, in dB, for all figures. It was fixed before any was run.
BETTER = 0.01
"""The least that counts as "lower" or "outperforms". Anything less is a tie."""
SIMILAR = 0.5
"""The most that counts as "similar" or "almost the same"."""
MUCH = 1.0
"""The least that counts as "significantly", and the most that counts as "slightly"."""


class Outcome(enum.StrEnum):
    HOLDS = "holds"
    DOES_NOT_HOLD = "does not hold"
    CANNOT_TELL = "cannot tell"


class Verdict(NamedTuple):
    """An outcome, and a sentence with the figures for each condition behind it."""

    outcome: Outcome
    evidence: tuple[str, ...]


@dataclass(frozen=True)
class Condition:
    """At every x, the mean of `quantity` lies from `low` to `high`; or each of its draws does."""

    quantity: Quantity
    low: float = -math.inf
    high: float = math.inf
    each_draw: bool = False

    def judge(self, table: Table, chances: int) -> Verdict:
        """The verdict on the quantity's table, if its claim has so many intervals in all."""
        label = self.quantity.label
        if table.empty:
            return Verdict(Outcome.CANNOT_TELL, (f"{label}: no rows.",))
        missing = int((~np.isfinite(table.to_numpy())).sum())
        if missing:
            # The runs that finished are not a fair sample of all.
            note = f"{label}: {missing} of {table.size} values are missing, as runs gave no result."
            return Verdict(Outcome.CANNOT_TELL, (note,))
        outcome, figures = self._each(table) if self.each_draw else self._means(table, chances)
        draws = f"{len(table)} draw{'s' * (len(table) > 1)}"
        return Verdict(outcome, (f"{label}: {figures} (needs {self._needed()}; {draws}).",))

    def _each(self, table: Table) -> tuple[Outcome, str]:
        values = table.to_numpy()
        outside = int(((values < self.low) | (values > self.high)).any(axis=1).sum())
        figures = f"from {_number(values.min())} to {_number(values.max())}"
        if outside:
            return Outcome.DOES_NOT_HOLD, f"{figures}, and outside in {outside} of the draws"
        return Outcome.HOLDS, figures

    def _means(self, table: Table, chances: int) -> tuple[Outcome, str]:
        """It holds if each interval is inside, and fails if one is outside.

        Many intervals are many chances to fail by luck, so for that they are widened (Bonferroni).
        """
        quantity, count = self.quantity, len(table.columns)
        freedom, tail = len(table) - 1, (1 - CONFIDENCE) / 2
        widening = stdtrit(freedom, 1 - tail / chances) / stdtrit(freedom, 1 - tail)
        inside, outside, shown = 0, 0, []
        for x in table.columns:
            mean, low, high = quantity.estimate(table[x])
            centre, margin = quantity.averaged(table[x])
            wide = quantity.restored([centre - widening * margin, centre + widening * margin])
            inside += self.low <= low and high <= self.high
            outside += wide[1] < self.low or wide[0] > self.high
            interval = "" if math.isnan(low) else f" [{_number(low)}, {_number(high)}]"
            shown.append((mean, f"{_number(mean)}{interval}" + (f" at {x}" if x != "" else "")))
        figures = shown[0][1] if count == 1 else f"from {min(shown)[1]} to {max(shown)[1]}"
        if inside == count:
            return Outcome.HOLDS, figures
        if count > 1:
            figures += f"; met at {inside} and missed at {outside} of {count} points"
        return Outcome.DOES_NOT_HOLD if outside else Outcome.CANNOT_TELL, figures

    def _needed(self) -> str:
        low, high = (f"{end:g}".replace("-", "−") for end in (self.low, self.high))
        if self.high == math.inf:
            return f"at least {low}"
        return f"at most {high}" if self.low == -math.inf else f"{low} to {high}"


class Claim:
    """A statement of a paper, in our words. It holds if all of its conditions do.

    Args:
        text: The statement.
        *conditions: None at all if our data cannot test it.
        note: A sentence for the reader, such as why it cannot be tested.
    """

    def __init__(self, text: str, *conditions: Condition, note: str = "") -> None:
        self.text, self.conditions, self.note = text, conditions, note

    def test(self, results: Results) -> Verdict:
        tables = [(condition, condition.quantity.table(results)) for condition in self.conditions]
        chances = sum(len(table.columns) for condition, table in tables if not condition.each_draw)
        verdicts = [condition.judge(table, chances) for condition, table in tables]
        evidence = tuple(sentence for verdict in verdicts for sentence in verdict.evidence)
        return Verdict(_joint(verdict.outcome for verdict in verdicts), evidence)


def between(quantity: Quantity, low: float = -math.inf, high: float = math.inf) -> Condition:
    """The mean lies in this range, at every x."""
    return Condition(quantity, low, high)


def always(quantity: Quantity, low: float = -math.inf, high: float = math.inf) -> Condition:
    """Every draw lies in this range, at every x. One exception refutes it."""
    return Condition(quantity, low, high, each_draw=True)


def below(lower: Quantity, higher: Quantity, by: float = BETTER) -> Condition:
    """The first is lower by at least so much, at every x."""
    return Condition(higher - lower, low=by)


def close(first: Quantity, second: Quantity, within: float = SIMILAR) -> Condition:
    return Condition(first - second, -within, within)


def falls(quantity: Quantity) -> Condition:
    """From each x to the next. For the two ends alone, bound `quantity.change()`."""
    return Condition(quantity.steps(), high=-BETTER)


def rises(quantity: Quantity) -> Condition:
    return Condition(quantity.steps(), low=BETTER)


def _joint(outcomes: Iterable[Outcome]) -> Outcome:
    found = set(outcomes)
    if Outcome.DOES_NOT_HOLD in found:
        return Outcome.DOES_NOT_HOLD
    return Outcome.HOLDS if found == {Outcome.HOLDS} else Outcome.CANNOT_TELL


def _number(value: float) -> str:
    return (f"{value + 0.0:.3g}" if abs(value) < 100 else f"{value:.0f}").replace("-", "−")
