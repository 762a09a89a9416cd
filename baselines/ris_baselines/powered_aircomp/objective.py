"""The compiled objective of the powered system: log Σt_k, which is smooth as it is."""

import math
from collections.abc import Sequence

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.numerics.scaling import normalized
from ris_baselines.objective import CompiledObjective
from ris_gym.arrays import Real
from ris_gym.compiled import kernel
from ris_gym.kernels import surfaces
from ris_gym.kernels.links import contiguous
from ris_gym.kernels.powered_aircomp import total_and_gradients
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.powered_aircomp import PoweredAirComp, PoweredInstance
from ris_gym.systems.records import Point


@kernel
def _evaluate(problem: tuple, point: Real, sharpness: float, gradient: Real) -> tuple[float, float]:
    uplink, downlink, snrs, model, terms, turns, by_turns, room = problem
    size = model[2]
    for side in range(2):
        surfaces.set_complex(model, point[side * size :], room[side], turns[side])
    values = turns[0], turns[1], point[2 * size :].view(np.complex128)
    slopes = by_turns[0], by_turns[1], gradient[2 * size :].view(np.complex128)
    value = math.log(total_and_gradients(uplink, downlink, snrs, values, terms, slopes))
    for side in range(2):
        surfaces.pull_back_complex(model, room[side], by_turns[side], gradient[side * size :])
    return value, value


class SumOfTerms(CompiledObjective):
    any_surface = True
    fits = staticmethod(surfaces.is_compiled)
    ceiling = MAX_MSE
    minimizer = lbfgs.compiled(_evaluate)

    def __init__(
        self, system: PoweredAirComp, instance: PoweredInstance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        uplink, uplink_scale = normalized(instance.uplink)
        downlink, downlink_scale = normalized(instance.downlink)
        weakest = instance.harvest_gain.min()
        mount = system.mounts["uplink_phases"]
        uplink, downlink = mount.repeated(uplink), mount.repeated(downlink)
        turns, by_turns = np.empty((2, 2, uplink.num_elements), complex)
        room = np.empty(system.num_devices), turns, by_turns, np.empty((2, 5, uplink.num_elements))
        snrs = instance.harvest_gain / weakest
        self.problem = (
            contiguous(uplink),
            contiguous(downlink),
            snrs,
            surfaces.model_of(mount),
            *room,
        )
        self.log_unit = -math.log(system.snr * weakest * (uplink_scale * downlink_scale) ** 2)
