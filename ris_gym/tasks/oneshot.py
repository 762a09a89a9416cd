"""`task="oneshot"`: see a channel, and name the whole design."""

from dataclasses import dataclass
from typing import Annotated, Literal

from ris_gym.arrays import Real
from ris_gym.checks import Range
from ris_gym.tasks.base import Info
from ris_gym.tasks.controls import AbsoluteControls
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import Options


@dataclass(frozen=True, kw_only=True)
class OneShotOptions(Options):
    dictated = ("observation", "horizon")

    observation: Literal["gradient", "sensitivities", "channels"] = "channels"
    horizon: Annotated[int, Range(1)] = 1


class OneShot(DesignTask):
    """The reward is minus the score."""

    options_class = OneShotOptions
    controls_class = AbsoluteControls

    def act(self, actions: Real) -> tuple[Real, Info]:
        info = self.move(actions)
        return -self.in_reward_units(info["score_db"]), info
