"""Methods that map channels straight to a design."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ris_baselines.running.cases import Draws
from ris_baselines.running.clock import Stopwatch
from ris_baselines.running.playing import MakePolicy
from ris_baselines.running.runs import Run, scored
from ris_experiments.methods.runner import Runner
from ris_gym import Design, Instance, System, tree
from ris_gym.arrays import is_tensor, to_numpy
from ris_gym.systems.validation import checked_design
from ris_gym.tasks.designing import DesignTask
from ris_gym.tasks.options import Options, task_class


@dataclass(frozen=True, eq=False)
class Designer:
    """A method that maps a batch of channels straight to designs, as most papers' networks do.

    Args:
        function: `function(system, instances)` is given a batch of estimates, in NumPy. It returns
            the free fields by name, as `system.design` takes them, or a whole design. Each field is
            an array or a tensor, with the batch as its first axis.
    """

    function: Callable[[System, Instance], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(
                f"A Designer needs a function(system, instances), got {self.function!r}."
            )

    def design(self, system: System, instances: Instance) -> Design:
        """The function's designs, checked, and completed on the same instances."""
        answer = self.function(system, tree.copy(instances))
        if isinstance(answer, Mapping):
            free = {k: to_numpy(v) if is_tensor(v) else v for k, v in answer.items()}
            answer = system.design(instances, **free)
        return checked_design(system, instances, answer)


class DesignerRunner(Runner):
    """Its designs are evaluated on the truth. Like a solver, it may act through the environment."""

    label, observes, recorded = "designer", False, False

    def __init__(self, designer: Designer, walks: bool) -> None:
        self.designer, self._walks = designer, walks

    def describe(self) -> dict[str, Any]:
        return {"method": "designer"}

    def content(self, cases: Draws) -> Any:
        return self.designer.function

    def interface(self, cases: Draws) -> dict[str, Any]:
        return {"control": "all"}

    def plays(self, options: Options) -> bool:
        return options.ages or self._walks

    def make_policy(self, cases: Draws) -> MakePolicy:
        return functools.partial(_Steering, self.designer)

    def check(self, cases: Draws) -> None:
        options = cases.options
        steerable = issubclass(task_class(options.task), DesignTask) or not self.plays(options)
        if not (options.reveals_channel and steerable):
            raise ValueError(
                f"A Designer maps a known channel to a design, which task={options.task!r} does "
                "not ask for. Give a policy."
            )

    def run(self, cases: Draws) -> list[Run]:
        if self.plays(cases.options):
            return super().run(cases)
        truth, estimate = next(cases.instances())
        stopwatch = Stopwatch()
        designs = self.designer.design(cases.system, estimate)
        return scored(cases.system, truth, designs, "designed", stopwatch.seconds / len(cases))


class _Steering:
    """A policy that steers each slot to the design for its latest estimate."""

    def __init__(self, designer: Designer, env: Any) -> None:
        self._designer, self._task, self._estimate = designer, env.task, None

    def predict(self, observations: Any) -> Any:
        task, estimate = self._task, self._task.world.estimate
        if estimate is not self._estimate:
            designs = self._designer.design(task.system, estimate)
            self._estimate, self._target = estimate, task.system.point(estimate, designs)
        return task.controls.toward(task.point, self._target, task.time)
