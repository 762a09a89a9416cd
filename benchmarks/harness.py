"""What a benchmark is made of: a file `speed_<name>.py` whose `measure()` yields `Figure`s."""

import time
from collections.abc import Callable
from dataclasses import dataclass

Work = Callable[[], object]


@dataclass(frozen=True)
class Figure:
    """One row of the table in `docs/performance.md`.

    Attributes:
        work: What was measured.
        against: What it was compared with, in the same run.
        value: By default, how many times faster the work was.
        target: The least value that passes, or the largest if `at_most`. `None` only reports.
        unit: What follows the value and the target.
        detail: The measurements behind the value, in a few words.
    """

    work: str
    against: str
    value: float
    target: float | None = None
    unit: str = "×"
    at_most: bool = False
    detail: str = ""

    @property
    def met(self) -> bool:
        if self.target is None:
            return True
        return self.value <= self.target if self.at_most else self.value >= self.target


def cpu_seconds(
    *works: Work,
    budget: float = 1.0,
    warm_up: bool = True,
    clock: Callable[[], float] = time.process_time,
) -> list[float]:
    """The mean CPU time of one call of each work.

    The works take turns, so that a change in the machine's speed falls on all of them.

    Args:
        *works: Functions without arguments.
        budget: Each is called until it has used this many seconds, and at least once.
        warm_up: Whether to call each once first, to compile kernels and fill caches.
        clock: Another, for work on several cores.
    """
    for work in works if warm_up else ():
        work()
    spent, calls = [0.0] * len(works), [0] * len(works)
    while min(spent) < budget:
        turn = spent.index(min(spent))
        began = clock()
        works[turn]()
        spent[turn] += clock() - began
        calls[turn] += 1
    return [seconds / count for seconds, count in zip(spent, calls, strict=True)]


def speedup(
    work: str, against: str, seconds: float, against_seconds: float, target: float | None = None
) -> Figure:
    """The figure for two CPU times, each of the same unit of work, such as one solve."""
    detail = f"{duration(seconds)} against {duration(against_seconds)}"
    return Figure(work, against, against_seconds / seconds, target, detail=detail)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{rounded(seconds / size)} {unit}"
    return f"{rounded(seconds * 1e6)} µs"


def rounded(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4):.3g}"
