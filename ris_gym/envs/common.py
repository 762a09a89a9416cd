"""What the single and the vector environment share."""

from typing import Any, Literal

from ris_gym import tree
from ris_gym.checks import coerce
from ris_gym.envs import window
from ris_gym.envs.settings import configure
from ris_gym.systems.base import System
from ris_gym.tasks.episodes import Episodes
from ris_gym.tasks.scene import as_text, scene_of

FRAMES_PER_SECOND = 8
METADATA = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": FRAMES_PER_SECOND}


class EpisodesView:
    """An environment's state, as users may read it through `env.unwrapped`.

    Attributes:
        system: The physical system.
        options: The environment's options, defaults filled in.
        layout: Names and shapes within the flat spaces.
    """

    render_mode: str | None

    def _build(
        self,
        count: int,
        system: str | System,
        preset: dict[str, Any] | None,
        render_mode: str | None,
        settings: dict[str, Any],
    ) -> None:
        modes = Literal["human", "rgb_array", "ansi"] | None
        self.render_mode = coerce("render_mode", render_mode, modes)
        self.system, self.options = configure(system, preset, settings)
        self.episodes = Episodes(self.system, self.options, count)
        self.layout = self.episodes.layout

    @property
    def instance(self) -> Any:
        """The true instance, on which the next action is priced."""
        self.episodes.require_started()
        return self._own(self.episodes.world.truth)

    @property
    def estimate(self) -> Any:
        """The instance as policies may know it."""
        self.episodes.require_started()
        return self._own(self.episodes.world.estimate)

    @property
    def design(self) -> Any:
        """The present design, its closed-form fields set from the estimate."""
        return self._own(self.episodes.design)

    def _frames(self) -> list[Any] | None:
        """A picture or a text for each slot. A window shows the first slot, and returns nothing."""
        if self.render_mode == "human":
            window.show(self._window_name, scene_of(self.episodes), 1 / FRAMES_PER_SECOND)
        if self.render_mode in (None, "human"):
            return None
        scenes = [scene_of(self.episodes, slot) for slot in range(self.episodes.count)]
        if self.render_mode == "ansi":
            return [as_text(scene) for scene in scenes]
        from ris_gym.envs.picture import picture

        return [picture(scene) for scene in scenes]

    def _refresh_window(self) -> None:
        if self.render_mode == "human":
            self._frames()

    def _close_window(self) -> None:
        if getattr(self, "render_mode", None) == "human":
            window.close(self._window_name)

    @property
    def _window_name(self) -> str:
        return f"ris-gym {id(self):x}"

    def _own(self, batch: Any) -> Any:
        """A copy, so that neither the user nor a later step can change the other's arrays."""
        return tree.copy(batch)
