"""What the queue brings to a comparison."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ris_baselines.policy import BaselinePolicy
from ris_baselines.queue import bound
from ris_baselines.queue.playing import ORACLE, RULES, ZERO
from ris_baselines.running.cases import Draws
from ris_baselines.running.playing import MakePolicy, play_draws, play_runs
from ris_baselines.running.references import Rows, TaskBaselines
from ris_baselines.running.runs import Run
from ris_baselines.solution import Status
from ris_gym.arrays import Real
from ris_gym.parts import keeps
from ris_gym.systems.surfaces import SURFACES
from ris_gym.tasks.options import Options, task_class
from ris_gym.tasks.queue import Queue
from ris_gym.tasks.queue.task import UNIT


class QueueBaselines(TaskBaselines):
    """No solver of one slot is a method here. `at-once` takes one as its `inner_solver`."""

    @property
    def unit(self) -> str:
        return UNIT

    def solvers(self) -> list[str]:
        return []

    def policies(self) -> dict[str, dict[str, Any]]:
        return {**{word: {"control": "rates"} for word in RULES}, ZERO: {"control": "prices"}}

    def interface(self, word: str, options: dict[str, Any]) -> dict[str, Any]:
        return {"control": "all"} if options.get("inner_solver") else self.policies()[word]

    def policy(self, word: str, options: dict[str, Any]) -> MakePolicy:
        return functools.partial(BaselinePolicy, solver=word, **options)

    def oracle_interface(self) -> dict[str, Any]:
        return {"control": "rates"}

    def oracle(self, cases: Draws) -> list[Run]:
        runs = play_runs(cases.through(**self.oracle_interface()), self.policy(ORACLE, {}))
        statuses = {True: Status.CONVERGED, False: Status.INFEASIBLE}
        return [dataclasses.replace(run, status=statuses[run.feasible].value) for run in runs]

    def oracle_kind(self, statuses: Any) -> str:
        return "best known, clairvoyant"

    def check_bound(self) -> None:
        built_in = type(self.system.mounts["phases"].surface) in SURFACES.values()
        if not (built_in and keeps("bound", task_class(self.options.task), Queue)):
            raise ValueError("The bound is proven only for task='queue' on a built-in surface.")

    def bound_db(self, cases: Draws) -> Real:
        found = []
        for chunk in cases.chunks():
            env: Any = chunk.make_env()
            chunk.reset(env)
            found.append(bound.bound_db(env.task))
        return np.concatenate(found)

    def random_db(self, cases: Draws) -> Real:
        """The worse of two policies that know nothing, so that a failure never flatters."""
        played = (
            play_draws(cases.through(**self.policies()[word]), self.policy(word, {})).score_db
            for word in (ZERO, "at-once")
        )
        return np.maximum(*played)

    def knowledge(self) -> list[str]:
        return [
            "A score is an episode's energy. The oracle knows every later packet and channel, so "
            "no causal policy can reach it. The rules were tuned at the id's own settings."
        ]

    def rows(self, played: list[Options]) -> Rows:
        found: Rows = {word: {"method": word} for word in self.policies()}
        for control in sorted({own.control for own in played} - {"prices"}):
            found[f"{ZERO} (control={control})"] = {"method": ZERO, "control": control}
        return found
