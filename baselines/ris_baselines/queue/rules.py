"""Rules that decide one slot's rates from the `Present`, which holds nothing of the future."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from ris_gym.arrays import Real, abs_squared
from ris_gym.checks import Range, coerce_fields
from ris_gym.tasks.queue.present import PARTS, Present

Weight = Annotated[float, Range(-10, 10)]
Grid = Literal[1, 2, 3, 4, 6, 8, 12, 16, 24]

_LARGEST_LOG = 200.0


@dataclass(frozen=True, kw_only=True)
class Rule(ABC):
    """A frozen dataclass of settings. Its defaults are where tuning starts."""

    def __post_init__(self) -> None:
        coerce_fields(self)

    @abstractmethod
    def __call__(self, present: Present, seed: int) -> Real:
        """The `PARTS` that each user sends now."""


class AtOnce(Rule):
    """Send everything, as the paper's single slot would."""

    def __call__(self, present: Present, seed: int) -> Real:
        return present.backlog


class Evenly(Rule):
    """Send at the lowest steady rate that meets every deadline: max Q_j / j."""

    def __call__(self, present: Present, seed: int) -> Real:
        return np.ceil(pace(present.waiting)).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class CostOfLeftovers(Rule):
    """Minimise P + Σ C_k(what is left), over the phases and over rates in 1/`grid` of a packet."""

    grid: Grid = 8

    @abstractmethod
    def later(self, present: Present, waiting: Real, seed: int) -> Real:
        """C_k in watts after sending each level, for queues that are `waiting` in levels."""

    def __call__(self, present: Present, seed: int) -> Real:
        from ris_baselines.queue.kernels import decide

        waiting, channel = -(-present.waiting // self.quantum), present.channel
        later = np.ascontiguousarray(self.later(present, waiting, seed))
        ladder = present.targets(self.quantum * np.arange(waiting.max() + 1))
        limits = np.stack([waiting[..., 0], waiting[..., -1]], -1)
        links = channel.direct, channel.cascade, present.geometry.steering, channel.grams
        levels = decide(*links, ladder, later, limits, np.ceil(pace(waiting)).astype(np.int64))
        return np.minimum(self.quantum * levels, present.backlog)

    @property
    def quantum(self) -> int:
        return PARTS // self.grid


@dataclass(frozen=True, kw_only=True)
class Lyapunov(CostOfLeftovers):
    """Drift plus penalty: C = U·q²/2V for a backlog of q nats a symbol.

    Attributes:
        log_v: log V. A larger V saves more for later.
    """

    log_v: Weight = -1.5

    def later(self, present: Present, waiting: Real, seed: int) -> Real:
        left = present.rates(self.quantum * (waiting[..., -1:] - np.arange(waiting.max() + 1)))
        return present.geometry.unit[:, None, None] * left**2 / (2 * np.exp(self.log_v))


@dataclass(frozen=True, kw_only=True)
class WaterFilling(CostOfLeftovers):
    """A nat with n slots left costs U·exp(θᵀx + load·max Q_j/j) / n^patience.

    Attributes:
        load: How fast the threshold rises with the pace that the leftovers need.
        patience: How fast it falls with the slots that a nat has left.
        level: The constant of θᵀx. The ten below are its other weights.
        own: On log(c_k/U).
        aside: On log(1 + 1/(U·g)), for the gain g that the surface cannot change.
        onward: On −log(0.2 + the onward link's fading).
        crowd: For a blocked user, on the pace that its blocked rivals need.
        memory: For a blocked user, on −log(c_k times its served gain).
        lone: For a blocked user, on the log of its served over its direct gain.
        sight: For a user in sight, a constant. The next three stand for `own`, `crowd` and
            `memory` there, the first in addition.
    """

    load: Weight = 0.71
    patience: Weight = 0.64
    level: Weight = 1.19
    own: Weight = 0.44
    aside: Weight = 0.0
    onward: Weight = 0.21
    crowd: Weight = 0.84
    memory: Weight = 0.21
    lone: Weight = 0.21
    sight: Weight = 1.63
    sight_own: Weight = 0.16
    sight_crowd: Weight = 0.14
    sight_memory: Weight = 0.21

    def later(self, present: Present, waiting: Real, seed: int) -> Real:
        levels = np.arange(waiting.max() + 1)[:, None]
        left = present.rates(self.quantum * np.maximum(waiting[:, :, None, 1:] - levels, 0))
        # The oldest nat that stays is due in the first slot for which anything is left.
        needed, slots_left = pace(left), 1 + (left == 0).sum(-1)
        logs = self._threshold(present)[..., None] + self.load * needed
        worth = np.exp(np.minimum(logs, _LARGEST_LOG)) * slots_left**-self.patience * (needed > 0)
        step = present.geometry.unit[:, None, None] * present.rates(np.array(self.quantum))
        return step * worth[..., ::-1].cumsum(-1)[..., ::-1]

    def _threshold(self, present: Present) -> Real:
        """θᵀx for each user."""
        geometry, channel, unit = present.geometry, present.channel, present.geometry.unit[:, None]
        direct, served = abs_squared(channel.direct), channel.served_gains
        busy = present.rates(pace(present.waiting)) * channel.blocked
        rivals = busy.sum(-1, keepdims=True) - busy
        share, fade = np.log(geometry.costs / unit), np.log(served * geometry.costs)
        aside = np.log1p(1 / (unit * direct[..., 1:].sum(-1) + 1e-6))
        onward = np.log(0.2 + abs_squared(channel.fading[:, -1:]))
        helped = np.log(served / direct.sum(-1))
        blocked = self.crowd * rivals - self.memory * fade + self.lone * helped
        in_sight = self.sight_crowd * rivals - self.sight_memory * fade + self.sight_own * share
        either = self.level + self.own * share + self.aside * aside - self.onward * onward
        return either + np.where(channel.blocked, blocked, self.sight + in_sight)


def pace(waiting: Real) -> Real:
    """max Q_j / j, for amounts Q_j that are due within j slots."""
    return (waiting / np.arange(1, waiting.shape[-1] + 1)).max(-1, initial=0)
