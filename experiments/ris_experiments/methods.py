"""What can be compared, and the methods that every comparison includes."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from ris_baselines import BaselinePolicy, gradient_rule, solver_names
from ris_baselines.running.cases import (
    COUNTS,
    INTERFACE,
    CaseCount,
    Draws,
    draw_cases,
    interface_of,
)
from ris_baselines.running.playing import play_draws
from ris_gym import Powers, System
from ris_gym.checks import check_names, coerce
from ris_gym.tasks.options import Options

ORACLE = "oracle"
PRETRAINED = "pretrained"

TRACKING_BUDGET = 5
TRACKING_PERIOD = 8
MARGINS_DB = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0)


class Method:
    """A method for `compare`, with settings of its own.

    Args:
        method: A solver's name, `"gradient-rule"`, a function from one observation to an action,
            anything with `predict`, or an agent. A list of the last three is one method trained
            with several seeds. `"pretrained"` or a folder stands for an agent.
        options: The options of a solver or of the gradient rule. In `track` a solver also takes
            `every`, as `BaselinePolicy` does.
        episodes: Run on only this many of the first cases, for a slow method.
        **settings: The environment options that say how it acts: `task`, `control`, `observation`,
            `action`, `reward` and `horizon`. What is priced or known is the same for all methods.
    """

    def __init__(
        self,
        method: Any,
        *,
        options: Mapping[str, Any] | None = None,
        episodes: int | None = None,
        **settings: Any,
    ) -> None:
        method = os.fspath(method) if isinstance(method, os.PathLike) else method
        self.method, self.settings = method, settings
        self.options = dict(coerce("options", options, Mapping | None) or {})
        self.episodes = coerce("episodes", episodes, CaseCount | None)
        try:
            check_names("option of a Method", settings, INTERFACE)
        except ValueError as error:
            raise ValueError(
                f"{error} Give compare() what is priced or known, so that all methods share it, "
                "and put a solver's own options in options={...}."
            ) from None
        if not isinstance(method, str):
            _check_policies(self.policies)
            if self.options:
                raise ValueError("options are for solvers and the gradient rule, not for policies.")

    def __repr__(self) -> str:
        own = {"options": self.options, "episodes": self.episodes, **self.settings}
        return f"Method({self.method!r}{''.join(f', {k}={v!r}' for k, v in own.items() if v)})"

    @property
    def is_solver(self) -> bool:
        return isinstance(self.method, str) and self.method != gradient_rule.NAME

    @property
    def policies(self) -> list[Any]:
        """One for each training seed."""
        return list(self.method) if isinstance(self.method, list | tuple) else [self.method]

    def interface(self, shared: Options) -> dict[str, Any]:
        """The options that it acts through, where they may differ from the comparison's."""
        if self.is_solver:
            return {"control": "all"} | self.settings
        if isinstance(self.method, str):
            task = "refine" if shared.task == "oneshot" else shared.task
            return {"task": task, "observation": "gradient", "action": "continuous"} | self.settings
        first, *others = (_trained_with(policy, shared) for policy in self.policies)
        if any(other != first for other in others):
            raise ValueError("The agents of one list must have been trained with the same options.")
        return first | self.settings

    def label(self) -> str:
        """What kind of method it is, in a few words."""
        if isinstance(self.method, str):
            return ", ".join([self.method, *(f"{k}={v}" for k, v in self.options.items())])
        return "; ".join(dict.fromkeys(map(_label, self.policies)))


def is_agent(policy: Any) -> bool:
    return all(hasattr(policy, name) for name in ("bind", "env_id", "settings", "label"))


def load_agent(word: str, env_id: str, names: list[str]) -> Any:
    """The agent in a folder, or the id's shipped one. `names` are what else `word` could be."""
    if word != PRETRAINED and not (word and Path(word).exists()):
        try:
            check_names("method", [word], [*names, PRETRAINED])
        except ValueError as error:
            raise ValueError(f"{error} Or give the folder of an agent.") from None
    import ris_agents

    return ris_agents.pretrained(env_id) if word == PRETRAINED else ris_agents.load(word)


def held_to(method: Method, draws: Draws, names: Collection[str]) -> Method:
    """The method, made to act with the draws' own value of each of these options.

    A setting that it was given itself is kept. `check_method` says whether it still fits.
    """
    own = draws.through(**method.interface(draws.options)).options
    asked = {k: getattr(draws.options, k) for k in INTERFACE if k in names}
    settings = {k: v for k, v in asked.items() if v != getattr(own, k)} | method.settings
    return Method(method.method, options=method.options, episodes=method.episodes, **settings)


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Say which method a mistake belongs to."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Method {name!r}: {error}") from None


def named_methods(methods: Any, env_id: str, system: System) -> dict[str, Method]:
    """The user's methods by name, with agents loaded. In a list, each word names itself."""
    if isinstance(methods, list | tuple) and all(isinstance(name, str) for name in methods):
        methods = {name: name for name in methods}
    if not isinstance(methods, Mapping):
        raise ValueError(
            "methods must be a dict from names to methods, such as {'mine': agent}, or a list of "
            f"solvers' names; got a {type(methods).__name__}."
        )
    named, names = {}, [*solver_names(system), gradient_rule.NAME]
    for name, given in methods.items():
        if not (isinstance(name, str) and name.strip()):
            raise ValueError(f"A method's name must be text that is not blank, got {name!r}.")
        with blaming(name):
            named[name] = _loaded(given, env_id, names)
    # The oracle's row is always there, and nothing else may pass for it.
    oracle = named.pop(ORACLE, None)
    if oracle is not None and (oracle.method != ORACLE or oracle.options):
        raise ValueError("The name 'oracle' belongs to the oracle's own row. Choose another.")
    return named


def with_yardsticks(methods: dict[str, Method], draws: Draws) -> dict[str, Method]:
    """The methods, followed by each standard one that is not among them."""
    combined = dict(methods)
    present = [_identity(method, draws) for method in methods.values()]
    for name, method in _yardsticks(methods, draws).items():
        if _identity(method, draws) not in present:
            while name in combined:
                name += " (standard)"
            combined[name] = method
    return combined


def _loaded(given: Any, env_id: str, names: list[str]) -> Method:
    """As a `Method`, with an agent in place of each word that is not among `names`."""

    def load(part: Any) -> Any:
        if isinstance(part, os.PathLike) or (isinstance(part, str) and part not in names):
            return load_agent(os.fspath(part), env_id, names)
        return part

    if isinstance(given, Method):
        own = {"options": given.options, "episodes": given.episodes, **given.settings}
        return Method(load(given.method), **own)
    return Method(list(map(load, given)) if isinstance(given, list | tuple) else load(given))


def _yardsticks(methods: dict[str, Method], draws: Draws) -> dict[str, Method]:
    options, solvers = draws.options, solver_names(draws.system)
    found = {}
    if options.task == "track":
        budget = {"starts": 1, "max_iterations": TRACKING_BUDGET}
        found = {
            "solve every step": Method(ORACLE),
            "fixed budget": Method("quasi-newton", options=budget),
            f"solve every {TRACKING_PERIOD} steps": Method(
                ORACLE, options={"every": TRACKING_PERIOD}
            ),
            "never adapt": Method(ORACLE, options={"every": None}),
        }
    elif options.csi_error_db is not None:
        found["oracle on the estimate"] = Method(ORACLE)
    if options.csi_error_db is not None and "error-aware" in solvers:
        found["error-aware"] = Method("error-aware")
    found[gradient_rule.NAME] = Method(gradient_rule.NAME)
    # An agent that has more steps, or the inner method's help, meets the rule on the same terms.
    usual = draws.through(**found[gradient_rule.NAME].interface(options)).options
    for method in methods.values():
        own = draws.through(**method.interface(options)).options
        terms = {
            k: v for k in ("control", "horizon") if (v := getattr(own, k)) != getattr(usual, k)
        }
        if terms and not isinstance(method.method, str) and own.task != "oneshot":
            shown = ", ".join(f"{name}={value}" for name, value in terms.items())
            found[f"{gradient_rule.NAME} ({shown})"] = Method(gradient_rule.NAME, **terms)
    if "random-phases" in solvers:
        found["random-phases"] = Method("random-phases")
    uncertain = options.csi_error_db is not None or options.csi_delay > 0
    if uncertain and any(isinstance(block, Powers) for block in draws.system.blocks.values()):
        found |= _rule_with_margin(draws)
    return found


def _rule_with_margin(draws: Draws) -> dict[str, Method]:
    """The rule with the power margin that scores best on validation cases.

    Powers that are exact for an estimate miss most deadlines, so any caution would beat the rest.
    """
    name, options = f"{gradient_rule.NAME} with margin", draws.options
    terms: dict[str, Any] = {} if options.control == "all" else {"control": "all"}
    if options.channel_file is not None:
        options = dataclasses.replace(options, split="validation")
    try:
        validation = draw_cases(draws.system, options, "validation")[: COUNTS["validation"]]
    except ValueError as error:
        warnings.warn(f"{name} is left out, for lack of validation cases. {error}", stacklevel=5)
        return {}
    validation = validation.through(**Method(gradient_rule.NAME, **terms).interface(options))

    def mean_score(margin_db: float) -> float:
        rule = functools.partial(BaselinePolicy, solver=gradient_rule.NAME, margin_db=margin_db)
        return float(play_draws(validation, rule).score_db.mean())

    chosen = {"margin_db": min(MARGINS_DB, key=mean_score)}
    return {name: Method(gradient_rule.NAME, options=chosen, **terms)}


def _identity(method: Method, draws: Draws) -> Any:
    """Equal for two methods that give the same row."""
    if not isinstance(method.method, str):
        return None
    own = draws.through(**method.interface(draws.options)).options
    count = min(method.episodes or len(draws), len(draws))
    return method.method, method.options, count, interface_of(vars(own))


def _trained_with(policy: Any, shared: Options) -> dict[str, Any]:
    if not is_agent(policy):
        return {}
    spec = gym.registry.get(policy.env_id)
    preset = {} if spec is None else spec.kwargs.get("preset", {})
    own = interface_of(vars(Options.parse(interface_of(preset | dict(policy.settings)))))
    if own["task"] == shared.task == "track":
        del own["horizon"]  # Tracking has no end in sight, so any length suits the agent.
    return own


def _check_policies(policies: list[Any]) -> None:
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
        if not (is_agent(policy) or hasattr(policy, "predict") or callable(policy)):
            raise ValueError(
                "A method must be a solver's name, a function of one observation, an object with "
                f"predict, an agent, or a list of the last three; got a {type(policy).__name__}."
            )


def _label(policy: Any) -> str:
    if is_agent(policy):
        return str(policy.label)
    return type(policy).__name__ if hasattr(policy, "predict") else "function"
