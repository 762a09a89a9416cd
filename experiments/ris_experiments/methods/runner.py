"""What every kind of method has in common: it runs a batch of cases, and returns runs."""

from abc import ABC, abstractmethod
from typing import Any

from ris_baselines.running.cases import Draws, interface_of
from ris_baselines.running.playing import MakePolicy, play_runs
from ris_baselines.running.runs import Run, attempt
from ris_experiments.methods.content import digest
from ris_gym.arrays import Real
from ris_gym.tasks.options import Options


class Runner(ABC):
    """One method, or one training seed of it.

    Attributes:
        label: What kind of method it is, in a few words.
        word: The name that it goes by, if it is a solver or a baseline of ours or a plug-in's.
        batched: Whether it handles many cases at once. If not, it is given a few at a time.
        observes: Whether it needs the environment's observations, and so pays for their time.
        recorded: Whether what it was trained on is known.
        notes: Sentences on why its figures may mislead.
    """

    label: str
    word: str | None = None
    batched: bool = True
    observes: bool = True
    recorded: bool = True
    notes: tuple[str, ...] = ()

    def __call__(self, cases: Draws) -> list[Run]:
        """A run for each case. An error costs only the case that raises it."""
        return attempt(self.run, cases)

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What tells it from any other method in a sweep's folder, as JSON."""

    @abstractmethod
    def content(self, cases: Draws) -> Any:
        """The code and weights that its results rest on, for `content.digest`."""

    def identity(self, cases: Draws) -> dict[str, Any]:
        """What a report stores of it. A user's method is known by its weights, or else its code."""
        found = self.describe()
        if self.word is not None or "weights" in found:
            return found
        try:
            return found | {"code_and_weights": digest(self.content(cases))}
        except Exception:  # An object that cannot be read may still be run.
            return found | {"code_and_weights": None}

    @property
    def met(self) -> Real | None:
        """The marks of the samples of channel files that it was trained on."""
        return None

    def interface(self, cases: Draws) -> dict[str, Any]:
        """The options that it acts through, where they may differ from the cases' own."""
        return {}

    def plays(self, options: Options) -> bool:
        """Whether it goes through the environment, so that options on how to act bear on it."""
        return True

    def make_policy(self, cases: Draws) -> MakePolicy:
        raise ValueError(f"{self.label} plays no episode.")

    def check(self, cases: Draws) -> None:
        """Raise `ValueError` if it does not fit, before any time is spent on other methods."""
        self.make_policy(cases)(cases[:1].make_env())

    def run(self, cases: Draws) -> list[Run]:
        return self.play(cases, self.make_policy(cases))

    def play(self, cases: Draws, make_policy: MakePolicy) -> list[Run]:
        observes = self.observes or cases.options.control == "phases"  # The inner method helps.
        return play_runs(cases, make_policy, observes)


def kept_from(trained: Options) -> dict[str, Any]:
    """How a policy acted in training. No score needs its reward, and ageing sets the horizon."""
    dropped = {"reward", *trained.dictated, *["horizon"] * trained.ages}
    return {k: v for k, v in interface_of(vars(trained)).items() if k not in dropped}
