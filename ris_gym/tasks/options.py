"""The options of an environment, and which of them go together."""

import dataclasses
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from ris_gym import limits
from ris_gym.channels.links import Links
from ris_gym.channels.sites.site import Site
from ris_gym.checks import Range, Seed, coerce, coerce_fields
from ris_gym.naming import name_of, resolve
from ris_gym.systems.base import System

TASKS = {
    "refine": "ris_gym.tasks.refine:Refine",
    "oneshot": "ris_gym.tasks.oneshot:OneShot",
    "track": "ris_gym.tasks.track:Track",
    "queue": "ris_gym.tasks.queue:Queue",
    "pilots": "ris_gym.tasks.pilots:Pilots",
}
"""The tasks that have a short name. Any other is given as its class, or as "module:Class"."""

DEFAULT_CORRELATION = 0.99
SPEED_OF_LIGHT = 299_792_458.0

MOTION = ("speed_mps", "carrier_hz", "slot_s")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything about an environment but its physics. `docs/environments.md` explains each.

    A task subclasses this to add options, change defaults, and state the facts below.

    Attributes:
        ages: Whether the channel moves on after each step.
        incremental: Whether rewards are changes in the score, of which only the last counts.
        reveals_channel: Whether a method may be handed the environment's `estimate`.
        dictated: Options that the task sets, whatever an id's own settings say.
        unused_parameters: Those of the system that the task refuses to see changed.
    """

    ages: ClassVar[bool] = False
    incremental: ClassVar[bool] = False
    reveals_channel: ClassVar[bool] = True
    dictated: ClassVar[tuple[str, ...]] = ()
    unused_parameters: ClassVar[tuple[str, ...]] = ()

    task: str = "refine"
    control: Literal["all", "phases"] = "all"
    observation: Literal["gradient", "sensitivities", "channels"] = "gradient"
    action: Literal["continuous", "discrete"] = "continuous"
    reward: str = "db"
    horizon: Annotated[int, Range(1, limits.MAX_HORIZON)] = 32
    instance_seed: Seed | None = None
    csi_error_db: Annotated[float, Range(-300, 30)] | None = None

    correlation: Annotated[float, Range(-1, 1)] | None = None
    speed_mps: Annotated[float, Range(0, 1e5)] | None = None
    carrier_hz: Annotated[float, Range(1, 1e13)] | None = None
    slot_s: Annotated[float, Range(0, 1e3)] | None = None
    csi_delay: Annotated[int, Range(0, limits.MAX_CSI_DELAY)] = 0
    switching_cost: Annotated[float, Range(0, 100)] = 0.0

    channel_file: str | os.PathLike | Links | None = None
    downlink_file: str | os.PathLike | Links | None = None
    site: str | os.PathLike | Site | None = None
    split: Literal["all", "train", "validation", "test"] = "all"

    def __post_init__(self) -> None:
        for name in ("task", "reward"):
            if callable(getattr(self, name)):
                object.__setattr__(self, name, name_of(getattr(self, name)))
        if not (isinstance(self.reward, str) and self.own_reward):
            _check_choice("reward", self.reward, ("db", "linear"), "a function")
        coerce_fields(self)
        self.require_defaults(f"task={self.task!r}", *self.dictated)
        self.check_motion()
        if self.site is not None:
            self.require_defaults("a site", "channel_file", "downlink_file")
            self.require_defaults("a site, whose users walk at speed_mps,", "correlation")
        elif self.channel_file is None:
            drawn = "drawn channels (no channel_file or site)"
            self.require_defaults(drawn, "downlink_file", "split")
        else:
            self.require_defaults("a channel_file, played in order,", "correlation", *MOTION)
        if self.action == "discrete":
            self.require("action='discrete'", control="phases")

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @staticmethod
    def parse(given: dict[str, Any]) -> "Options":
        """The options of the task that `given` names, with that task's defaults."""
        return task_class(given.get("task", Options.task)).options_class(**given)

    @property
    def source(self) -> str | None:
        """The option whose channels replace the system's own, if any. It has splits."""
        return next((k for k in ("channel_file", "site") if getattr(self, k) is not None), None)

    @property
    def own_reward(self) -> bool:
        """Whether `reward` names a user's function."""
        return ":" in self.reward

    @property
    def has_shared_policy(self) -> bool:
        """Whether a weight-shared policy reads these observations. Only our tasks have one."""
        return self.task in TASKS and self.observation != "channels"

    @property
    def span(self) -> int:
        """How many consecutive channels an episode meets."""
        return self.horizon if self.ages else 1

    @property
    def step_correlation(self) -> float:
        """The correlation of fading from one step to the next: J₀(2π·f_D·T) for a given speed."""
        if self.speed_mps is None or self.carrier_hz is None or self.slot_s is None:
            return DEFAULT_CORRELATION if self.correlation is None else self.correlation
        from scipy.special import j0

        doppler_hz = self.speed_mps * self.carrier_hz / SPEED_OF_LIGHT
        return float(j0(2 * math.pi * doppler_hz * self.slot_s))

    def check_motion(self) -> None:
        """Refuse what is said of a moving channel, if it is in part or the channel stays."""
        if not self.ages:
            moving = ("correlation", *MOTION, "csi_delay", "switching_cost")
            self.require_defaults(f"task={self.task!r}", *moving)
        given = [name for name in MOTION if getattr(self, name) is not None and not self.site]
        if given and (len(given) < len(MOTION) or self.correlation is not None):
            raise ValueError("Give either correlation, or all of speed_mps, carrier_hz and slot_s.")

    def check_fit(self, system: System) -> None:
        """Refuse an option that this system cannot support."""
        name = type(system).__name__
        if not system.surface_blocks:
            self.require(f"{name}, which has no RIS,", control="all", switching_cost=0.0)
        if self.observation == "sensitivities" and not system.has_device_terms:
            raise ValueError(
                f"observation='sensitivities' needs a cost with a term per device, which {name} "
                "lacks. Use 'gradient' or 'channels'."
            )
        gridded = (getattr(block, "bits", None) for block in system.surface_blocks.values())
        if self.action == "discrete" and not all(gridded):
            raise ValueError("action='discrete' needs phase_bits, on all of the surface's blocks.")
        if self.downlink_file is not None and "downlink" not in system.template.all_links():
            raise ValueError(f"downlink_file does not apply to {name}, which has no downlink.")

    def require(self, reason: str, **values: Any) -> None:
        """Refuse any other values of these options. `reason` is what needs them."""
        for name, value in values.items():
            given = getattr(self, name)
            if given != value:
                shown = "..." if isinstance(given, Links) else repr(given)
                raise ValueError(
                    f"{name}={shown} is not supported: {reason} needs {name}={value!r}."
                )

    def require_defaults(self, reason: str, *names: str) -> None:
        self.require(reason, **{name: getattr(type(self), name) for name in names})


def names_file(name: str) -> bool:
    """Whether a setting may hold channels, which stored results know by their content."""
    return name.endswith("_file") or name == "site"


def is_path(name: str, value: Any) -> bool:
    """Whether a setting's value is the path of channels. A shipped site's name is not."""
    if not (names_file(name) and isinstance(value, str | os.PathLike)):
        return False
    return name != "site" or Path(value).suffix.lower() == ".npz"


def located(name: str, value: Any) -> Any:
    """A setting's value, as it holds from any working folder."""
    return str(Path(value).expanduser().resolve()) if is_path(name, value) else value


def task_class(task: Any) -> Any:
    """The subclass of `Task` for a short name, a "module:Class", or the class itself."""
    if not (isinstance(task, type) or (isinstance(task, str) and ":" in task)):
        task = TASKS[_check_choice("task", task, tuple(TASKS), "a subclass of Task")]
    found = resolve("task", task) if isinstance(task, str) else task
    if not (isinstance(found, type) and hasattr(found, "options_class")):
        raise ValueError(f"task must be a subclass of Task, but {task!r} is not.")
    return found


def _check_choice(name: str, value: Any, choices: tuple[str, ...], other: str) -> str:
    try:
        return coerce(name, value, Literal[choices])
    except ValueError as error:
        raise ValueError(f"{error} Your own is {other}, or its 'module:name'.") from None
