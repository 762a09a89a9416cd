"""Algorithms that estimate the gradient of whole episodes' scores, and need no critic."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from ris_agents import variety
from ris_agents.learners.base import Learner, Plan, Tuning
from ris_agents.networks.actor import Architecture
from ris_agents.networks.families import family_of
from ris_agents.networks.shared import SharedActor
from ris_baselines import BaselinePolicy
from ris_gym.checks import Range
from ris_gym.envs.vector import RISVectorEnv

_IMITATION_RATE = 0.01


@dataclass(frozen=True, kw_only=True)
class DirectTuning(Tuning):
    """The hyperparameters that both algorithms have.

    Attributes:
        imitation_steps: For this many first steps the actor learns to copy the gradient rule
            instead. The agent's label then says so.
        best_powers: Whether shares and powers go straight to their best values, as under the
            gradient rule, so that only the other blocks are learned. The label says that too.
    """

    imitation_steps: Annotated[int, Range(0)] = 0
    best_powers: bool | None = None


class DirectLearner(Learner):
    """Adam on a weight-shared actor, with one update for each batch of episodes.

    Attributes:
        env: That of the present update.
    """

    resizes = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        env: Any = gym.make_vec(plan.env_id, self.tuning.num_envs, **plan.settings)
        self.env = env
        options = self.env.options
        if options.action == "discrete":
            raise ValueError(f"algorithm={plan.algorithm!r} needs action='continuous'.")
        self.architecture = Architecture(policy="shared", hidden=self.tuning.hidden)
        self.stride = self.tuning.num_envs * options.horizon
        if family_of(self.env.layout).actor is not SharedActor:
            raise ValueError(
                f"algorithm={plan.algorithm!r} cannot train on task={options.task!r}. Use 'ppo'."
            )
        self.actor = SharedActor(self.env.layout, *self.tuning.hidden)
        self.optimizer = torch.optim.Adam(self.actor.parameters(), betas=(0.9, 0.99))
        self._fix_powers()
        self._envs, self._shares = [env], [1.0]
        if plan.variety:
            systems, self._shares = map(
                list, zip(*variety.mixture(env.system, plan.variety), strict=True)
            )
            self._envs = [RISVectorEnv(env.num_envs, own, **vars(options)) for own in systems]

    def start_from(self, weights: dict[str, Tensor]) -> None:
        super().start_from(weights)
        self._fix_powers()

    @abstractmethod
    def find_gradient(self) -> None:
        """Play new episodes, and leave the gradient of their loss on the actor's parameters."""

    def advance(self, until: int, seed: int, report: Callable[[], None]) -> None:
        torch.manual_seed(seed)
        for index, env in enumerate(self._envs):
            env.reset(seed=seed + index)
        while self.steps < until:
            # Multiples of the golden ratio spread each size's turns evenly.
            turn = self.steps // self.stride * 0.6180339887 % 1
            self.env = self._envs[np.searchsorted(np.cumsum(self._shares[:-1]), turn, "right")]
            self.actor.layout = self.env.layout
            if self.steps < self.tuning.imitation_steps:
                self._imitate()
            else:
                self.find_gradient()
                self._update(self.learning_rate())
            self.steps += self.stride
            report()

    def _fix_powers(self) -> None:
        if not self.tuning.best_powers:
            return
        parts = self.env.layout.observation
        heads = [head for name, head in self.actor.heads.items() if f"{name}.distance" in parts]
        if len(heads) in (0, len(self.actor.heads)):
            raise ValueError("best_powers needs a block of shares or powers, and one to learn.")
        for head in heads:
            head.follow_first_move()  # type: ignore[operator]

    def _imitate(self) -> None:
        """Play the gradient rule with a little noise, and fit the actor to its actions."""
        rule, seen, taken = BaselinePolicy(self.env, "gradient-rule"), [], []
        observations, _ = self.env.reset()
        for _ in range(self.env.options.horizon):
            seen.append(torch.from_numpy(observations))
            taken.append(torch.from_numpy(rule.predict(observations)[0]))
            noisy = taken[-1] * (1 + 0.2 * torch.randn_like(taken[-1]))
            observations, *_ = self.env.step(noisy.numpy())
        inputs, targets = torch.cat(seen), torch.cat(taken)
        done = (self.steps + self.stride) / self.tuning.imitation_steps
        for batch in torch.randperm(len(inputs)).split(64):
            actions, wanted = self.actor(inputs[batch]), targets[batch]
            # Past a limit that the rule has reached too, an action is not wrong.
            actions = torch.where(wanted.abs() < 1, actions, actions.clamp(-1, 1))
            nn.functional.smooth_l1_loss(actions, wanted, beta=0.05).backward()
            self._update(_IMITATION_RATE * max(1 - done, 0.02))
        if done >= 1:
            self.optimizer.state.clear()

    def _update(self, learning_rate: float) -> None:
        if nn.utils.clip_grad_norm_(self.actor.parameters(), 1.0).isfinite():
            self.optimizer.param_groups[0]["lr"] = learning_rate
            self.optimizer.step()
        self.optimizer.zero_grad()

    def network(self) -> nn.Module:
        return self.actor

    def state(self) -> dict[str, Any]:
        return {"actor": self.actor.state_dict(), "optimizer": self.optimizer.state_dict()}

    def restore(self, state: dict[str, Any], steps: int) -> None:
        self.actor.load_state_dict(state["actor"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.steps = steps
