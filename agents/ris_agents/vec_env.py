"""Natively batched environments for Stable-Baselines3."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ris_baselines import VectorOracleReward
from ris_gym.checks import Seed, coerce
from ris_gym.envs.registry import full_id
from ris_gym.envs.vector import RISVectorEnv


def make_vec_env(
    env_id: str,
    num_envs: int = 1,
    seed: int | None = None,
    oracle: str | None = None,
    oracle_scale: str = "db",
    *,
    wrapper: Callable[[Any], gym.vector.VectorEnv] | None = None,
    **settings: Any,
) -> VecEnv:
    """A monitored `VecEnv` that steps all its environments as one batch.

    Args:
        env_id: An environment's id.
        num_envs: The number of environments.
        seed: The seed of the first reset.
        oracle: If given, rewards are those of `OracleReward` against this solver.
        oracle_scale: The `scale` of those rewards.
        wrapper: A wrapper for the vector environment, such as `VectorBeliefGradient`.
        **settings: System parameters, environment options, and `threads` for steps and oracle.
    """
    if oracle is None and oracle_scale != "db":
        raise ValueError(f"oracle_scale={oracle_scale!r} needs an oracle, such as oracle='oracle'.")
    envs = gym.make_vec(full_id(env_id), num_envs, autoreset_mode="SameStep", **settings)
    options = cast(RISVectorEnv, envs.unwrapped).options
    if options.source is not None and options.split == "all" and "split" not in settings:
        warnings.warn(
            f"{options.source} is played whole, with the test samples that compare uses. Give "
            "split='train' to keep them unseen, or split='all' if you mean it.",
            stacklevel=2,
        )
    if oracle is not None:
        envs = VectorOracleReward(envs, oracle, oracle_scale)
    batched = BatchedVecEnv(envs if wrapper is None else wrapper(envs))
    batched.seed(seed)
    return VecMonitor(batched)


class BatchedVecEnv(VecEnv):
    """A `VecEnv` over one of our vector environments that resets within the step."""

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        self.env = env
        self._seed: int | Sequence[int] | None = None
        self._next_options: dict[str, Any] | None = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seed the next reset. One seed gives slots independent streams, not those of seed + i."""
        self._seed = coerce("seed", seed, Seed | None | tuple[Seed, ...])
        return self._seed if isinstance(self._seed, Sequence) else [self._seed] * self.num_envs

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        if isinstance(options, list):
            raise ValueError("options must be one dict; its 'instance' may be a batch.")
        self._next_options = options

    def reset(self) -> np.ndarray:
        seed: Any = self._seed  # Gymnasium types it as one number, but takes one for each slot.
        observations, info = self.env.reset(seed=seed, options=self._next_options)
        self._seed = self._next_options = None
        self.reset_infos = _per_slot(info)
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        infos = _per_slot(info.get("final_info", info))
        if "final_obs" in info:
            self.reset_infos = _per_slot(info)
            for own, last, cut in zip(infos, info["final_obs"], truncated.tolist(), strict=True):
                own |= {"terminal_observation": last, "TimeLimit.truncated": cut}
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.env.render()
        return list(frames)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the whole batch, once for each index."""
        return [getattr(self.env.unwrapped, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Change a parameter or option of the whole batch, from its next reset on."""
        self._require_all(indices)
        cast(RISVectorEnv, self.env.unwrapped).set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise ValueError("indices must cover every environment: they are one batch.")


def _per_slot(info: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {
        key: values.tolist() if values.ndim == 1 else list(values)
        for key, values in info.items()
        if not key.startswith(("_", "final_"))
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
