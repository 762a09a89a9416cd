"""The options of an environment, and which of them go together."""

import dataclasses
import math
import os
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from ris_gym import limits
from ris_gym.channels.links import Links
from ris_gym.checks import Range, Seed, coerce_fields
from ris_gym.systems.base import System

DEFAULT_CORRELATION = 0.99
SPEED_OF_LIGHT = 299_792_458.0

ONESHOT: dict[str, Any] = {"observation": "channels", "horizon": 1}
"""The options that `task="oneshot"` dictates."""

_MOTION = ("speed_mps", "carrier_hz", "slot_s")
_TRACKING = ("correlation", *_MOTION, "csi_delay", "switching_cost")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Everything about an environment but its physics. `docs/environments.md` explains each."""

    task: Literal["refine", "oneshot", "track"] = "refine"
    control: Literal["all", "phases"] = "all"
    observation: Literal["gradient", "sensitivities", "channels"] = "gradient"
    action: Literal["continuous", "discrete"] = "continuous"
    reward: Literal["db", "linear"] = "db"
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
    split: Literal["all", "train", "validation", "test"] = "all"

    def __post_init__(self) -> None:
        coerce_fields(self)
        if self.task == "oneshot":
            self._require("task='oneshot'", **ONESHOT)
        if self.task != "track":
            self._require_defaults(f"task={self.task!r}", *_TRACKING)
        if self.channel_file is None:
            self._require_defaults("drawn channels (no channel_file)", "downlink_file", "split")
        else:
            self._require_defaults("a channel_file, played in order,", "correlation", *_MOTION)
        if self.action == "discrete":
            self._require("action='discrete'", control="phases")
        given = [name for name in _MOTION if getattr(self, name) is not None]
        if given and (len(given) < len(_MOTION) or self.correlation is not None):
            raise ValueError("Give either correlation, or all of speed_mps, carrier_hz and slot_s.")

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "Options":
        """Options whose defaults suit the task."""
        if str(given.get("task")) == "oneshot":
            given = ONESHOT | given
        return cls(**given)

    @property
    def step_correlation(self) -> float:
        """The correlation of fading from one step to the next: J₀(2π·f_D·T) for a given speed."""
        if self.speed_mps is None or self.carrier_hz is None or self.slot_s is None:
            return DEFAULT_CORRELATION if self.correlation is None else self.correlation
        from scipy.special import j0

        doppler_hz = self.speed_mps * self.carrier_hz / SPEED_OF_LIGHT
        return float(j0(2 * math.pi * doppler_hz * self.slot_s))

    def check_fit(self, system: System) -> None:
        """Refuse an option that this system cannot support."""
        name = type(system).__name__
        if not system.phase_blocks:
            self._require(f"{name}, which has no RIS,", control="all", switching_cost=0.0)
        if self.observation == "sensitivities" and not system.has_device_terms:
            raise ValueError(
                f"observation='sensitivities' needs a cost with a term per device, which {name} "
                "lacks. Use 'gradient' or 'channels'."
            )
        if self.action == "discrete" and any(b.bits is None for b in system.phase_blocks.values()):
            raise ValueError("action='discrete' needs phase_bits.")
        if self.downlink_file is not None and "downlink" not in system.template.all_links():
            raise ValueError(f"downlink_file does not apply to {name}, which has no downlink.")

    def _require(self, reason: str, **values: Any) -> None:
        for name, value in values.items():
            given = getattr(self, name)
            if given != value:
                shown = "..." if isinstance(given, Links) else repr(given)
                raise ValueError(
                    f"{name}={shown} is not supported: {reason} needs {name}={value!r}."
                )

    def _require_defaults(self, reason: str, *names: str) -> None:
        self._require(reason, **{name: getattr(Options, name) for name in names})
