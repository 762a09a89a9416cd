"""Branch and bound for the least Σ c_k / (a_k + |x_k|²), where x = d + W·θ and each |θ_n| ≤ 1.

A box confines each x_k to a sector of half-width δ_k about the angle φ_k, and its modulus ρ_k to
[l_k, h_k]. There ρ_k·cos δ_k ≤ Re(e^{−jφ_k}x_k), so that for all μ ≥ 0 and z_k = μ_k·e^{−jφ_k}

    Σ μ_k ρ_k cos δ_k  ≤  Re(zᵀd) + ‖Wᵀz‖₁.

Also ρ² ≤ (l + h)·ρ − l·h, which makes each term convex in ρ_k. Adding the first inequality to those
terms, and minimising over each ρ_k in closed form, bounds the box whatever μ is. Ascent on μ only
tightens that. Both relaxations err by the square of the box's size.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ris_gym import tree
from ris_gym.arrays import TINY, Complex, Real, abs_squared, from_db

TOLERANCE_DB = 0.005

MAX_USERS = 6
"""The first boxes are the quadrants of every x_k, and so 4^K in number."""

_WORK = 4e6
"""The most boxes that are bounded, times the number of elements."""

_SPLIT_AT_ONCE = 1024
_ASCENT_STEPS = 4
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Boxes:
    """A row for each box, and in all but its last two fields a column for each user."""

    centre: Real
    half_width: Real
    low: Real
    high: Real
    multipliers: Real
    step: Real
    bound: Real


class Sectors:
    """The problem for the `needs` c, the `floors` a > 0, the `offsets` d and the `paths` W.

    Attributes:
        reached: The lowest cost that has been seen, which no bound can pass.
    """

    def __init__(self, needs: Real, floors: Real, offsets: Complex, paths: Complex) -> None:
        self._needs, self._floors, self._offsets, self._paths = needs, floors, offsets, paths
        self._reach = np.abs(offsets) + np.abs(paths).sum(1) + np.sqrt(floors) * _ROUNDING
        self.reached = np.inf

    def bound(self, known: float = 0.0) -> float:
        """A bound within `TOLERANCE_DB` of the least cost, unless the work allowed runs out.

        It is `known` at least, and the search ends as soon as it could not add to that.
        """
        boxes, closed, work = self._tightened(self._quadrants()), np.inf, 0
        while True:
            enough = self.reached * from_db(-TOLERANCE_DB)
            order = np.argsort(boxes.bound, kind="stable")
            live = order[boxes.bound[order] < enough]
            closed = min(closed, boxes.bound[order[len(live) :]].min(initial=np.inf))
            if not len(live) or known >= enough or work > _WORK:
                return max(known, float(min(closed, boxes.bound.min())))
            halves = self._halves(tree.take(boxes, live[:_SPLIT_AT_ONCE]))
            waiting = tree.take(boxes, live[_SPLIT_AT_ONCE:])
            boxes = tree.concatenate([waiting, self._tightened(halves)])
            work += max(len(halves.bound), 256) * max(self._paths.shape[1], 40)

    def _quadrants(self) -> _Boxes:
        centre = np.pi / 2 * np.array(list(itertools.product(range(4), repeat=len(self._needs))))
        zeros = np.zeros_like(centre)
        low, high = zeros, zeros + self._reach
        slopes = self._slopes(low, high)
        return _Boxes(centre, zeros + np.pi / 4, low, high, slopes, zeros[:, 0] + 1, zeros[:, 0])

    def _slopes(self, low: Real, high: Real) -> Real:
        """How fast each convex term falls in the middle of its range: the scale of its μ."""
        return self._needs * (low + high) / (self._floors + (low**2 + high**2) / 2) ** 2

    def _tightened(self, boxes: _Boxes) -> _Boxes:
        """Ascend from each box's multipliers, with a step that grows for as long as it gains."""
        turns, cosines = np.exp(-1j * boxes.centre), np.cos(boxes.half_width)
        scale = self._slopes(boxes.low, boxes.high)
        best, step = boxes.multipliers, boxes.step.clip(0.3, 10)
        value, gradient = self._dual(boxes, turns, cosines, best)
        for _ in range(_ASCENT_STEPS):
            trial = np.maximum(best + step[:, None] * (best + scale) * gradient / self._reach, 0)
            found, slope = self._dual(boxes, turns, cosines, trial)
            gains = found > value
            best, gradient = tree.where(gains, (trial, slope), (best, gradient))
            value, step = np.where(gains, found, value), step * np.where(gains, 2, 0.3)
        sides = boxes.centre, boxes.half_width, boxes.low, boxes.high
        return _Boxes(*sides, best, step, np.maximum(value, boxes.bound))

    def _dual(self, boxes: _Boxes, turns: Complex, cosines: Real, mu: Real) -> tuple[Real, Real]:
        """Each box's bound for the multipliers, and its gradient by them."""
        mixed = (mu * turns) @ self._paths
        moduli = np.abs(mixed)
        support = (mu * turns @ self._offsets).real + moduli.sum(1)
        farthest = self._offsets + (mixed.conj() * (1 / (moduli + TINY))) @ self._paths.T
        costs = (self._needs / (self._floors + abs_squared(farthest))).sum(1)
        self.reached = min(self.reached, costs.min())

        low, rise, price = boxes.low, boxes.low + boxes.high, mu * cosines
        least = self._floors + low**2
        wanted = np.sqrt(self._needs * rise) / np.sqrt(price + TINY)
        radii = (low + (wanted - least) / rise).clip(low, boxes.high)
        terms = self._needs / (least + rise * (radii - low)) + price * radii
        value = terms.sum(1) - support - _ROUNDING * (mu @ self._reach)
        return value, radii * cosines - (turns * farthest).real

    def _halves(self, boxes: _Boxes) -> _Boxes:
        """Each box cut across the side whose relaxation loses most."""
        low, high, half_width = boxes.low, boxes.high, boxes.half_width
        middle, slopes = (low + high) / 2, self._slopes(low, high)
        by_angle = (slopes + boxes.multipliers) / 2 * middle * (1 - np.cos(half_width))
        by_radius = slopes * (high - low) ** 2 / (8 * middle)
        losses = np.hstack([by_angle, by_radius])
        angle, radius = np.hsplit(np.arange(losses.shape[1]) == losses.argmax(1)[:, None], 2)
        shift, rest = angle * half_width / 2, (boxes.multipliers, boxes.step, boxes.bound)
        lower = boxes.centre - shift, half_width - shift, low, np.where(radius, middle, high)
        upper = boxes.centre + shift, half_width - shift, np.where(radius, middle, low), high
        return tree.concatenate([_Boxes(*lower, *rest), _Boxes(*upper, *rest)])
