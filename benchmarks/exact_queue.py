"""The queue's policy of least mean energy, for one user at one geometry with independent fading."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ris_baselines.queue.rules import CostOfLeftovers, Grid
from ris_gym.arrays import Real, complex_normal
from ris_gym.tasks.queue.present import Present

GRID: Grid = 24
BINS = 48
SAMPLES = 400_000


@dataclass(frozen=True, kw_only=True)
class DynamicProgram(CostOfLeftovers):
    """Backward induction over every queue, on a grid of rates and of the gain's quantiles."""

    grid: Grid = GRID
    solved: Any = field(default_factory=dict)

    def later(self, present: Present, waiting: Real, seed: int) -> Real:
        if not self.solved:
            self.solved.update(self._solve(present))
        queues = [self.solved["numbers"][tuple(queue)] for queue in waiting[:, 0].tolist()]
        left = self.solved["left"][queues, : waiting.max() + 1]
        blocked = present.channel.blocked.astype(int)
        return self.solved["values"][present.time, left, blocked][:, None]

    def action(self, env: Any) -> Real:
        """The action in an environment with `control="rates"`."""
        present = env.task.present
        return 2 * self(present, 0) / np.maximum(present.backlog, 1) - 1

    def _solve(self, present: Present) -> dict[str, Any]:
        options, deadline = present.options, present.options.deadline_slots
        queues = {(0,) * deadline}
        for packets in itertools.product((0, GRID), repeat=deadline):
            queues |= {tuple(np.maximum(np.cumsum(packets) - n, 0).tolist()) for n in range(GRID)}
        numbers = {queue: number for number, queue in enumerate(sorted(queues))}
        waiting, levels = np.array(list(numbers)), np.arange(GRID * deadline + 1)

        def numbered(rows: Real) -> Real:
            found = [numbers[tuple(row)] for row in rows.reshape(-1, deadline).tolist()]
            return np.reshape(found, rows.shape[:-1])

        left = numbered(np.maximum(waiting[:, None] - levels[:, None], 0))
        allowed = (waiting[:, :1] <= levels) & (levels <= waiting[:, -1:])
        # What is due has left by the time that a queue ages.
        aged = np.concatenate([waiting[:, 1:], waiting[:, -1:]], 1) - waiting[:, :1]
        idle, fed = numbered(aged), numbered(aged + GRID * (np.arange(deadline) == deadline - 1))
        costs, shares = _inverse_gains(present)
        powers = costs[..., None] * present.targets(self.quantum * levels)
        start, end = options.blockage_start, options.blockage_end
        chain = np.array([[1 - start, start], [end, 1 - end]])

        # values[t, queue, blocked]: the mean power after slot t, if it leaves that queue.
        values = np.zeros((options.horizon, len(waiting), 2))
        for time in range(options.horizon - 1, 0, -1):
            best = np.empty((len(waiting), 2))
            for blocked in (0, 1):
                later = np.where(allowed, values[time, left, blocked], np.inf)
                best[:, blocked] = shares @ [(later + power).min(1) for power in powers[blocked]]
            chance = options.arrival_probability * (time < options.arrival_slots)
            values[time - 1] = ((1 - chance) * best[idle] + chance * best[fed]) @ chain.T
        return {"numbers": numbers, "left": left, "values": values}


def _inverse_gains(present: Present) -> tuple[Real, Real]:
    """The mean of 1/gain in each bin, in sight and blocked, and the bins' shares."""
    edges = np.linspace(0, 1, BINS + 1) ** 2
    fading = complex_normal(np.random.default_rng(0), SAMPLES, present.channel.fading.shape[-1])
    costs = []
    for blocked in (False, True):
        gains = present.geometry.channel(fading, np.full((SAMPLES, 1), blocked)).served_gains[:, 0]
        bins = np.split(np.sort(gains), (SAMPLES * edges[1:-1]).astype(int))
        costs.append([np.mean(1 / part) for part in bins])
    return np.array(costs), np.diff(edges)
