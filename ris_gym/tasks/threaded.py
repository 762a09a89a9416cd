"""The numerical work of a step, shared among threads."""

import copy
import operator
from typing import Any

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.systems.inner import Schedule
from ris_gym.systems.records import Assessment, Instance, Point
from ris_gym.tasks.arithmetic import Arithmetic
from ris_gym.threads import Threads


class ThreadedArithmetic(Arithmetic):
    """Each thread runs its own compiled arithmetic, on its own slots.

    Args:
        compiled: A `CompiledArithmetic` that has done no work yet.
        threads: More than one.
        ages: Whether the channel moves on between a step and its observation. If it does not,
            the threads observe as they step, and are woken only once.
    """

    def __init__(self, compiled: Any, threads: Threads, ages: bool) -> None:
        super().__init__(compiled.system, compiled.controls, compiled.kind)
        self._threads, self._ages = threads, ages
        self._shares = [_Share(copy.copy(compiled)) for _ in range(threads.count)]
        self._observed: tuple[tuple[Any, ...], int, Real] | None = None

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        return self._shares[0].arithmetic.check(actions, batch_shape)

    def step(
        self,
        truth: Instance,
        estimate: Instance,
        point: Point,
        actions: Real | None,
        time: int,
        schedule: Schedule | None,
    ) -> tuple[Point, Assessment]:
        slots, observes = len(truth.direct), actions is not None and not self._ages
        out = self._empty(slots if observes else 0)

        def work(index: int, span: slice) -> tuple[Point, Assessment]:
            share, own = self._shares[index], None if actions is None else actions[span]
            known, start = share.part(estimate, span), {k: v[span] for k, v in point.items()}
            true = known if truth is estimate else tree.take(truth, span)
            moved, assessment = share.arithmetic.step(true, known, start, own, time, schedule)
            if observes:
                share.arithmetic.observe(known, moved, own, time + 1, out[span])
            return moved, assessment

        moved, assessment = self._threads.joined(work, slots)
        self._observed = ((estimate, moved, actions), time + 1, out) if observes else None
        return moved, assessment

    def observe(self, estimate: Instance, point: Point, previous: Real, time: int) -> Real:
        if self._observed is not None:
            (state, then, out), self._observed = self._observed, None
            if then == time and all(map(operator.is_, state, (estimate, point, previous))):
                return out
        out = self._empty(len(previous))

        def work(index: int, span: slice) -> None:
            share, own = self._shares[index], {k: v[span] for k, v in point.items()}
            share.arithmetic.observe(
                share.part(estimate, span), own, previous[span], time, out[span]
            )

        self._threads.map(work, len(previous))
        return out

    def _empty(self, slots: int) -> Real:
        return np.empty((slots, self._shares[0].arithmetic.size), np.float32)


class _Share:
    """One thread's arithmetic, which keeps its kernel for as long as it gets the same instance."""

    def __init__(self, arithmetic: Any) -> None:
        self.arithmetic = arithmetic
        self._whole = self._part = None

    def part(self, instance: Any, span: slice) -> Any:
        if instance is not self._whole:
            self._whole, self._part = instance, tree.take(instance, span)
        return self._part
