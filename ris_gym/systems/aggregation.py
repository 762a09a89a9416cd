"""The arithmetic of summing symbols over the air, which all AirComp systems share.

Equation numbers are those of Fang et al., "Over-the-Air Computation via Reconfigurable
Intelligent Surface".
"""

import numpy as np

from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.channels.links import Links

MAX_MSE = 1e30
"""The MSE of a design that leaves some device unheard, where channel inversion would give ∞."""


def check_beamformer(beamformer: Complex) -> None:
    norm = np.abs(beamformer).max(-1)
    if np.any((norm < 1e-50) | (norm > 1e50)):
        raise ValueError("beamformer must not be zero: its largest entry must be 1e-50 to 1e50.")


def effective_channels(links: Links, beamformer: Complex, phases: Real | None) -> Complex:
    """The scalars s_k = mᴴh_k, shape (..., K), found without forming the h_k."""
    conjugate = beamformer.conj()[..., None]
    scalars = links.direct @ conjugate
    if phases is not None:
        through = (links.ris_ap.mT @ conjugate) * np.exp(1j * phases)[..., None]
        scalars = scalars + links.device_ris @ through
    return scalars[..., 0]


def uniform_forcing(scalars: Complex, budgets: Real | float, noise: Real) -> tuple[Complex, Real]:
    """Transmit scalars w_k and denoising factor η that invert each channel (eqs. 5 and 6).

    Args:
        scalars: Effective channels s_k, shape (..., K).
        budgets: The power that each device may send, in watts.
        noise: Noise power behind the beamformer, σ²‖m‖², shape (...).
    """
    received = np.maximum(budgets * abs_squared(scalars), noise[..., None] / MAX_MSE)
    denoising_factor = received.min(-1)
    transmit = np.sqrt(denoising_factor)[..., None] * scalars.conj() * budgets / received
    return transmit, denoising_factor


def aggregation_mse(
    scalars: Complex, transmit: Complex, denoising_factor: Real, noise: Real
) -> Real:
    """MSE of the sum of unit-power symbols, for any transmit scalars (eq. 4)."""
    misalignment = scalars * transmit / np.sqrt(denoising_factor)[..., None] - 1
    return abs_squared(misalignment).sum(-1) + noise / denoising_factor


def log_inverse_gains(
    links: Links, beamformer: Complex, phases: Real | None, floor: Real | float
) -> tuple[Real, Complex, Complex | None]:
    """log(‖m‖² / |mᴴh_k|²) for each device, and its gradients as `Linearization` defines them.

    Args:
        links: The channels.
        beamformer: m, at any scale.
        phases: The surface's phases, or `None` without one.
        floor: The smallest gain |mᴴh_k|² / ‖m‖² that is divided by, for all or for each device.

    Returns:
        The logarithms (..., K), and their gradients by m (..., K, M) and by exp(j·phases)
        (..., K, N).
    """
    channels = links.combined(phases)
    energy = abs_squared(beamformer).sum(-1, keepdims=True)
    scalars = (channels @ beamformer.conj()[..., None])[..., 0]
    gains = np.maximum(abs_squared(scalars), floor * energy)
    inverse = (-2 * scalars.conj() / gains)[..., None]
    by_beamformer = channels * inverse + (2 * beamformer / energy)[..., None, :]
    by_phases = None
    if phases is not None:
        through = beamformer.conj()[..., None, :] @ links.ris_ap
        by_phases = (links.device_ris * through * inverse).conj()
    return np.log(energy / gains), by_beamformer, by_phases
