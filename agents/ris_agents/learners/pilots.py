"""Back-propagation through the pilots, to the patterns and to the network that reads them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from torch import nn

from ris_agents.learners.base import Learner, Plan, Tuning
from ris_agents.networks.actor import Architecture
from ris_agents.pilots.base import PilotNetwork, example
from ris_agents.pilots.networks import NETWORKS
from ris_agents.pilots.simulator import DifferentiablePilots
from ris_agents.pilots.unfolded import Unfolded
from ris_baselines.pilots.prior import Components, Prior
from ris_gym import tree
from ris_gym.checks import Range

_WARM_UP_UPDATES = 30


@dataclass(frozen=True, kw_only=True)
class UnfoldedTuning(Tuning):
    """The hyperparameters of the unfolded network.

    Attributes:
        adaptive_share: The share of the slots, rounded down, whose patterns follow the belief.
        components: Of the mixture.
    """

    adaptive_share: Annotated[float, Range(0, 0.95)]
    components: Components


class ThroughPilots(Learner):
    """Adam on the mean smoothed score of fresh episodes. The plan's policy names the network."""

    Tuning: ClassVar[type[Tuning]] = Tuning
    has_own_policy = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        try:
            self.episodes = DifferentiablePilots(plan.env_id, self.tuning.num_envs, **plan.settings)
        except ValueError as error:
            raise ValueError(f"algorithm={plan.algorithm!r}: {error}") from None
        self.architecture = Architecture(policy=plan.policy, hidden=self.tuning.hidden)  # type: ignore[arg-type]
        self.stride = self.tuning.num_envs * (self.episodes.slots + 1)
        self._network = self._built(Prior(self.episodes.sounding))
        self.optimizer = torch.optim.Adam(self._network.parameters(), betas=(0.9, 0.99), fused=True)
        self._typical_norm = 0.0

    def advance(self, until: int, seed: int, report: Callable[[], None]) -> None:
        first: int | None = seed
        while self.steps < until:
            self.episodes.draw(first)
            self._play().mean().backward()
            self._update()
            self.steps, first = self.steps + self.stride, None
            report()

    def network(self) -> nn.Module:
        return self._network

    def state(self) -> dict[str, Any]:
        parts = {"network": self._network.state_dict(), "optimizer": self.optimizer.state_dict()}
        return parts | {"typical_norm": self._typical_norm}

    def restore(self, state: dict[str, Any], steps: int) -> None:
        self._network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])
        self._typical_norm, self.steps = state["typical_norm"], steps

    def _built(self, prior: Prior) -> PilotNetwork:
        network = NETWORKS[self.plan.policy](prior.sounding, *self.tuning.hidden)
        network.prepare(prior)
        return network

    def _play(self) -> torch.Tensor:
        """Each episode's loss."""
        episodes, network = self.episodes, self._network
        episodes.send(tree.take(network.opening(), None))
        point, memory = network.decide(episodes.received, None)
        first = network.first_design(memory) if episodes.received.slots < episodes.slots else None
        while episodes.received.slots < episodes.slots:
            episodes.send(tree.take(point, np.s_[:, None]))
            point, memory = network.decide(episodes.received, memory)
        return episodes.score_of(point) + (episodes.score_of(first) if first else 0)

    def _update(self) -> None:
        """Gradients have a heavy tail, so each is clipped at a running median of their norms."""
        parameters, typical = self._network.parameters(), self._typical_norm
        norm = float(nn.utils.clip_grad_norm_(parameters, typical or math.inf))
        if math.isfinite(norm):
            self._typical_norm = typical * 1.02 ** (1 if norm > typical else -1) or norm
            warmth = min((self.steps / self.stride + 1) / _WARM_UP_UPDATES, 1)
            self.optimizer.param_groups[0]["lr"] = warmth * self.learning_rate()
            self.optimizer.step()
        self.optimizer.zero_grad()


class UnfoldedLearner(ThroughPilots):
    Tuning = UnfoldedTuning

    def _built(self, prior: Prior) -> PilotNetwork:
        if not _takes_tensors(prior):
            raise ValueError(
                "algorithm='unfolded' needs a system that takes tensors. Write its formulas "
                "against ris_gym.namespace, or use 'graph' or 'recurrent'."
            )
        slots, mixture = self.episodes.slots, prior.mixture(self.tuning.components)
        adaptive, (weightings, components) = (
            int(self.tuning.adaptive_share * slots),
            mixture.log_weights.shape,
        )
        network = Unfolded(
            prior.sounding,
            self.tuning.hidden[0],
            slots - adaptive,
            adaptive,
            components,
            weightings,
        )
        network.prepare(prior, mixture)
        return network


def _takes_tensors(prior: Prior) -> bool:
    received = example(prior.sounding)
    channels = (1 + received.pilots[:, 0]).requires_grad_()
    try:
        log_terms, _ = prior.cost.linearize(received.demands, channels, prior.cost.start(channels))
    except (RuntimeError, TypeError, ValueError):
        return False
    return torch.is_tensor(log_terms)
