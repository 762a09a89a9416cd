"""The arithmetic of summing symbols over the air, which all AirComp systems share.

Equation numbers are those of Fang et al., "Over-the-Air Computation via Reconfigurable
Intelligent Surface".
"""

from collections.abc import Callable

from ris_gym.arrays import (
    Complex,
    Real,
    abs_squared,
    at_least,
    constant,
    has_values,
    is_single,
    largest,
    namespace,
    smallest,
)
from ris_gym.channels.links import Cascade

Gradients = tuple[Complex, Complex | None]

MAX_MSE = 1e30
"""The MSE of a design that leaves some device unheard, where channel inversion would give ∞."""


def check_beamformer(beamformer: Complex) -> None:
    size, limit = largest(abs(beamformer)), 8 if is_single(beamformer) else 50
    if has_values(size) and ((size < 10.0**-limit) | (size > 10.0**limit)).any():
        raise ValueError(
            f"beamformer must not be zero: its largest entry must be 1e-{limit} to 1e{limit}."
        )


class Reception:
    """What a beamformer m hears of each device, found without forming the h_k.

    Attributes:
        scalars: s_k = mᴴh_k, shape (..., K).
    """

    def __init__(self, cascade: Cascade, beamformer: Complex) -> None:
        self._cascade, row = cascade, namespace(beamformer).conj(beamformer)[..., None, :]
        scalars = row @ cascade.direct.mT
        if cascade.coefficients is not None:
            self._through = row @ cascade.ris_ap
            reflected = self._through * cascade.coefficients[..., None, :]
            scalars = scalars + reflected @ cascade.device_ris.mT
        self.scalars = scalars.squeeze(-2)

    def pull_back(self, by_scalars: Complex, weights: Real | None) -> Gradients:
        """Gradients by m and by the coefficients, from those by the s_k, shape (..., K).

        They have a row for each device or, given `weights` (..., P, K), for each weighted sum.
        """
        cascade, factors = self._cascade, by_scalars.conj()[..., None, :]
        factors = factors.mT if weights is None else factors * weights

        def weighted(rows: Complex) -> Complex:
            return factors * rows if weights is None else factors @ rows

        if cascade.coefficients is None:
            return weighted(cascade.direct), None
        paths = weighted(cascade.device_ris)
        channels = Cascade(weighted(cascade.direct), paths, *cascade[2:]).channels()
        return channels, (paths * self._through).conj()


def effective_channels(cascade: Cascade, beamformer: Complex) -> Complex:
    """The scalars s_k = mᴴh_k, shape (..., K)."""
    return Reception(cascade, beamformer).scalars


def uniform_forcing(scalars: Complex, budgets: Real | float, noise: Real) -> tuple[Complex, Real]:
    """Transmit scalars w_k and denoising factor η that invert each channel (eqs. 5 and 6).

    Args:
        scalars: Effective channels s_k, shape (..., K).
        budgets: The power that each device may send, in watts.
        noise: Noise power behind the beamformer, σ²‖m‖², shape (...).
    """
    xp = namespace(scalars)
    received = at_least(budgets * abs_squared(scalars), noise[..., None] / MAX_MSE)
    denoising_factor = smallest(received)
    transmit = scalars.conj() * (xp.sqrt(denoising_factor)[..., None] * (budgets / received))
    return transmit, denoising_factor


def aggregation_mse(
    scalars: Complex, transmit: Complex, denoising_factor: Real, noise: Real
) -> Real:
    """MSE of the sum of unit-power symbols, for any transmit scalars (eq. 4)."""
    misalignment = scalars * transmit / namespace(scalars).sqrt(denoising_factor)[..., None] - 1
    return abs_squared(misalignment).sum(-1) + noise / denoising_factor


def log_inverse_gains(
    cascade: Cascade, beamformer: Complex, floor: Real | float
) -> tuple[Real, Callable[[Real | None], Gradients]]:
    """log(‖m‖² / |mᴴh_k|²) for each device, and the function that gives its gradients.

    Args:
        cascade: The channels.
        beamformer: m, at any scale.
        floor: The smallest gain |mᴴh_k|² / ‖m‖² that is divided by, for all or for each device.

    Returns:
        The logarithms (..., K), and their `pull_back` for rows of weights that sum to one.
    """
    energy = abs_squared(beamformer).sum(-1, keepdims=True)
    received = Reception(cascade, beamformer)
    gains = at_least(abs_squared(received.scalars), floor * constant(energy))

    def gradients(weights: Real | None) -> Gradients:
        rows, by_coefficients = received.pull_back(received.scalars * (-2 / gains), weights)
        return rows + (beamformer * (2 / energy))[..., None, :], by_coefficients

    return namespace(energy).log(energy / gains), gradients
