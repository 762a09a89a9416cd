"""What the training loop asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from torch import Tensor, nn

from ris_agents.networks.actor import Architecture, Width
from ris_gym.checks import Count, Range, coerce_fields

Fraction = Annotated[float, Range(0, 1)]
Positive = Annotated[float, Range(1e-12, 1e6)]


@dataclass(frozen=True)
class Plan:
    """A checked training run. Two runs with equal plans are the same run.

    Attributes:
        variety: The share of the episodes that are on the wide family of channels.
        start: A digest of the agent that it starts from.
    """

    env_id: str
    settings: dict[str, Any]
    algorithm: str
    policy: str
    steps: int
    seed: int
    hyperparameters: dict[str, Any]
    variety: float | None = None
    start: str | None = None


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The hyperparameters of every algorithm.

    Attributes:
        num_envs: The number of environments in the batch.
        learning_rate: It holds for half of the run, then falls linearly to a fiftieth.
        hidden: The widths of the hidden layers; one width for the weight-shared policy.
    """

    num_envs: Count
    learning_rate: Positive
    hidden: tuple[Width, ...]

    def __post_init__(self) -> None:
        coerce_fields(self)


class Learner(ABC):
    """An algorithm in mid-run.

    Attributes:
        has_own_policy: Whether it trains a network of its own, which is named as the algorithm is.
        architecture: That of `network`.
        stride: The environment steps in one update. Runs stop only at its multiples.
        steps: The environment steps taken so far.
        resizes: Whether, with `variety`, it also plays systems of other sizes.
    """

    Tuning: ClassVar[type[Tuning]]
    has_own_policy: ClassVar[bool] = False
    resizes: ClassVar[bool] = False
    architecture: Architecture
    stride: int

    def __init__(self, plan: Plan) -> None:
        self.plan, self.steps = plan, 0
        self.tuning: Any = self.Tuning(**plan.hyperparameters)

    @abstractmethod
    def advance(self, until: int, seed: int, report: Callable[[], None]) -> None:
        """Train until `steps` reaches `until`, calling `report` often. `seed` sets every draw."""

    @abstractmethod
    def network(self) -> nn.Module:
        """The present policy, in the form of `Actor.network`."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """What resuming needs: nested dicts and lists of tensors and numbers."""

    @abstractmethod
    def restore(self, state: dict[str, Any], steps: int) -> None:
        """Go on from a `state`."""

    def start_from(self, weights: dict[str, Tensor]) -> None:
        """Take the weights of an agent that has this `architecture`."""
        self.network().load_state_dict({k.removeprefix("network."): v for k, v in weights.items()})

    @property
    def progress(self) -> float:
        return min(self.steps / self.plan.steps, 1.0)

    def learning_rate(self) -> float:
        return self.tuning.learning_rate * min(1.0, 2 * (1 - self.progress) + 0.02)
