"""The compiled objective of the downlink: minus the logarithm of the rate, at full power.

More power raises every SINR, so the precoders in a vector may have any scale.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.objective import CompiledObjective, Stage
from ris_gym import Downlink, Instance, Links
from ris_gym.arrays import TINY, Real, wrap
from ris_gym.compiled import kernel
from ris_gym.kernels import downlink, surfaces
from ris_gym.kernels.links import contiguous, set_channels
from ris_gym.systems.downlink import MIN_RATE
from ris_gym.systems.records import Point

_SUM = (Stage(1, 1e-3, 3 / 4, 0.03), Stage(1, 1e-6, 0))
_SMALLEST = (Stage(2, 1e-3, 1 / 2), Stage(12, 1e-4, 1 / 4, 0.03), Stage(60, 1e-5, 0))
_POLISH = (Stage(500, 1e-6, 0), Stage(4000, 1e-7, 0))


@kernel
def _select(problem: tuple, row: int) -> tuple:
    direct, device_ris, ris_ap, each, model, goal = problem
    slot, columns = row // each, ris_ap.shape[2]
    work = downlink.workspace(direct.shape[1], direct.shape[2], columns)
    precoders, by_precoders = np.empty_like(work[2]), np.empty_like(work[2])
    surface = device_ris[slot], ris_ap[slot], np.empty((5, columns)), np.empty_like(work[0])
    return direct[slot], surface, model, goal, work, precoders, by_precoders


@kernel
def _evaluate(own: tuple, point: Real, sharpness: float, gradient: Real) -> tuple[float, float]:
    direct, surface, model, (weights, least, noise), work, precoders, by_precoders = own
    device_ris, ris_ap, room, by_coefficients = surface
    first, (users, antennas), energy = model[2], precoders.shape, TINY
    for k in range(users):
        for m in range(antennas):
            at = first + 2 * (k * antennas + m)
            precoders[k, m] = complex(point[at], point[at + 1])
            energy += point[at] ** 2 + point[at + 1] ** 2
    surfaces.set_complex(model, point, room, work[0])
    set_channels(direct, device_ris, ris_ap, work[0], work[1], work[2])
    downlink.receive(work[2], precoders, noise * energy, work)
    value, rate = downlink.pool(work[5], weights, least, sharpness, work[6])
    downlink.gradient_by_precoders(work[2], work, by_precoders)
    downlink.gradient_by_surface(device_ris, ris_ap, precoders, work, by_coefficients)
    surfaces.pull_back_complex(model, room, by_coefficients, gradient)

    # The scale does not matter, so the gradient has no part along the precoders.
    radial = 0.0
    for k in range(users):
        for m in range(antennas):
            radial += (precoders[k, m].conjugate() * by_precoders[k, m]).real / energy
    for k in range(users):
        for m in range(antennas):
            at, slope = first + 2 * (k * antennas + m), by_precoders[k, m]
            gradient[at] = slope.real - radial * point[at]
            gradient[at + 1] = slope.imag - radial * point[at + 1]
    return value, -math.log(rate + MIN_RATE)


@kernel
def _precondition(own: tuple, point: Real, gradient: Real, sharpness: float, metric: Real) -> float:
    model, energy = own[2], 0.0
    surfaces.scale_metric(model, own[1][2][3:], metric)
    for i in range(model[2], len(point)):
        energy += point[i] ** 2
    for i in range(model[2], len(point)):
        metric[i] *= energy / 2
    return min(1.0, 1 / math.sqrt(lbfgs.steepness(gradient, metric) * sharpness))


class InverseRate(CompiledObjective):
    """The precoders must be free. A surface that is not is folded into the channels."""

    batched = any_surface = True
    fits = staticmethod(surfaces.is_compiled)
    minimizer = lbfgs.compiled(_evaluate, _select, _precondition, memory=8)
    system: Downlink

    def __init__(
        self, system: Downlink, instance: Instance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        mount, goal = system.mounts["phases"], (system.user_weights, system.objective == "min")
        if not self._turns_surface():
            channels = system.channels(self.instances(np.arange(self.count)), mount.setting(starts))
            links, each, model = Links(channels), 1, surfaces.NO_SURFACE
        else:
            links, each, model = mount.repeated(instance.links), self.each, surfaces.model_of(mount)
        arrays = [array if array.ndim > 2 else array[None] for array in contiguous(links)]
        self.problem = *arrays, each, model, (*goal, system.noise / system.power)

    def packed(self) -> Sequence[str]:
        return super().packed() if self._turns_surface() else ["precoders"]

    def stages(self) -> Sequence[Stage]:
        return (*_SMALLEST, *_POLISH) if self.system.objective == "min" else _SUM

    def pack(self, points: Point) -> Real:
        parts = [points[name].reshape(len(points[name]), -1) for name in self.spans]
        return np.concatenate([*parts[:-1], np.ascontiguousarray(parts[-1]).view(float)], axis=1)

    def unpack(self, vectors: Real, rows: Any) -> Point:
        points = {name: old[rows] for name, old in self.starts.items()}
        points |= {
            name: wrap(vectors[self.spans[name]]) for name in self.free if name != "precoders"
        }
        pairs = vectors[self.spans["precoders"]]
        units = pairs / np.sqrt((pairs**2).sum(-1, keepdims=True) + TINY)
        return points | {
            "precoders": units.view(complex).reshape(-1, *self.starts["precoders"].shape[1:])
        }
