"""The sparse mmWave channel: a few paths, each with its own angles and shadowing (eqs. 2 to 6)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.channels.propagation import line_response

DRAWS_PER_PATH = 5
"""Two U(0, 1) draws for shadowing, one for a line array's angle, and two for the surface's."""

SURFACE_ROWS = 5


class PathLoss(NamedTuple):
    """intercept_db + 10·exponent·log₁₀(metres) + N(0, shadowing_db²) (eq. 61)."""

    intercept_db: float
    exponent: float
    shadowing_db: float


# The paper gives the laws at 28 GHz. Those at 73 GHz are from the model that it cites: Akdeniz et
# al., "Millimeter Wave Channel Modeling and Cellular Capacity Evaluation".
IN_SIGHT = {28: PathLoss(61.4, 2.0, 5.8), 73: PathLoss(69.8, 2.0, 5.8)}
OBSTRUCTED = {28: PathLoss(72.0, 2.92, 8.7), 73: PathLoss(82.7, 2.69, 7.7)}


@dataclass(frozen=True)
class Paths:
    """Any number of paths, as U(0, 1) draws (..., `DRAWS_PER_PATH`) and CN(0, 1) draws (...)."""

    uniform: Real
    fading: Complex

    def gains(self, law: PathLoss, distance: Real) -> Complex:
        """ξ ~ CN(0, 10^(−PL/10)). Eq. 60 omits the division by 10."""
        radius = np.sqrt(-2 * np.log1p(-self.uniform[..., 0]))
        shadowing = law.shadowing_db * radius * np.cos(2 * np.pi * self.uniform[..., 1])
        loss_db = law.intercept_db + 10 * law.exponent * np.log10(distance) + shadowing
        return 10 ** (-loss_db / 20) * self.fading

    def line(self, size: int, angle: int = 0) -> Complex:
        """√size times the steering vector of a line array, at one of the path's three angles.

        Eq. 5 refers phases to the array's centre, which the circular gain ξ makes immaterial.
        """
        return line_response(1 - 2 * self.uniform[..., 2 + angle], size)

    def surface(self, size: int) -> Complex:
        """√size times the surface's steering vector. It has five rows, or the most that fit."""
        rows = max(count for count in range(1, SURFACE_ROWS + 1) if size % count == 0)
        grid = self.line(rows, 1)[..., :, None] * self.line(size // rows, 2)[..., None, :]
        return grid.reshape(*grid.shape[:-2], size)
