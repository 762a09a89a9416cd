"""What a paper says of a figure, as conditions on paired 95% intervals."""

import enum
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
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
    NOT_TESTABLE = "not testable here"


class Verdict(NamedTuple):
    """An outcome and its grounds.

    Attributes:
        evidence: A sentence with the figures for each condition.
        summary: The one figure that decides: the farthest outside, or else the nearest to it.
        room: How far inside its range that figure lies, in widths of its interval.
    """

    outcome: Outcome
    evidence: tuple[str, ...]
    summary: str = ""
    room: float = -math.inf


@dataclass(frozen=True)
class Condition:
    """At every x, the mean of `quantity` lies from `low` to `high`; or each of its draws does."""

    quantity: Quantity
    low: float = -math.inf
    high: float = math.inf
    each_draw: bool = False
    unit: str = field(default="dB", kw_only=True)

    def judge(self, table: Table, chances: int) -> Verdict:
        """The verdict on the quantity's table, if its claim has so many intervals in all."""
        label = self.quantity.label
        missing = int((~np.isfinite(table.to_numpy())).sum())
        if table.empty or missing:
            # The runs that finished are not a fair sample of all.
            lack = f"{missing} of {table.size} values are missing, as runs gave no result"
            note = f"{label}: {lack if missing else 'no rows'}."
            return Verdict(Outcome.CANNOT_TELL, (note,), note)
        outcome, figures, deciding, room = (
            self._each(table) if self.each_draw else self._means(table, chances)
        )
        draws = f"{len(table)} draw{'s' * (len(table) > 1)}"
        needed = self._needed()
        evidence = f"{label}: {figures} ({'; '.join(filter(None, (needed, draws)))})."
        return Verdict(
            outcome, (evidence,), f"{label}: {deciding}{f' ({needed})' * bool(needed)}.", room
        )

    def _each(self, table: Table) -> tuple[Outcome, str, str, float]:
        values = table.to_numpy()
        outside = int(((values < self.low) | (values > self.high)).any(axis=1).sum())
        figures = f"from {_number(values.min())} to {_number(values.max())}"
        if outside:
            where = f"outside in {outside} of {len(table)} draws"
            brief = f"{figures} {self.unit}".strip() + f", and {where}"
            return Outcome.DOES_NOT_HOLD, f"{figures}, and {where}", brief, -math.inf
        return Outcome.HOLDS, figures, f"met in all {len(table)} draws", math.inf

    def _means(self, table: Table, chances: int) -> tuple[Outcome, str, str, float]:
        """It holds if each interval is inside, and fails if one is outside.

        Many intervals are many chances to fail by luck, so for that they are widened (Bonferroni).
        """
        quantity, count = self.quantity, len(table.columns)
        freedom, tail = len(table) - 1, (1 - CONFIDENCE) / 2
        widening = stdtrit(freedom, 1 - tail / chances) / stdtrit(freedom, 1 - tail)
        axis = f"{table.columns.name} = " if table.columns.name else ""
        inside, outside, shown, rooms = 0, 0, [], []
        for x in table.columns:
            mean, low, high = quantity.estimate(table[x])
            centre, margin = quantity.averaged(table[x])
            wide = quantity.restored([centre - widening * margin, centre + widening * margin])
            inside += self.low <= low and high <= self.high
            outside += wide[1] < self.low or wide[0] > self.high
            place = f" at {axis}{x}" if x != "" else ""
            interval = "" if math.isnan(low) else f" [{_number(low)}, {_number(high)}]"
            shown.append((mean, f"{_number(mean)}{interval}{place}"))
            half = (high - low) / 2
            room = min(mean - self.low, self.high - mean) / (half if half > 1e-9 else 1e-9)
            rooms.append((room, f"{_rounded(mean, half)} {self.unit}".strip() + place))
        figures = shown[0][1] if count == 1 else f"from {min(shown)[1]} to {max(shown)[1]}"
        room, deciding = min(rooms, key=lambda pair: pair[0])
        if inside == count:
            return Outcome.HOLDS, figures, deciding, room
        if count > 1:
            figures += f"; met at {inside} and missed at {outside} of {count} points"
        return Outcome.DOES_NOT_HOLD if outside else Outcome.CANNOT_TELL, figures, deciding, room

    def _needed(self) -> str:
        low, high = (f"{end:g}".replace("-", "−") for end in (self.low, self.high))
        if self.high == math.inf:
            return "" if self.low == -math.inf else f"needs at least {low}"
        return f"needs at most {high}" if self.low == -math.inf else f"needs {low} to {high}"


class Claim:
    """A statement of a paper, in our words. It holds if all of its conditions do.

    Args:
        text: The statement.
        *conditions: What it means, under the reading of the paper that favours it most.
        note: A sentence for the reader, such as what that reading is.
        readings: What it would mean under other readings, by name. They are tested and shown,
            but do not enter the verdict.
    """

    def __init__(
        self,
        text: str,
        *conditions: Condition,
        note: str = "",
        readings: Mapping[str, Sequence[Condition]] | None = None,
    ) -> None:
        self.text, self.conditions, self.note = text, conditions, note
        self.readings = {name: Claim(name, *own) for name, own in (readings or {}).items()}

    @property
    def quantities(self) -> list[Quantity]:
        claims = self, *self.readings.values()
        return [condition.quantity for claim in claims for condition in claim.conditions]

    def test(self, results: Results) -> Verdict:
        tables = [(condition, condition.quantity.table(results)) for condition in self.conditions]
        chances = sum(len(table.columns) for condition, table in tables if not condition.each_draw)
        verdicts = [condition.judge(table, chances) for condition, table in tables]
        evidence = tuple(sentence for verdict in verdicts for sentence in verdict.evidence)
        outcome = _joint(verdict.outcome for verdict in verdicts)
        alike = [verdict for verdict in verdicts if verdict.outcome is outcome]
        deciding = min(alike, key=lambda verdict: verdict.room, default=Verdict(outcome, ()))
        return Verdict(outcome, evidence, deciding.summary, deciding.room)


class Untestable(Claim):
    """A claim on the time of the authors' code, or on something that our safeguards enforce.

    Its conditions only say what to show of our own runs, and its note says why they decide nothing.
    """

    def test(self, results: Results) -> Verdict:
        return super().test(results)._replace(outcome=Outcome.NOT_TESTABLE)


class Unrefuted(Claim):
    """A claim with a plausible reading that we do not run, so ours cannot refute it.

    Its note names that reading.
    """

    def test(self, results: Results) -> Verdict:
        verdict = super().test(results)
        refuted = verdict.outcome is Outcome.DOES_NOT_HOLD
        return verdict._replace(outcome=Outcome.CANNOT_TELL) if refuted else verdict


def between(
    quantity: Quantity, low: float = -math.inf, high: float = math.inf, unit: str = "dB"
) -> Condition:
    """The mean lies in this range, at every x. With no range, it is only shown."""
    return Condition(quantity, low, high, unit=unit)


def always(
    quantity: Quantity, low: float = -math.inf, high: float = math.inf, unit: str = "dB"
) -> Condition:
    """Every draw lies in this range, at every x. One exception refutes it."""
    return Condition(quantity, low, high, each_draw=True, unit=unit)


def below(lower: Quantity, higher: Quantity, by: float = BETTER, unit: str = "dB") -> Condition:
    """The first is lower by at least so much, at every x."""
    return Condition(higher - lower, low=by, unit=unit)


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


def _rounded(mean: float, margin: float) -> str:
    """To two digits of the margin, and to three decimals at most."""
    if math.isnan(margin):
        return _number(mean)
    decimals = min(3, max(0, 1 - math.floor(math.log10(max(margin, 1e-9)))))
    return f"{round(mean, decimals) + 0.0:.{decimals}f} ± {margin:.{decimals}f}".replace("-", "−")


def _number(value: float) -> str:
    return (f"{value + 0.0:.3g}" if abs(value) < 100 else f"{value:.0f}").replace("-", "−")
