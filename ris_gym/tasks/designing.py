"""What the tasks share in which an agent knows the channel, and moves a design's blocks."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from ris_gym import tree
from ris_gym.arrays import Real, like
from ris_gym.parts import find_part
from ris_gym.systems import inner
from ris_gym.systems.base import System
from ris_gym.systems.records import Design, Point
from ris_gym.tasks import observations
from ris_gym.tasks.arithmetic import Arithmetic
from ris_gym.tasks.base import Info, Task
from ris_gym.tasks.controls import Controls, DiscreteControls
from ris_gym.tasks.layout import Layout, total_size
from ris_gym.tasks.options import Options
from ris_gym.tasks.streams import Purpose
from ris_gym.tasks.threaded import ThreadedArithmetic
from ris_gym.threads import Threads


class DesignTask(Task):
    """A subclass says how actions move the blocks, and what they earn.

    Attributes:
        point: The blocks' values. On a grid, phases here are the unrounded ones.
        previous: The last actions, as checked.
    """

    controls_class: ClassVar[type[Controls]]

    point: Point
    previous: Real

    def __init__(self, system: System, options: Options, count: int) -> None:
        super().__init__(system, options, count)
        if options.observation != "gradient":
            self.check_size(2 * system.num_coefficients, "observed numbers")
        self.controls = self.controls_class(system, options)
        if options.action == "discrete":
            self.controls = DiscreteControls(system, options, self.controls.absolute)
        self.arithmetic = Arithmetic(system, self.controls, options.observation)
        parts = self.arithmetic.parts(
            tree.stack([system.template]),
            system.start(np.ones((1, system.num_coordinates), dtype=complex)),
            np.zeros((1, self.controls.size)),
            time=0,
        )
        self.layout = Layout({k: part.shape[1:] for k, part in parts.items()}, self.controls.shapes)
        self.check_size(total_size(self.layout.observation), "observed numbers")
        if kernel := find_part("kernel", system):
            from ris_gym.tasks.compiled import CompiledArithmetic  # It imports Numba.

            self.arithmetic = CompiledArithmetic(
                system, self.controls, options.observation, self.layout, kernel
            )

    def action_space(self) -> spaces.Space:
        return self.controls.space()

    def check(self, actions: Any, batch_shape: tuple[int, ...]) -> Real:
        return self.arithmetic.check(actions, batch_shape)

    @property
    def design(self) -> Design:
        return self.system.complete(self.world.estimate, self.system.snap(self.point))

    def begin(self) -> Info:
        noise = self.streams.normal(Purpose.STARTS, self.system.num_coordinates)
        direct = self.world.truth.links.direct
        self.point = self.system.start(like(noise, direct))
        self.previous = like(np.zeros((self.count, self.controls.size)), direct)
        # An absolute action replaces the start, so there is nothing to respond to yet.
        return self._step(None, None if self.controls.absolute else inner.COLD)

    def move(self, actions: Real) -> Info:
        """Apply the actions, let the inner method respond, and evaluate the design."""
        self.previous = actions
        return self._step(actions, inner.COLD if self.controls.absolute else inner.WARM)

    def use_threads(self, threads: Threads) -> None:
        if type(self.arithmetic) is Arithmetic:
            raise ValueError(
                f"threads={threads.count} needs a compiled step, which this "
                f"{type(self.system).__name__} lacks: its formulas run in NumPy."
            )
        self.arithmetic = ThreadedArithmetic(self.arithmetic, threads, self.options.ages)

    def observe(self) -> Real:
        return self.arithmetic.observe(self.world.estimate, self.point, self.previous, self.time)

    def parts(self, kind: str) -> observations.Parts:
        """The present state as an observation of any kind, in parts and unclipped."""
        arithmetic = Arithmetic(self.system, self.controls, kind)
        return arithmetic.parts(self.world.estimate, self.point, self.previous, self.time)

    def _step(self, actions: Real | None, schedule: inner.Schedule | None) -> Info:
        world, schedule = self.world, None if self.options.control == "all" else schedule
        self.point, assessment = self.arithmetic.step(
            world.truth, world.estimate, self.point, actions, self.time, schedule
        )
        return self.info_of(assessment)
