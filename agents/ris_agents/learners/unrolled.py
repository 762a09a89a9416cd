"""An episode as one differentiable graph. The environment supplies its channels and its start."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ris_agents.learners.models import Tensors, abs_squared, model_class, to_tensor, unit_phasors
from ris_gym import Phases, Shares, UnitVector
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.observations import LIMIT, LOG_SCALE, NEGLIGIBLE

_DB_PER_NEPER = 10 / math.log(10)


class UnrolledEpisode:
    """The twin in torch of a batch of episodes that has just been reset. It ages that batch."""

    def __init__(self, episodes: DesignTask) -> None:
        self._episodes, self._system = episodes, episodes.system
        self._options, self._controls = episodes.options, episodes.controls
        self._model = model_class(episodes.system)
        self.time = 0
        self.point = {name: to_tensor(value) for name, value in episodes.point.items()}
        self.previous = {
            k: torch.zeros(episodes.count, *s) for k, s in self._controls.shapes.items()
        }
        self._load_channels()
        self._linearize()

    def observe(self) -> Tensors:
        """The parts of the observation, as `Layout` names them."""
        parts = {f"{name}.previous": move for name, move in self.previous.items()}
        weights = None
        if self._options.observation == "sensitivities":
            parts["terms"] = self.log_terms - self.log_terms.amax(-1, keepdim=True)
        else:
            orders = torch.tensor(self._system.observed_sharpness)[:, None]
            weights = (orders * self.log_terms[:, None]).softmax(-1)
        gradients = self._pullback(weights)
        for name, block in self._controls.blocks.items():
            value, actual = self.point[name], self._actual[name]
            if isinstance(block, Shares):
                change = (self._best[name].detach() / value).log()
                parts[f"{name}.distance"] = self._needed(block, change - change.mean(-1, True))
                parts[f"{name}.state"] = (value * block.size).log()[..., None] / 4
                continue
            rows = _descent(block, actual[:, None], gradients[name])
            if isinstance(block, UnitVector):
                parts[f"{name}.state"] = (abs_squared(value) * block.length).sqrt()[..., None]
            elif isinstance(block, Phases) and block.bits:
                offset = value - actual.detach()
                parts[f"{name}.state"] = (2 * offset / block.spacing)[..., None]
            elif weights is not None:
                rows = rows[..., :1]
            scale = (rows.square().mean((-2, -1)) + NEGLIGIBLE**2).sqrt()
            parts[f"{name}.direction"] = rows / scale[..., None, None]
            parts[f"{name}.scale"] = scale.log() / LOG_SCALE
        if self._options.task == "refine":
            left = 1 - self.time / self._options.horizon
            parts["time_left"] = torch.full((self._episodes.count, 1), left)
        return {name: part.clamp(-LIMIT, LIMIT) for name, part in parts.items()}

    def step(self, actions: Tensors, guard: Callable[[Tensor], Tensor] = lambda x: x) -> Tensor:
        """Take the actions, and return the scores in dB with any switching cost.

        Args:
            actions: By block.
            guard: Applied to the new state, to act on the gradients that flow back through it.
        """
        before = self._actual
        self.previous = {name: action.clamp(-1, 1) for name, action in actions.items()}
        start, moves = self.point, {}
        for name, block in self._controls.blocks.items():
            moves[name] = functools.partial(
                _moved, block, offset=self._offset(block, self.previous[name])
            )
        self.point = {name: guard(move(start[name])) for name, move in moves.items()}
        self._linearize()
        log_costs = self._estimate.log_cost(self._actual, self.log_terms, self._truth)
        if self._best:
            # Shares chase a target that the other blocks move. The lag's gradient through earlier
            # steps cancels in theory and is all noise in practice, so it is cut off.
            target = {name: best.detach() for name, best in self._best.items()}
            if self._options.task == "track" or self.time + 1 == self._options.horizon:
                lone_step = {name: move(start[name].detach()) for name, move in moves.items()}
                target = self._estimate.linearize(self._rounded(lone_step))[2]
            log_costs = log_costs - self._lag(self._best) + self._lag(target)
        scores = _DB_PER_NEPER * log_costs
        if self._options.switching_cost and self.time > 0:
            turns = [_wrap(self._actual[k] - before[k]) for k in self._system.phase_blocks]
            share = torch.cat(turns, -1).abs().mean(-1) / math.pi
            scores = scores + self._options.switching_cost * share
        self.time += 1
        if self._options.task == "track":
            self._episodes.world.advance(self._episodes.streams, self.time)
            self._load_channels()
            self._linearize()
        return scores

    def _lag(self, best: Tensors) -> Any:
        """The part of the log cost that these best shares would take away."""
        return sum((shares / self.point[name]).log().amax(-1) for name, shares in best.items())

    def _load_channels(self) -> None:
        world = self._episodes.world
        self._estimate = self._truth = self._model(self._system, world.estimate)
        if world.truth is not world.estimate:
            self._truth = self._model(self._system, world.truth)

    def _linearize(self) -> None:
        self._actual = self._rounded(self.point)
        self.log_terms, self._pullback, self._best = self._estimate.linearize(self._actual)

    def _rounded(self, point: Tensors) -> Tensors:
        """Rounding has no useful derivative, so gradients pass straight through it."""
        actual = dict(point)
        for name, block in self._system.phase_blocks.items():
            if block.bits:
                level = (point[name] / block.spacing).round() * block.spacing
                actual[name] = point[name] + (level - point[name]).detach()
        return actual

    def _offset(self, block: Any, action: Tensor) -> Tensor:
        if self._options.task == "refine":
            return action * self._controls.step_size(block, self.time)
        fine = block.steps[1]
        sign = torch.where(action < 0, -1.0, 1.0)
        return sign * fine * (sign * action * math.log1p(block.reach / fine)).expm1()

    def _needed(self, block: Any, offset: Tensor) -> Tensor:
        if self._options.task == "refine":
            return offset[..., None] / self._controls.step_size(block, self.time)
        fine = block.steps[1]
        action = offset.sign() * (offset.abs() / fine).log1p() / math.log1p(block.reach / fine)
        return action[..., None]


def _wrap(angles: Tensor) -> Tensor:
    return angles - 2 * math.pi * (angles / (2 * math.pi)).round()


def _frame(values: Tensor) -> Tensor:
    return values * abs_squared(values).rsqrt()


def _moved(block: Any, value: Tensor, offset: Tensor) -> Tensor:
    if isinstance(block, Phases):
        return value + offset[..., 0]
    if isinstance(block, Shares):
        return (value.log() + offset[..., 0]).softmax(-1).clamp(min=1e-13)
    moved = value + _frame(value) * torch.view_as_complex(offset.contiguous())
    return moved * abs_squared(moved).sum(-1, keepdim=True).rsqrt()


def _descent(block: Any, value: Tensor, gradient: Tensor) -> Tensor:
    if isinstance(block, Phases):
        # Times j and conjugated, which puts the part along the circle first.
        return torch.view_as_real(gradient.conj() * (-1j * unit_phasors(value)))
    tangent = gradient - (value.conj() * gradient).real.sum(-1, keepdim=True) * value
    return torch.view_as_real(tangent * -_frame(value).conj())
