"""The methods that a word names: solvers, a task's own baselines, its oracle and its bound."""

import dataclasses
from typing import Any

import ris_baselines
from ris_baselines import solve
from ris_baselines.registry import find_solver
from ris_baselines.running.cases import Draws
from ris_baselines.running.clock import Stopwatch
from ris_baselines.running.playing import MakePolicy
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.running.runs import Run, runs_of, scored
from ris_experiments.methods.runner import Runner
from ris_gym import System
from ris_gym.checks import check_names
from ris_gym.tasks.options import Options

BOUND = "lower-bound"
IDEAL_MARK = "designed for the ideal surface"


class Worded(Runner):
    word: str

    def __init__(self, word: str, options: dict[str, Any]) -> None:
        self.word, self.options = word, options
        self.label = ", ".join([word, *(f"{name}={value}" for name, value in options.items())])

    def describe(self) -> dict[str, Any]:
        version = {"oracle_version": ris_baselines.ORACLE_VERSION} if self.word == ORACLE else {}
        return {"method": self.word, "options": self.options} | version

    def content(self, cases: Draws) -> Any:
        return self.describe().get("oracle_version"), type(baselines_of(cases))


class Baseline(Worded):
    """One of a task's `policies`, such as the gradient rule."""

    def interface(self, cases: Draws) -> dict[str, Any]:
        baselines = baselines_of(cases)
        check_names(f"baseline for task={cases.options.task!r}:", [self.word], baselines.policies())
        return baselines.interface(self.word, self.options)

    def make_policy(self, cases: Draws) -> MakePolicy:
        return baselines_of(cases).policy(self.word, self.options)


class Solver(Worded):
    """It solves the estimate, and its design is evaluated on the truth.

    Where the channel ages, or if it `walks`, it acts through the environment instead.
    """

    batched = observes = False

    def __init__(self, word: str, options: dict[str, Any], walks: bool, system: System) -> None:
        super().__init__(word, options)
        # Held here, so that a function that cannot be pickled keeps its runs in this process.
        self._walks, self._function = walks, find_solver(system, word)

    def content(self, cases: Draws) -> Any:
        return super().content(cases), self._function

    def interface(self, cases: Draws) -> dict[str, Any]:
        return {"control": "all"}

    def plays(self, options: Options) -> bool:
        return options.ages or self._walks

    def make_policy(self, cases: Draws) -> MakePolicy:
        return baselines_of(cases).policy(self.word, {"seed": int(cases.seeds[0])} | self.options)

    def check(self, cases: Draws) -> None:
        baselines = baselines_of(cases)
        check_names(f"solver for task={cases.options.task!r}:", [self.word], baselines.solvers())
        baselines.solver_options(self.word, self.options)
        if self.plays(cases.options):
            super().check(cases)

    def __call__(self, cases: Draws) -> list[Run]:
        return [run for case in cases.chunks(1) for run in Runner.__call__(self, case)]

    def run(self, case: Draws) -> list[Run]:
        if self.plays(case.options):
            return super().run(case)
        options = baselines_of(case).solver_options(self.word, self.options)
        truth, estimate = (batch[0] for batch in next(case.instances()))
        found = solve(case.system, estimate, self.word, seed=case.seeds[0], **options)
        (run,) = scored(case.system, truth, found.design, found.status, found.cpu_seconds)
        return [dataclasses.replace(run, solved=(truth, found))]


class Reference(Worded):
    """A task's own oracle, or its bound. Both know the truth."""

    batched = False

    def plays(self, options: Options) -> bool:
        return False

    def check(self, cases: Draws) -> None:
        check_names(f"option of {self.word}", self.options, ())
        if self.word == BOUND:
            baselines_of(cases).check_bound()

    def run(self, cases: Draws) -> list[Run]:
        if self.word == ORACLE:
            return baselines_of(cases).oracle(cases)
        stopwatch = Stopwatch()
        bound_db = baselines_of(cases).bound_db(cases)
        return runs_of("bound", bound_db, bound_db, False, stopwatch.seconds / len(cases))
