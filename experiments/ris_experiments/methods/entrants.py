"""Turning the names, functions and models that `compare` and `sweep` are given into runners."""

import contextlib
import dataclasses
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ris_baselines.registry import designs_for_ideal
from ris_baselines.running.cases import INTERFACE, Draws
from ris_baselines.running.references import ORACLE, baselines_of
from ris_experiments.methods import leaks
from ris_experiments.methods.agents import AgentRunner, is_agent
from ris_experiments.methods.designer import Designer, DesignerRunner
from ris_experiments.methods.method import Method, unpacked
from ris_experiments.methods.models import ModelRunner
from ris_experiments.methods.runner import Runner
from ris_experiments.methods.solvers import BOUND, Baseline, Reference, Solver
from ris_gym import System
from ris_gym.checks import check_names

PRETRAINED = "pretrained"


@dataclass(frozen=True, eq=False)
class Entrant:
    """A method, ready to run.

    Attributes:
        runners: One for each training seed.
        episodes: How many of the first cases it runs, if not all.
        settings: The options on how to act that it was given, or is held to.
    """

    runners: tuple[Runner, ...]
    episodes: int | None
    settings: dict[str, Any]

    @property
    def word(self) -> str | None:
        return self.runners[0].word

    @property
    def label(self) -> str:
        return "; ".join(dict.fromkeys(runner.label for runner in self.runners))

    @property
    def learned(self) -> bool:
        """Whether it is a user's policy, rather than a word or a `Designer`."""
        return self.word is None and self.runners[0].observes

    def designs_for_ideal(self, system: System) -> bool:
        """Whether it is a solver that takes this system's surface for the ideal one."""
        return self.word is not None and designs_for_ideal(system, self.word)

    def own(self, cases: Draws) -> Any:
        """The cases that it runs, with the options that it acts through."""
        first, *others = (self._interface(runner, cases) for runner in self.runners)
        if any(other != first for other in others):
            raise ValueError("The agents of one list must have been trained with the same options.")
        for name in first.keys() - cases.options.names():
            raise ValueError(f"{name} does not apply to task={cases.options.task!r}.")
        return cases[: self.episodes].through(**first)

    def check(self, cases: Draws) -> None:
        for runner in self.runners:
            runner.check(self.own(cases[:1]))

    def leak(self, cases: Draws) -> str | None:
        """A sentence on test samples that it was trained on, if any."""
        met = (leaks.leak(runner, cases[: self.episodes]) for runner in self.runners)
        return next(filter(None, met), None)

    def notes(self) -> list[str]:
        """Warnings that do not depend on the cases."""
        return list(dict.fromkeys(note for runner in self.runners for note in runner.notes))

    def unchecked(self, cases: Draws) -> bool:
        """Whether it may have met the cases' samples, for all that is known."""
        return leaks.has_test_set(cases) and not all(runner.recorded for runner in self.runners)

    def held_to(self, cases: Draws, names: Collection[str]) -> "Entrant":
        """The same, made to act with the cases' value of these options, unless it has its own."""
        own, asked = vars(self.own(cases[:1]).options), vars(cases.options)
        held = {k: asked[k] for k in INTERFACE if k in names and asked[k] != own[k]}
        return dataclasses.replace(self, settings=held | self.settings)

    def _interface(self, runner: Runner, cases: Draws) -> dict[str, Any]:
        own = runner.interface(cases)
        if self.settings.get("task", own.get("task")) != own.get("task"):
            own = {name: value for name, value in own.items() if name in ("control", "action")}
        return own | self.settings


def admit_all(methods: Any, env_id: str, cases: Draws) -> dict[str, Entrant]:
    """The user's methods by name. In a list, each word or folder names itself."""
    if isinstance(methods, list | tuple) and all(isinstance(m, str | os.PathLike) for m in methods):
        methods = {os.fspath(method): method for method in methods}
    if not isinstance(methods, Mapping):
        raise ValueError(
            "methods must be a dict from names to methods, such as {'mine': agent}, or a list of "
            f"solvers' names; got a {type(methods).__name__}."
        )
    entrants = {}
    for name, given in methods.items():
        if not (isinstance(name, str) and name.strip()):
            raise ValueError(f"A method's name must be text that is not blank, got {name!r}.")
        with blaming(name):
            entrants[name] = admit(given, env_id, cases)
    return entrants


def admit(given: Any, env_id: str, cases: Draws) -> Entrant:
    """From anything that `Method` takes, a `Method`, or a mapping of "method" and options."""
    (given, keywords), known = unpacked(given), words(cases)

    def loaded(part: Any) -> Any:
        if isinstance(part, os.PathLike) or (isinstance(part, str) and part not in known):
            return _load_agent(os.fspath(part), env_id, cases)
        return part

    seeds = [loaded(part) for part in (given if isinstance(given, list | tuple) else [given])]
    method = Method(seeds[0] if len(seeds) == 1 else seeds, **keywords)
    statistics = method.normalize
    if not isinstance(statistics, list | tuple):
        statistics = [statistics] * len(seeds)
    if len(statistics) != len(seeds):
        raise ValueError(f"normalize must have one entry for each of the {len(seeds)} models.")
    runners = tuple(_runner(*own, method, cases) for own in zip(seeds, statistics, strict=True))
    return Entrant(runners, method.episodes, method.settings)


def words(cases: Draws) -> list[str]:
    """The methods that need no more than a name."""
    baselines = baselines_of(cases)
    return list(dict.fromkeys([*baselines.solvers(), *baselines.policies(), ORACLE, BOUND]))


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Say which method a mistake belongs to. The error keeps its traceback."""
    try:
        yield
    except ValueError as error:
        error.args = (f"Method {name!r}: {error}",)
        raise


def _runner(policy: Any, normalize: Any, method: Method, cases: Draws) -> Runner:
    if not (isinstance(policy, str | Designer) or is_agent(policy)):
        return ModelRunner(policy, normalize)
    if normalize is not None:
        raise ValueError("normalize is for models and functions, which are given observations.")
    if isinstance(policy, Designer):
        return DesignerRunner(policy, walks=bool(method.settings))
    if not isinstance(policy, str):
        return AgentRunner(policy)
    if policy in baselines_of(cases).policies():
        return Baseline(policy, method.options)
    if policy in baselines_of(cases).solvers():
        return Solver(policy, method.options, bool(method.settings), cases.system)
    return Reference(policy, method.options | method.settings)


def _load_agent(word: str, env_id: str, cases: Draws) -> Any:
    """The agent in a folder, or the id's shipped one."""
    if word != PRETRAINED and not (word and Path(word).exists()):
        try:
            check_names(
                f"method for task={cases.options.task!r}:", [word], [*words(cases), PRETRAINED]
            )
        except ValueError as error:
            raise ValueError(f"{error} Or give the folder of an agent.") from None
    import ris_agents

    return ris_agents.pretrained(env_id) if word == PRETRAINED else ris_agents.load(word)
