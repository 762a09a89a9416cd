"""What the single and the vector environment share."""

from typing import Any, Literal

from ris_gym import tree
from ris_gym.checks import coerce
from ris_gym.envs import window
from ris_gym.envs.settings import configure
from ris_gym.systems.base import System
from ris_gym.tasks.base import Task
from ris_gym.tasks.episodes import Episodes
from ris_gym.tasks.layout import Layout
from ris_gym.tasks.options import Options
from ris_gym.tasks.scene import as_text
from ris_gym.threads import Threads

FRAMES_PER_SECOND = 8
METADATA = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": FRAMES_PER_SECOND}


class EpisodesView:
    """An environment's state, as users may read it through `env.unwrapped`.

    Each parameter and option is an attribute too. Setting one, or `system` or `options`, takes
    effect at the next reset, and is refused if it would change the spaces.
    """

    render_mode: str | None

    def _build(
        self,
        count: int,
        system: str | System,
        preset: dict[str, Any] | None,
        render_mode: str | None,
        settings: dict[str, Any],
        limit: int | None = None,
        threads: int = 1,
    ) -> None:
        self.render_mode = render_mode
        configured = configure(system, preset, settings)
        self.episodes = Episodes(*configured, count, limit, Threads(threads))

    def __getattr__(self, name: str) -> Any:
        if "episodes" in vars(self) and not name.startswith("_"):
            if name in self.task.exposed:
                return self._own(getattr(self.episodes.started(), name))
            if name in (settings := self._settings()):
                return settings[name]
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "render_mode":
            value = coerce(name, value, Literal["human", "rgb_array", "ansi"] | None)
        if "episodes" in vars(self) and name in self.task.exposed:
            raise ValueError(f"{name} cannot be set: it only shows the episode's state.")
        if "episodes" not in vars(self) or name[0] == "_" or name not in self._settings():
            super().__setattr__(name, value)
            return
        system, options, changes = self.system, self.options, {}
        if name == "system":
            system = coerce(name, value, System)
        elif name == "options":
            options = coerce(name, value, Options)
        else:
            changes = {name: value}
        try:
            self.episodes.change(*configure(system, vars(options), changes, strict=True))
        except ValueError as error:
            raise ValueError(f"{name} cannot be set. {error}") from None

    def _settings(self) -> dict[str, Any]:
        system, options = self.system, self.options
        return system.parameters() | vars(options) | {"system": system, "options": options}

    @property
    def system(self) -> System:
        """The physical system, as last set."""
        return self.episodes.upcoming.system

    @property
    def options(self) -> Options:
        """The options as last set, defaults filled in."""
        return self.episodes.upcoming.options

    @property
    def threads(self) -> int:
        """How many share each step. It cannot be changed."""
        return self.episodes.threads.count

    @property
    def task(self) -> Task:
        """The task of the episode under way, which holds its state."""
        return self.episodes.task

    @property
    def layout(self) -> Layout:
        """Names and shapes within the flat spaces."""
        return self.task.layout

    @property
    def instance(self) -> Any:
        """The true instance, which the next action meets."""
        return self._own(self.episodes.started().world.truth)

    @property
    def estimate(self) -> Any:
        """The instance as policies may know it."""
        task = self.episodes.started()
        if not task.options.reveals_channel:
            raise ValueError(f"task={task.options.task!r} gives policies no estimate.")
        return self._own(task.world.estimate)

    @property
    def design(self) -> Any:
        """The present design, its closed-form fields set from the estimate."""
        return self._own(self.episodes.started().design)

    def _frames(self) -> list[Any] | None:
        """A picture or a text for each slot. A window shows the first slot, and returns nothing."""
        if self.render_mode == "human":
            window.show(self._window_name, self.episodes.started().scene(0), 1 / FRAMES_PER_SECOND)
        if self.render_mode in (None, "human"):
            return None
        scenes = [self.episodes.started().scene(slot) for slot in range(self.episodes.count)]
        if self.render_mode == "ansi":
            return [as_text(scene) for scene in scenes]
        from ris_gym.envs.picture import picture

        return [picture(scene) for scene in scenes]

    def _refresh_window(self) -> None:
        if self.render_mode == "human":
            self._frames()

    def _close(self) -> None:
        if hasattr(self, "episodes") and (recording := self.episodes.task.world.recording):
            recording.close()
        if getattr(self, "render_mode", None) == "human":
            window.close(self._window_name)

    @property
    def _window_name(self) -> str:
        return f"ris-gym {id(self):x}"

    def _own(self, batch: Any) -> Any:
        """A copy, so that neither the user nor a later step can change the other's arrays."""
        return tree.copy(batch)
