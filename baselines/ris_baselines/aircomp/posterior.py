"""What a noisy estimate says of the true channel, with no knowledge of the geometry.

Each link is modelled as a few strong directions, such as a line of sight, plus Rayleigh fading.
The directions are read off the estimate and taken at face value. The rest shrinks by its Wiener
factor. Under pure Rayleigh fading of known gain, that is the exact posterior.
"""

import math
from dataclasses import dataclass

import numpy as np

from ris_gym import Links
from ris_gym.arrays import TINY, Complex, Real, abs_squared, from_db
from ris_gym.channels.estimation import mean_gains


@dataclass(frozen=True, eq=False)
class Posterior:
    """The truth is `mean` plus independent circular Gaussian residuals.

    Attributes:
        mean: The best guess of each link.
        variances: For each link, its residuals' variance, in the shape of its `mean_gains`.
    """

    mean: Links
    variances: dict[str, Real]

    def spreads(self) -> tuple[Real, Real]:
        """c_k and b_k such that mᴴh_k has the variance c_k‖m‖² + b_k‖mᴴ·mean.ris_ap‖²."""
        direct = self.variances["direct"][:, 0]
        if not self.mean.has_ris:
            return direct, 0 * direct
        device_ris = self.variances["device_ris"][:, 0]
        arriving = abs_squared(self.mean.device_ris).sum(-1) + self.mean.num_elements * device_ris
        return direct + self.variances["ris_ap"].item() * arriving, device_ris


def infer(estimate: Links, error_db: float) -> Posterior:
    """The posterior of one sample, whose errors are `error_db` relative to the true gains."""
    error_share = 1 / (1 + from_db(-error_db))
    means, variances = {}, {}
    for name, gain in mean_gains(estimate).items():
        amplitude = np.sqrt(gain + TINY)
        mean, variance = _denoised(getattr(estimate, name) / amplitude, error_share)
        means[name], variances[name] = amplitude * mean, gain * variance
    return Posterior(Links(**means), variances)


def _denoised(matrix: Complex, noise: float) -> tuple[Complex, float]:
    """The mean, and the variance per entry, behind a matrix with white noise of this variance."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    rank = _strong_directions(singular**2, *matrix.shape)
    weak_entries = (matrix.shape[0] - rank) * (matrix.shape[1] - rank)
    wiener = max(0.0, 1 - noise * weak_entries / ((singular[rank:] ** 2).sum() + TINY))
    singular[rank:] *= wiener
    # Beams point along the strong directions, where none of the noise has been removed.
    return (left * singular) @ right, noise * (1.0 if rank else wiener)


def _strong_directions(powers: Real, rows: int, columns: int) -> int:
    """How many squared singular values lie beyond the Marchenko–Pastur edge of those left."""
    for rank in range(len(powers) - 1):
        height, width = rows - rank, columns - rank
        edge = (math.sqrt(height) + math.sqrt(width)) ** 2 * powers[rank:].sum() / (height * width)
        if powers[rank] <= edge:
            return rank
    return len(powers) - 1
