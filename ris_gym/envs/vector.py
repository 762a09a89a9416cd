"""Many environments, stepped as one batch."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ris_gym import limits
from ris_gym.arrays import Mask, Real
from ris_gym.checks import Range, coerce
from ris_gym.envs.common import METADATA, EpisodesView
from ris_gym.systems.base import System
from ris_gym.tasks.episodes import Info


class RISVectorEnv(EpisodesView, VectorEnv):
    """What `gym.make_vec` builds. Its slots begin and end their episodes together.

    Args:
        num_envs: The number of slots.
        autoreset_mode: "NextStep" or "SameStep", or that member of Gymnasium's `AutoresetMode`.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int,
        system: str | System,
        preset: dict[str, Any] | None = None,
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        self.num_envs = coerce("num_envs", num_envs, Annotated[int, Range(1, limits.MAX_ENVS)])
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        mode = AutoresetMode(coerce("autoreset_mode", mode, Literal["NextStep", "SameStep"]))
        self.metadata = METADATA | {"autoreset_mode": mode}
        self._build(self.num_envs, system, preset, render_mode, settings)
        self.single_observation_space = self.episodes.observation_space()
        self.single_action_space = self.episodes.controls.space()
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
        return observations.copy(), self._masked(_copied(info))

    def step(self, actions: Any) -> tuple[Real, Real, Mask, Mask, Info]:
        if self.episodes.done:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), *self._flags(False), info
        observations, rewards, info = self.episodes.step(actions, (self.num_envs,))
        self._refresh_window()
        observations, info, done = (
            observations.copy(),
            self._masked(_copied(info)),
            self.episodes.done,
        )
        if done and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, dtype=object, count=self.num_envs)
            final = self._masked({"final_obs": last, "final_info": info})
            observations, info = self.reset()
            info |= final
        return observations, rewards, *self._flags(done), info

    def render(self) -> tuple[Any, ...] | None:
        frames = self._frames()
        return None if frames is None else tuple(frames)

    def close_extras(self, **unused: Any) -> None:
        self._close_window()

    def _flags(self, done: bool) -> tuple[Mask, Mask]:
        """Terminations and truncations."""
        ended, never = np.full(self.num_envs, done), np.zeros(self.num_envs, dtype=bool)
        return (never, ended) if self.options.task == "track" else (ended, never)

    def _masked(self, info: Info) -> Info:
        """Gymnasium marks the slots that have `key` in `_key`. Here all of them do."""
        return info | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in info}


def _copied(info: Info) -> Info:
    return {key: values.copy() for key, values in info.items()}
