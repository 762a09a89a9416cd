"""`task="track"`: keep a design good while the channel moves."""

from dataclasses import dataclass

from ris_gym.arrays import Real, namespace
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
        info = super().begin()
        self._zeros = namespace(info["cost"]).zeros_like(info["cost"])
        self._totals = [self._zeros] * 3
        return info | {"switching_db": self._zeros}

    def act(self, actions: Real) -> tuple[Real, Info]:
        before, info = self.point, self.move(actions)
        info["switching_db"] = self._switching_charge(before)
        charged = info["score_db"] + info["switching_db"]
        added = charged, info["cost_db"], info["feasible"]
        self._totals = [total + new for total, new in zip(self._totals, added, strict=True)]
        return -self.in_reward_units(charged), info

    def outcome(self) -> Outcome:
        if self.time == 0:
            return super().outcome()
        score_db, cost_db, feasible = (total / self.time for total in self._totals)
        return Outcome(score_db, cost_db, feasible == 1)

    def _switching_charge(self, before: Point) -> Real:
        """`switching_cost` dB for turning every element by π. The first setting is free."""
        if self.time == 0 or not self.options.switching_cost:
            return self._zeros
        old, new = self.system.snap(before), self.system.snap(self.point)
        turns = [
            block.offset(old[name], new[name]).reshape(self.count, -1) / block.reach
            for name, block in self.system.surface_blocks.items()
        ]
        return self.options.switching_cost * abs(namespace(turns[0]).concat(turns, axis=-1)).mean(
            -1
        )
