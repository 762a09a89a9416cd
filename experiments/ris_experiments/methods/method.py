"""A method as a user writes it."""

import os
from collections.abc import Mapping
from typing import Any

from ris_baselines import BaselinePolicy
from ris_baselines.running.cases import INTERFACE, CaseCount
from ris_experiments.methods.agents import is_agent
from ris_experiments.methods.designer import Designer
from ris_gym.checks import check_names, coerce


class Method:
    """A method for `compare` or `sweep`, with settings of its own.

    Args:
        method: A solver's name, `"gradient-rule"`, a function from one observation to an action,
            anything with `predict`, an agent, or a `Designer`. A list of the last four is one
            method trained with several seeds. `"pretrained"` or a folder stands for an agent.
        options: The options of a solver or of the gradient rule. In `track` a solver also takes
            `every`, as `BaselinePolicy` does.
        episodes: Run on only this many of the first cases, for a slow method.
        normalize: The statistics of a model that was trained under `VecNormalize` and loaded from
            disk: that wrapper, or the file that it saved; for a list of models, a list. False gives
            raw observations. The file is a pickle, so load only one that you trust.
        **settings: The environment options that say how it acts: `task`, `control`, `observation`,
            `action`, `reward` and `horizon`. What is evaluated or known is the same for all.
    """

    def __init__(
        self,
        method: Any,
        *,
        options: Mapping[str, Any] | None = None,
        episodes: int | None = None,
        normalize: Any = None,
        **settings: Any,
    ) -> None:
        method = os.fspath(method) if isinstance(method, os.PathLike) else method
        self.method, self.normalize, self.settings = method, normalize, settings
        self.options = dict(coerce("options", options, Mapping | None) or {})
        self.episodes = coerce("episodes", episodes, CaseCount | None)
        try:
            check_names("option of a Method", settings, INTERFACE)
        except ValueError as error:
            raise ValueError(
                f"{error} Give compare() what is evaluated or known, so that all methods share it, "
                "and put a solver's own options in options={...}."
            ) from None
        if not isinstance(method, str):
            _check_seeds(self.policies)
            if self.options:
                raise ValueError("options are for solvers and the gradient rule, not for policies.")

    def __repr__(self) -> str:
        own = self.keywords()
        return f"Method({self.method!r}{''.join(f', {k}={v!r}' for k, v in own.items() if v)})"

    @property
    def policies(self) -> list[Any]:
        """One for each training seed."""
        return list(self.method) if isinstance(self.method, list | tuple) else [self.method]

    def keywords(self) -> dict[str, Any]:
        own = {"options": self.options, "episodes": self.episodes, "normalize": self.normalize}
        return own | self.settings


def unpacked(given: Any) -> tuple[Any, dict[str, Any]]:
    """The arguments of `Method`, from one, from a mapping of "method" and options, or from less."""
    if isinstance(given, Method):
        return given.method, given.keywords()
    if not isinstance(given, Mapping):
        return given, {}
    if "method" not in given:
        raise ValueError(f'A method with options needs method = "its name", got {given!r}.')
    options = dict(given)
    method, episodes = options.pop("method"), options.pop("draws", None)
    own = {
        name: options.pop(name) for name in ("episodes", "normalize", *INTERFACE) if name in given
    }
    return method, {"options": options, "episodes": episodes} | own


def _check_seeds(policies: list[Any]) -> None:
    if not policies:
        raise ValueError("A list of training seeds must hold at least one agent.")
    for policy in policies:
        if isinstance(policy, BaselinePolicy):
            raise ValueError("A BaselinePolicy is bound to its own environment. Name its solver.")
        if isinstance(policy, str | os.PathLike):
            raise ValueError(
                f"A list of training seeds holds agents, got {str(policy)!r}. "
                "Use ris_agents.load(folder) or ris_agents.pretrained(env_id)."
            )
        acts = is_agent(policy) or hasattr(policy, "predict") or callable(policy)
        if not (acts or isinstance(policy, Designer)):
            raise ValueError(
                "A method must be a solver's name, a function of one observation, an object with "
                "predict, an agent, a Designer, or a list of the last four; "
                f"got a {type(policy).__name__}."
            )
