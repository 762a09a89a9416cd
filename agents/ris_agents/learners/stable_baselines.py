"""Stable-Baselines3's PPO, A2C, SAC and TD3, with a stock or the weight-shared policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import stable_baselines3 as sb3
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor, nn

from ris_agents import variety
from ris_agents.learners import base
from ris_agents.learners.base import Plan
from ris_agents.networks.actor import Architecture
from ris_agents.networks.policies import (
    SharedPolicy,
    SharedSACPolicy,
    SharedTD3Policy,
    levels_of,
    network_of,
)
from ris_agents.vec_env import make_vec_env
from ris_gym.checks import Count, Range
from ris_gym.envs.registry import configure_id

LogStd = Annotated[float, Range(-10, 2)]

_MAX_BUFFER_NUMBERS = 2**28


@dataclass(frozen=True, kw_only=True)
class ModelFreeTuning(base.Tuning):
    """Names that Stable-Baselines3 has mean what they mean there.

    Attributes:
        reward_growth: In `refine`, rewards are scaled by a factor that grows to this at the last
            step, or as far as `gamma` allows. The late, small gains would otherwise drown.
    """

    gamma: base.Fraction
    reward_growth: base.Positive


@dataclass(frozen=True, kw_only=True)
class OnPolicyTuning(ModelFreeTuning):
    """The hyperparameters of A2C, and most of PPO's.

    Attributes:
        log_std: At the start and the end. The stock policy learns its own from the first.
        activation: That of the stock policy. `None` is Stable-Baselines3's tanh.
        replicas: This many environments play each episode, with the same channels and packets,
            and advantages are measured from their mean. That baseline has seen the episode's
            future, so it removes most of the variance.
    """

    n_steps: Count
    gae_lambda: base.Fraction
    log_std: tuple[LogStd, LogStd]
    activation: Literal["relu"] | None = None
    replicas: Annotated[int, Range(2)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_envs % (self.replicas or 1):
            raise ValueError(f"replicas={self.replicas} must divide num_envs={self.num_envs}.")


@dataclass(frozen=True, kw_only=True)
class PPOTuning(OnPolicyTuning):
    batch_size: Annotated[int, Range(2)]
    n_epochs: Count


@dataclass(frozen=True, kw_only=True)
class OffPolicyTuning(ModelFreeTuning):
    batch_size: Count
    buffer_size: Count
    gradient_steps: Count
    learning_starts: Count


class _ModelFree(base.Learner):
    algorithm: ClassVar[Any]
    shared_policy: ClassVar[Any]

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.shared = plan.policy == "shared"
        settings = dict(plan.settings)
        if plan.variety:
            system, _ = configure_id(plan.env_id, **settings)
            settings["system"] = variety.varied(system, plan.variety)
        self.env = _GrowingRewards(
            make_vec_env(plan.env_id, self.tuning.num_envs, **settings),
            self.tuning.reward_growth,
            self.tuning.gamma,
        )

    def _build(self, policy_settings: dict[str, Any], *passed_on: str, **others: Any) -> None:
        hidden = self.architecture.hidden
        if self.shared:
            policy_settings |= {"layout": self.env.get_attr("layout")[0], "hidden": hidden[0]}
        self.model = self.algorithm(
            self.shared_policy if self.shared else "MlpPolicy",
            self.env,
            learning_rate=lambda _: self.learning_rate(),
            policy_kwargs=policy_settings | {"net_arch": [] if self.shared else list(hidden)},
            device="cpu",
            **{name: getattr(self.tuning, name) for name in ("gamma", *passed_on)} | others,
        )
        self.model.set_logger(Logger(None, []))

    def advance(self, until: int, seed: int, report: Callable[[], None]) -> None:
        self.model.set_random_seed(seed)
        self.model.set_env(self.env, force_reset=True)
        self._prepare(seed)
        hooks = _Hooks(self, report)
        self.model.learn(until - self.steps, hooks, log_interval=None, reset_num_timesteps=False)

    def _prepare(self, seed: int) -> None:
        """Called before each stretch of training."""

    def network(self) -> nn.Module:
        return network_of(self.model.policy)

    def state(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters()}

    def restore(self, state: dict[str, Any], steps: int) -> None:
        self.model.set_parameters(state["parameters"])
        self.steps = self.model.num_timesteps = steps


class _OnPolicy(_ModelFree):
    shared_policy = SharedPolicy
    passed_on: ClassVar[tuple[str, ...]] = ("n_steps", "gae_lambda")
    fixed: ClassVar[dict[str, Any]] = {}

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        space = self.env.action_space
        levels = levels_of(space)
        self.architecture = Architecture(
            policy=plan.policy,  # type: ignore[arg-type]
            hidden=self.tuning.hidden,
            activation=self.tuning.activation or "tanh",
            output="argmax" if levels else "clip",
            levels=levels,
        )
        self.stride = self.tuning.num_envs * self.tuning.n_steps
        _check_buffer("num_envs times n_steps", self.stride, self.env)
        policy_settings = {"log_std_init": self.tuning.log_std[0]}
        if self.tuning.activation and self.shared:
            raise ValueError("The hyperparameter activation needs policy='mlp'.")
        if self.tuning.activation:
            policy_settings["activation_fn"] = nn.ReLU
        self._build(policy_settings, *self.passed_on, **self.fixed)

    def _prepare(self, seed: int) -> None:
        if replicas := self.tuning.replicas:
            seeds = np.random.default_rng(seed).integers(2**62, size=self.env.num_envs // replicas)
            self.env.seed(np.tile(seeds, replicas).tolist())
        if self.shared:
            self.model.policy.log_std.fill_(np.interp(self.progress, (0, 1), self.tuning.log_std))


class PPO(_OnPolicy):
    Tuning = PPOTuning
    algorithm = sb3.PPO
    passed_on = (*_OnPolicy.passed_on, "batch_size", "n_epochs")


class A2C(_OnPolicy):
    Tuning = OnPolicyTuning
    algorithm = sb3.A2C
    fixed: ClassVar[dict[str, Any]] = {"normalize_advantage": True, "use_rms_prop": False}


class _OffPolicy(_ModelFree):
    Tuning = OffPolicyTuning

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        if not isinstance(self.env.action_space, spaces.Box):
            raise ValueError(f"algorithm={plan.algorithm!r} needs action='continuous'.")
        self.architecture = Architecture(
            policy=plan.policy,  # type: ignore[arg-type]
            hidden=self.tuning.hidden,
            output="tanh",
        )
        self.stride = self.tuning.num_envs
        # Long observations get a shorter buffer, rather than gigabytes.
        fitting = _MAX_BUFFER_NUMBERS // (2 * _observed(self.env))
        size = min(self.tuning.buffer_size, plan.steps + self.stride, fitting)
        names = "batch_size", "gradient_steps", "learning_starts"
        self._build({}, *names, buffer_size=size, **self._exploration())

    def _exploration(self) -> dict[str, Any]:
        raise NotImplementedError

    def restore(self, state: dict[str, Any], steps: int) -> None:
        super().restore(state, steps)
        # The replay buffer is not stored, so it first fills again.
        self.model.learning_starts += steps


class SAC(_OffPolicy):
    algorithm = sb3.SAC
    shared_policy = SharedSACPolicy

    def _exploration(self) -> dict[str, Any]:
        return {"ent_coef": "auto_0.01"}

    def state(self) -> dict[str, Any]:
        return super().state() | {"log_ent_coef": self.model.log_ent_coef}

    def restore(self, state: dict[str, Any], steps: int) -> None:
        super().restore(state, steps)
        self.model.log_ent_coef.data.copy_(state["log_ent_coef"])


class TD3(_OffPolicy):
    algorithm = sb3.TD3
    shared_policy = SharedTD3Policy

    def _exploration(self) -> dict[str, Any]:
        zeros = np.zeros(self.env.action_space.shape or ())
        return {"action_noise": NormalActionNoise(zeros, zeros + 0.2)}

    def start_from(self, weights: dict[str, Tensor]) -> None:
        super().start_from(weights)
        self.model.actor_target.load_state_dict(self.model.actor.state_dict())


class _Hooks(BaseCallback):
    def __init__(self, learner: base.Learner, report: Callable[[], None]) -> None:
        super().__init__()
        self._learner, self._report = learner, report

    def _on_step(self) -> bool:
        self._learner.steps = self.num_timesteps
        self._report()
        return True

    def _on_rollout_end(self) -> None:
        """Standardise each step's advantages on their own. All slots are at the same step."""
        if not isinstance(self.model, OnPolicyAlgorithm):
            return
        advantages = self.model.rollout_buffer.advantages
        if replicas := self._learner.tuning.replicas:
            by_replica = advantages.reshape(len(advantages), replicas, -1)
            by_replica -= by_replica.mean(1, keepdims=True)
        if self.model.n_envs >= 8:
            advantages -= advantages.mean(1, keepdims=True)
            advantages /= advantages.std(1, keepdims=True) + 1e-8


class _GrowingRewards(VecEnvWrapper):
    def __init__(self, venv: VecEnv, growth: float, gamma: float) -> None:
        super().__init__(venv)
        self._episodes = venv.get_attr("episodes")[0]
        options = self._episodes.task.options
        # Were rewards to outgrow the discount, it would pay to get worse first and better later.
        factor = min(growth ** (1 / max(options.horizon - 1, 1)), max(0.98 / (gamma + 1e-9), 1))
        self._factor = factor if options.incremental and not options.own_reward else 1.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        scale = self._factor**self._episodes.task.time
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards * scale, dones, infos


def _observed(env: VecEnv) -> int:
    return int(np.prod(env.observation_space.shape or ()))


def _check_buffer(name: str, rows: int, env: VecEnv) -> None:
    if rows * _observed(env) > _MAX_BUFFER_NUMBERS:
        raise ValueError(
            f"{name} must be at most {_MAX_BUFFER_NUMBERS // _observed(env):,} for observations "
            f"of {_observed(env):,} numbers, got {rows:,}."
        )
