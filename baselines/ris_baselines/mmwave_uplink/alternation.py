"""The loop that `admm`, `ccmo` and `sdr` share: Algorithm 1 of Cao et al., with their Remark 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from ris_baselines import descent, stalling
from ris_baselines.solution import Result, Status
from ris_gym import tree
from ris_gym.arrays import Complex, Real, abs_squared, wrap
from ris_gym.checks import Range
from ris_gym.limits import MAX_INSTANCE_ENTRIES
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkDesign, UplinkInstance, power_control
from ris_gym.systems.mmwave_uplink.power_control import ExactPowers
from ris_gym.systems.mmwave_uplink.system import BEAMS
from ris_gym.systems.records import Point

Rounds = Annotated[int, Range(1, 100_000)]
Reweightings = Annotated[int, Range(0, 100)]
Loop = Literal["exact", "nested"]

_TURNS = np.linspace(0, 2 * np.pi, 32, endpoint=False)[:, None]

_AIM = 0.95
"""Remark 1's weights aim at this share of the cap. Aimed at the cap, they never get under it."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The choice of θ for fixed powers and detectors, where s_kj = f_kᴴh_j = b_kj + g_kjᴴθ.

    Attributes:
        paths: The rows g_kjᴴ followed by b_kj, shape (K, K, N + 1).
        powers: p_k as shares of the total.
        targets: γ_k.
        noises: σ²‖f_k‖² in the same unit as the powers.
        weights: The stake of each user's power in the objective, with a mean of one.
        signs: `residual_weights` at unit powers.
        total: The weighted total of the powers, in watts.
        totals: That total, with exact powers, for each of a batch of other phases.
    """

    paths: Complex
    powers: Real
    targets: Real
    noises: Real
    weights: Real
    signs: Real
    total: float
    totals: Callable[[Real], Real]

    @property
    def residual_weights(self) -> Real:
        """c_kj: user k's latency residual is Σ_j c_kj·|s_kj|² − γ_k·σ²‖f_k‖² (eq. 44)."""
        return self.signs * self.powers

    def best(self, candidates: Real) -> Real:
        """The row of phases with the least total."""
        return candidates[self.totals(candidates).argmin()]

    def turned(self, phases: Real) -> Real:
        """The best common turn of all the phases. It is not in the paper.

        Fixed detectors tie the reflected signal to its present phase. If the direct signal is
        nearly orthogonal to it, alternation turns it so slowly that it seems to have converged.
        """
        return self.best(phases + _TURNS)


PhaseUpdate = Callable[[Subproblem, Real], Real | None]
"""From a subproblem and the present phases to new ones, or to `None` if it finds none."""


def alternate(
    system: MmWaveUplink,
    instance: UplinkInstance,
    rng: np.random.Generator,
    start: UplinkDesign | None,
    update: PhaseUpdate,
    max_iterations: int,
    tolerance: float,
    reweightings: int,
    loop: Loop = "exact",
) -> Result:
    """Alternate exact powers and detectors with a phase update, and return the best iterate.

    No update here is sure to lower the power. The "nested" loop is Algorithm 1 as printed: it takes
    one step of eq. 18 in place of exact powers, and returns its last phases. While some power is
    over the cap, either loop runs again with more weight on those users.
    """
    first = tree.take(descent.starting_points(system, instance, rng, 1, start), 0)
    run = (_NestedRun if loop == "nested" else _Run)(
        system, instance, first["phases"], first.get(BEAMS)
    )
    for _ in range(reweightings + 1):
        status = Status.ITERATION_LIMIT
        for _ in range(max_iterations):
            before = run.total
            phases = update(run.subproblem(), run.phases) if run.exact.finite else None
            run.advance(None if phases is None else wrap(phases))
            if abs(before - run.total) <= tolerance * before and run.ends(tolerance):
                status = Status.CONVERGED
                break
        if run.has_fitted or not run.exact.finite:
            break
        run.reweight()
    return stalling.checked(system, instance, run.result(status))


class _Run:
    """The present iterate, and all that came before it."""

    exact: ExactPowers

    def __init__(
        self, system: MmWaveUplink, instance: UplinkInstance, phases: Real, beams: Complex | None
    ) -> None:
        users, elements = system.num_devices, system.num_elements
        if users**2 * elements > MAX_INSTANCE_ENTRIES:
            raise ValueError(
                f"num_devices² · num_elements may be at most {MAX_INSTANCE_ENTRIES:,} for this "
                f"solver, got {users**2 * elements:,}. Use 'quasi-newton'."
            )
        self._system, self._instance, self._noise = system, instance, system.noise
        self._targets, self._weights = system.sinr_targets(instance), np.ones(users)
        self._iterates: list[Point] = []
        self.has_fitted = False
        self._signs = power_control.residual_weights(self._weights, self._targets)
        self._move(phases, beams)
        self._record()

    @property
    def held(self) -> ExactPowers:
        """The powers and detectors for which the phases are updated."""
        return self.exact

    @property
    def total(self) -> float:
        return float(self._weights @ self.held.powers)

    def ends(self, tolerance: float) -> bool:
        """Whether the run is over, now that a round has changed nothing."""
        return True

    def subproblem(self) -> Subproblem:
        instance, powers, conjugates = self._instance, self.held.powers, self.held.detectors.conj()
        direct = instance.steered(instance.links.direct, self._beams)
        incident = instance.steered(instance.links.device_ris, self._beams)
        paths = np.empty((len(powers), len(powers), len(self.phases) + 1), dtype=complex)
        np.multiply((conjugates @ instance.ris_ap)[:, None], incident, out=paths[..., :-1])
        paths[..., -1] = conjugates @ direct.T
        spent = powers.sum()
        noises, shares = abs_squared(conjugates).sum(1) * (self._noise / spent), powers / spent
        return Subproblem(
            paths,
            shares,
            self._targets,
            noises,
            self._weights,
            self._signs,
            self.total,
            self._totals,
        )

    def advance(self, phases: Real | None) -> None:
        if phases is None:
            return
        self._move(phases, self._beams)
        if self._beams is not None and self.exact.finite:
            self._move(phases, self._better_beams(self._beams))
        self._record()

    def reweight(self) -> None:
        weights = self._weights * np.maximum(self.exact.powers / (_AIM * self._system.power_cap), 1)
        self._weights = np.maximum(weights / weights.mean(), 1e-100)

    def result(self, status: Status) -> Result:
        """The history has the start, then each round: its exact total, and its score."""
        system, points = self._system, tree.stack(self._iterates)
        powers, instances = points.pop("powers"), tree.repeat(self._instance, len(self._iterates))
        scores = system.cost_to_db(powers.sum(1))
        unfit = np.flatnonzero(~points.pop("fits"))
        if len(unfit):
            late = self._design(instances[unfit], tree.take(points, unfit))
            scores[unfit] = system.assess(instances[unfit], late).score_db
        design = self._design(self._instance, tree.copy(tree.take(points, self._chosen(scores))))
        return Result(design, status, {"cost": powers.sum(1), "score_db": scores})

    def _chosen(self, scores: Real) -> int:
        return int(scores.argmin())

    def _design(self, instance: UplinkInstance, point: Point) -> UplinkDesign:
        channels = instance.channels(point["phases"], point.get(BEAMS))
        offsets = power_control.exact_offsets(channels, self._targets, self._noise)
        return self._system.complete(instance, point | {"powers": offsets})

    def _move(self, phases: Real, beams: Complex | None) -> None:
        self.phases, self._beams = phases, beams
        self.exact = self._exact(phases)

    def _exact(self, phases: Real) -> ExactPowers:
        channels = self._instance.channels(phases, self._beams)
        return power_control.exact_powers(channels, self._targets, self._noise)

    def _totals(self, phases: Real) -> Real:
        exact = self._exact(phases)
        return np.where(exact.finite, exact.powers @ self._weights, np.inf)

    def _record(self) -> None:
        fits = self.exact.finite & (self.exact.powers.max() <= self._system.power_cap)
        beams = {} if self._beams is None else {BEAMS: self._beams}
        self._iterates.append(
            {"phases": self.phases, "powers": self.exact.powers, "fits": fits, **beams}
        )
        self.has_fitted |= bool(fits)

    def _better_beams(self, present: Complex) -> Complex:
        """The Rayleigh quotients of Section IV-D, as MVDR filters of the dual problem.

        The paper's w_kj has user k's channel, where it must have user j's.
        """
        instance, detectors = self._instance, self.exact.detectors
        rows = instance.by_user(instance.links.combined(self.phases))
        received = (rows.conj() @ detectors.T).mT  # received[j, k] is w_kj = H_jᴴf_k.
        others = self._targets * (1 - np.eye(len(detectors)))
        leaks = abs_squared(np.einsum("jka,ja->jk", received.conj(), present))
        prices = np.linalg.solve(np.eye(len(detectors)) - others * leaks, self._weights)
        covariances = (received.mT * (others * prices)[:, None]) @ received.conj()
        covariances += self._weights[:, None, None] * np.eye(rows.shape[1])
        beams = np.linalg.solve(covariances, np.einsum("jja->ja", received)[..., None])[..., 0]
        return beams / np.linalg.norm(beams, axis=1, keepdims=True)


class _NestedRun(_Run):
    """Algorithm 1 as printed, from the exact powers of the first phases."""

    def __init__(
        self, system: MmWaveUplink, instance: UplinkInstance, phases: Real, beams: Complex | None
    ) -> None:
        super().__init__(system, instance, phases, beams)
        self._held, self._outer_total = self.exact, np.inf

    @property
    def held(self) -> ExactPowers:
        return self._held

    def advance(self, phases: Real | None) -> None:
        """Lines 9 to 11, and then line 7 of the next inner round."""
        super().advance(phases)
        self._update_powers()

    def ends(self, tolerance: float) -> bool:
        """The test of line 14. If it fails, line 4 begins another outer round."""
        before, self._outer_total = self._outer_total, self.total
        self._update_powers()
        return abs(before - self._outer_total) <= tolerance * self._outer_total

    def _update_powers(self) -> None:
        """Eq. 18 multiplies each power by its target over its SINR. Eq. 22 follows."""
        if not self.exact.finite:
            return
        channels, held = self._instance.channels(self.phases, self._beams), self._held
        sinrs = power_control.sinrs(channels, held.powers, held.detectors, self._noise)
        powers = held.powers * self._targets / np.maximum(sinrs, 1e-12 * self._targets)
        detectors = power_control.mvdr_detectors(channels, powers, self._noise)
        self._held = ExactPowers(powers, detectors, held.finite)

    def _chosen(self, scores: Real) -> int:
        return len(scores) - 1
