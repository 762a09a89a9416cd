"""Semidefinite relaxation of the latency residuals: the baseline in Section IV-B of Cao et al."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ris_baselines.mmwave_uplink.alternation import (
    Loop,
    Reweightings,
    Rounds,
    Subproblem,
    alternate,
)
from ris_baselines.numerics import lifting
from ris_baselines.numerics.alternation import PhaseStep, Samples
from ris_baselines.numerics.sdp import Programme
from ris_baselines.solution import Result
from ris_gym.arrays import Complex, Real
from ris_gym.checks import Tolerance
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkDesign, UplinkInstance


def sdr(
    system: MmWaveUplink,
    instance: UplinkInstance,
    rng: np.random.Generator,
    start: UplinkDesign | None,
    *,
    samples: Samples = 100,
    common_turn: bool = True,
    phase_step: PhaseStep = "optimize",
    backend: lifting.Backend = "scs",
    loop: Loop = "exact",
    max_iterations: Rounds = 30,
    tolerance: Tolerance = 1e-3,
    reweightings: Reweightings = 5,
) -> Result:
    """Maximise the sum of the residuals, none of them negative, over X in place of [θ; 1][θ; 1]ᴴ.

    The new phases are the best of X's top eigenvector and `samples` Gaussian draws. The paper
    takes the eigenvector alone, as `samples=0` does. For `common_turn`, see `Subproblem.turned`.
    Section IV-B can also be read as asking for any X without a negative residual, which is
    `phase_step="feasibility"`.
    """
    lifting.warn_if_slow("sdr", system.num_elements + 1, system.num_devices, backend)
    solver = lifting.new_solver(backend)

    def update(problem: Subproblem, phases: Real) -> Real | None:
        programme, cost_matrix = relaxation(problem)
        relaxed = lifting.Spectrum.of(solver(programme, cost_matrix * (phase_step == "optimize")))
        if relaxed is None:
            return None
        vectors = relaxed.candidates(rng, samples)
        best = problem.best(np.angle(vectors[:-1] * vectors[-1].conj()).T)
        return problem.turned(best) if common_turn else best

    return alternate(
        system, instance, rng, start, update, max_iterations, tolerance, reweightings, loop
    )


@dataclass(frozen=True, eq=False)
class _Residuals(Programme):
    """A programme whose A_k = F_kᴴ·diag(weights[k])·F_k need not be positive semidefinite."""

    weights: Real

    @property
    def rows(self) -> None:
        return None

    @cached_property
    def matrices(self) -> Complex:
        return (self.factors.conj().mT * self.weights[:, None]) @ self.factors


def relaxation(problem: Subproblem) -> tuple[Programme, Complex]:
    """The constraints Tr(R_k X) ≥ γ_k·σ²‖f_k‖² and the cost −Σ R_k, each at norm one."""

    def scaled(norms: Real) -> Programme:
        demands = problem.targets * problem.noises / norms
        weights = problem.residual_weights / norms[:, None]
        return _Residuals(problem.paths, demands, "max", True, True, weights)

    residuals = scaled(np.ones(len(problem.powers))).matrices
    cost_matrix = -np.tensordot(problem.weights, residuals, 1)
    return scaled(np.linalg.norm(residuals, axis=(1, 2))), cost_matrix / np.linalg.norm(cost_matrix)
