"""Evolution strategies: model-free, and free of noise in the actions.

A missed deadline is a cliff in the score. Noisy actions teach a policy to keep well away from it,
while noise in the weights lets it come as close as its deterministic actions can.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor

from ris_agents.learners import base
from ris_agents.learners.direct import DirectLearner, DirectTuning
from ris_gym.checks import Range

_SEARCHED = ("linear_mix.weight", "linear_mix.bias", "_gain.weight", "out.bias", "knobs.2.bias")
"""The few weights that are searched. With the others at their start, the mix of moves is linear."""


@dataclass(frozen=True, kw_only=True)
class EvolutionTuning(DirectTuning):
    """Each member of the population plays the same `num_envs / population` episodes.

    Attributes:
        population: The number of perturbed policies, in mirrored pairs.
        noise: The standard deviation of a perturbation. It falls to a third over the run.
    """

    population: Annotated[int, Range(2)]
    noise: base.Positive

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population % 2 or self.num_envs % self.population:
            raise ValueError("population must be even, and must divide num_envs.")


class EvolutionStrategies(DirectLearner):
    Tuning = EvolutionTuning

    @torch.no_grad()
    def find_gradient(self) -> None:
        named = self.actor.named_parameters()
        searched = {k: v for k, v in named if k.endswith(_SEARCHED) and v.requires_grad}
        pairs, spread = self.tuning.population // 2, self.tuning.noise / 3**self.progress
        noise = {name: torch.randn(pairs, *weight.shape) for name, weight in searched.items()}
        members = {k: searched[k] + spread * torch.cat([z, -z]) for k, z in noise.items()}
        forward, backward = self._scores(members).chunk(2)
        differences = forward - backward
        differences /= differences.square().mean().sqrt() + 1e-12
        for name, weight in searched.items():
            weight.grad = torch.tensordot(differences, noise[name], 1) / pairs

    def _scores(self, members: dict[str, Tensor]) -> Tensor:
        """Each member's mean score, or under another reward minus its mean return."""
        population, options = self.tuning.population, self.env.options
        seeds = torch.randint(2**62, (self.env.num_envs // population,)).tolist()
        observations, _ = self.env.reset(seed=seeds * population)
        act = torch.vmap(lambda own, seen: torch.func.functional_call(self.actor, own, seen))
        returns = np.zeros(self.env.num_envs)
        for _ in range(options.horizon):
            actions = act(members, torch.from_numpy(observations).unflatten(0, (population, -1)))
            observations, rewards, *_ = self.env.step(actions.flatten(0, 1).numpy())
            returns += rewards
        counted = self.env.task.outcome().score_db if options.reward == "db" else -returns
        return torch.tensor(counted.reshape(population, -1).mean(1), dtype=torch.float32)
