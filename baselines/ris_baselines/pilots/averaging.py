"""The design of least mean cost over draws of the channel: sample-average approximation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ris_baselines.pilots.costs import ChannelCost
from ris_gym import tree
from ris_gym.arrays import Complex, Real
from ris_gym.systems.blocks import SteeredBlock
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots.sounding import Demands

Scenarios = Callable[[Complex], tuple[Complex, Callable[[Complex], Complex]]]
"""From coefficients (B, Q, C) of Q designs to S draws of the channels, (B, Q, S, K, M), and to the
map that takes a gradient by those channels back to the coefficients."""

_FINAL_RATE, _ON_GRID_FROM = 0.05, 0.5


@dataclass(frozen=True)
class Schedule:
    """One descent. Its rate falls to a twentieth, and its sharpness rises.

    Attributes:
        steps: Those of Adam.
        rate: The first step's length, as a share of a block's `steps[0]`.
        sharpness: The first; see `System.pool`.
        final_sharpness: The last.
        smoothing: The first smoothing offset, in prior gains. It is gone after half of the steps.
    """

    steps: int
    rate: float = 0.6
    sharpness: float = 1.5
    final_sharpness: float = 30.0
    smoothing: float = 0.0


class Found(NamedTuple):
    """Q designs for each of B episodes, and their mean log costs, shape (B, Q)."""

    point: Point
    values: Real

    def best(self, count: int = 1) -> Point:
        order = np.argsort(self.values, axis=1, kind="stable")[:, :count]
        return tree.take(self.point, (np.arange(len(order))[:, None], order))


def adam(
    blocks: Mapping[str, SteeredBlock],
    start: Point,
    gradients: Callable[[Point, float], Point],
    steps: int,
    rate: float,
) -> Point:
    """Descend within the blocks. `gradients` takes the point and the share of steps done."""
    point = dict(start)
    means: Point = dict.fromkeys(blocks, 0.0)
    squares = dict(means)
    for step in range(steps):
        found = gradients(point, step / steps)
        length = rate * _FINAL_RATE ** (step / steps)
        length *= (1 - 0.95 ** (step + 1)) ** 0.5 / (1 - 0.8 ** (step + 1))
        for name, block in blocks.items():
            downhill = block.descent(point[name], found[name])[..., : block.width]
            means[name] = 0.8 * means[name] + 0.2 * downhill
            squares[name] = 0.95 * squares[name] + 0.05 * downhill**2
            move = means[name] / np.sqrt(squares[name] + 1e-24)
            point[name] = block.move(point[name], length * block.steps[0] * move)
    return point


def least_mean_cost(
    cost: ChannelCost,
    surface: Any,
    scenarios: Scenarios,
    demands: Demands,
    start: Point,
    schedule: Schedule,
    shared: bool,
) -> Found:
    """Descend on the mean over the draws of the smoothed log cost.

    Args:
        cost: The system's.
        surface: A `Reflector`.
        scenarios: The draws.
        demands: Each broadcasts against (B, Q, S).
        start: The surface's blocks, (B, Q, ...), and maybe the others, (B, Q, S or 1, ...).
        schedule: The descent's.
        shared: Whether the draws share one value of the other blocks. If those are solved once the
            channel is known, each draw has its own.
    """

    def linearized(point: Point, done: float) -> tuple[Real, Point]:
        # On a grid, gradients are taken at the rounded phases and added up in the unrounded ones.
        actual = surface.snap(point) if done >= _ON_GRID_FROM else point
        channels, to_coefficients = scenarios(surface.coefficients(actual).astype(np.complex64))
        others = {name: point[name] for name in cost.blocks}
        smoothing = schedule.smoothing * max(1 - 2 * done, 0) ** 2
        log_terms, pullback = cost.linearize(demands, channels, others, smoothing)
        sharpness = schedule.sharpness * (schedule.final_sharpness / schedule.sharpness) ** done
        values, weights = cost.system.pool(log_terms, sharpness)
        by_channels, by_blocks = pullback(np.where(weights < 1e-12, 0, weights))
        if shared:
            by_blocks = {name: each.sum(2, keepdims=True) for name, each in by_blocks.items()}
        return values.mean(-1), by_blocks | surface.gradients(actual, to_coefficients(by_channels))

    channels, _ = scenarios(surface.coefficients(start).astype(np.complex64))
    centre = channels.mean(2, keepdims=True)
    start = cost.start(centre) | start
    for name, block in cost.blocks.items():
        leading = (centre if shared else channels).shape[:3]
        start[name] = np.broadcast_to(start[name], leading + block.shape)
    blocks = surface.blocks | cost.blocks
    end = adam(blocks, start, lambda *at: linearized(*at)[1], schedule.steps, schedule.rate)
    return Found(end | surface.snap(end), linearized(end, 1.0)[0])


def linear_scenarios(direct: Complex, rows: Complex) -> Scenarios:
    """Draws of the cascade itself: `direct` (B, S, K, M) and `rows` (B, S, K, M, C)."""
    shape, direct = direct.shape[1:], direct[:, None].astype(np.complex64)
    rows = rows.reshape(len(rows), -1, rows.shape[-1]).astype(np.complex64)

    def scenarios(coefficients: Complex) -> tuple[Complex, Callable[[Complex], Complex]]:
        leading = coefficients.shape[:2]
        channels = direct + (coefficients @ rows.mT).reshape(*leading, *shape)
        return channels, lambda by: (by.reshape(*leading, -1).conj() @ rows).conj()

    return scenarios
