"""The downlink's cost as a function of the combined channels, for the pilots task."""

import math
from typing import Any

from ris_baselines.pilots.costs import ChannelCost, Pullback
from ris_gym.arrays import Complex, Real, abs_squared, namespace
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots.sounding import Demands


class DownlinkCost(ChannelCost):
    """`Downlink.terms` on the gains h_k·w_j. It makes no use of smoothing offsets."""

    least_error_from = 1

    def start(self, channels: Complex) -> Point:
        """Matched filters of equal power."""
        energies = channels.shape[-2] * abs_squared(channels).sum(-1, keepdims=True)
        return {"precoders": channels.conj() / (energies + 1e-20) ** 0.5}

    def linearize(
        self, demands: Demands, channels: Complex, point: Point, offsets: Any = 0.0
    ) -> tuple[Real, Pullback]:
        xp, system = namespace(channels), self.system
        amplitude = math.sqrt(system.power / system.noise * self.sounding.gain)
        precoders = xp.astype(point["precoders"], channels.dtype, copy=False)
        log_terms, by_gains = system.terms(amplitude * (channels @ precoders.mT))

        def pullback(weights: Real) -> tuple[Complex, Point]:
            weighted = xp.astype(by_gains * (amplitude * weights)[..., None], channels.dtype)
            return weighted @ precoders.conj(), {"precoders": weighted.mT @ channels.conj()}

        return log_terms, pullback
