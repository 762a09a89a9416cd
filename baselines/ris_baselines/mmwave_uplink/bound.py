"""A proven lower bound on the uplink's total power.

Each user needs at least the power that it would need alone, with the surface to itself. Where
`ris_ap` = u·vᵀ has rank one, h_k = direct[k] + u·w_k, and two more facts tighten that.

- Users share the aperture. With w_k = a_kᵀθ and t_k = |w_k|²/‖a_k‖₁², the t_k sum to at most
  N·λmax of the Gram matrix of the a_k/‖a_k‖₁.
- Users share the one dimension u. Meeting a target means p_k·h_kᴴR⁻¹h_k ≥ γ_k/(1 + γ_k), where R is
  the received covariance. By a Schur complement the left side is the same expression for the direct
  links with u projected out, plus an e_k ≥ 0, and the e_k sum to at most 1. So for some e, the
  powers meet lowered targets on channels that no phase affects. Those powers fall as e rises, which
  lets a branch and bound cover every e with boxes.

The first fact is only a relaxation. For a few users, `sectors` finds the least power that they
would need if they shared the surface exactly, but did not interfere. The higher bound is kept.
"""

import numpy as np

from ris_baselines.mmwave_uplink import sectors
from ris_baselines.numerics.certificate import gain_bound, warn_if_slow
from ris_baselines.numerics.scaling import exactly_normalized
from ris_gym import Links
from ris_gym.arrays import TINY, Complex, Real, abs_squared, from_db
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkInstance, slopes
from ris_gym.systems.mmwave_uplink.least_powers import GAIN_FLOOR, MAX_SNR
from ris_gym.systems.mmwave_uplink.scoring import SINR_TOLERANCE_DB

_LEVELS = 128
"""Each t_k is rounded up to a multiple of 1/_LEVELS."""

_GENERATIONS = 60
_WORK = 64 * 6**2
"""Boxes split in each generation, times K²."""

_SWEEPS = 3
_SAFE_SNR = 1e6
"""Powers are raised no further, so that rounding in R⁻¹ stays below `_ROUNDING`."""

_ROUNDING = 1e-7


def lower_bound(system: MmWaveUplink, instance: UplinkInstance) -> float:
    """No feasible design costs less, even one that uses the SINR's tolerance."""
    links, scale = exactly_normalized(instance.links)
    targets = np.minimum(system.sinr_targets(instance), MAX_SNR) * from_db(-SINR_TOLERANCE_DB)
    left, right = slopes.factorize(np.array(links.ris_ap[None], order="C"))
    if left.shape[1] > 1 or not left.any():
        warn_if_slow(links, len(links.direct))
        rows = zip(links.direct[:, None], links.device_ris[:, None], strict=True)
        total = _alone(targets, np.array([gain_bound(Links(*row, links.ris_ap)) for row in rows]))
    else:
        norm = np.linalg.norm(left)
        surface = _RankOne(links.direct, left[0, 0] / norm, links.device_ris * right[0] * norm)
        if system.num_device_antennas > 1:
            total = _alone(targets, surface.gains(np.ones(1))[:, 0])
        else:
            total = _branch_and_bound(surface, targets)
            if len(targets) <= sectors.MAX_USERS:
                total = surface.without_interference(targets).bound(total)
    return total * (1 - _ROUNDING) * system.noise / scale**2


def _alone(targets: Real, row_gains: Real) -> float:
    """A unit beamformer gains at most the sum of what the user's antennas could each gain."""
    return float((targets / (row_gains.reshape(len(targets), -1).sum(1) + GAIN_FLOOR)).sum())


class _RankOne:
    """Channels direct[k] + arrival·(paths[k] @ θ), where `arrival` has norm one."""

    def __init__(self, direct: Complex, arrival: Complex, paths: Complex) -> None:
        self.num_antennas = len(arrival)
        along = direct @ arrival.conj()
        across = direct - along[:, None] * arrival
        self._along, self._paths, self._reach = along, paths, np.abs(paths).sum(1)
        # The same inner products, in at most K dimensions.
        self.across = np.linalg.qr(across.T).R.T
        directions = paths / (self._reach[:, None] + TINY)
        self.aperture = paths.shape[1] * np.linalg.norm(directions, 2) ** 2

    def gains(self, shares: Real) -> Real:
        """The largest ‖h_k‖² for each user (a row) and each t_k (a column)."""
        reflected = np.abs(self._along)[:, None] + self._reach[:, None] * np.sqrt(shares)
        return abs_squared(self.across).sum(1)[:, None] + reflected**2 + GAIN_FLOOR

    def without_interference(self, targets: Real) -> sectors.Sectors:
        floors = abs_squared(self.across).sum(1) + GAIN_FLOOR
        return sectors.Sectors(targets, floors, self._along, self._paths)


def _branch_and_bound(surface: _RankOne, targets: Real) -> float:
    """Split the boxes of e with the lowest bounds. The lowest that is left is valid at any time."""
    users, loads = len(targets), targets / (1 + targets)
    needs = targets[:, None] / surface.gains(np.arange(1, _LEVELS + 1) / _LEVELS)
    low, high, powers = np.zeros((1, users)), loads[None].copy(), needs[None, :, -1].copy()
    bounds = _shared(powers, needs, surface.aperture)
    count = _WORK // users**2
    # With a load of at most 1 the surface could carry all of it, and at M no powers will do.
    for _ in range(_GENERATIONS if count and 1 < loads.sum() < surface.num_antennas else 0):
        order = np.argsort(bounds, kind="stable")
        split, kept = order[:count], order[count:]
        new_low, new_high = _halves(low[split], high[split])
        room = 1 - new_low.sum(1, keepdims=True)
        new_high, possible = np.minimum(new_high, new_low + room), room[:, 0] >= 0
        inherited = np.tile(powers[split], (2, 1))[possible]
        new_powers = _raised(inherited, surface.across, loads - new_high[possible])
        low = np.vstack([low[kept], new_low[possible]])
        high = np.vstack([high[kept], new_high[possible]])
        powers = np.vstack([powers[kept], new_powers])
        bounds = np.concatenate([bounds[kept], _shared(new_powers, needs, surface.aperture)])
    return float(bounds.min())


def _halves(low: Real, high: Real) -> tuple[Real, Real]:
    """Each box cut across its widest side: the lower halves, then the upper ones."""
    widest = np.arange(low.shape[1]) == (high - low).argmax(1)[:, None]
    middle = (low + high) / 2
    return (
        np.vstack([low, np.where(widest, middle, low)]),
        np.vstack([np.where(widest, middle, high), high]),
    )


def _raised(powers: Real, channels: Complex, loads: Real) -> Real:
    """Raise each power to what its load needs against the others. A lower bound stays one."""
    limit = _SAFE_SNR / (abs_squared(channels).sum(1) + GAIN_FLOOR)
    outer = channels[:, :, None] * channels[:, None, :].conj()
    for _ in range(_SWEEPS):
        received = np.minimum(powers, limit)
        covariance = np.eye(channels.shape[1]) + np.tensordot(received, outer, 1)
        gains = (channels.T.conj() * np.linalg.solve(covariance, channels.T)).sum(1).real
        # Taking the user's own signal out of R divides its gain by 1 − p_k·gain.
        needed = loads / (1 - loads + TINY) * (1 - received * gains) / (gains + GAIN_FLOOR)
        powers = np.maximum(powers, np.minimum(needed, limit))
    return powers


def _shared(powers: Real, needs: Real, aperture: float) -> Real:
    """Bounds on the total, given bounds on each power and its `needs` at each level of t_k.

    The aperture pays for so many levels in all, and those save at most the largest savings.
    """
    levels = np.maximum(needs, powers[..., None])
    savings = (levels[..., :-1] - levels[..., 1:]).reshape(len(powers), -1)
    unpaid = savings.shape[1] - int(aperture * _LEVELS + 1e-6)
    least = levels[..., -1].sum(1)
    return least if unpaid <= 0 else least + np.sort(savings, axis=1)[:, :unpaid].sum(1)
