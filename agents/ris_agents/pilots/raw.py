"""Networks that read raw pilots, and hold no model of the channel."""

from typing import Any

import torch
from torch import Tensor, nn

from ris_agents.pilots import base
from ris_agents.pilots.base import as_pairs, from_pairs
from ris_baselines.pilots.prior import Prior
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received, Sounding

_GRAPH_LAYERS = 3


class _Raw(base.PilotNetwork):
    """It learns its opening patterns, and reads the antennas in their covariance's eigenbasis."""

    modes: Tensor

    def __init__(self, sounding: Sounding, width: int, fixed: int) -> None:
        super().__init__(sounding)
        devices, antennas = sounding.system.template.links.direct.shape
        self.patterns, self._fixed = base.Patterns(sounding.reflector.blocks, fixed, 2.5), fixed
        self.readout = base.Readout(sounding.controls.blocks, devices, width)
        self.register_buffer("modes", torch.zeros(antennas, antennas, 2))

    def prepare(self, prior: Prior) -> None:
        super().prepare(prior)
        self.modes[:] = as_pairs(torch.from_numpy(prior.modes()))
        self.patterns.assign(prior.locating(self._fixed))

    def opening(self) -> Point:
        return self.patterns()

    def _in_modes(self, received: Received) -> Tensor:
        """Shape (B, K, t, M)."""
        return (self.rescaled(received.pilots)[0] @ from_pairs(self.modes).conj()).transpose(1, 2)


class Graph(_Raw):
    """A node for each device and one for the surface, which exchange means and maxima.

    After Jiang, Cheng and Yu, "Learning to Reflect and to Beamform for Intelligent Reflecting
    Surface with Implicit Channel Estimation". Unlike theirs it is narrow and residual, to train
    on a CPU, and it learns its patterns.
    """

    def __init__(self, sounding: Sounding, width: int) -> None:
        super().__init__(sounding, width, sounding.slots)
        inputs = self._features(base.example(sounding)).shape[-1]
        self.embed = nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width))
        self.layers = nn.ModuleList(_Exchange(width) for _ in range(_GRAPH_LAYERS))
        self.norm = nn.LayerNorm(width)

    def decide(self, received: Received, memory: Any) -> tuple[Point, Any]:
        devices = self.embed(self._features(received))
        surface = devices.mean(1)
        for layer in self.layers:
            devices, surface = layer(devices, surface)
        devices = self.norm(devices)
        return self.readout(devices, devices.mean(1) + surface / 4), None

    def _features(self, received: Received) -> Tensor:
        """The mean over the slots is mostly the direct link, which would swamp what varies."""
        modes = self._in_modes(received)
        steady = modes.mean(2, keepdim=True)
        parts = [base.levelled(part.flatten(2)) for part in (modes - steady, steady)]
        return torch.cat([*parts, base.device_demands(received)], -1)


class _Exchange(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.own, self.out = (
            nn.LayerNorm(width),
            nn.Linear(width, width),
            nn.Linear(width, width),
        )
        self.shared = nn.Sequential(
            nn.Linear(3 * width, width), nn.SiLU(), nn.Linear(width, 2 * width)
        )

    def forward(self, devices: Tensor, surface: Tensor) -> tuple[Tensor, Tensor]:
        seen = self.norm(devices)
        message, change = self.shared(torch.cat([seen.mean(1), seen.amax(1), surface], -1)).chunk(
            2, -1
        )
        return devices + self.out(
            nn.functional.silu(self.own(seen) + message[:, None])
        ), surface + change


class Recurrent(_Raw):
    """One gated recurrent unit, shared by the devices, that chooses all later patterns."""

    def __init__(self, sounding: Sounding, width: int) -> None:
        super().__init__(sounding, width, fixed=1)
        received = base.example(sounding)
        coefficients = sounding.reflector.coefficients(received.patterns).shape[-1]
        inputs = 2 * (2 * received.pilots.shape[-1] + 1) + base.device_demands(received).shape[-1]
        self.own, self.pattern = nn.Linear(inputs, width), nn.Linear(2 * coefficients, width)
        self.others, self.cell = nn.Linear(width, width), nn.GRUCell(width, width)
        self.clock = nn.Parameter(torch.randn(2, sounding.slots, width) / 2)
        self.mix = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU())

    def decide(self, received: Received, memory: Any) -> tuple[Point, Any]:
        modes, slot = self._in_modes(received), received.slots - 1
        latest, first = modes[:, :, -1], modes[:, :, 0]
        states = (
            latest.real.new_zeros(*latest.shape[:2], self.cell.hidden_size)
            if memory is None
            else memory
        )
        own = [base.levelled(latest), base.levelled(latest - first), base.device_demands(received)]
        played = self.sounding.reflector.coefficients(
            {k: v[:, -1] for k, v in received.patterns.items()}
        )
        shared = self.pattern(as_pairs(played).flatten(1)) + self.others(states.mean(1))
        inputs = nn.functional.silu(
            self.own(torch.cat(own, -1)) + (shared + self.clock[0, slot])[:, None]
        )
        states = self.cell(inputs.flatten(0, 1), states.flatten(0, 1)).reshape(states.shape)
        devices = self.mix(torch.cat([states, states.mean(1, keepdim=True).expand_as(states)], -1))
        last = received.slots == self.sounding.slots
        return self.readout(devices, devices.mean(1) + (not last) * self.clock[1, slot]), states
