"""One environment: a batch of one episode."""

from typing import Any

import gymnasium as gym

from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.checks import Seed, coerce
from ris_gym.envs.common import METADATA, EpisodesView
from ris_gym.systems.base import System
from ris_gym.tasks.base import Info


class RISEnv(EpisodesView, gym.Env):
    """What `gym.make` builds. `settings` are the system's parameters and the `Options`."""

    metadata = METADATA

    def __init__(
        self,
        system: str | System,
        preset: dict[str, Any] | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._build(1, system, preset, render_mode, settings)
        self.observation_space = self.task.observation_space()
        self.action_space = self.task.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Real, dict[str, Any]]:
        if seed is not None:
            seed = coerce("seed", seed, Seed | None)
        observations, info = self.episodes.reset(seed, options)
        super().reset(seed=seed)
        self._refresh_window()
        return observations[0].copy(), slot_info(info, 0)

    def step(self, action: Any) -> tuple[Real, float, bool, bool, dict[str, Any]]:
        episodes = self.episodes
        observations, rewards, info = episodes.step(action, ())
        if self.render_mode is not None:
            self._refresh_window()
        ends = (episodes.terminated, episodes.truncated) if episodes.done else (False, False)
        return observations[0].copy(), rewards.item(), *ends, slot_info(info, 0)

    def render(self) -> Any:
        frames = self._frames()
        return None if frames is None else frames[0]

    def close(self) -> None:
        self._close()

    def _own(self, batch: Any) -> Any:
        return tree.copy(tree.take(batch, 0))


def slot_info(info: Info, slot: int) -> dict[str, Any]:
    """One slot's entries, as plain numbers or arrays of their own."""
    return {
        key: values.item(slot) if values.ndim == 1 else values[slot].copy()
        for key, values in info.items()
    }
