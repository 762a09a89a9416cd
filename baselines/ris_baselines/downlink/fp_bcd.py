"""Fractional programming with block coordinate descent.

Algorithm 2 of Guo, Liang, Chen and Larsson, "Weighted Sum-Rate Maximization for Reconfigurable
Intelligent Surface Aided Wireless Networks". Its auxiliary variables are α, which at their best
are the SINRs, and β_k = √(weight_k·(1 + α_k)) times the conjugate MMSE receiver.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ris_baselines.downlink import alternating
from ris_baselines.downlink.alternating import Reception
from ris_baselines.solution import Result
from ris_gym import Downlink, Instance, Links
from ris_gym.arrays import TINY, Complex, Real, abs_squared, phasors, wrap
from ris_gym.checks import Count, Tolerance
from ris_gym.systems.downlink import DownlinkDesign

_ARMIJO = 0.4
_HALVINGS = 30


class _Precoding(NamedTuple):
    """The last two precoders, the last Lipschitz constant L, and the extrapolation's counter d."""

    present: Complex
    past: Complex
    lipschitz: float = 0.0
    counter: float = 1.0


def fp_bcd(
    system: Downlink,
    instance: Instance,
    rng: np.random.Generator,
    start: DownlinkDesign | None,
    *,
    max_iterations: Count = 1000,
    tolerance: Tolerance = 1e-6,
) -> Result:
    """In turn a gradient step in the phases, β, a prox-linear step in the precoders, α and β.

    The step's length follows Armijo's rule, on the rate after all those updates.
    """
    links, phases, precoders = alternating.begin("fp-bcd", system, instance, rng, start)
    iterates = _iterates(links, system.user_weights, phases, _Precoding(precoders, precoders))
    return alternating.finish(system, instance, iterates, max_iterations, tolerance)


def _iterates(
    links: Links, weights: Real, phases: Real, precoding: _Precoding
) -> Iterator[alternating.Iterate]:
    channels, length = links.combined(phases), math.inf
    received = alternating.receive(channels, precoding.present, weights)
    while True:
        yield phases, precoding.present, received.rate
        ascent = _phase_gradient(links, phases, channels, precoding.present, received, weights)
        # The search starts from twice the last length, not from a fixed one, to take fewer trials.
        length = min(2 * length, 1 / (abs(ascent).max() + TINY))
        for _ in range(_HALVINGS):
            trial = wrap(phases + length * ascent)
            channels = links.combined(trial)
            receivers = alternating.receive(channels, precoding.present, weights).receivers
            moved = _prox_linear(channels, precoding, weights * (1 + received.sinrs), receivers)
            after = alternating.receive(channels, moved.present, weights)
            if after.rate - received.rate >= _ARMIJO * length * (ascent @ ascent):
                break
            # If the extrapolation has overshot, no length would do. So it starts afresh.
            length, precoding = length / 2, precoding._replace(past=precoding.present)
        phases, precoding, received = trial, moved, after


def _phase_gradient(
    links: Links,
    phases: Real,
    channels: Complex,
    precoders: Complex,
    received: Reception,
    weights: Real,
) -> Real:
    """That of the quadratic transform, which at the best α and β is also the rate's."""
    factors = weights * (1 + received.sinrs) * received.receivers
    by_gains = np.diag(factors) - (factors * received.receivers.conj())[:, None] * (
        channels @ precoders.T
    )
    paths = (links.device_ris * (by_gains.conj() @ precoders @ links.ris_ap)).sum(0)
    return -2 * (paths * phasors(phases)).imag


def _prox_linear(channels: Complex, old: _Precoding, gains: Real, receivers: Complex) -> _Precoding:
    """A projected gradient step from extrapolated precoders. `gains` is weights·(1 + α)."""
    gram = (channels.T * (gains * abs_squared(receivers))) @ channels.conj()
    lipschitz = 2 * float(np.linalg.norm(gram)) + TINY
    counter = (1 + math.sqrt(1 + 4 * old.counter**2)) / 2
    momentum = min((old.counter - 1) / counter, 0.9999 * math.sqrt(old.lipschitz / lipschitz))
    ahead = old.present + momentum * (old.present - old.past)
    ascent = 2 * ((gains * receivers)[:, None] * channels.conj() - ahead @ gram)
    precoders = alternating.at_full_power(lipschitz * ahead + ascent)
    return _Precoding(precoders, old.present, lipschitz, counter)
