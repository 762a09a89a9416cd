"""What the figures with two users record of a solution."""

import dataclasses
from typing import Any

import numpy as np

from ris_baselines import Solution
from ris_gym import Links
from ris_gym.arrays import Complex, Real, complex_normal, to_db, to_dbm
from ris_gym.systems.mmwave_uplink import power_control

UNCERTAINTIES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
"""The levels μ of the bound ‖Δh_k‖ ≤ μ‖ĥ_k‖ on the error in a user's link to the surface."""

EQUAL_WATTS = 1e-6
"""A total power near what two blocked users need, at which designs are compared by their rates."""


def user_powers(system: Any, instance: Any, solution: Solution, rng: Any) -> dict[str, float]:
    return {f"user_{k + 1}_dbm": to_dbm(power) for k, power in enumerate(solution.design.powers)}


def sum_rate(system: Any, instance: Any, solution: Solution, rng: Any) -> dict[str, float]:
    """In thousands of nats a second, and in dB; and in dB with the powers at one total."""

    def rate(scale: float) -> float:
        design = dataclasses.replace(solution.design, powers=scale * solution.design.powers)
        return float(system.bandwidth_hz * np.log1p(system.sinrs(instance, design)).sum() / 1e3)

    equal = rate(EQUAL_WATTS / solution.design.powers.sum())
    return {"sum_rate": rate(1), "sum_rate_level": to_db(rate(1)), "equal": to_db(equal)}


def rates_under_error(
    system: Any, instance: Any, solution: Solution, rng: np.random.Generator
) -> dict[str, list[float]]:
    """For each uncertainty, the sum rate in dB of thousands of nats a second.

    The instance is the estimate, and the truth lies on the bound: in a "random" direction, or in
    the "worst" one for that user's own signal. The latter stops where it cancels the signal, so a
    loss counts as 20 dB at most. Users send at their least powers, or with those scaled to one
    total for all designs ("equal").
    """
    design = solution.design
    links = instance.user_links(design.transmit_beamformers)
    # With f_kᴴh_k = 1, this is minus the gradient of user k's signal by its link to the surface.
    against = -(design.detectors @ links.ris_ap.conj()) * np.exp(-1j * design.phases)
    sizes = np.linalg.norm(links.device_ris, axis=1, keepdims=True)

    def rate(error: Complex, powers: Real) -> float:
        truth = Links(links.direct, links.device_ris + error, links.ris_ap)
        channels = truth.combined(design.phases)
        sinrs = power_control.sinrs(channels, powers, design.detectors, system.noise)
        return float(system.bandwidth_hz * np.log1p(sinrs).sum() / 1e3)

    def levels(direction: Complex, longest: Any, powers: Real) -> list[float]:
        unit = direction / np.linalg.norm(direction, axis=1, keepdims=True)
        rates = [rate(unit * np.minimum(mu * sizes, longest), powers) for mu in UNCERTAINTIES]
        return [to_db(max(own, rates[0] / 100)) for own in rates]

    cancelling = 1 / np.linalg.norm(against, axis=1, keepdims=True)
    return {
        "random": levels(complex_normal(rng, *against.shape), np.inf, design.powers),
        "worst": levels(against, cancelling, design.powers),
        "equal": levels(against, cancelling, design.powers * EQUAL_WATTS / design.powers.sum()),
    }
