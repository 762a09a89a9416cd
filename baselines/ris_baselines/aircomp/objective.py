"""The compiled objective of AirComp: a soft minimum of the devices' gains |mᴴh_k|² / ‖m‖²."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.numerics.scaling import normalized
from ris_baselines.objective import CompiledObjective, Stage
from ris_gym import Instance, Links, tree
from ris_gym.arrays import Real, abs_squared
from ris_gym.compiled import kernel
from ris_gym.kernels import surfaces
from ris_gym.kernels.planar import aligned, dot_rows, mix_rows, multiply, planar
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirCompBase
from ris_gym.systems.records import Point
from ris_gym.systems.surfaces import Mount

FINALS = (Stage(60, 1e-5, 0), Stage(500, 1e-6, 0), Stage(4000, 1e-7, 0))
_SPARSE = (Stage(2, 3e-3, 2 / 3, offset=0.6), Stage(12, 1e-3, 1 / 6, 0.03), *FINALS)
_CROWDED = (
    Stage(4, 1e-4, offset=6),
    Stage(4, 1e-4, offset=2),
    Stage(8, 1e-4, offset=0.6),
    Stage(16, 1e-4, 1 / 16, 0.1),
    *FINALS,
)
_FEW_DEVICES = 20
"""With more devices than this, local optima abound and the race starts more gently."""

_FLOOR = 1e-200
_NEGLIGIBLE = 20.0
"""A device whose weight is below exp(−20) of the weakest one's is left out of the sums."""


@kernel
def select(problem: tuple, row: int) -> tuple:
    """A start's channels and smoothing offset, and room to work in.

    `devices` is planar [device_ris, direct], and `surface` planar ris_ap. Each has a batch axis,
    in which `slots` gives a start's place.
    """
    devices, surface, slots, model, offsets = problem
    count, width = devices.shape[2:]
    short = np.empty(max(count, surface.shape[2]), np.complex128)
    turns, paths, pulled = aligned((3, width)), aligned((2, width)), aligned((2, width))
    for i in range(width):
        paths[0, i] = paths[1, i] = 0.0
    return devices, surface, slots[row], offsets[row], short, turns, paths, pulled, model


@kernel
def evaluate(own: tuple, point: Real, sharpness: float, gradient: Real) -> tuple[float, float]:
    """The smooth and the exact log of the largest inverse gain, at the surface and the pairs of m.

    `paths` is left with the derivative by the logarithm of each reflection coefficient.
    """
    devices, surface, slot, offset, short, turns, paths, pulled, model = own
    count, antennas, elements = devices.shape[2], surface.shape[2], surface.shape[3]
    first, energy = model[2], 0.0
    for i in range(antennas):
        real, imag = point[first + 2 * i], -point[first + 2 * i + 1]
        short[i], paths[0, elements + i], paths[1, elements + i] = complex(real, imag), real, imag
        energy += real**2 + imag**2
    mix_rows(short, surface, slot, paths)
    surfaces.set_coefficients(model, point, turns)
    multiply(paths, turns, elements)
    dot_rows(devices, slot, paths, short)

    weakest = np.inf
    for k in range(count):
        weakest = min(weakest, short[k].real ** 2 + short[k].imag ** 2 + _FLOOR)
    exact, floor = math.log(energy / weakest), offset * energy + _FLOOR
    weakest += offset * energy
    total, inverses, cutoff = 0.0, 0.0, weakest * math.exp(_NEGLIGIBLE / sharpness)
    for k in range(count):
        gain = short[k].real ** 2 + short[k].imag ** 2 + floor
        weight = _power(weakest / gain, sharpness) if gain < cutoff else 0.0
        total += weight
        inverses += weight / gain
        short[k] = complex(short[k].real * (weight / gain), short[k].imag * (-weight / gain))
    for k in range(count):
        short[k] = complex(short[k].real * (-2 / total), short[k].imag * (-2 / total))

    mix_rows(short, devices, slot, pulled)
    multiply(paths, pulled, elements)
    multiply(turns, pulled, elements)
    dot_rows(surface, slot, turns, short)
    surfaces.set_gradient(model, turns, paths, gradient)
    outward = 2 / energy - 2 * offset * inverses / total
    for i in range(antennas):
        at = first + 2 * i
        gradient[at] = short[i].real + pulled[0, elements + i] + outward * point[at]
        gradient[at + 1] = short[i].imag + pulled[1, elements + i] + outward * point[at + 1]
    largest = math.log(energy / weakest) if offset else exact
    return largest + math.log(total) / sharpness, exact


@kernel
def _precondition(own: tuple, point: Real, gradient: Real, sharpness: float, metric: Real) -> float:
    """A phase's curvature is its path's strength, which is far from the beamformer's curvature."""
    model, energy = own[8], 0.0
    surfaces.scale_metric(model, own[6], metric)
    for i in range(model[2], len(point)):
        energy += point[i] ** 2
    for i in range(model[2], len(point)):
        metric[i] *= energy / 8
    return min(1.0, 1 / math.sqrt(lbfgs.steepness(gradient, metric) * sharpness))


@kernel
def _power(base: float, exponent: float) -> float:
    """A whole exponent takes a few multiplications, where `pow` takes a logarithm."""
    return base ** int(exponent) if exponent == int(exponent) else base**exponent


class SoftMinimum(CompiledObjective):
    """A stage's smoothing offset is added to every gain, in units of the weakest mean gain.

    It lets a device's mᴴh_k pass through zero, which otherwise walls the local optima off from
    each other.
    """

    batched = any_surface = True
    fits = staticmethod(surfaces.is_compiled)
    ceiling = MAX_MSE
    minimizer = lbfgs.compiled(evaluate, select, _precondition, memory=8)

    def __init__(
        self, system: AirCompBase, instance: Instance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        links, scale = (instance.links, 1.0) if instance.batch_shape else normalized(instance.links)
        self.log_unit = -math.log(system.snr * scale**2)
        self._crowded = system.num_devices > _FEW_DEVICES
        slots = np.arange(self.count) // self.each
        self._offsets = _weakest_mean_gain(links).reshape(-1)[slots]
        if self._crowded:
            # A large offset can lead every start to the same poor optimum, so half get less.
            rank = np.arange(self.count) % self.each
            self._offsets *= np.minimum((2 * rank + 1) / self.each, 1) ** 3
        if self._turns_surface():
            links, model = system.mount.repeated(links), surfaces.model_of(system.mount)
            devices, surface = [links.device_ris, links.direct], links.ris_ap
        else:
            channels, slots = _fixed_channels(system.mount, links, starts, slots)
            model = surfaces.NO_SURFACE
            devices, surface = [channels], np.empty((len(channels), links.num_antennas, 0), complex)
        if surface.ndim == 2:
            devices, surface = [part[None] for part in devices], surface[None]
        self._channels = planar(*devices, padded=True), planar(surface), slots, model

    def packed(self) -> Sequence[str]:
        return super().packed() if self._turns_surface() else ["beamformer"]

    def stages(self) -> Sequence[Stage]:
        return _CROWDED if self._crowded else _SPARSE

    def minimize(
        self, vectors: Real, rows: Any, stage: Stage, max_iterations: int
    ) -> tuple[Real, Real, bool]:
        self.problem = *self._channels, stage.offset * self._offsets
        return super().minimize(vectors, rows, stage, max_iterations)


def _weakest_mean_gain(links: Links) -> Real:
    """The lowest of the devices' gains, each averaged over random designs."""
    energies = abs_squared(links.direct).sum(-1)
    if links.has_ris:
        onward = abs_squared(links.ris_ap).sum(-2)
        energies += (abs_squared(links.device_ris) @ onward[..., None])[..., 0]
    return energies.min(-1) / links.num_antennas


def _fixed_channels(mount: Mount, links: Links, starts: Point, slots: Any) -> tuple[Any, Any]:
    """A batch of combined channels, and each start's place in it."""
    if starts.get("phases") is None:
        return links.direct.reshape(-1, *links.direct.shape[-2:]), slots
    # Consecutive starts with the same instance and phases share a channel.
    phases = np.concatenate([starts[name] for name in mount.blocks], axis=1)
    new = np.append(True, (phases[1:] != phases[:-1]).any(1) | (slots[1:] != slots[:-1]))
    own = tree.take(links, slots[new]) if links.direct.ndim > 2 else links
    return mount.cascade(own, mount.setting(tree.take(starts, new))).channels(), np.cumsum(new) - 1
