"""`task="track"`: keep a design good while the channel moves."""

from dataclasses import dataclass

import numpy as np

from ris_gym.arrays import Real, wrap
from ris_gym.systems.records import Point
from ris_gym.tasks.base import Info, Outcome
from ris_gym.tasks.controls import Controls
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import Options


@dataclass(frozen=True, kw_only=True)
class TrackOptions(Options):
    ages = True


class Track(DesignTask):
    """The reward is minus the score and the switching cost. The result is their mean over time."""

    options_class = TrackOptions
    controls_class = Controls
    truncates = True

    def begin(self) -> Info:
        self._totals = np.zeros((3, self.count))
        return super().begin() | {"switching_db": np.zeros(self.count)}

    def act(self, actions: Real) -> tuple[Real, Info]:
        before, info = self.point, self.move(actions)
        info["switching_db"] = self._switching_charge(before)
        charged = info["score_db"] + info["switching_db"]
        self._totals += charged, info["cost_db"], info["feasible"]
        return -self.in_reward_units(charged), info

    def outcome(self) -> Outcome:
        if self.time == 0:
            return super().outcome()
        score_db, cost_db, feasible = self._totals / self.time
        return Outcome(score_db, cost_db, feasible == 1)

    def _switching_charge(self, before: Point) -> Real:
        """`switching_cost` dB for turning every element by π. The first setting is free."""
        if self.time == 0 or not self.options.switching_cost:
            return np.zeros(self.count)
        old, new = self.system.snap(before), self.system.snap(self.point)
        turns = [wrap(new[name] - old[name]) for name in self.system.phase_blocks]
        return self.options.switching_cost * np.abs(np.concatenate(turns, -1)).mean(-1) / np.pi
