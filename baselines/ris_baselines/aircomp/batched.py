"""The quasi-Newton solver on a whole batch, as the agents' rival for equal CPU time.

`solve` spends longer on checking and evaluating one instance than a short descent takes. That would
flatter policies, which share such costs over a batch.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray

from ris_baselines import descent
from ris_baselines.objective import Stage
from ris_gym.arrays import Real
from ris_gym.tasks.designing import DesignTask

_STAGES = (Stage(2, 1e-5, offset=0.6), Stage(12, 1e-5), Stage(60, 1e-5), Stage(500, 1e-5))
"""The sharpness and the smoothing offset of the oracle's first four stages."""


@dataclass(frozen=True)
class BatchedQuasiNewton:
    """One descent from each episode's random start, played as a one-shot action."""

    iterations: int
    """The most evaluations in each stage."""

    env_id: ClassVar[str] = "ris_gym/RISAirComp-v0"
    settings: ClassVar[dict[str, str]] = {"task": "oneshot"}
    label: ClassVar[str] = "quasi-newton, one start, batched"

    def bind(self, env: Any) -> "_Bound":
        return _Bound(env.unwrapped.task, self.iterations)


@dataclass(frozen=True)
class _Bound:
    episodes: DesignTask
    iterations: int

    def predict(self, observations: Real) -> tuple[NDArray[Any], None]:
        episodes, start = self.episodes, self.episodes.point
        objective = descent.objective_of(episodes.system, episodes.world.estimate, start, [*start])
        target = descent.Race(objective, self.iterations).run(*_STAGES).outcome().points
        return self.episodes.controls.toward(start, target, 0), None
