"""What the networks for pilots share, and how one of them plays an environment."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from ris_agents.tensors import to_torch
from ris_baselines.pilots.prior import Prior
from ris_gym import Block, Phases, arrays, tree
from ris_gym.arrays import to_numpy
from ris_gym.systems.records import Point
from ris_gym.tasks.layout import total_size
from ris_gym.tasks.pilots import Received, Sounding
from ris_gym.tasks.pilots.sounding import demands_of

# The shared functions, typed for tensors.
abs_squared, as_pairs, from_pairs = (
    cast(Callable[[Tensor], Tensor], function)
    for function in (arrays.abs_squared, arrays.as_pairs, arrays.from_pairs)
)


class PilotNetwork(nn.Module, ABC):
    """A policy that plays some fixed patterns, and then decides each step from the pilots.

    Attributes:
        gain_db: The prior's gain in training. Wherever it plays, it reads pilots in these units.
    """

    gain_db: Tensor

    def __init__(self, sounding: Sounding) -> None:
        super().__init__()
        self.sounding = sounding
        self.register_buffer("gain_db", torch.zeros(()))

    @classmethod
    def sizes_of(cls, weights: Mapping[str, Tensor]) -> dict[str, int]:
        """The constructor's keywords that give these weights' shapes."""
        return {}

    def prepare(self, prior: Prior) -> None:
        """Take from the prior what training begins with."""
        self.gain_db.fill_(10 * np.log10(self.sounding.gain))

    @abstractmethod
    def opening(self) -> Point:
        """The surface's blocks in the first slots, each of shape (slots, ...)."""

    @abstractmethod
    def decide(self, received: Received, memory: Any) -> tuple[Point, Any]:
        """The blocks' values for the next step, and the memory, which is `None` at first."""

    def first_design(self, memory: Any) -> Point | None:
        """After the first `decide`, a design whose own score training should lower too, if any."""
        return None

    def rescaled(self, pilots: Tensor) -> tuple[Tensor, float]:
        """The pilots in the units of training, and the variance of their noise."""
        ratio = self.sounding.gain / 10 ** (float(self.gain_db) / 10)
        return pilots * ratio**0.5, self.sounding.noise * ratio


class Patterns(nn.Module):
    """Learned values of some blocks, one for each of several slots.

    They are stored over `scale`, so Adam moves them that much faster than it moves weights.
    """

    def __init__(self, blocks: Mapping[str, Block], count: int, scale: float) -> None:
        super().__init__()
        self._blocks, self._scale = blocks, scale
        self.codes = nn.ParameterDict(
            {name: torch.zeros(count, block.size, block.width) for name, block in blocks.items()}
        )

    def assign(self, point: Point) -> None:
        for name, block in self._blocks.items():
            self.codes[name].data[:] = to_torch(block.encode(point[name])) / self._scale

    def forward(self) -> Point:
        return {k: b.decode(self._scale * self.codes[k]) for k, b in self._blocks.items()}


class Readout(nn.Module):
    """Blocks' values from features. If a block has a row for each device, each reads its own."""

    def __init__(self, blocks: Mapping[str, Block], devices: int, width: int) -> None:
        super().__init__()
        self._blocks = blocks
        self._rows = {k: b.shape[:-1] == (devices,) for k, b in blocks.items()}
        self.heads = nn.ModuleDict(
            {
                name: nn.Linear(width, _numbers(block) // (devices if self._rows[name] else 1))
                for name, block in blocks.items()
            }
        )

    def forward(self, devices: Tensor, surface: Tensor) -> Point:
        point = {}
        for name, block in self._blocks.items():
            outputs = self.heads[name](devices if self._rows[name] else surface)
            outputs = outputs.reshape(len(surface), block.size, -1)
            angles = isinstance(block, Phases)
            point[name] = unit(from_pairs(outputs)).angle() if angles else block.decode(outputs)
        return point


class PilotActor(nn.Module):
    """A `PilotNetwork` as a function from observations to actions.

    It keeps the network's latest memory, and replays the episode if that is of another history.
    """

    def __init__(self, network: PilotNetwork) -> None:
        super().__init__()
        self.network = network
        self._latest: tuple[Received, Any] | None = None

    def forward(self, observations: Tensor) -> Tensor:
        # A system without a `linearize` differentiates its cost, which inference mode forbids.
        with torch.inference_mode(False), torch.no_grad():
            actions = self.network.sounding.answer(self._choose, observations.numpy())
        return torch.from_numpy(actions)

    def _choose(self, received: Received) -> Point:
        opening = self.network.opening()
        first, memory = len(next(iter(opening.values()))), None
        if received.slots < first:
            return tree.map_arrays(to_numpy, tree.take(opening, received.slots))
        if (
            self._latest
            and received.slots > first
            and _same(self._latest[0], received.first(received.slots - 1))
        ):
            first, memory = received.slots, self._latest[1]
        tensors = to_torch(received, dtype=self.network.gain_db.dtype.to_complex())
        for slots in range(first, received.slots + 1):
            point, memory = self.network.decide(tensors.first(slots), memory)
        self._latest = received, memory
        return tree.map_arrays(to_numpy, point)


class _Unit(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        inverse = (abs_squared(values) + 1e-12).rsqrt()
        context.save_for_backward(result := values * inverse, inverse.clamp(max=2.5))
        return result

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        result, inverse = context.saved_tensors
        return (gradient * result.conj()).imag * inverse * (1j * result)


def unit(values: Tensor) -> Tensor:
    """z/|z|. Its slope is capped near zero, where a single element would swamp a gradient."""
    return _Unit.apply(values.resolve_conj())


def device_demands(received: Received) -> Tensor:
    """The demands, compressed, shape (B, K, any). Those with an axis of K are each device's own."""
    count, _, devices, _ = received.pilots.shape
    columns = [received.pilots.real.new_zeros(count, devices, 0)]
    for demand in received.demands.values():
        numbers = (as_pairs(demand) if demand.is_complex() else demand).to(columns[0].dtype)
        owners = devices if demand.shape[1:2] == (devices,) else 1
        columns.append(numbers.asinh().reshape(count, owners, -1).expand(-1, devices, -1) / 4)
    return torch.cat(columns, -1)


def levelled(values: Tensor) -> Tensor:
    """Complex (..., n) as 2n reals at an RMS of about one, and the logarithm of their power."""
    power = abs_squared(values).mean(-1, keepdim=True) + 1e-8
    return torch.cat([as_pairs(values * power.rsqrt()).flatten(-2), power.log() / 2], -1)


def example(sounding: Sounding) -> Received:
    """Something to read sizes from."""
    received = sounding.read(np.zeros((1, total_size(sounding.layout.observation))))
    demands = demands_of(tree.stack([sounding.system.template]))
    return to_torch(Received(received.pilots, received.patterns, demands))


def _numbers(block: Block) -> int:
    return block.size * (2 if isinstance(block, Phases) else block.width)


def _same(first: Received, second: Received) -> bool:
    arrays = (tree.named_arrays(received).values() for received in (first, second))
    return all(map(np.array_equal, *arrays))
