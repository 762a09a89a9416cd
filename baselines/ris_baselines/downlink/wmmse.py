"""Weighted MMSE, with the surface's elements as further blocks of its alternation."""

from collections.abc import Iterator

import numpy as np

from ris_baselines.downlink import alternating
from ris_baselines.solution import Result
from ris_gym import Downlink, Instance, Links
from ris_gym.arrays import Complex, Real, phasors
from ris_gym.checks import Count, Tolerance
from ris_gym.compiled import kernel
from ris_gym.systems.downlink import DownlinkDesign


def wmmse(
    system: Downlink,
    instance: Instance,
    rng: np.random.Generator,
    start: DownlinkDesign | None,
    *,
    max_iterations: Count = 1000,
    tolerance: Tolerance = 1e-6,
) -> Result:
    """In turn the receivers and their weights, the precoders, and each element, exactly."""
    links, phases, precoders = alternating.begin("wmmse", system, instance, rng, start)
    iterates = _iterates(links, system.user_weights, phases, precoders)
    return alternating.finish(system, instance, iterates, max_iterations, tolerance)


def _iterates(
    links: Links, weights: Real, phases: Real, precoders: Complex
) -> Iterator[alternating.Iterate]:
    while True:
        channels = links.combined(phases)
        received = alternating.receive(channels, precoders, weights)
        yield phases, precoders, received.rate
        precoders = alternating.mmse_precoders(channels, received, weights)
        roots = np.sqrt(weights * (1 + received.sinrs))
        receivers = (roots * received.receivers.conj())[:, None]
        errors = receivers * channels @ precoders.T - np.diag(roots)
        coefficients = phasors(phases)
        _sweep(errors, receivers * links.device_ris, precoders @ links.ris_ap, coefficients)
        phases, precoders = np.angle(coefficients), alternating.at_full_power(precoders)


@kernel
def _sweep(errors: Complex, received: Complex, sent: Complex, coefficients: Complex) -> None:
    """Give each element in turn the coefficient of least ‖errors‖, in place.

    Element n adds coefficients[n]·received[k, n]·sent[j, n] to errors[k, j].
    """
    for n in range(len(coefficients)):
        old, best = coefficients[n], 0j
        for k in range(len(errors)):
            for j in range(len(errors)):
                path = received[k, n] * sent[j, n]
                best += path.conjugate() * (old * path - errors[k, j])
        if abs(best) > 0:
            coefficients[n] = best * (1 / abs(best))
        for k in range(len(errors)):
            for j in range(len(errors)):
                errors[k, j] += (coefficients[n] - old) * received[k, n] * sent[j, n]
