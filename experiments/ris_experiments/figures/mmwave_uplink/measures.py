"""What the figures with two users record of a solution."""

from typing import Any

import numpy as np

from ris_baselines import Solution
from ris_gym import Links
from ris_gym.arrays import Complex, complex_normal, to_db, to_dbm
from ris_gym.systems.mmwave_uplink import power_control

UNCERTAINTIES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
"""The levels μ of the bound ‖Δh_k‖ ≤ μ‖ĥ_k‖ on the error in a user's link to the surface."""


def user_powers(system: Any, instance: Any, solution: Solution, rng: Any) -> dict[str, float]:
    return {f"user_{k + 1}_dbm": to_dbm(power) for k, power in enumerate(solution.design.powers)}


def sum_rate(system: Any, instance: Any, solution: Solution, rng: Any) -> dict[str, float]:
    """In thousands of nats a second, and in dB."""
    rate = system.bandwidth_hz * np.log1p(system.sinrs(instance, solution.design)).sum() / 1e3
    return {"sum_rate": rate, "sum_rate_level": to_db(rate)}


def rates_under_error(
    system: Any, instance: Any, solution: Solution, rng: np.random.Generator
) -> dict[str, list[float]]:
    """For each uncertainty, the sum rate in dB over that with perfect knowledge.

    The instance is the estimate, and the truth lies on the bound: in a "random" direction, or in
    the "worst" one for that user's own signal. The latter stops where it cancels the signal.
    """
    design = solution.design
    links = instance.user_links(design.transmit_beamformers)
    # With f_kᴴh_k = 1, this is minus the gradient of user k's signal by its link to the surface.
    against = -(design.detectors @ links.ris_ap.conj()) * np.exp(-1j * design.phases)
    sizes = np.linalg.norm(links.device_ris, axis=1, keepdims=True)

    def rate(error: Complex) -> float:
        truth = Links(links.direct, links.device_ris + error, links.ris_ap)
        channels = truth.combined(design.phases)
        sinrs = power_control.sinrs(channels, design.powers, design.detectors, system.noise)
        return float(np.log1p(sinrs).sum())

    def changes(direction: Complex, longest: Any) -> list[float]:
        unit = direction / np.linalg.norm(direction, axis=1, keepdims=True)
        errors = (unit * np.minimum(level * sizes, longest) for level in UNCERTAINTIES)
        return [to_db(rate(error) / rate(0 * unit)) for error in errors]

    return {
        "random": changes(complex_normal(rng, *against.shape), np.inf),
        "worst": changes(against, 1 / np.linalg.norm(against, axis=1, keepdims=True)),
    }
