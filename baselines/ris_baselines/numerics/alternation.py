"""Alternating SDR and DC over a beamformer and the phases of one or two directions.

The cost is the sum or the largest of t_k = costs[k] / (|mᴴh_U,k|² · ‖h_D,k‖²) at ‖m‖ = 1, with no
last factor where there is no downlink.
"""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from ris_baselines.numerics import lifting
from ris_baselines.numerics.lifting import Backend, Spectrum
from ris_baselines.numerics.sdp import Combine, Programme
from ris_baselines.solution import Status
from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.channels.links import Links
from ris_gym.checks import Range

PhaseStep = Literal["optimize", "feasibility"]
Samples = Annotated[int, Range(0, 10_000)]
Weight = Annotated[float, Range(0, 1e6)]

BEAMFORMER_PENALTY = 10.0
_FLOOR = 1e-100
_SMOOTH_UNTIL = 1e-2
"""Phase steps for a maximum minimise the sum instead, until a round gains a smaller fraction."""
_TIE = 1e-3
"""DC's feasible phases tend to cost just what the old ones did. Within this they count as such."""


@dataclass(frozen=True)
class Settings:
    """How to alternate.

    Attributes:
        name: The solver's name, for messages.
        samples: The number of Gaussian samples drawn from a relaxed solution.
        rank_one: Whether the DC algorithm drives each solution to rank one.
        phase_step: Minimise the cost, or as in the papers only look for phases that do no worse.
        backend: What solves the SDPs.
        max_iterations: The most rounds.
        tolerance: The run ends after a round that lowers the cost by a smaller fraction.
        threshold: Or by less than this, in the units of `Problem.cost`.
        alternations: If given, so many rounds are run whatever they gain.
        proximal: The weight γ of DC's proximal term.
    """

    name: str
    samples: int
    rank_one: bool
    phase_step: PhaseStep
    backend: Backend
    max_iterations: int
    tolerance: float
    threshold: float = 0.0
    alternations: int | None = None
    proximal: float = 0.0

    def __post_init__(self) -> None:
        if self.proximal and not (self.rank_one and self.backend == "scs"):
            raise ValueError(f"{self.name}: proximal needs the DC algorithm and backend='scs'.")


@dataclass(frozen=True, eq=False)
class Problem:
    """Channels at order one, and how the terms t_k make up the cost."""

    uplink: Links
    downlink: Links | None
    costs: Real
    combine: Combine

    def cost(self, point: dict[str, Any]) -> float:
        terms = self.costs / (self.uplink_gains(point) * self.downlink_gains(point))
        return float(terms.sum() if self.combine == "sum" else terms.max())

    def uplink_gains(self, point: dict[str, Any]) -> Real:
        scalars = self.uplink.combined(point.get("uplink_phases")) @ point["beamformer"].conj()
        return np.maximum(abs_squared(scalars), _FLOOR)

    def downlink_gains(self, point: dict[str, Any]) -> Real | float:
        if self.downlink is None:
            return 1.0
        channels = self.downlink.combined(point["downlink_phases"])
        return np.maximum(abs_squared(channels).sum(-1), _FLOOR)


@dataclass(frozen=True, eq=False)
class Run:
    """Where an alternation ended.

    Attributes:
        point: "beamformer", and "uplink_phases" and "downlink_phases" where there are any.
        status: Why it stopped.
        costs: After each round.
        rank_defects: For each round, the largest 1 − λmax / Tr X among its blocks.
    """

    point: dict[str, Any]
    status: Status
    costs: Real
    rank_defects: Real

    def history(self, last_cost: float) -> dict[str, Real]:
        """The series, with the costs in the units of the last one."""
        return {"cost": self.costs * (last_cost / self.costs[-1]), "rank_defect": self.rank_defects}


def alternate(
    problem: Problem, start: dict[str, Any], rng: np.random.Generator, settings: Settings
) -> Run:
    """Algorithms 1 and 3 of Wang et al. It returns the best point that it met.

    Phases that minimise the largest term leave many terms tied, and no beamformer can then lower
    them all. So the first "optimize" steps minimise their sum, even if the largest rises.
    """
    links = problem.uplink
    size = max(min(links.num_antennas, links.num_devices), links.num_elements + 1)
    lifting.warn_if_slow(settings.name, size, links.num_devices, settings.backend)
    names = [name for name in ("beamformer", "uplink_phases", "downlink_phases") if name in start]
    solvers = {name: lifting.new_solver(settings.backend) for name in names}
    point = start | {"beamformer": start["beamformer"] / np.linalg.norm(start["beamformer"])}
    best, cost, costs, defects = point, problem.cost(point), [], []
    smooth = problem.combine == "max" and settings.phase_step == "optimize" and len(names) > 1
    status = None
    while status is None:
        before, defect, gave_up = cost, 0.0, False
        for name in names:
            is_sum = smooth and name != "beamformer"
            goal = dataclasses.replace(problem, combine="sum") if is_sum else problem
            block = _lifted(goal, point, name, settings.phase_step)
            found = block.solve(solvers[name], rng, settings)
            if found is None:
                status = Status.FAILED
                break
            trial, defect = point | {name: found[0]}, max(defect, found[1])
            ties = block.is_feasibility and settings.rank_one
            if goal.cost(trial) < goal.cost(point) * (1 + _TIE * ties):
                point = trial
            elif block.is_feasibility and not settings.rank_one:
                gave_up = True  # The papers' SDR ends here.
                break
            if problem.cost(point) < cost:
                best, cost = point, problem.cost(point)
        costs.append(cost)
        defects.append(defect)
        gain = before - cost
        idle = gain <= max(settings.tolerance * before, settings.threshold)
        settled = len(names) == 1 or gave_up or (idle and not smooth)
        if smooth and gain <= _SMOOTH_UNTIL * before:
            point, smooth = best, False
        last = len(costs) == min(settings.alternations or np.inf, settings.max_iterations)
        if status is None and (last or (settled and settings.alternations is None)):
            status = Status.CONVERGED if settled else Status.ITERATION_LIMIT
    return Run(best, status, np.array(costs), np.array(defects))


@dataclass(frozen=True, eq=False)
class _Block:
    """A lifted block: x is [exp(j·phases); 1], or the beamformer's coordinates in a `basis`."""

    programme: Programme
    basis: Complex | None = None

    @property
    def is_feasibility(self) -> bool:
        return self.programme.unit_diagonal and self.programme.bounded

    def solve(
        self, solver: lifting.SdpSolver, rng: np.random.Generator, settings: Settings
    ) -> tuple[Any, float] | None:
        """The block's new value and the rank defect behind it, or `None` if the solver failed."""
        size, is_phases = self.programme.size, self.programme.unit_diagonal
        cost_matrix = np.eye(size, dtype=complex) * (0.0 if is_phases else 1.0)
        solution = Spectrum.of(solver(self.programme, cost_matrix))
        if solution is None:
            return None
        vector, shortfall = self._best(solution.candidates(rng, settings.samples))
        defect = solution.rank_defect
        if settings.rank_one and self.is_feasibility and settings.samples and shortfall < 1:
            defect = 0.0  # The sample is a feasible point of rank one, so DC has nothing to do.
        elif settings.rank_one:
            penalty = 1 / size if is_phases else BEAMFORMER_PENALTY
            solution = lifting.toward_rank_one(
                solver, self.programme, cost_matrix, solution, penalty, settings.proximal
            )
            vector, defect = self._best(solution.principal)[0], solution.rank_defect
        if self.basis is None:
            return np.angle(vector[:-1] / vector[-1]), defect
        return self.basis @ vector, defect

    def _best(self, candidates: Complex) -> tuple[Complex, float]:
        """The column whose projection has the smallest shortfall."""
        if self.programme.unit_diagonal:
            candidates = np.exp(1j * np.angle(candidates))
        else:
            candidates = candidates / np.linalg.norm(candidates, axis=0)
        shortfalls = self.programme.shortfall(candidates)
        return candidates[:, shortfalls.argmin()], shortfalls.min()


def downlink_factors(links: Links) -> Complex:
    """The F_k, shape (K, M, N + 1), for which h_k = F_k·[exp(j·phases); 1]."""
    reflected = links.ris_ap * links.device_ris[:, None, :]
    return np.concatenate([reflected, links.direct[..., None]], axis=-1)


def _lifted(problem: Problem, point: dict[str, Any], name: str, phase_step: PhaseStep) -> _Block:
    """One block with the others held, scaled to order one as the solvers need."""
    uplink, downlink, basis = problem.uplink, problem.downlink, None
    if name == "downlink_phases":
        assert downlink is not None
        factors = downlink_factors(downlink)
        demands = problem.costs / problem.uplink_gains(point)
    else:
        demands = problem.costs / problem.downlink_gains(point)
        if name == "uplink_phases":
            conjugate = point["beamformer"].conj()
            reflected = uplink.device_ris * (conjugate @ uplink.ris_ap)
            factors = np.column_stack([reflected, uplink.direct @ conjugate])[:, None]
        else:
            # The best beamformer lies in the span of the channels, which is smaller if K < M.
            basis, coordinates = np.linalg.qr(uplink.combined(point.get("uplink_phases")).T)
            factors = coordinates.T.conj()[:, None]
    energies = np.maximum(abs_squared(factors).sum((1, 2)), _FLOOR)
    programme = Programme(
        factors / np.sqrt(energies)[:, None, None],
        demands / energies,
        problem.combine,
        unit_diagonal=basis is None,
        bounded=basis is not None or phase_step == "feasibility",
    )
    # S is 1 at the present phases. A beamformer's scale is free, so there S is 1 at X = I.
    combine = np.sum if problem.combine == "sum" else np.max
    unit = problem.cost(point) if basis is None else combine(programme.demands)
    return _Block(dataclasses.replace(programme, demands=programme.demands / unit), basis)
