"""The MSE that a design can expect on the true channel, given a noisy estimate of it.

Each coefficient is taken to be zero-mean Gaussian, with the mean gain that its error is relative
to. For an error ratio ε and a = 1/(1 + ε), the truth is then a times the estimate, plus an
independent residual of ε·a² times the estimate's mean gain. For other fading this is the best
linear guess.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ris_gym import Design, Instance, Linearization, Links, System
from ris_gym.arrays import TINY, Complex, Real, abs_squared, from_db
from ris_gym.channels.estimation import mean_gains
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.blocks import Block
from ris_gym.systems.records import Point


def error_model(links: Links, error_db: float) -> tuple[float, Real, Real]:
    """The shrinkage a, and c_k and b_k such that mᴴh_k has the variance c_k‖m‖² + b_k‖mᴴĜ‖²."""
    shrink = 1 / (1 + from_db(error_db))
    residuals = {
        name: from_db(error_db) * shrink**2 * gain[..., 0]
        for name, gain in mean_gains(links).items()
    }
    if not links.has_ris:
        return shrink, residuals["direct"], 0 * residuals["direct"]
    arriving = shrink**2 * abs_squared(links.device_ris).sum(-1)
    arriving += links.num_elements * residuals["device_ris"]
    flat = residuals["direct"] + residuals["ris_ap"] * arriving
    return shrink, flat, shrink**2 * residuals["device_ris"]


def misalignment(
    links: Links, error_db: float, beamformer: Complex, phases: Real | None
) -> tuple[Real, Complex, Complex | None]:
    """E Σ|mᴴh_k / mᴴĥ_k − 1|², which inverting the estimate adds to the MSE, and its gradients.

    Returns:
        The sum (...), and its gradients by m (..., M) and by exp(j·phases) (..., N).
    """
    shrink, flat, beamed = error_model(links, error_db)
    direct = (links.direct @ beamformer.conj()[..., None])[..., 0]
    variance = flat * abs_squared(beamformer).sum(-1, keepdims=True)
    reflected = np.zeros_like(direct)
    if phases is not None:
        turns, through = np.exp(1j * phases), _times(beamformer.conj(), links.ris_ap)
        reflected = _times(through * turns, links.device_ris.mT)
        variance = variance + beamed * abs_squared(through).sum(-1, keepdims=True)
    scalars, bias = direct + reflected, (1 - shrink) * direct + (1 - shrink**2) * reflected
    inverse = 1 / (abs_squared(scalars) + variance / MAX_MSE + TINY)
    terms = (variance + abs_squared(bias)) * inverse

    def pull(loss: float) -> Complex:
        return 2 * inverse * (loss * bias - terms * scalars).conj()

    by_beamformer = _times(pull(1 - shrink), links.direct)
    by_beamformer += 2 * (flat * inverse).sum(-1, keepdims=True) * beamformer
    if phases is None:
        return terms.sum(-1), by_beamformer, None
    back = _times(pull(1 - shrink**2), links.device_ris)
    spread = 2 * (beamed * inverse).sum(-1, keepdims=True) * through.conj()
    by_beamformer += _times(back * turns + spread, links.ris_ap.mT)
    return terms.sum(-1), by_beamformer, (through * back).conj()


@dataclass(frozen=True, kw_only=True)
class ExpectedMSE(System):
    """An AirComp system whose instances are estimates, and whose cost is the expected true MSE.

    Its first term is the `misalignment`, and the others are the system's own.

    Attributes:
        system: A system whose devices invert their channels.
        error_db: The environment's `csi_error_db`.
        phases: The name of the phases through which the devices send.
    """

    system: System
    error_db: float
    phases: str = "phases"

    @cached_property
    def blocks(self) -> dict[str, Block]:
        return self.system.blocks

    @property
    def draw_sizes(self) -> tuple[int, int]:
        return self.system.draw_sizes

    @property
    def sharpness_schedule(self) -> tuple[float, ...]:
        return self.system.sharpness_schedule

    def realize(self, slow: Real, fading: Complex) -> Instance:
        return self.system.realize(slow, fading)

    def complete(self, instance: Instance, point: Point) -> Design:
        return self.system.complete(instance, point)

    def cost(self, instance: Instance, design: Design) -> Real:
        added = self._misalignment(instance, self.point(instance, design))[0]
        return self.system.cost(instance, design) + added

    def linearize(self, instance: Instance, point: Point) -> Linearization:
        own = self.system.linearize(instance, point)
        total, by_beamformer, by_phases = self._misalignment(instance, point)
        total = total[..., None] + TINY
        added, gradients = {"beamformer": by_beamformer, self.phases: by_phases}, {}
        for name, rows in own.gradients.items():
            first = added.get(name, np.zeros_like(rows[..., 0, :])) / total
            gradients[name] = np.concatenate([first[..., None, :], rows], axis=-2)
        return Linearization(
            np.concatenate([np.log(total), own.log_terms], -1), gradients, own.best
        )

    def pool(self, log_terms: Real, sharpness: float) -> tuple[Real, Real]:
        noise, weights = self.system.pool(log_terms[..., 1:], sharpness)
        value = np.logaddexp(log_terms[..., 0], noise)
        first, rest = np.exp(log_terms[..., :1] - value[..., None]), np.exp(noise - value)
        return value, np.concatenate([first, rest[..., None] * weights], axis=-1)

    def _misalignment(
        self, instance: Instance, point: Point
    ) -> tuple[Real, Complex, Complex | None]:
        phases = point.get(self.phases)
        return misalignment(instance.links, self.error_db, point["beamformer"], phases)


def _times(row: Complex, matrix: Complex) -> Complex:
    return (row[..., None, :] @ matrix)[..., 0, :]
