"""Zero-forcing precoders with water-filling, and the surface that suits them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ris_baselines import descent
from ris_baselines.downlink.filling import Split, best_split
from ris_baselines.objective import Objective, Stage
from ris_baselines.solution import Result, Status
from ris_gym import Downlink, Instance, tree
from ris_gym.arrays import TINY, Complex, Real, abs_squared
from ris_gym.checks import Count
from ris_gym.systems.downlink import DownlinkDesign
from ris_gym.systems.records import Point

_RIDGE = 1e-12
"""Users whose channels are linearly dependent get a huge noise floor, not a singular matrix."""


def zero_forcing(
    system: Downlink,
    instance: Instance,
    rng: np.random.Generator,
    start: DownlinkDesign | None,
    *,
    max_iterations: Count = descent.MAX_ITERATIONS,
) -> Result:
    """L-BFGS on the surface, for the rate that zero forcing and the best split of power give.

    It serves the M strongest users. Nulls are dear, so it then drops the user of the lowest rate
    for as long as that pays. For the smallest rate it serves everyone.
    """
    if system.objective == "min" and system.num_devices > system.num_antennas:
        raise ValueError("zero-forcing with objective='min' needs num_antennas ≥ num_devices.")
    points = descent.starting_points(system, instance, rng, 1, start)
    channels = system.channels(instance, system.mounts["phases"].setting(points))[0]
    strengths = system.user_weights * abs_squared(channels).sum(-1)
    users = np.argsort(-strengths)[
        : min(system.num_antennas, np.count_nonzero(system.user_weights))
    ]
    best, costs, converged = None, [], True
    while len(users):
        objective = _ForcedRate(system, instance, points, users)
        found = descent.Race(objective, max_iterations).run(Stage(1)).outcome()
        design = objective.design(tree.take(found.points, 0))
        if best is not None and system.cost(instance, design) >= system.cost(instance, best):
            break
        best, points, converged = design, found.points, found.converged
        costs.append(found.costs)
        if system.objective == "min":
            break
        rates = system.user_weights * system.user_rates(instance, design)
        users = np.delete(users, rates[users].argmin())
    status = Status.CONVERGED if converged else Status.ITERATION_LIMIT
    return Result(best, status, {"cost": np.minimum.accumulate(np.concatenate(costs))})


class _ForcedRate(Objective):
    """Minus the log of the zero-forcing rate of some users, by the surface, for a single start."""

    system: Downlink

    def __init__(self, system: Downlink, instance: Instance, starts: Point, users: Any) -> None:
        super().__init__(system, instance, starts, list(system.surface_blocks))
        self._users, self._mount = users, system.mounts["phases"]
        self._amplitude = np.sqrt(system.power / system.noise)

    def design(self, point: Point) -> DownlinkDesign:
        beams, _, split = self._forced(point)
        precoders = np.zeros_like(point["precoders"])
        norms = abs_squared(beams).sum(-1) + TINY
        precoders[self._users] = beams.conj() * np.sqrt(split.powers / norms)[:, None]
        return self.system.complete(self.instance, point | {"precoders": precoders})

    def function(self, rows: Any, sharpness: float) -> Callable[[Real], tuple[Real, Real, Real]]:
        links = self._mount.repeated(self.instance.links)

        def evaluate(vectors: Real) -> tuple[Real, Real, Real]:
            points = self.unpack(vectors, rows)
            beams, inverse, split = self._forced(tree.take(points, 0))
            # At the best split, a rise in a user's floor costs what its SNR would need in power.
            snrs = split.powers / inverse.diagonal().real
            by_channels = (
                (inverse * snrs) @ beams * (-2 * self._amplitude * split.slope / split.rate)
            )
            paths = links.device_ris[self._users].conj() * (by_channels @ links.ris_ap.conj())
            found = self._mount.gradients(points, paths.sum(0)[None, None])
            gradient = np.empty_like(vectors)
            for name, span in self.spans.items():
                gradient[span] = self._mount.blocks[name].chain(vectors[span], found[name][:, 0])
            value = np.array([-np.log(split.rate)])
            return value, value, gradient

        return evaluate

    def _forced(self, point: Point) -> tuple[Complex, Complex, Split]:
        """The conjugate beams (HHᴴ)⁻¹H; (HHᴴ)⁻¹, whose diagonal holds the floors; the split."""
        system, users = self.system, self._users
        channels = (
            self._amplitude * system.channels(self.instance, self._mount.setting(point))[users]
        )
        gram = channels @ channels.conj().T
        inverse = np.linalg.inv(gram + np.diag(_RIDGE * gram.diagonal().real + TINY))
        split = best_split(inverse.diagonal().real, system.user_weights[users], system.objective)
        return inverse @ channels, inverse, split
