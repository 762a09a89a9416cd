"""What a sweep can run on one draw: solvers, the lower bound, the gradient rule and agents."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_baselines import ORACLE_VERSION, gradient_rule, lower_bound, solve
from ris_baselines.registry import (
    Solver,
    adopt_solver,
    find_solver,
    solver_names,
)
from ris_baselines.running.cases import INTERFACE, Draws, interface_of
from ris_baselines.running.playing import play_draws, predict
from ris_experiments import runs
from ris_experiments.methods import Method, held_to, is_agent, load_agent
from ris_experiments.sweeps.grid import plain
from ris_gym import System
from ris_gym.checks import check_names
from ris_gym.parts import find_part

BOUND = "lower-bound"

Fields = dict[str, Any]
"""The results in a row."""

Run = Callable[[], Fields]
"""One method's work on one draw, all of which is timed."""


@dataclass(frozen=True)
class Entrant:
    """A method, as a worker needs it.

    Attributes:
        method: With any agent loaded.
        solver: A solver's function, because a worker knows only the solvers that ship.
    """

    method: Method
    solver: Solver | None

    @classmethod
    def of(cls, given: Any, env_id: str, system: System) -> "Entrant":
        """From a name, a folder, an agent, a `Method`, or a mapping of "method" and options."""
        options, draws, interface = {}, None, {}
        if isinstance(given, Mapping):
            if "method" not in given:
                raise ValueError(f'A method with options needs method = "its name", got {given!r}.')
            options = {k: v for k, v in given.items() if k not in ("method", "draws", *INTERFACE)}
            given, draws, interface = given["method"], given.get("draws"), interface_of(given)
        elif isinstance(given, Method):
            options, draws, interface = given.options, given.episodes, given.settings
            given = given.method
        if isinstance(given, list | tuple) and len(given) == 1:
            (given,) = given
        if isinstance(given, os.PathLike) or (
            isinstance(given, str) and given not in names(system)
        ):
            given = load_agent(os.fspath(given), env_id, names(system))
        if not (isinstance(given, str) or is_agent(given)):
            raise ValueError(
                "A method of a sweep must be a solver's name, one agent or its folder, "
                f"got a {type(given).__name__}."
            )
        method = Method(given, options=options, episodes=draws, **interface)
        return cls(method, find_solver(system, given) if given in solver_names(system) else None)

    def at(self, case: Draws, swept: Collection[str], fixed: Collection[str]) -> "Entrant":
        """As it runs at one point: under every option that its rows are labelled with.

        An agent takes the fixed options too, in place of those of its training.
        """
        method = self.method
        if method.method == BOUND or (method.is_solver and not runs.acts(method, case)):
            return self  # It plays no episode, so no option on how to act bears on it.
        for name, value in method.settings.items():
            if name in swept and value != getattr(case.options, name):
                raise ValueError(f"{name} is swept, so it cannot have its own {name}={value!r}.")
        names = [*swept, *fixed] if is_agent(method.method) else swept
        return Entrant(held_to(method, case, names), self.solver)

    def check(self, case: Draws) -> None:
        """Refuse a system or options that it cannot run on."""
        if self.method.method != BOUND:
            runs.check_method(self.method, case)
            return
        check_names(f"option of {BOUND}", self.method.options | self.method.settings, ())
        if case.options.task == "track":
            raise ValueError(f"{BOUND} needs a fixed instance, which task='track' does not have.")
        if find_part("bound", case.system) is None:
            raise ValueError(f"No lower bound is known for {type(case.system).__name__}.")

    def describe(self, case: Draws) -> dict[str, Any]:
        """What tells it from any other method, as JSON."""
        method = self.method.method
        own = {"options": plain("options", self.method.options), "acts": self.method.settings}
        if isinstance(method, str):
            version = {"oracle_version": ORACLE_VERSION} if method == "oracle" else {}
            return {"method": method} | own | version
        # An agent is known by what it does: its folder may have moved, or been trained further.
        case = case.through(**self.method.interface(case.options))
        env = case.make_env()
        actions, _ = predict(method.bind(env), case.reset(env)[0], None, True)
        first = np.round(np.ravel(actions)[:8].astype(float), 4).tolist()
        return {"method": "agent", "first_action": first} | own

    def prepare(self, case: Draws) -> Run:
        """Draw the case, which is not part of a method's time."""
        name, system = self.method.method, case.system
        if name == BOUND:
            return _bounding(case)
        case = case.through(**self.method.interface(case.options))
        if self.solver is None:
            return _playing(case, name, self.method.options)
        adopt_solver(name, system, self.solver)
        if runs.acts(self.method, case):
            return _playing(case, name, {"seed": int(case.seeds[0])} | self.method.options)
        return _solving(case, name, self.method.options)


def names(system: System) -> list[str]:
    """The methods that are not agents."""
    return [*solver_names(system), gradient_rule.NAME, BOUND]


def _solving(case: Any, solver: str, options: dict[str, Any]) -> Run:
    """The solver is given the estimate, and priced on the true channel."""
    truth, estimate = (batch[0] for batch in next(case.instances()))
    options = runs.solver_options(case, solver, options)

    def run() -> Fields:
        solution = solve(case.system, estimate, solver, seed=case.seeds[0], **options)
        found = runs.priced(case, truth, solution)
        if found.errors[0]:
            return {"status": str(found.statuses[0]), "message": str(found.errors[0])}
        return _fields(case.system, str(solution.status), found) | {"solved": (truth, solution)}

    return run


def _playing(case: Draws, policy: Any, options: dict[str, Any]) -> Run:
    make_policy = runs.policy_maker(policy, options)

    def run() -> Fields:
        return _fields(case.system, runs.PLAYED, play_draws(case, make_policy))

    return run


def _bounding(case: Draws) -> Run:
    truth = next(case.instances())[0][0]

    def run() -> Fields:
        cost = lower_bound(case.system, truth)
        cost_db = float(case.system.cost_to_db(cost))
        return {"status": "bound", "cost": cost, "cost_db": cost_db, "score_db": cost_db}

    return run


def _fields(system: System, status: str, found: Any) -> Fields:
    return {
        "status": status,
        "cost": float(system.cost_from_db(found.cost_db[0])),
        "cost_db": float(found.cost_db[0]),
        "score_db": float(found.score_db[0]),
        "feasible": bool(found.feasible[0]),
        "cpu_seconds": float(found.cpu_seconds[0]),
    }
