"""SINRs, the best detectors, and the least powers that meet every user's SINR target.

Channels have shape (..., K, M), and `noise` is σ² in watts. Both searches are those of
`least_powers`. NumPy arrays take its compiled copy, since solvers ask for one instance at a time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_gym.arrays import (
    Complex,
    Mask,
    Real,
    abs_squared,
    at_most,
    is_tensor,
    like,
    namespace,
    tiny,
    to_db,
)
from ris_gym.systems.mmwave_uplink import least_powers
from ris_gym.systems.mmwave_uplink.least_powers import MAX_SNR


@dataclass(frozen=True, eq=False)
class ExactPowers:
    """The least powers that meet the targets.

    Attributes:
        powers: Watts, shape (..., K). Where none are finite, the `free_levels`.
        detectors: Their MVDR detectors, shape (..., K, M).
        finite: Whether any powers meet the targets, shape (...).
    """

    powers: Real
    detectors: Complex
    finite: Mask


def free_levels(channels: Complex, targets: Real, noise: float) -> Real:
    """γ_k·σ²/‖h_k‖²: the power that each user would need if it were alone."""
    return at_most(targets, MAX_SNR) * noise / least_powers.gains_of(channels)


def sinrs(channels: Complex, powers: Real, detectors: Complex, noise: float) -> Real:
    """Each user's SINR behind its detector (eq. 9)."""
    received = abs_squared(detectors.conj() @ channels.mT) * powers[..., None, :]
    others = (received * (1 - _identity(powers))).sum(-1)
    own = received.diagonal(0, -2, -1)
    return own / (others + noise * abs_squared(detectors).sum(-1) + tiny(own))


def mvdr_detectors(channels: Complex, powers: Real, noise: float) -> Complex:
    """The detectors of highest SINR, scaled so that f_kᴴh_k = 1 (eq. 22)."""
    if is_tensor(channels):
        return least_powers.mvdr_detectors(channels, powers, noise)
    from ris_gym.systems.mmwave_uplink import kernels

    found = kernels.mvdr_detectors(*_batched(channels, powers), noise)
    return found.reshape(channels.shape)


def exact_powers(channels: Complex, targets: Real, noise: float) -> ExactPowers:
    """The fixed point of eqs. 22 and 16."""
    if is_tensor(channels):
        return ExactPowers(*least_powers.exact_powers(channels, targets, noise))
    from ris_gym.systems.mmwave_uplink import kernels

    powers, detectors, finite = kernels.exact_powers(*_batched(channels, targets), noise)
    return ExactPowers(
        powers.reshape(channels.shape[:-1]),
        detectors.reshape(channels.shape),
        finite.reshape(channels.shape[:-2]),
    )


def exact_offsets(channels: Complex, targets: Real, noise: float) -> Real:
    """The exact powers in dB above the `free_levels`."""
    powers = exact_powers(channels, targets, noise).powers
    return to_db(powers / free_levels(channels, targets, noise))


def residual_weights(powers: Real, targets: Real) -> Real:
    """The c_kj for which user k meets its target when Σ_j c_kj·|f_kᴴh_j|² ≥ γ_k·σ²‖f_k‖²."""
    own = _identity(powers)
    return namespace(powers).where(own > 0, own, -targets[..., None]) * powers[..., None, :]


def sensitivities(channels: Complex, targets: Real, exact: ExactPowers) -> tuple[Real, Complex]:
    """The two factors of ∂log p_i/∂s_kj = response_ik · slope_kj, where s_kj = f_kᴴh_j.

    Detectors are optimal, so their change does not count. Where no powers are finite, slopes are 0.
    """
    scalars = exact.detectors.conj() @ channels.mT
    # Row k is divided by p_k, which leaves I − Q in units of each user's own power.
    weights = residual_weights(exact.powers, targets) / exact.powers[..., None]
    xp, finite = namespace(scalars), exact.finite[..., None, None]
    balance = xp.where(finite, weights * abs_squared(scalars), _identity(targets))
    return xp.linalg.inv(balance), (-2 * weights * finite) * scalars


def _identity(per_user: Real) -> Real:
    return like(np.eye(per_user.shape[-1]), per_user)


def _batched(channels: Complex, per_user: Real) -> tuple[Any, Any]:
    """Fresh arrays with one leading axis, which is the one kind that the kernels compile for."""
    rows = np.empty(channels.shape[:-1])
    rows[...] = per_user
    return (
        np.array(channels, complex, order="C").reshape(-1, *channels.shape[-2:]),
        rows.reshape(-1, channels.shape[-2]),
    )
