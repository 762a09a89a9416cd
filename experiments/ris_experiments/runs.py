"""Running one method on every case, so that a failure costs only its own run."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_baselines import Status, gradient_rule, solve, solver_names
from ris_baselines.policy import informed_options
from ris_baselines.registry import Solver, adopt_solver, find_solver
from ris_baselines.running.cases import Draws, draw_cases
from ris_baselines.running.evaluation import SOLVES_PER_CHUNK, Cases, warm_up
from ris_baselines.running.playing import MakePolicy, play_draws
from ris_baselines.running.spreading import spread
from ris_experiments.adapters import Timed, Unbatched, constant, policy_maker
from ris_experiments.methods import Method, is_agent
from ris_gym import Instance, tree
from ris_gym.arrays import Mask, Real
from ris_gym.checks import check_names

PLAYED = "played"
"""The status of a policy's finished episode."""


@dataclass(frozen=True, eq=False)
class Runs:
    """One run on each case. Where `errors` is not empty, the run has no score."""

    score_db: Real
    cost_db: Real
    feasible: Mask
    cpu_seconds: Real
    statuses: NDArray[np.str_]
    errors: NDArray[np.str_]


def check_method(method: Method, draws: Draws) -> None:
    """Raise for a method that does not fit, before any time is spent on the others."""
    draws = draws[:1].through(**method.interface(draws.options))
    if method.is_solver:
        check_names("solver", [method.method], [*solver_names(draws.system), gradient_rule.NAME])
        solver_options(draws, method.method, method.options)
        if not acts(method, draws):
            return
    elif isinstance(method.method, str):
        gradient_rule.check_options(method.options)
    env = draws.make_env()
    for policy in method.policies:
        policy_maker(policy, method.options)(env)
        for space in ("observation_space", "action_space"):
            shape = getattr(getattr(policy, space, None), "shape", None)
            if shape not in (None, needed := getattr(env, f"single_{space}").shape):
                raise ValueError(
                    f"Its {space} has shape {shape}, but the environment's has {needed}. Give it "
                    "the options that it was trained with, as in Method(model, control='phases')."
                )


def run_method(method: Method, cases: Cases, workers: int, label: str | None) -> list[Runs]:
    """The runs of each training seed. Only solvers use `workers`: policies are batched."""
    cases = cases[: method.episodes].through(**method.interface(cases.options))
    if method.is_solver:
        task = functools.partial(_run_solver, method, find_solver(cases.system, method.method))
        size = SOLVES_PER_CHUNK if len(cases) >= 8 * SOLVES_PER_CHUNK else 1
        return [tree.concatenate(spread(task, cases, size, workers, label))]
    found = []
    for policy in method.policies:
        make_policy, at_once = _prepared(policy, method.options, cases)
        task = functools.partial(_play, make_policy=make_policy)
        found.append(tree.concatenate(spread(task, cases, at_once, 1, label)))
    return found


def charged(runs: Runs, cases: Cases) -> Runs:
    """Give each run without a score one that cannot flatter the method.

    That is the gap of a random design, or the method's own worst gap if that is larger.
    """
    missing = runs.errors != ""
    if not missing.any() or missing.all():
        return runs
    cases = cases[: missing.shape[-1]]
    chunks = cases.through(control="all").chunks()
    starts = np.concatenate([chunk.reset(chunk.make_env())[1]["score_db"] for chunk in chunks])
    worst = np.nanmax(runs.score_db - cases.oracle_db)
    charge = np.maximum(starts, cases.oracle_db + worst)
    score_db, cost_db = (np.where(missing, charge, own) for own in (runs.score_db, runs.cost_db))
    return dataclasses.replace(runs, score_db=score_db, cost_db=cost_db)


def acts(method: Method, draws: Draws) -> bool:
    """Whether a solver must go through the environment. Otherwise its design is priced as it is."""
    return draws.options.task == "track" or bool(method.settings)


def solver_options(draws: Draws, solver: str, options: dict[str, Any]) -> dict[str, Any]:
    tracking = draws.options.task == "track"
    own = {name: value for name, value in options.items() if name != "every" or not tracking}
    return informed_options(draws.system, draws.options, solver, own)


def _run_solver(method: Method, function: Solver, cases: Cases) -> Runs:
    name, system = method.method, cases.system
    adopt_solver(name, system, function)
    return (_walk if acts(method, cases) else _solve)(cases, name, method.options)


def _solve(cases: Cases, solver: str, options: dict[str, Any]) -> Runs:
    options = solver_options(cases, solver, options)
    truth, estimate = next(cases.instances())
    warm_up(cases.system, estimate[0], solver, options)

    def run(case: int) -> Runs:
        try:
            found = solve(cases.system, estimate[case], solver, seed=cases.seeds[case], **options)
            return priced(cases, truth[case], found)
        except Exception as error:
            return _unscored(_explained(error))

    return tree.concatenate([run(case) for case in range(len(cases))])


def priced(cases: Cases, truth: Instance, found: Any) -> Runs:
    """A solution's design, priced on the truth."""
    assessment = cases.system.assess(truth, found.design)
    if found.status is Status.FAILED or not np.isfinite(assessment.score_db):
        return _unscored("The solver found no usable design.", found.cpu_seconds)
    # A score charges for missed demands, but would reward, say, power beyond the limit.
    if assessment.feasible and cases.system.violation(truth, found.design) > 0:
        return _unscored("The design breaks a constraint.", found.cpu_seconds, Status.INFEASIBLE)
    return _one(
        assessment.score_db,
        assessment.cost_db,
        assessment.feasible,
        found.cpu_seconds,
        found.status,
        "",
    )


def _walk(cases: Cases, solver: str, options: dict[str, Any]) -> Runs:
    own = solver_options(cases, solver, options)
    warm_up(cases.system, next(cases[:1].instances())[1][0], solver, own)

    def run(case: Cases) -> Runs:
        timed = Timed(policy_maker(solver, {"seed": case.seeds[0]} | options))
        found = _play(case, timed.bind)
        if case.options.control == "phases":
            return found
        # A solver needs no observations, so the environment's time is not its own.
        return dataclasses.replace(found, cpu_seconds=np.array([timed.seconds]))

    return tree.concatenate([run(case) for case in cases.chunks(1)])


def _play(cases: Draws, make_policy: MakePolicy) -> Runs:
    try:
        found = play_draws(cases, make_policy)
    except Exception as error:
        if len(cases) == 1:
            return _unscored(_explained(error))
        return tree.concatenate([_play(case, make_policy) for case in cases.chunks(1)])
    statuses, errors = np.full(len(cases), PLAYED), np.full(len(cases), "")
    return Runs(found.score_db, found.cost_db, found.feasible, found.cpu_seconds, statuses, errors)


def _prepared(policy: Any, options: dict[str, Any], cases: Cases) -> tuple[MakePolicy, int | None]:
    """How to make the policy, warmed up, and how many cases it can play at once."""
    make_policy = policy_maker(policy, options)
    rehearsal = draw_cases(cases.system, cases.options, "validation", 2)
    if isinstance(policy, str) or is_agent(policy):
        _rehearse(rehearsal, make_policy)
        return make_policy, None
    if hasattr(policy, "predict") and _rehearse(rehearsal, make_policy):
        return make_policy, None
    unbatched = functools.partial(constant, Unbatched(policy))
    if _rehearse(rehearsal[:1], unbatched) or not hasattr(policy, "predict"):
        return unbatched, 1
    return make_policy, None


def _rehearse(draws: Draws, make_policy: MakePolicy) -> bool:
    """Whether the policy can play an episode. Imports and compilation then go untimed."""
    return not any(_play(draws, make_policy).errors)


def _one(*values: Any) -> Runs:
    return Runs(*(np.array([value]) for value in values))


def _unscored(error: str, seconds: float = np.nan, status: Status = Status.FAILED) -> Runs:
    return _one(np.nan, np.nan, False, seconds, status, error)


def _explained(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:300]
