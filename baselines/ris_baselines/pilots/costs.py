"""A system's cost as a function of the combined channels, which is all that a belief can supply.

A system may register a closed form, with `register_parts(System, channel_cost=Subclass)`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ris_gym import tree
from ris_gym.arrays import (
    Array,
    abs_squared,
    complex_normal,
    constant,
    like,
    namespace,
    softmax,
)
from ris_gym.parts import find_part
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots.sounding import Demands, Sounding

Pullback = Callable[[Array], tuple[Array, Point]]
"""From weights (..., T) of the log terms to their sum's gradients by channels and `blocks`."""

_SOLVING_STEPS = 20


class ChannelCost:
    """The form that serves any system, through its own `linearize`. It takes arrays or tensors.

    Channels have shape (..., K, M), and are in the units of `Received`. Demands and the blocks'
    values broadcast against their leading axes.

    Attributes:
        blocks: The steered blocks other than the surface's.
        least_error_from: With fewer slots than this, `lmmse` does better with grouped patterns.
            With N + 1 or more, those are exact.
    """

    any_surface = True
    least_error_from = 12
    system: Any

    def __init__(self, sounding: Sounding) -> None:
        self.sounding, self.system = sounding, sounding.system
        steered = self.system.steered_blocks
        self.blocks = {k: b for k, b in steered.items() if k not in sounding.reflector.blocks}

    def start(self, channels: Array) -> Point:
        """Values of `blocks` from which to descend, one for each channel."""
        leading, xp = tuple(channels.shape[:-2]), namespace(channels)
        rng = np.random.default_rng(0)
        return {
            name: xp.broadcast_to(
                like(block.start(complex_normal(rng, block.size)), channels), leading + block.shape
            )
            for name, block in self.blocks.items()
        }

    def linearize(
        self, demands: Demands, channels: Array, point: Point, offsets: Any = 0.0
    ) -> tuple[Array, Pullback]:
        """The log terms (..., T), as `System.linearize` has them, and their gradients.

        Each entry of the channels gets two elements of an ideal surface to itself, a quarter turn
        apart, and the derivatives by their phases are the parts of its gradient.

        Args:
            offsets: For each device, a power that a closed form may add to that device's received
                power. It stands for the channel's uncertainty, and smooths the cost.
        """
        system, xp, amplitude = self._ideal, namespace(channels), math.sqrt(self.sounding.gain)
        leading, (devices, antennas) = tuple(channels.shape[:-2]), channels.shape[-2:]
        device_ris, ris_ap = (like(links, channels) for links in self._taps(devices, antennas))
        passes = len(device_ris)
        (surface,), template = system.surface_blocks, system.template

        def rows(values: Any, own: tuple[int, ...]) -> Any:
            spread = xp.broadcast_to(like(values, channels), (passes, *leading, *own))
            return spread.reshape(passes * math.prod(leading), *own)

        def for_each(taps: Array) -> Array:
            return rows(taps.reshape(passes, *[1] * len(leading), *taps.shape[1:]), taps.shape[1:])

        direct = rows(channels, (devices, antennas)) - for_each(device_ris @ ris_ap.mT)
        shapes = {name: array.shape for name, array in template.arrays().items()}
        instances = self.sounding.instances(
            {name: rows(demand, shapes[name]) for name, demand in demands.items()},
            amplitude * direct,
            amplitude * for_each(device_ris),
            for_each(ris_ap),
        )
        values = system.start(np.ones(system.num_coordinates, dtype=complex)) | point
        found = system.linearize(
            instances, {k: rows(v, system.blocks[k].shape) for k, v in values.items()}
        )

        def split(array: Any) -> Any:
            return array.reshape(passes, *leading, *array.shape[1:])

        def pullback(weights: Array) -> tuple[Array, Point]:
            slopes = (weights[..., None] * split(found.gradients[surface].imag)).sum(-2)
            slopes = xp.concat(list(slopes), axis=-1)[..., : 2 * devices * antennas]
            by_blocks = {
                name: block.pooled(weights[..., None, :], split(found.gradients[name])[0])
                for name, block in self.blocks.items()
            }
            by_blocks = {
                k: v.reshape(*leading, *self.blocks[k].shape) for k, v in by_blocks.items()
            }
            return (slopes[..., 1::2] + 1j * slopes[..., ::2]).reshape(channels.shape), by_blocks

        return split(found.log_terms)[0], pullback

    @functools.cached_property
    def _ideal(self) -> Any:
        ideal = self.sounding.reflector.ideal
        return self.system if ideal else self.system.with_ideal_surface()

    def _taps(self, devices: int, antennas: int) -> tuple[Array, Array]:
        """`device_ris` and `ris_ap` for each of as many passes as the surface's size needs."""
        elements, taps = self.system.template.links.num_elements, np.arange(2 * devices * antennas)
        passes = -(-len(taps) // elements)
        device_ris = np.zeros((passes, devices, elements), complex)
        ris_ap = np.zeros((passes, antennas, elements), complex)
        device_ris[taps // elements, taps // (2 * antennas), taps % elements] = (-1j) ** (taps % 2)
        ris_ap[taps // elements, taps // 2 % antennas, taps % elements] = 1
        return device_ris, ris_ap


class AirCompCost(ChannelCost):
    """Term k is ‖m‖² / (snr·|mᴴh_k|²), for a beamformer m of norm one."""

    def start(self, channels: Array) -> Point:
        """Near the direction that the devices' channels have most in common."""
        directions = channels / (abs_squared(channels).sum(-1, keepdims=True) + 1e-20) ** 0.5
        beam = directions[..., :1, :]
        for _ in range(4):
            beam = (beam @ directions.conj().mT) @ directions
            beam = beam / (abs_squared(beam).sum(-1, keepdims=True) + 1e-30) ** 0.5
        return {"beamformer": beam[..., 0, :]}

    def linearize(
        self, demands: Demands, channels: Array, point: Point, offsets: Any = 0.0
    ) -> tuple[Array, Pullback]:
        xp = namespace(channels)
        beam = xp.astype(point["beamformer"], channels.dtype, copy=False)[..., None, :]
        received = beam.conj() @ channels.mT
        gains = abs_squared(received[..., 0, :]) + (offsets + 1e-12)

        def pullback(weights: Array) -> tuple[Array, Point]:
            by_received = received * (-2 * weights / gains)[..., None, :]
            by_beam = by_received.conj() @ channels
            by_beam = by_beam - beam * (by_beam * beam.conj()).real.sum(-1, keepdims=True)
            return by_received.mT * beam, {"beamformer": by_beam[..., 0, :]}

        return -xp.log(gains) - math.log(self.system.snr * self.sounding.gain), pullback


class UplinkCost(ChannelCost):
    """Term k is γ_k·σ²/‖h_k‖²: user k's power, where targets are too low for interference."""

    @staticmethod
    def fits(system: Any) -> bool:
        efficiency = system.data_range_nats[1] / (system.bandwidth_hz * system.deadline_s)
        return system.num_device_antennas == 1 and system.num_devices * efficiency < 0.01

    def linearize(
        self, demands: Demands, channels: Array, point: Point, offsets: Any = 0.0
    ) -> tuple[Array, Pullback]:
        xp, system = namespace(channels), self.system
        targets = xp.expm1(demands["data_nats"] / (system.bandwidth_hz * system.deadline_s))
        gains = abs_squared(channels).sum(-1) + (offsets + 1e-12)

        def pullback(weights: Array) -> tuple[Array, Point]:
            return channels * xp.astype(-2 * weights / gains, gains.dtype)[..., None], {}

        return xp.log(targets / gains) + math.log(system.noise / self.sounding.gain), pullback


def channel_cost(sounding: Sounding) -> ChannelCost:
    return (find_part("channel_cost", sounding.system) or ChannelCost)(sounding)


def solve_blocks(cost: ChannelCost, demands: Demands, channels: Array, *starts: Point) -> Point:
    """Good values of the cost's blocks for fixed channels, quickly: the best of a few descents.

    One descent begins at `ChannelCost.start`, and one at each of the `starts`. No gradient flows.
    """
    if not cost.blocks:
        return {}
    xp, channels = namespace(channels), constant(channels)
    point = tree.stack([cost.start(channels), *tree.map_arrays(constant, starts)])
    channels = xp.broadcast_to(channels, (1 + len(starts), *channels.shape))
    velocities, axes = dict.fromkeys(point, 0.0), (1,) * (channels.ndim - 2)
    # The cold start begins smoother, which leads to a better local optimum. The others stay close.
    first = like(np.reshape([0.0, *[0.5] * len(starts)], (-1, *axes)), channels)
    for step in range(_SOLVING_STEPS):
        done = first + (1 - first) * (step / (_SOLVING_STEPS - 1))
        log_terms, pullback = cost.linearize(demands, channels, point, 2 * (1 - done) ** 6)
        sharpness = 1 + 15 * done**2 if cost.system.combine == "max" else 1.0
        gradients = pullback(softmax(sharpness * log_terms))[1]
        for name, block in cost.blocks.items():
            velocities[name] = 0.6 * velocities[name] + unit_rms(block.flat(gradients[name]))
            move = block.steps[0] * 0.03**done * unit_rms(velocities[name])
            point[name] = projected(block, point[name] - block.shaped(move))
    values = cost.system.pool(cost.linearize(demands, channels, point)[0], 16.0)[0]
    best = tree.take(point, 0)
    for index in range(1, len(values)):
        best = tree.where(values[index] == xp.min(values, axis=0), tree.take(point, index), best)
    return best


def unit_rms(values: Any) -> Any:
    """At an RMS of one along the last axis."""
    return values * (abs_squared(values).mean(-1, keepdims=True) + 1e-20) ** -0.5


def projected(block: Any, value: Any) -> Any:
    """The nearest value within a block that is not of phases."""
    return block.decode(block.encode(value))
