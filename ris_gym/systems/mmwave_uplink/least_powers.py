"""The best detectors, and the least powers that meet every user's SINR target, on any arrays.

Channels have shape (..., K, M), and `noise` is σ² in watts. The work is done on channels of norm
one and on received SNRs x_k = p_k‖h_k‖²/σ², so that nothing depends on the channels' scale.
"""

import numpy as np

from ris_gym.arrays import (
    Complex,
    Mask,
    Real,
    abs_squared,
    at_least,
    at_most,
    constant,
    has_values,
    is_single,
    largest,
    like,
    namespace,
)

MAX_SNR = 1e12
"""Powers that would arrive more than 120 dB above the noise count as infinite."""

GAIN_FLOOR = 1e-80
"""Added to ‖h_k‖², so that a channel that cancels exactly has a finite level."""

MAX_ROUNDS = 200


def gains_of(channels: Complex) -> Real:
    """‖h_k‖², which is never zero."""
    return abs_squared(channels).sum(-1) + (1e-30 if is_single(channels) else GAIN_FLOOR)


def mvdr_detectors(channels: Complex, powers: Real, noise: float) -> Complex:
    """The detectors of highest SINR, scaled so that f_kᴴh_k = 1 (eq. 22)."""
    gains = gains_of(channels)
    scales = gains[..., None] ** -0.5
    return _mvdr(channels * scales, powers * gains / noise) * scales


def exact_powers(channels: Complex, targets: Real, noise: float) -> tuple[Real, Complex, Mask]:
    """The least powers, their detectors, and whether they exist.

    MVDR detectors alternate with p = (I − Q)⁻¹τ (eqs. 22 and 16), which is Newton's method. So
    the last round alone has the derivative of the whole, and no gradient flows through the others.
    """
    xp, gains = namespace(channels), gains_of(channels)
    scales = gains[..., None] ** -0.5
    units, targets = channels * scales, xp.broadcast_to(targets, gains.shape)
    alone = at_most(targets, MAX_SNR)
    settled, finite = _settle(constant(units), constant(targets))
    last, enough = _round(units, targets, xp.where(finite, settled, alone))
    finite = finite & enough
    snrs = xp.where(finite, last, alone)
    return snrs * noise / gains, _mvdr(units, snrs) * scales, finite[..., 0]


def _settle(units: Complex, targets: Real) -> tuple[Real, Mask]:
    """The SNRs at which rounds end, and whether they meet the targets, shape (..., 1)."""
    xp, tolerance = namespace(units), 1e-3 if is_single(units) else 1e-6
    load = (targets / (1 + targets)).sum(-1, keepdims=True)
    received = (abs_squared(units).sum(-1) > 0).all(-1)[..., None]
    active, snrs = received & (load < min(units.shape[-2:])), at_most(targets, MAX_SNR)
    finite = was_enough = xp.zeros_like(active)
    for _ in range(MAX_ROUNDS):
        if not has_values(active) or not active.any():
            break
        updated, enough = _round(units, targets, snrs)
        change, bounded = updated / snrs - 1, largest(updated, keepdims=True) <= MAX_SNR
        rise, fall = (largest(side, keepdims=True) for side in (change, -change))
        # Once powers are enough they can only fall, so a rise is then rounding.
        ended = enough & (fall < tolerance) & (was_enough | (rise < tolerance))
        snrs, was_enough = xp.where(active, updated, snrs), enough
        finite = finite | (active & ended & bounded)
        active = active & ~ended & (enough | bounded)
    return snrs, finite


def _round(units: Complex, targets: Real, snrs: Real) -> tuple[Real, Mask]:
    """The least SNRs for the detectors of `snrs`, and whether there are any, shape (..., 1).

    The paper says that MVDR keeps the spectral radius of Q below one, but at low powers it need
    not. Such a round adds eq. 18's Qx + τ to x instead, which about doubles it.
    """
    xp, filters = namespace(units), _mvdr(units, snrs)
    identity = like(np.eye(snrs.shape[-1]), units)
    coupling = targets[..., None] * abs_squared(filters.conj() @ units.mT) * (1 - identity)
    floors = targets * abs_squared(filters).sum(-1)
    regular = xp.linalg.slogdet(constant(identity - coupling))[0][..., None] > 0
    exact = xp.linalg.solve(identity - coupling * regular[..., None], floors[..., None])[..., 0]
    # τ is positive, so the solution is positive exactly if the spectral radius is below one.
    enough = regular & (exact > 0).all(-1)[..., None]
    grown = snrs + floors + (coupling @ snrs[..., None])[..., 0]
    return xp.where(enough, exact, grown), enough


def _mvdr(units: Complex, snrs: Real) -> Complex:
    """(I + Σ x_j u_j u_jᴴ)⁻¹u_k, scaled, through a matrix of side K or M, whichever is less."""
    xp, (users, antennas) = namespace(units), units.shape[-2:]
    # Any more, and the identity would be lost to rounding.
    weighted = units.conj() * at_most(snrs, 1e6 if is_single(units) else MAX_SNR)[..., None]
    identity = like(np.eye(min(users, antennas)), units)
    if users < antennas:
        filters = xp.linalg.solve(identity + units @ weighted.mT, units)
    else:
        filters = xp.linalg.solve(identity + units.mT @ weighted, units.mT).mT
    return filters / at_least((filters.conj() * units).real.sum(-1, keepdims=True), 1e-100)
