"""The steps of the unfolded network. Tensors have the leading axes (B, Q): episodes, and starts."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ris_agents.pilots import base
from ris_agents.pilots.base import abs_squared, from_pairs
from ris_baselines.pilots.costs import ChannelCost, Pullback, projected, unit_rms
from ris_baselines.pilots.mixture import Estimate
from ris_gym import Phases, tree
from ris_gym.arrays import phasors
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received

PATTERN_SCALE = 0.5
"""Its patterns begin well designed, and their gradient is mostly noise, so they move slowly."""

_FEATURES, _OUTPUTS = 11, 4
_SHARPNESS = 4.0


class State(NamedTuple):
    """Where the descent stands.

    Attributes:
        values: Each steered block's. Phases are held as unit phasors, which turn smoothly.
        memory: Two numbers for each device, shape (B, Q, K, 2).
        hidden: The devices' features in the last round, shape (B, Q, K, width).
    """

    values: Point
    memory: Tensor
    hidden: Any = None


class Problem:
    """The system's cost on one posterior mean, and the uncertainty of that mean.

    Attributes:
        variance: Of each device's channel in the strongest mode, under a pattern not yet probed.
        probed: Weighs what each of the estimate's rows adds, so that only the probes' count.
    """

    def __init__(self, cost: ChannelCost, mean: Estimate, received: Received) -> None:
        self.cost, self.reflector = cost, cost.sounding.reflector
        self.blocks, self.devices = self.reflector.blocks | cost.blocks, received.pilots.shape[2]
        self._size, self._direct = mean.rows.shape[-1], mean.direct[:, None]
        self._demands = {name: demand[:, None] for name, demand in received.demands.items()}
        self._rows, self._mixing = _Matrix(mean.rows.mT), _Matrix(mean.mixing.mT)
        self.beams = mean.rows[:, : self.devices]
        self.variance = ((mean.within + mean.between) * self._size)[:, None]
        probed = 1 / (mean.energies + self._size / 5)
        self.probed = nn.functional.pad(probed, (self.devices, 0))[:, None]
        with torch.no_grad():
            strength = (abs_squared(self.beams).mean(-1) + 1e-12).log()
            constants = [
                strength - strength.mean(1, keepdim=True),
                mean.within.log() - strength + 1,
                ((mean.between + 1e-3 * mean.within).log() - strength) / 2 + 1,
            ]
            self._constants = torch.stack(constants, -1)[:, None]

    def held(self, point: Point) -> Point:
        """Blocks' values as a `State` holds them."""
        return {k: phasors(v) if self._turns(k) else v for k, v in point.items()}

    def point(self, values: Point, names: Iterable[str]) -> Point:
        """The inverse of `held`, for some of the blocks."""
        return {k: values[k].angle() if self._turns(k) else values[k] for k in names}

    def channels(self, values: Point) -> tuple[Tensor, Tensor]:
        """The mean channels (B, Q, K, M), and what each of the estimate's rows adds to them."""
        surface = self.reflector
        if surface.ideal:
            coefficients = values[next(iter(surface.blocks))]
        else:
            coefficients = surface.coefficients(self.point(values, surface.blocks))
        parts = self._rows.times(coefficients)
        return self._direct + self._mixing.times(parts).unflatten(-1, (self.devices, -1)), parts

    def linearize(self, values: Point, channels: Tensor) -> tuple[Tensor, Pullback]:
        others = self.point(values, self.cost.blocks)
        return self.cost.linearize(self._demands, channels, others, self.variance / 2)

    @torch.no_grad()
    def features(self, channels: Tensor, parts: Tensor, log_terms: Tensor) -> Tensor:
        """What the network reads of each device, shape (B, Q, K, 9). No gradient flows back."""
        devices, powers = self.devices, abs_squared(parts)
        gains = (torch.view_as_real(channels).square().sum((-2, -1)) + self.variance).log()
        level = log_terms if log_terms.shape[-1] == devices else -gains
        level = level - level.mean(-1, keepdim=True)
        covered = (powers * self.probed).sum(-1, keepdim=True) / self._size
        features = [
            2 * level,
            level.softmax(-1) * (devices / 2),
            gains - gains.mean(-1, keepdim=True),
            ((powers[..., :devices] + 1e-6).log() - gains) / 2,
            (self.variance.log() - gains) / 2 + 2,
            (4 * covered - 2).expand_as(gains),
        ]
        return torch.cat([torch.stack(features, -1), self._constants.expand(*gains.shape, -1)], -1)

    def by_rows(self, by_channels: Tensor) -> Tensor:
        return self._mixing.adjoint_times(by_channels.flatten(2))

    def by_coefficients(self, by_rows: Tensor) -> Tensor:
        return self._rows.adjoint_times(by_rows)

    def by_surface(self, values: Point, by_coefficients: Tensor) -> Point:
        point = {} if self.reflector.ideal else self.point(values, self.reflector.blocks)
        return self.reflector.gradients(point, by_coefficients)

    def moved(self, name: str, value: Tensor, move: Tensor) -> Tensor:
        if self._turns(name):
            return base.unit(value - move)
        block = self.blocks[name]
        return projected(block, value - block.steps[0] * move.view(value.shape))

    def _turns(self, name: str) -> bool:
        return isinstance(self.blocks[name], Phases)


class Rounds(nn.Module):
    """Momentum steps in all blocks. A small network, shared by the devices, weighs them.

    Args:
        count: The number of rounds.
        width: The network's.
        ends: What training begins with in the first and the last round: the sharpness, the length
            of the surface's step, and that of the other blocks'. Between them it is geometric.
    """

    def __init__(self, count: int, width: int, *ends: tuple[float, float, float]) -> None:
        super().__init__()
        first, last = torch.tensor(ends).log()
        self.schedule = nn.Parameter(first.lerp(last, torch.linspace(0, 1, count)[:, None]) / 2)
        self.drifts = nn.Parameter(torch.zeros(count, 3))
        self.clock = nn.Parameter(0.3 * torch.randn(count, width))
        self.own, self.pooled = nn.Linear(_FEATURES, width), nn.Linear(width, width)
        self.out = _zeroed(nn.Linear(width, _OUTPUTS))

    def forward(self, problem: Problem, state: State) -> State:
        values, memory, speeds = dict(state.values), state.memory, dict.fromkeys(state.values, 0.0)
        softened = problem.cost.system.combine == "max"
        drifts = self.drifts + self.drifts.new_tensor([0.5, 0.5, 0])
        settings = torch.cat([(2 * self.schedule).exp(), drifts], 1)
        for setting, clock in zip(settings, self.clock, strict=True):
            sharpness, length, other_length, momentum, other_momentum, stay = setting
            channels, parts = problem.channels(values)
            log_terms, pullback = problem.linearize(values, channels)
            features = problem.features(channels, parts, log_terms)
            hidden = nn.functional.silu(self.own(torch.cat([features, memory], -1)) + clock)
            hidden = nn.functional.silu(self.pooled(hidden.mean(-2, keepdim=True)) + hidden)
            lean, for_surface, first, second = self.out(hidden).unbind(-1)
            # The first number sums how far a device lags, as a Lagrange multiplier would.
            memory = torch.stack([0.7 * memory[..., 0] + features[..., 0] / 2 + first, second], -1)

            logs = log_terms * sharpness if softened else log_terms
            if log_terms.shape == lean.shape:
                logs = logs + lean
            by_channels, gradients = pullback(logs.softmax(-1))
            weighted = by_channels * for_surface.softmax(-1)[..., None]
            slope = unit_rms(problem.by_coefficients(problem.by_rows(weighted)))
            # Near the patterns that were probed, the channel is known best.
            slope = slope - stay * problem.by_coefficients(parts * problem.probed)
            for name, gradient in problem.by_surface(values, slope).items():
                speeds[name] = momentum * speeds[name] + gradient.flatten(2)
                values[name] = _tamed(problem.moved(name, values[name], length * speeds[name]))
            for name, gradient in gradients.items():
                speeds[name] = other_momentum * speeds[name] + _softly_normalized(
                    gradient.flatten(2)
                )
                values[name] = _tamed(
                    problem.moved(name, values[name], other_length * speeds[name])
                )
        return State(values, memory, hidden)


class Probe(nn.Module):
    """The present design, turned by learned angles, plus learned multiples of devices' beams."""

    def __init__(self, blocks: Mapping[str, Any], width: int) -> None:
        super().__init__()
        self.multiples = _zeroed(nn.Linear(width, 2))
        self.turns = base.Patterns(
            {k: b for k, b in blocks.items() if isinstance(b, Phases)}, 1, PATTERN_SCALE
        )

    def forward(self, problem: Problem, state: State, sign: int) -> Point:
        values = state.values
        log_terms, pullback = problem.linearize(values, problem.channels(values)[0])
        by_rows = problem.by_rows(pullback(torch.ones_like(log_terms))[0])
        multiples = sign * from_pairs(self.multiples(state.hidden))
        slope = (multiples * base.unit(by_rows[..., : problem.devices])) @ unit_rms(
            problem.beams
        ).conj()
        turned = values | {k: values[k] * phasors(sign * turn) for k, turn in self.turns().items()}
        moves = problem.by_surface(values, slope)
        return {k: problem.moved(k, turned[k], move.flatten(2)) for k, move in moves.items()}


def best_starts(problem: Problem, state: State, count: int) -> State:
    """For each episode, the starts whose smoothed cost on the posterior mean is least."""
    if state.memory.shape[1] <= count:
        return state
    log_terms, _ = problem.linearize(state.values, problem.channels(state.values)[0])
    order = problem.cost.system.pool(log_terms, _SHARPNESS)[0].argsort(dim=1, stable=True)
    return State(*tree.take(state, (torch.arange(len(order))[:, None], order[:, :count])))


class _Matrix:
    """A batch of matrices beside their adjoints, which torch would form anew in every product."""

    def __init__(self, matrices: Tensor) -> None:
        self._pair = matrices.contiguous(), matrices.mH.resolve_conj().contiguous()

    def times(self, rows: Tensor) -> Tensor:
        return _Product.apply(rows, *self._pair)

    def adjoint_times(self, rows: Tensor) -> Tensor:
        return _Product.apply(rows, *self._pair[::-1])


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, matrices: Tensor, adjoints: Tensor) -> Tensor:
        context.save_for_backward(rows, adjoints)
        return torch.bmm(rows, matrices)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:
        rows, adjoints = context.saved_tensors
        by_matrices = rows.mH @ gradient if context.needs_input_grad[1] else None
        return torch.bmm(gradient, adjoints), by_matrices, None


def _softly_normalized(gradients: Tensor) -> Tensor:
    """At an RMS near one, until it is so small that the block is close to its best value."""
    power = abs_squared(gradients).mean(-1, keepdim=True)
    return gradients * (power + 0.2 / gradients.shape[-1]).rsqrt()


def _tamed(values: Tensor) -> Tensor:
    """Cap each episode's gradient at three times the batch's median: a few of them are chaotic."""

    def capped(gradient: Tensor) -> Tensor:
        sizes = abs_squared(gradient).flatten(1).sum(1).sqrt() + 1e-20
        factors = (3 * sizes.median() / sizes).clamp(max=1)
        return gradient * factors.view(-1, *[1] * (gradient.ndim - 1))

    if values.requires_grad:
        values.register_hook(capped)
    return values


def _zeroed(layer: nn.Linear) -> nn.Linear:
    """The untrained network is then the plain descent."""
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
