"""The MSE that a design can expect on the true channel, given a noisy estimate of it."""

from dataclasses import dataclass

import numpy as np

from ris_baselines.aircomp.posterior import Posterior
from ris_baselines.surrogate import Surrogate
from ris_gym import Design, Instance, Linearization, Links
from ris_gym.arrays import TINY, Complex, Real, abs_squared
from ris_gym.systems.aggregation import MAX_MSE, Reception
from ris_gym.systems.records import Point


def misalignment(
    estimate: Links, posterior: Posterior, beamformer: Complex, phases: Real | None
) -> tuple[Real, Complex, Complex | None]:
    """E Σ|mᴴh_k / mᴴĥ_k − 1|², which inverting the estimate adds to the MSE, and its gradients.

    Returns:
        The sum (...), and its gradients by m (..., M) and by exp(j·phases) (..., N).
    """
    mean, (flat, beamed) = posterior.mean, posterior.spreads()
    known, expected = (Reception(links.cascade(phases), beamformer) for links in (estimate, mean))
    scalars, bias = known.scalars, expected.scalars - known.scalars
    variance = flat * abs_squared(beamformer).sum(-1, keepdims=True)
    if phases is not None:
        through = beamformer.conj() @ mean.ris_ap
        variance = variance + beamed * abs_squared(through).sum(-1, keepdims=True)
    inverse = 1 / (abs_squared(scalars) + variance / MAX_MSE + TINY)
    terms = (variance + abs_squared(bias)) * inverse

    summed = np.ones((1, 1))
    first = expected.pull_back(2 * inverse * bias, summed)
    second = known.pull_back(-2 * inverse * (bias + terms * scalars), summed)
    by_beamformer = 2 * (flat * inverse).sum(-1, keepdims=True) * beamformer
    by_beamformer += (first[0] + second[0])[..., 0, :]
    if first[1] is None:
        return terms.sum(-1), by_beamformer, None
    by_beamformer += 2 * (beamed * inverse).sum(-1, keepdims=True) * through.conj() @ mean.ris_ap.T
    return terms.sum(-1), by_beamformer, (first[1] + second[1])[..., 0, :]


@dataclass(frozen=True, kw_only=True)
class ExpectedMSE(Surrogate):
    """An AirComp system whose instance is an estimate, and whose cost is the expected true MSE.

    Its first term is the `misalignment`, and the others are the system's own.

    Attributes:
        system: A system whose devices invert their channels.
        posterior: That of the one estimate, or batch of copies of it, that it will be given.
    """

    posterior: Posterior

    @property
    def phases(self) -> str:
        """The name of the phases through which the devices send."""
        return "uplink_phases" if "uplink_phases" in self.blocks else "phases"

    def cost(self, instance: Instance, design: Design) -> Real:
        added = self._misalignment(instance, self.point(instance, design))[0]
        return self.system.cost(instance, design) + added

    def linearize(self, instance: Instance, point: Point) -> Linearization:
        own = self.system.linearize(instance, point)
        total, by_beamformer, by_phases = self._misalignment(instance, point)
        total = total[..., None] + TINY
        added, gradients = {"beamformer": by_beamformer, self.phases: by_phases}, {}
        for name, rows in own.gradients.items():
            slope = added.get(name)
            first = np.zeros_like(rows[..., 0, :]) if slope is None else slope / total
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
        return misalignment(instance.links, self.posterior, point["beamformer"], phases)
