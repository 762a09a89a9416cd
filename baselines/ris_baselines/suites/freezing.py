"""Solving an id's cases with more care than the live oracle can take, and storing the results."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from ris_baselines import ORACLE_VERSION
from ris_baselines.registry import find_solver, option_names
from ris_baselines.running.cases import Draws, fingerprint
from ris_baselines.running.evaluation import plan_cases
from ris_baselines.running.executor import spread
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.solution import Solution, Status
from ris_baselines.solving import lower_bound, solve
from ris_baselines.suites import (
    StaleSuiteError,
    Suite,
    stored_options,
    stored_parameters,
    suite_path,
)
from ris_gym import Instance, System, tree
from ris_gym.parts import find_part

STARTS = 256
"""More than any id's live oracle takes."""

_CASES_PER_SAVE = 8
_AGREEMENT_DB = 1e-6


def freeze(
    env_id: str, split: str, folder: Path, count: int | None = None, workers: int = 1
) -> Suite:
    """Write a suite. An interrupted run leaves a partial file, from which the next one goes on."""
    draws, path = plan_cases(env_id, {}, split, count), suite_path(env_id, split, folder)
    partial = path.with_suffix(".partial.npz")
    recipe = {
        "parameters": stored_parameters(draws),
        "oracle_version": ORACLE_VERSION,
        "options": _careful_options(draws.system),
    }
    bounded = split == "test" and find_part("bound", draws.system) is not None
    task = functools.partial(_solved, recipe=recipe, bounded=bounded)
    if options := stored_options(draws):
        recipe |= {"options": {}, "task_options": options}
        task = functools.partial(_played, recipe=recipe, bounded=split == "test")
    suite = _reusable(partial, recipe, draws) or _reusable(path, recipe, draws)
    remaining = draws[len(suite or ()) :]
    for part in spread(task, remaining, _CASES_PER_SAVE, workers, path.stem) if remaining else ():
        suite = part if suite is None else _extended(suite, part)
        suite.save(partial)
    assert suite is not None
    if partial.exists():
        suite.save(path)
        partial.unlink()
    return suite


def renew_bounds(env_id: str, suite: Suite, folder: Path) -> Suite:
    """Write a test suite again with today's lower bounds. Its designs stay as they are."""
    if np.isnan(suite.bounds).all():
        return suite
    draws = plan_cases(env_id, {}, "test", len(suite))
    bounds_db = np.concatenate([baselines_of(draws).bound_db(chunk) for chunk in draws.chunks()])
    suite = dataclasses.replace(suite, bounds=draws.system.cost_from_db(bounds_db))
    suite.save(suite_path(env_id, "test", folder))
    return suite


def _extended(suite: Suite, more: Suite) -> Suite:
    arrays = tree.concatenate(dataclasses.replace(part, recipe={}) for part in (suite, more))
    return dataclasses.replace(arrays, recipe=suite.recipe)


def _careful_options(system: System) -> dict[str, Any]:
    return {"starts": STARTS} if "starts" in option_names(find_solver(system, "oracle")) else {}


def _reusable(path: Path, recipe: dict[str, Any], draws: Draws) -> Suite | None:
    suite = Suite.load(path) if path.exists() else None
    if suite is None or suite.recipe != recipe or len(suite) > len(draws):
        return None
    try:
        suite.assess(draws[: len(suite)])
    except StaleSuiteError:
        return None
    return suite


def _solved(draws: Draws, recipe: dict[str, Any], bounded: bool) -> Suite:
    system, (batch, _) = draws.system, next(draws.instances())
    points, solutions, bounds = [], [], []
    for case, seed in enumerate(draws.seeds):
        instance = batch[case]
        solutions.append(_best(system, instance, seed, recipe["options"]))
        points.append(system.point(instance, solutions[-1].design))
        bounds.append(lower_bound(system, instance) if bounded else np.nan)
    statuses = np.array([solution.status for solution in solutions])
    suite = Suite(
        recipe, draws.seeds, fingerprint(batch), tree.stack(points), statuses, np.array(bounds)
    )
    lost = suite.assess(draws).score_db - [solution.score_db for solution in solutions]
    if lost.max() > _AGREEMENT_DB:
        raise ValueError(f"Storing only its free variables costs a design {lost.max():.2g} dB.")
    return suite


def _played(draws: Draws, recipe: dict[str, Any], bounded: bool) -> Suite:
    """Of an oracle that plays whole episodes, the actions are stored."""
    baselines, steps = baselines_of(draws), []
    env = draws.through(**baselines.oracle_interface() or {}).make_env()
    policy, (observations, _) = baselines.policy(ORACLE, {})(env), draws.reset(env)
    for _ in range(draws.options.horizon):
        steps.append(policy.predict(observations)[0])
        observations, *_ = env.step(steps[-1])
    statuses = np.where(env.task.outcome().feasible, Status.CONVERGED, Status.INFEASIBLE)
    bounds_db = baselines.bound_db(draws) if bounded else np.full(len(draws), np.nan)
    points, bounds = {"actions": np.stack(steps, 1)}, draws.system.cost_from_db(bounds_db)
    return Suite(recipe, draws.seeds, fingerprint(env.instance), points, statuses, bounds)


def _best(system: System, instance: Instance, seed: int, options: dict[str, Any]) -> Solution:
    """The live oracle's own answer is a candidate, so the suite is never the worse of the two."""
    live = solve(system, instance, seed=seed)
    if live.status is Status.OPTIMAL or not options:
        return live
    careful = solve(system, instance, seed=seed, **options)
    return min(live, careful, key=lambda solution: solution.score_db)
