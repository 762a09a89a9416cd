"""A method's run on one case: how it is scored and timed, and what becomes of a failure."""

import dataclasses
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_baselines.running import interrupts
from ris_baselines.running.cases import Draws
from ris_baselines.running.worker import Lost
from ris_baselines.solution import Solution, Status
from ris_gym import Design, Instance, System, tree
from ris_gym.systems.validation import keeps_constraints

PLAYED = "played"
"""The status of a policy's finished episode."""

REPEAT_BELOW_SECONDS = 3.0
"""A first batch that is shorter than this is run again for its time, once everything is loaded."""

_LONGEST_ERROR, _LONGEST_TRACEBACK = 300, 4000

Answer = Mapping[str, NDArray[Any]]
"""What a run's score follows from, by dotted path: its `ACTIONS`, of shape (steps, size), its
`DESIGN`, the `POINT` that completes to that on the estimate, or `ORACLE_DESIGNS`, with an axis for
the channels that the case meets. A failed run has none."""

Answers = NDArray[Any]

ACTIONS, DESIGN, POINT, ORACLE_DESIGNS = "actions", "design", "point", "oracle"


@dataclass(frozen=True, eq=False)
class Run:
    """One method on one case.

    Attributes:
        status: A solver's `Status`, or a word such as "played".
        score_db: The cost in dB plus any charges, or NaN if the run has no score.
        cost_db: The cost alone.
        feasible: Whether every constraint and demand was met.
        cpu_seconds: Processor time, without imports and compilation.
        merit: The system's figure of merit, where the score does not tell it: see `merits_of`.
        error: Why it has no score.
        traceback: That of the error, if it passed through code other than ours.
        solved: A solver's true instance and solution, until `Trial` has made `extras` of them.
        extras: More figures, by name.
        answer: Its design or its actions, if `Trial` keeps them.
    """

    status: str
    score_db: float = math.nan
    cost_db: float = math.nan
    feasible: bool = False
    cpu_seconds: float = math.nan
    merit: float = math.nan
    error: str = ""
    traceback: str = ""
    solved: tuple[Instance, Solution] | None = None
    extras: Mapping[str, Any] = field(default_factory=dict)
    answer: Answer = field(default_factory=dict)


RunBatch = Callable[[Draws], list[Run]]


def runs_of(status: Any, *figures: Any) -> list[Run]:
    """From the first fields of `Run`, each a value for every case or one for all."""
    columns = np.broadcast_arrays(*map(np.atleast_1d, (status, *figures)))
    return [Run(*values) for values in zip(*(own.tolist() for own in columns), strict=True)]


def column(runs: Sequence[Run], name: str) -> Any:
    return np.array([getattr(run, name) for run in runs])


def answer_array(answers: Sequence[Answer]) -> Answers:
    return np.fromiter(answers, object, len(answers))


def answered(runs: list[Run], name: str, batch: Any) -> list[Run]:
    """The runs, each with its member of a batch of actions or designs."""
    arrays = tree.named_arrays(batch, name)
    return [dataclasses.replace(run, answer=tree.take(arrays, i)) for i, run in enumerate(runs)]


def merits_of(system: System, known: Any, score_db: Any) -> Any:
    """The figures of merit: those that are `known`, and in place of each NaN that of the score."""
    return np.where(np.isnan(known), system.merit_from_db(score_db), known)


def scored(
    system: System, truth: Instance, designs: Design, status: str, seconds: float
) -> list[Run]:
    """One `checked_design` or a batch, evaluated on the truth."""
    found = system.assess(truth, designs)
    runs = runs_of(status, found.score_db, found.cost_db, found.feasible, seconds)
    runs = answered(runs, DESIGN, designs if truth.batch_shape else tree.stack([designs]))
    late = np.logical_not(found.feasible)
    for case, kept in enumerate(np.atleast_1d(keeps_constraints(system, truth, designs, late))):
        if status == Status.FAILED or not math.isfinite(runs[case].score_db):
            runs[case] = Run(Status.FAILED, cpu_seconds=seconds, error="It found no usable design.")
        elif not kept:
            # A score charges for missed demands, but would reward, say, power beyond the limit.
            error = "The design breaks a constraint."
            runs[case] = Run(Status.INFEASIBLE, cpu_seconds=seconds, error=error)
    return runs


def attempt(run: RunBatch, cases: Draws) -> list[Run]:
    """The runs of a batch. After an error each case is run alone, so it costs only its own."""
    try:
        return run(cases)
    except (Exception, SystemExit) as error:
        interrupts.check()
        if len(cases) == 1:
            return [_failed(error)]
    return [found for case in cases.chunks(1) for found in attempt(run, case)]


def settled(result: Run | Lost) -> Run:
    if isinstance(result, Run):
        return result
    return Run(Status.TIME_LIMIT if result.out_of_time else Status.FAILED, error=result.reason)


@dataclass(eq=False)
class Trial:
    """One method on its cases, as `Work`. Each process has its own copy, and warms it up itself.

    Attributes:
        time_limit: Seconds on the wall for each run.
        measure: Makes a run's `extras` of its case, its true instance and its solution.
        keeps_answers: Whether runs keep their designs or actions.
    """

    run: RunBatch
    cases: Draws
    time_limit: float | None = None
    measure: Callable[[Draws, Instance, Solution], Mapping[str, Any]] | None = None
    keeps_answers: bool = False
    warm: bool = False

    def __call__(self, span: Sequence[int]) -> list[Run]:
        from ris_baselines.running.watch import Watch  # It imports Numba.

        cases = self.cases[span[0] : span[-1] + 1]
        with (watch := Watch(self.time_limit)).running():
            runs = timed = self.run(cases)
        cold, self.warm = watch.disturbed or not self.warm, True
        if cold and watch.seconds < REPEAT_BELOW_SECONDS and not all(run.error for run in runs):
            interrupts.check()
            with (watch := Watch(self.time_limit)).running():
                timed = self.run(cases)
        if self.time_limit is not None and watch.seconds > self.time_limit * len(cases):
            return [Run(Status.TIME_LIMIT, error="It ran past its time limit.")] * len(cases)
        return [
            self._finished(run, cases[case : case + 1], again)
            for case, (run, again) in enumerate(zip(runs, timed, strict=True))
        ]

    def _finished(self, run: Run, case: Draws, again: Run) -> Run:
        seconds, extras = (run if again.error else again).cpu_seconds, run.extras
        if self.measure is not None and run.solved is not None and not run.error:
            truth, solution = run.solved
            extras = self.measure(case, truth, dataclasses.replace(solution, cpu_seconds=seconds))
        answer = run.answer if self.keeps_answers else {}
        return dataclasses.replace(
            run, cpu_seconds=seconds, solved=None, extras=extras, answer=answer
        )


def _failed(error: BaseException) -> Run:
    frames = traceback.walk_tb(error.__traceback__)
    ours = all(frame.f_globals.get("__name__", "").startswith("ris_") for frame, _ in frames)
    return Run(
        Status.FAILED,
        error=f"{type(error).__name__}: {error}"[:_LONGEST_ERROR],
        traceback="" if ours else "".join(traceback.format_exception(error))[-_LONGEST_TRACEBACK:],
    )
