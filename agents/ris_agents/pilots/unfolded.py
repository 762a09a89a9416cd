"""The unfolded network: a descent on the mixture's posterior mean, whose steps are learned."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ris_agents.pilots import base
from ris_agents.pilots.base import as_pairs, from_pairs
from ris_agents.pilots.descent import PATTERN_SCALE, Probe, Problem, Rounds, State, best_starts
from ris_agents.tensors import to_torch
from ris_baselines.pilots.costs import channel_cost
from ris_baselines.pilots.mixture import Estimate, Mixture, Posterior
from ris_baselines.pilots.patterns import random_patterns
from ris_baselines.pilots.prior import Prior
from ris_gym import Phases, tree
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received, Sounding

_STARTS, _KEPT = 16, 8
_TRAINED_STARTS = 6
"""In training the best of so many goes on. Trained one by one, all starts come to end alike."""

_COLD = (0.15, 1.0, 0.35), (6.0, 0.7, 0.18)
_WARM = (1.5, 1.0, 0.3), (4.0, 0.7, 0.15)
_LAST = (1.3, 1.0, 0.3), (6.0, 0.6, 0.05)
_EPISODES_AT_ONCE = 16


class Unfolded(base.PilotNetwork):
    """It plays learned patterns, then probes near its design, and improves that after each probe.

    It descends from 16 starts, goes on with the best 8, and probes and finally plays the best of
    those. It holds the mixture that it was trained with. At another number of slots the same share
    of them is adaptive, and the fixed patterns are designed from the prior.

    Args:
        width: That of the network that weighs the devices.
        fixed: The number of learned patterns.
        adaptive: The number of slots after those.
        components: The mixture's.
        weightings: The rows of its weights: K, or one if the devices are alike.
    """

    def __init__(
        self,
        sounding: Sounding,
        width: int,
        fixed: int,
        adaptive: int,
        components: int,
        weightings: int,
    ) -> None:
        super().__init__(sounding)
        self.cost, surface = channel_cost(sounding), sounding.reflector.blocks
        received, self._trained = base.example(sounding), (fixed, adaptive)
        antennas, size = (
            received.pilots.shape[-1],
            sounding.reflector.coefficients(received.patterns).shape[-1],
        )
        self.prior = nn.Module()
        shapes = {"basis": (antennas, antennas, 2), "means": (components, size, 2), "direct": ()}
        shapes |= {
            "strong": (components,),
            "weak": (components,),
            "log_weights": (weightings, components),
        }
        for name, shape in shapes.items():
            # The means are nearly all of an agent's file, and need only three digits.
            dtype = torch.float16 if name == "means" else torch.float32
            self.prior.register_buffer(name, torch.zeros(shape, dtype=dtype))
        self.patterns = base.Patterns(surface, fixed, PATTERN_SCALE)
        self.starts = base.Patterns(surface, _STARTS, PATTERN_SCALE)
        self.cold, self.last = Rounds(12, width, *_COLD), Rounds(8, width, *_LAST)
        self.warm = nn.ModuleList(Rounds(4, width, *_WARM) for _ in range(adaptive - 1))
        self.probes = nn.ModuleList(Probe(surface, width) for _ in range(adaptive))
        self._fixed = sounding.slots - sounding.slots * adaptive // (fixed + adaptive)
        self._designed = None if self._fixed == fixed else Prior(sounding).locating(self._fixed)

    @classmethod
    def sizes_of(cls, weights: Mapping[str, Tensor]) -> dict[str, int]:
        weightings, components = weights["prior.log_weights"].shape
        fixed = next(len(w) for name, w in weights.items() if name.startswith("patterns."))
        adaptive = sum(name.endswith(".multiples.bias") for name in weights)
        return {
            "fixed": fixed,
            "adaptive": adaptive,
            "components": components,
            "weightings": weightings,
        }

    def prepare(self, prior: Prior, mixture: Mixture | None = None) -> None:
        super().prepare(prior)
        for name, buffer in self.prior.named_buffers():
            values = to_torch(getattr(mixture, name))
            buffer.copy_(as_pairs(values) if values.is_complex() else values)
        self.patterns.assign(prior.locating(self._trained[0]))
        starts = random_patterns(prior.reflector, _STARTS, np.random.default_rng(0))
        for name, value in prior.statistical().items():
            starts[name][0] = value
        self.starts.assign(starts)

    def opening(self) -> Point:
        return self.patterns() if self._designed is None else to_torch(self._designed)

    def decide(self, received: Received, memory: Any) -> tuple[Point, Any]:
        last, probe = received.slots == self.sounding.slots, received.slots - self._fixed
        # Gradients through a chain of beliefs are chaotic, so only the last one passes any.
        mean = self._mean(received, differentiable=last and torch.is_grad_enabled())
        problem, state = Problem(self.cost, mean, received), memory
        if probe == 1:
            state = State(*tree.map_arrays(Tensor.detach, state))
        if memory is None:
            state = self.cold(problem, self._first_state(problem, len(received)))
            state = best_starts(problem, state, 1 if torch.is_grad_enabled() else _KEPT)
        elif not last:
            rounds = self.warm[(probe - 1) % len(self.warm)] if self.warm else self.last
            state = rounds(problem, state)
        if last:
            values = best_starts(problem, state := self.last(problem, state), 1).values
        else:
            turn, index = divmod(probe, len(self.probes))
            values = self.probes[index](problem, best_starts(problem, state, 1), (-1) ** turn)
        return tree.take(problem.point(values, values), np.s_[:, 0]), state

    def first_design(self, memory: Any) -> Point | None:
        """Starts are ranked where the first rounds end, so those must end on a finished design.

        Trained on the last score alone they leave it to later rounds, and the ranking fails.
        """
        blocks = self.sounding.reflector.blocks | self.cost.blocks
        values = tree.take(memory.values, np.s_[:, 0])
        return {k: v.angle() if isinstance(blocks[k], Phases) else v for k, v in values.items()}

    def _mean(self, received: Received, differentiable: bool) -> Estimate:
        """NumPy is quicker, and its last bits do not depend on the size of the batch."""
        pilots, noise = self.rescaled(received.pilots)
        given = self.sounding.reflector.coefficients(received.patterns), pilots
        if differentiable:
            return Posterior(self._mixtures[0], *given, noise).mean()
        runs = zip(*(part.detach().split(_EPISODES_AT_ONCE) for part in given), strict=True)
        means = (
            Posterior(self._mixtures[1], played.numpy(), own.numpy(), noise).mean()
            for played, own in runs
        )
        return to_torch(tree.concatenate(means), dtype=pilots.dtype)

    @functools.cached_property
    def _mixtures(self) -> tuple[Mixture, Mixture]:
        """As tensors and as arrays, in single precision."""
        stored = {name: buffer.float() for name, buffer in self.prior.named_buffers()}
        tensors = Mixture(**stored | {k: from_pairs(stored[k]) for k in ("basis", "means")})
        return tensors, tree.map_arrays(Tensor.numpy, tensors)

    def _first_state(self, problem: Problem, count: int) -> State:
        taken = torch.arange(_STARTS).expand(count, -1)
        if torch.is_grad_enabled():
            taken = (torch.arange(count)[:, None] + torch.arange(_TRAINED_STARTS)) % _STARTS
        values = tree.take(problem.held(self.starts()), taken)
        values |= problem.held(self.cost.start(problem.channels(values)[0].detach()))
        return State(values, problem.variance.new_zeros(*taken.shape, problem.devices, 2))
