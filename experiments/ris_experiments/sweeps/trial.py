"""One method at one point, and the row that it gives for a draw."""

import dataclasses
import functools
import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_baselines import Solution, Status
from ris_baselines.running.cases import Draws
from ris_baselines.running.worker import OutOfTimeError, SetAlarm, Worker, WorkerLostError
from ris_experiments.sweeps.columns import RESULTS
from ris_experiments.sweeps.methods import Entrant, Fields
from ris_gym import Instance, System
from ris_gym.tasks.options import Options

Measure = Callable[[System, Instance, Solution, np.random.Generator], Mapping[str, Any]]
"""More fields for a solver's row, each a number or a list. It is given the true instance, and a
generator that is the same for every method on that draw."""

Case = tuple[int, int | None]
"""A draw's seed, and its sample if there is a channel file."""

REPEAT_BELOW_SECONDS = 3.0
"""A first run that is shorter than this is run again for its time, once everything is loaded."""

_LONGEST_MESSAGE = 300


@dataclass(eq=False)
class Trial:
    """What a worker needs. Each worker unpickles it once, and so `warm` is that worker's own."""

    method: Entrant
    system: System
    options: Options
    time_limit: float | None = None
    histories: bool = False
    measure: Measure | None = None
    warm: bool = False

    def draws(self, case: Case) -> Draws:
        seed, sample = case
        samples = None if sample is None else np.array([sample])
        return Draws(self.system, self.options, np.array([seed]), samples)

    def run(self, case: Case, set_alarm: SetAlarm) -> Fields:
        from ris_experiments.sweeps.stopwatch import Stopwatch

        for _ in range(2):
            work = self.method.prepare(self.draws(case))
            watch = Stopwatch(self.time_limit, set_alarm)
            try:
                with watch.running():
                    fields = work()
            except (Exception, SystemExit) as error:
                return without_result(Status.FAILED, f"{type(error).__name__}: {error}")
            cold, self.warm = watch.disturbed or not self.warm, True
            if not cold or watch.cpu_seconds > REPEAT_BELOW_SECONDS:
                break
        if self.time_limit is not None and watch.seconds > self.time_limit:
            return _out_of_time(self.time_limit)
        solved, seconds = fields.pop("solved", None), fields.pop("cpu_seconds", math.inf)
        seconds = min(seconds, watch.cpu_seconds)  # A method's own figure counts any compilation.
        fields = dict.fromkeys(RESULTS) | fields | {"cpu_seconds": seconds}
        return fields if solved is None else fields | self._extras(solved, case, seconds)

    def _extras(self, solved: tuple[Instance, Solution], case: Case, seconds: float) -> Fields:
        truth, solution = solved
        extras: Fields = {}
        if self.histories:
            extras |= {f"history.{name}": series for name, series in solution.history.items()}
        if self.measure is not None:
            timed = dataclasses.replace(solution, cpu_seconds=seconds)
            # The solver has the seed's own stream, and the environment those that it spawns.
            extras |= self.measure(self.system, truth, timed, np.random.default_rng([1, case[0]]))
        return {name: np.asarray(value, dtype=float).tolist() for name, value in extras.items()}


def run_here(trial: bytes, case: Case, set_alarm: SetAlarm = lambda seconds: None) -> Fields:
    return _unpickled(trial).run(case, set_alarm)


def run_in(worker: Worker, trial: bytes, case: Case, time_limit: float | None) -> Fields:
    """A lost process gets a second try, so that only a run that kills it counts as failed."""
    for _ in range(2):
        try:
            return worker.call(run_here, trial, case)
        except OutOfTimeError:
            return _out_of_time(time_limit)
        except WorkerLostError as error:
            reason = str(error)
    return without_result(Status.FAILED, reason)


def without_result(status: Status, message: str) -> Fields:
    return dict.fromkeys(RESULTS) | {"status": str(status), "message": message[:_LONGEST_MESSAGE]}


def _out_of_time(limit: float | None) -> Fields:
    return without_result(Status.TIME_LIMIT, f"It ran for more than {limit:g} s.")


@functools.lru_cache(maxsize=1024)
def _unpickled(trial: bytes) -> Trial:
    return pickle.loads(trial)
