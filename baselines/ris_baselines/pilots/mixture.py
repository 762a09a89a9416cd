"""A Gaussian mixture over each device's cascade, and its posterior after some pilots.

The antennas are turned to the eigenbasis of their covariance. Under component j, the strongest
mode's row of the cascade is CN(μ_j, v_j·I), each other row is CN(0, w_j·I), and the direct link is
CN(0, d·I). Devices count as independent. So it needs one dominant path from the surface to the AP.

All but `Posterior.draws` also takes tensors.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_baselines.pilots.averaging import Scenarios
from ris_gym.arrays import (
    Array,
    Complex,
    Real,
    abs_squared,
    complex_normal,
    constant,
    largest,
    like,
    namespace,
    softmax,
)

LEAST_NOISE = 1e-4
"""In prior gains. Less is beyond single precision, and far below the mixture's own error."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """The prior, in the units of `Received`. It sets the precision of the posterior.

    Attributes:
        basis: The antennas' modes as columns, the strongest last, shape (M, M).
        means: μ_j, shape (J, C).
        strong: v_j, shape (J,).
        weak: w_j, shape (J,).
        log_weights: Shape (K, J), or (1, J) if the devices are alike.
        direct: d, shape ().
    """

    basis: Array
    means: Array
    strong: Array
    weak: Array
    log_weights: Array
    direct: Array

    @functools.cached_property
    def table(self) -> Array:
        """What is averaged over the components: Re μ, Im μ, v, w, and μ's mean power."""
        xp = namespace(self.means)
        more = xp.stack([self.strong, self.weak, abs_squared(self.means).mean(-1)], axis=-1)
        return xp.concat([self.means.real, self.means.imag, more], axis=-1)

    def whitening(self, slots: int, noise: float) -> Array:
        """The matrix under which the direct link plus the noise is as white as the noise."""
        shrink = (1 + slots * float(self.direct) / noise) ** -0.5
        return np.eye(slots) - (1 - shrink) / slots


@dataclass(frozen=True, eq=False)
class Estimate:
    """A posterior mean, in factors: the channels are `direct` plus `mixing`·`rows`·coefficients.

    Attributes:
        direct: Shape (B, K, M).
        rows: Each device's strongest mode, then the t probes' conjugates, shape (B, K + t, C).
        mixing: Shape (B, K·M, K + t).
        within: The variance of each entry of a device's row about its component, shape (B, K).
        between: The variance of that entry's mean among the likely components, shape (B, K).
        energies: The probes' squared norms, shape (B, t).
    """

    direct: Array
    rows: Array
    mixing: Array
    within: Array
    between: Array
    energies: Array

    def scenarios(self, coefficients: Array) -> tuple[Array, Callable[[Array], Array]]:
        """As `Scenarios`, with the mean as the only draw."""
        leading = coefficients.shape[:2]
        reflected = (coefficients @ self.rows.mT) @ self.mixing.mT
        channels = self.direct[:, None] + reflected.reshape(*leading, *self.direct.shape[1:])

        def pullback(by_channels: Array) -> Array:
            return ((by_channels.reshape(*leading, -1).conj() @ self.mixing) @ self.rows).conj()

        return channels[:, :, None], pullback


class Posterior:
    """The belief after t slots, in a basis of the slots where every covariance is diagonal.

    Args:
        mixture: The prior.
        coefficients: The surface's in each slot, shape (B, t, C).
        pilots: Shape (B, t, K, M).
        noise: The variance on each of them.

    Attributes:
        probabilities: Of each component, shape (B, K, J).
        probes: The coefficients in that basis, shape (B, t, C).
        energies: Their squared norms, shape (B, t).
    """

    def __init__(self, mixture: Mixture, coefficients: Array, pilots: Array, noise: float) -> None:
        xp, (count, slots, _, modes) = namespace(pilots), pilots.shape
        self._prior, self._noise = mixture, max(noise, LEAST_NOISE)
        coefficients, pilots = (xp.astype(x, mixture.means.dtype) for x in (coefficients, pilots))
        white = xp.astype(like(mixture.whitening(slots, self._noise), pilots), pilots.dtype)
        whitened = white @ constant(coefficients)
        energies, vectors = xp.linalg.eigh(whitened @ whitened.conj().mT)
        turn = vectors.conj().mT @ white
        self.energies, self.probes, self._ones = energies.clip(0), turn @ coefficients, turn.sum(-1)
        received = (turn @ pilots.reshape(count, slots, -1)).reshape(count, -1, modes)
        received = (received @ mixture.basis.conj()).reshape(pilots.shape)
        self._main, self._rest = received[..., -1].mT, received[..., :-1]

        strong, weak = (
            1 / (self._noise + variance * self.energies[..., None])
            for variance in (mixture.strong, mixture.weak)
        )
        expected = self.probes @ mixture.means.mT
        real, imaginary = expected.real * strong, expected.imag * strong
        fit = real * expected.real + imaginary * expected.imag
        common = (xp.log(strong) + (modes - 1) * xp.log(weak)).sum(1) - fit.sum(1)
        main, rest = 2 * self._main, abs_squared(self._rest).sum(-1).mT
        statistics = xp.concat([main.real, main.imag, -abs_squared(self._main), -rest], axis=-1)
        logs = statistics @ xp.concat([real, imaginary, strong, weak], axis=1)
        logs = logs + (common[:, None] + mixture.log_weights)
        # The floor keeps these clear of subnormal numbers, on which processors are slow.
        self.probabilities = softmax((logs - largest(constant(logs), keepdims=True)).clip(-30))

    def mean(self) -> Estimate:
        """The posterior mean, with each device's variances averaged over its components first."""
        xp, prior, size = namespace(self.probes), self._prior, self.probes.shape[-1]
        moments = self.probabilities @ prior.table
        means = moments[..., :size] + 1j * moments[..., size : 2 * size]
        strong, weak, power = (moments[..., 2 * size + i] for i in range(3))
        innovation = (self._main - means @ self.probes.mT) / self._totals(strong)
        direct, mixing = self._weak_modes(weak)
        main = prior.basis[:, -1]
        own = like(np.eye(len(strong[0]))[:, None], main) * main[:, None]
        own = xp.broadcast_to(xp.astype(own, main.dtype), (len(means), *own.shape))
        back = self.probes.conj()
        return Estimate(
            direct + prior.direct * (innovation @ self._ones.conj()[..., None]) * main,
            xp.concat([means + (strong[..., None] * innovation) @ back, back], axis=1),
            xp.concat([own, mixing], axis=-1).reshape(len(means), -1, sum(innovation.shape[1:])),
            strong,
            (power - abs_squared(means).mean(-1)).clip(0),
            self.energies,
        )

    def summary(self) -> Scenarios:
        """The fewest draws that stand for the posterior: here, its mean."""
        return self.mean().scenarios

    def draws(self, count: int, rng: np.random.Generator) -> Scenarios:
        """Draws of the channels that any coefficients would give.

        Components are drawn by systematic sampling. What is Gaussian within one is drawn from its
        marginal law under the coefficients asked about, in antithetic pairs. All episodes share
        the random numbers, so none depends on the rest of its batch.
        """
        prior, probes, (batch, devices, _) = self._prior, self.probes, self.probabilities.shape
        chosen = systematic_draws(self.probabilities, count, rng)
        means, variances = prior.means[chosen], prior.strong[chosen][..., None]
        totals = self._noise + variances * self.energies[:, None, None]
        innovation = (self._main[:, None] - means @ probes.mT[:, None]) / totals
        rows = means + (variances * innovation) @ probes.conj()[:, None]
        rows = rows.reshape(batch, count * devices, -1)
        offsets = prior.direct * (innovation * self._ones.conj()[:, None, None]).sum(-1)
        strong, weak = self.probabilities @ prior.strong, self.probabilities @ prior.weak
        direct, mixing = self._weak_modes(weak)
        mixing = mixing.reshape(batch, -1, mixing.shape[-1])
        normals = complex_normal(rng, (count + 1) // 2, devices, len(prior.basis)).astype(
            np.complex64
        )
        normals = np.concatenate([normals, -normals])[:count]
        main, weak_normals = prior.basis[:, -1], normals[..., :-1] @ prior.basis[:, :-1].T

        def scenarios(coefficients: Complex) -> tuple[Complex, Callable[[Complex], Complex]]:
            leading, along = coefficients.shape[:2], coefficients @ probes.conj().mT
            spread, by_along = self._spread(strong, coefficients, along)
            through = (coefficients @ rows.mT).reshape(*leading, count, devices)
            through += offsets[:, None] + spread[:, :, None] * normals[..., -1]
            channels = (
                self._spread(weak, coefficients, along)[0][:, :, None, :, None] * weak_normals
            )
            channels += direct[:, None, None] + (along @ mixing.mT).reshape(
                *leading, 1, devices, -1
            )
            channels += through[..., None] * main

            def pullback(by_channels: Complex) -> Complex:
                by_main = (by_channels.reshape(*leading, -1, len(main)) @ main.conj()).conj()
                by_spread = (by_main.reshape(through.shape) * normals[..., -1]).real.sum(2)
                slopes = by_channels.sum(2).reshape(*leading, -1) @ mixing.conj()
                slopes += (by_spread[..., None] * by_along).sum(2)
                widening = (by_spread * strong[:, None] / spread).sum(-1, keepdims=True)
                return (by_main @ rows).conj() + slopes @ probes + widening * coefficients

            return channels, pullback

        return scenarios

    def _totals(self, variances: Real) -> Real:
        """The variance of each slot's pilot, shape (B, K, t), for a row's variances (B, K)."""
        return self._noise + variances[..., None] * self.energies[:, None]

    def _weak_modes(self, weak: Real) -> tuple[Complex, Complex]:
        """Their part of the direct link, (B, K, M), and of each probe's path, (B, K, M, t)."""
        xp = namespace(weak)
        innovation = xp.permute_dims(self._rest, (0, 2, 3, 1)) / self._totals(weak)[:, :, None]
        innovation = self._prior.basis[:, :-1] @ innovation
        direct = self._prior.direct * (innovation * self._ones.conj()[:, None, None]).sum(-1)
        return direct, weak[..., None, None] * innovation

    def _spread(self, variances: Real, coefficients: Complex, along: Complex) -> tuple[Real, Any]:
        """A mode's standard deviation (B, Q, K) in a component, and its gradient by `along`."""
        direct, own = self._prior.direct, variances[:, None, :, None]
        shared = direct * self._ones.conj()[:, None, None] + own * along[:, :, None]
        gains = shared / self._totals(variances)[:, None]
        before = direct + own[..., 0] * abs_squared(coefficients).sum(-1, keepdims=True)
        spread = np.sqrt(np.maximum(before - (gains * shared.conj()).real.sum(-1), 1e-5 * before))
        return spread, -own * gains / spread[..., None]


def systematic_draws(probabilities: Real, count: int, rng: np.random.Generator) -> Any:
    """Indices (B, count, K) into probabilities (B, K, J), evenly spread and in a random order."""
    batch, devices, size = probabilities.shape
    quantiles = (np.arange(count) + rng.random((devices, 1))) / count
    quantiles, cdfs = rng.permuted(quantiles, axis=1), probabilities.cumsum(-1, dtype=float)
    chosen = [
        [np.searchsorted(cdf, own * cdf[-1]) for cdf, own in zip(each, quantiles, strict=True)]
        for each in cdfs
    ]
    return np.minimum(chosen, size - 1).reshape(batch, devices, count).mT
