"""A proven lower bound on the MSE, which is at least Σ c_k / (g_k·d_k) at any shares.

Here g_k = |mᴴf_U,k|² / ‖m‖², d_k = ‖f_D,k‖² and c_k = σ² / (ζ_k·P_max). If λ, μ ≥ 0 are such that
every design has Σ λ_k g_k ≤ 1 and Σ μ_k d_k ≤ 1, Hölder's inequality gives

    Σ c_k / (g_k·d_k)  ≥  (Σ ∛(c_k λ_k μ_k))³.

So the devices must share the surface in both directions, which bounding each d_k alone would miss.
The bound b is for designs that invert the true channels. Others cannot go below b / (1 + b).
"""

import numpy as np

from ris_baselines.numerics import lifting, sdp_interior
from ris_baselines.numerics.alternation import downlink_factors
from ris_baselines.numerics.certificate import (
    gain_multipliers,
    is_searched,
    lone_gains,
    warn_if_slow,
)
from ris_baselines.numerics.scaling import exactly_normalized
from ris_baselines.numerics.sdp import Programme
from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.powered_aircomp import PoweredAirComp, PoweredInstance

_ROUNDS = 3
_SLACK = 1e-9
"""The relative allowance for rounding."""


def lower_bound(system: PoweredAirComp, instance: PoweredInstance) -> float:
    """Improve λ for the last μ and μ for the last λ, a few times. Every round's bound is valid."""
    uplink, uplink_scale = exactly_normalized(instance.uplink)
    downlink, downlink_scale = exactly_normalized(instance.downlink)
    costs = instance.harvest_gain.min() / instance.harvest_gain
    unit = 1 / (system.snr * instance.harvest_gain.min() * (uplink_scale * downlink_scale) ** 2)
    harvests = lone_gains(downlink)
    bound = (costs / (lone_gains(uplink) * harvests)).sum()
    side = system.num_elements + 1
    entries = system.num_devices * side * max(side, system.num_antennas)
    if is_searched(uplink) and entries <= lifting.MAX_ENTRIES:
        warn_if_slow(uplink, 6 * _ROUNDS)  # A round's relaxation is as slow as five searches.
        factors = downlink_factors(downlink)
        charging = 1 / (harvests * system.num_devices)
        for _ in range(_ROUNDS):
            sending = gain_multipliers(uplink, np.cbrt(costs * charging), 1 / 3)
            # Where Hölder's inequality is tight, g_k is in proportion to this.
            gains = np.cbrt(costs * sending * charging) / sending
            charging = _downlink_multipliers(factors, costs / gains)
            bound = max(bound, np.cbrt(costs * sending * charging).sum() ** 3)
    return float(min(unit * bound, MAX_MSE) * (1 - _SLACK))


def _downlink_multipliers(factors: Complex, demands: Real) -> Real:
    """A μ with Σ μ_k d_k ≤ 1 for all phases, from the relaxation of minimising Σ demands / d_k."""
    energies, size = abs_squared(factors).sum((1, 2)), factors.shape[-1]
    demands = demands / energies
    programme = Programme(
        factors / np.sqrt(energies)[:, None, None],
        demands / demands.sum(),
        "sum",
        unit_diagonal=True,
        bounded=False,
    )
    relaxed = sdp_interior.solve(programme, np.zeros((size, size), dtype=complex))
    multipliers = programme.demands / np.einsum("kij,ji->k", programme.matrices, relaxed).real ** 2
    # For any ν and unit-modulus x, xᴴBx ≤ Σν + n·λmax(B − Diag ν), however poor the solve was.
    total = np.tensordot(multipliers, programme.matrices, 1)
    diagonal = (total @ relaxed).diagonal().real
    most = diagonal.sum() + size * np.linalg.eigvalsh(total - np.diag(diagonal))[-1]
    return multipliers / (most * energies)
