"""`task="refine"`: improve a design on one channel, by steps that shrink."""

from dataclasses import dataclass

from ris_gym.arrays import Real
from ris_gym.systems.blocks import Block
from ris_gym.systems.records import Point
from ris_gym.tasks.base import Info
from ris_gym.tasks.controls import Controls
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import Options


@dataclass(frozen=True, kw_only=True)
class RefineOptions(Options):
    incremental = True


class Nudges(Controls):
    def step_size(self, block: Block, time: int) -> float:
        first, last = block.steps
        final = self.horizon - 1
        return first * (last / first) ** ((time if time < final else final) / (final or 1))

    def gradually(self, point: Point, target: Point, time: int) -> Real:
        """The action that reaches a target at the episode's end, if every step repeats it."""
        moves, left = {}, range(min(time, self.horizon - 1), self.horizon)
        for name, block in self.blocks.items():
            reach = sum(self.step_size(block, step) for step in left)
            moves[name] = block.offset(point[name], target[name]) / reach
        return self.emit(moves)


class Refine(DesignTask):
    """The reward is the fall in score."""

    options_class = RefineOptions
    controls_class = Nudges

    def act(self, actions: Real) -> tuple[Real, Info]:
        info = self.move(actions)
        before, after = self.scores[-1], info["score_db"]
        if self.options.reward == "linear":
            before, after = self.in_reward_units(before), self.in_reward_units(after)
        return before - after, info
