"""The weight-shared networks as Stable-Baselines3 policies.

Each takes `policy_kwargs={"layout": env.unwrapped.layout}`, and optionally `hidden`.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import Tensor, nn

from ris_agents.networks.families import family_of
from ris_gym.tasks.layout import Layout


class _Shared:
    """Keeps the layout and the width, which Stable-Baselines3 needs while it builds and saves."""

    def __init__(self, *args: Any, layout: Layout, hidden: int = 32, **kwargs: Any) -> None:
        if kwargs.get("use_sde"):
            raise ValueError(
                "use_sde=True needs a stock policy such as 'MlpPolicy': the weight-shared "
                "policies have no last layer whose weights could carry the noise."
            )
        self.layout, self.hidden, self.family = layout, hidden, family_of(layout)
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()  # type: ignore[misc]
        return inherited | {"layout": self.layout, "hidden": self.hidden}


class SharedPolicy(_Shared, ActorCriticPolicy):
    """The weight-shared policy for PPO and A2C.

    All coordinates share one log standard deviation, `log_std_init`. It is not learned: a learned
    one collapses early, and the policy stalls.
    """

    def __init__(self, *args: Any, log_std_init: float = -1.5, **kwargs: Any) -> None:
        super().__init__(*args, log_std_init=log_std_init, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        space = self.action_space
        levels = levels_of(space)
        actor = self.family.actor(self.layout, self.hidden, levels)
        self.mlp_extractor = self.family.with_critic(actor)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.register_buffer("log_std", torch.tensor(float(self.log_std_init)))
        settings: dict[str, Any] = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)


class _SharedQ(_Shared):
    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        critic = super().make_critic(features_extractor)  # type: ignore[misc]
        critic.q_networks = [self.family.action_critic(self.layout) for _ in critic.q_networks]
        for index, network in enumerate(critic.q_networks):
            critic.add_module(f"qf{index}", network)
        return critic


class SharedSACPolicy(_SharedQ, SACPolicy):
    """The weight-shared policy for SAC."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor: Any = super().make_actor(features_extractor)
        actor.latent_pi = self.family.actor(self.layout, self.hidden)
        actor.mu, actor.log_std = nn.Identity(), _Constant(-1.5)
        return actor


class SharedTD3Policy(_SharedQ, TD3Policy):
    """The weight-shared policy for TD3."""

    def make_actor(self, features_extractor: Any = None) -> Any:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(self.family.actor(self.layout, self.hidden), nn.Tanh())
        return actor


class _Constant(nn.Module):
    """One learned number, whatever the input."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = nn.Parameter(torch.tensor(value))

    def forward(self, inputs: Tensor) -> Tensor:
        return self.value.expand_as(inputs)


def network_of(policy: Any) -> nn.Module:
    """A stock or weight-shared policy's own layers, in the form of `Actor.network`."""
    shared = isinstance(policy, _Shared)
    if isinstance(policy, SACPolicy):
        actor = policy.actor
        return actor.latent_pi if shared else nn.Sequential(*actor.latent_pi, actor.mu)
    if isinstance(policy, TD3Policy):
        return policy.actor.mu[0] if shared else policy.actor.mu[:-1]
    networks = policy.mlp_extractor
    return networks.actor if shared else nn.Sequential(*networks.policy_net, policy.action_net)


def levels_of(space: spaces.Space) -> int | None:
    """The number of choices in each entry of a discrete action, or `None` for a continuous one."""
    if not isinstance(space, spaces.MultiDiscrete):
        return None
    if space.nvec.min() < space.nvec.max():
        raise ValueError(
            "These policies need as many discrete levels in every block. With a STAR surface, "
            "use phase_bits=2 or more."
        )
    return int(space.nvec[0])
