"""Algorithms that estimate the gradient of whole episodes' scores, and need no critic."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import torch
from torch import nn

from ris_agents.learners.base import Learner
from ris_agents.networks.actor import Architecture
from ris_agents.networks.shared import SharedActor

if TYPE_CHECKING:
    from ris_agents.plan import Plan


class DirectLearner(Learner):
    """Adam on a weight-shared actor, with one update for each batch of episodes."""

    def __init__(self, plan: "Plan") -> None:
        super().__init__(plan)
        self.env: Any = gym.make_vec(plan.env_id, self.tuning.num_envs, **plan.settings)
        options = self.env.options
        if options.action == "discrete":
            raise ValueError(f"algorithm={plan.algorithm!r} needs action='continuous'.")
        self.architecture = Architecture(policy="shared", hidden=self.tuning.hidden)
        self.stride = self.tuning.num_envs * options.horizon
        self.actor = SharedActor(self.env.layout, *self.tuning.hidden)
        self.optimizer = torch.optim.Adam(self.actor.parameters(), betas=(0.9, 0.99))

    @abstractmethod
    def find_gradient(self) -> None:
        """Play new episodes, and leave the gradient of their loss on the actor's parameters."""

    def advance(self, until: int, seed: int, report: Callable[[], None]) -> None:
        torch.manual_seed(seed)
        self.env.reset(seed=seed)
        while self.steps < until:
            self.optimizer.zero_grad()
            self.find_gradient()
            if nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0).isfinite():
                self.optimizer.param_groups[0]["lr"] = self.learning_rate()
                self.optimizer.step()
            self.steps += self.stride
            report()

    def network(self) -> nn.Module:
        return self.actor

    def state(self) -> dict[str, Any]:
        return {"actor": self.actor.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any], steps: int) -> None:
        self.actor.load_state_dict(state["actor"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.steps = steps
