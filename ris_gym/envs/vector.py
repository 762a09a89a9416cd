"""Many environments, stepped as one batch."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ris_gym import limits
from ris_gym.arrays import Mask, Real
from ris_gym.checks import Count, Range, check_names, coerce
from ris_gym.envs.common import METADATA, EpisodesView
from ris_gym.systems.base import System
from ris_gym.tasks.base import Info
from ris_gym.tasks.episodes import copied
from ris_gym.threads import checked_threads


class RISVectorEnv(EpisodesView, VectorEnv):
    """What `gym.make_vec` builds. Its slots begin and end their episodes together.

    Args:
        num_envs: The number of slots.
        autoreset_mode: "NextStep" or "SameStep", or that member of Gymnasium's `AutoresetMode`.
        max_episode_steps: A time limit, as Gymnasium's `TimeLimit` sets one.
        threads: How many share the slots. Results do not depend on it.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int,
        system: str | System,
        preset: dict[str, Any] | None = None,
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int = 1,
        **settings: Any,
    ) -> None:
        self.num_envs = coerce("num_envs", num_envs, Annotated[int, Range(1, limits.MAX_ENVS)])
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        mode = AutoresetMode(coerce("autoreset_mode", mode, Literal["NextStep", "SameStep"]))
        self.metadata = METADATA | {"autoreset_mode": mode}
        # As in `gym.make`, −1 means no limit.
        limit = coerce("max_episode_steps", max_episode_steps, Count | Literal[-1] | None)
        limit = None if limit == -1 else limit
        threads = checked_threads(threads, self.num_envs)
        self._build(self.num_envs, system, preset, render_mode, settings, limit, threads)
        self._all = {flag: np.full(self.num_envs, flag) for flag in (False, True)}
        self.single_observation_space = self.task.observation_space()
        self.single_action_space = self.task.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Real, Info]:
        observations, info = self.episodes.reset(seed, options)
        super().reset(seed=seed if isinstance(seed, int) else None)
        self._refresh_window()
        return observations.copy(), self._masked(copied(info))

    def step(self, actions: Any) -> tuple[Real, Real, Mask, Mask, Info]:
        if self.episodes.done:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), *self._flags(), info
        observations, rewards, info = self.episodes.step(actions, (self.num_envs,))
        self._refresh_window()
        observations, info, flags = observations.copy(), self._masked(copied(info)), self._flags()
        if self.episodes.done and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, dtype=object, count=self.num_envs)
            final = self._masked({"final_obs": last, "final_info": info})
            observations, info = self.reset()
            info |= final
        return observations, rewards, *flags, info

    def render(self) -> tuple[Any, ...] | None:
        frames = self._frames()
        return None if frames is None else tuple(frames)

    def close_extras(self, **unused: Any) -> None:
        self._close()

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute of the whole batch, once for each slot."""
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, value: Any) -> None:
        """Change a parameter or option of the whole batch, from its next reset on."""
        check_names("setting", [name], [*self._settings(), "render_mode"])
        setattr(self, name, value)

    def _flags(self) -> tuple[Mask, Mask]:
        terminated, truncated = self.episodes.terminated, self.episodes.truncated
        return self._all[terminated].copy(), self._all[truncated].copy()

    def _masked(self, info: Info) -> Info:
        """Gymnasium marks the slots that have `key` in `_key`. Here all of them do."""
        everyone = self._all[True]
        return info | {"_" + key: everyone.copy() for key in info}
