"""The compiled objective of the powered system: log Σt_k, which is smooth as it is."""

import math
from collections.abc import Sequence

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.numerics.scaling import normalized
from ris_baselines.objective import CompiledObjective
from ris_gym.arrays import Real
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.kernels.powered_aircomp import contiguous, total_and_gradients
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.powered_aircomp import PoweredAirComp, PoweredInstance
from ris_gym.systems.records import Point


@kernel
def _evaluate(problem: tuple, point: Real, sharpness: float, gradient: Real) -> tuple[float, float]:
    uplink, downlink, snrs, terms, by_turns = problem
    elements = uplink[1].shape[1]
    values = (
        point[:elements],
        point[elements : 2 * elements],
        point[2 * elements :].view(np.complex128),
    )
    slopes = by_turns[:elements], by_turns[elements:], gradient[2 * elements :].view(np.complex128)
    value = math.log(total_and_gradients(uplink, downlink, snrs, values, terms, slopes))
    for n in range(2 * elements):
        cosine, sine = cos_sin(point[n])
        gradient[n] = by_turns[n].imag * cosine - by_turns[n].real * sine
    return value, value


class SumOfTerms(CompiledObjective):
    ceiling = MAX_MSE
    minimizer = lbfgs.compiled(_evaluate)

    def __init__(
        self, system: PoweredAirComp, instance: PoweredInstance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        uplink, uplink_scale = normalized(instance.uplink)
        downlink, downlink_scale = normalized(instance.downlink)
        weakest = instance.harvest_gain.min()
        room = np.empty(system.num_devices), np.empty(2 * system.num_elements, complex)
        snrs = instance.harvest_gain / weakest
        self.problem = contiguous(uplink), contiguous(downlink), snrs, *room
        self.log_unit = -math.log(system.snr * weakest * (uplink_scale * downlink_scale) ** 2)
