"""Unseen cases with the oracle's scores, and how a policy fares on them."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_baselines import suites
from ris_baselines.registry import find_solver, is_ours
from ris_baselines.running.cases import INTERFACE, Draws, draw_cases, interface_of
from ris_baselines.running.executor import Work, in_order
from ris_baselines.running.playing import MakePolicy, Played, play_draws
from ris_baselines.running.references import ORACLE, baselines_of
from ris_baselines.running.runs import Answers, Trial, answer_array, column, merits_of
from ris_gym import Links
from ris_gym.arrays import Mask, Real
from ris_gym.channels.sites.loading import open_site
from ris_gym.checks import counted
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.envs.relatives import id_part
from ris_gym.tasks.deployment import label_of, split_users


@dataclass(frozen=True, eq=False)
class Cases(Draws):
    """`Draws`, with what the oracle reaches on each true channel.

    Attributes:
        env_id: The full id.
        settings: The keywords of `gym.make` that were given.
        seed: That of the stream of cases.
        source: A sentence on where the cases came from.
        recipe: That of the frozen suite, or `None` if the oracle was run just now.
        oracle_db: The oracle's score.
        oracle_cost_db: Its cost, without any charge for a missed demand.
        oracle_feasible: Whether it met every demand.
        oracle_status: Why it stopped.
        oracle_seconds: Its CPU time, or NaN if it is stored.
        oracle_merit: Its figure of merit, or NaN if the system names none.
        bound_db: The stored lower bound on the cost, or NaN.
        oracle_answers: Its designs or actions, unless a frozen suite holds them.
    """

    env_id: str
    settings: dict[str, Any]
    seed: int
    source: str
    recipe: dict[str, Any] | None
    oracle_db: Real
    oracle_cost_db: Real
    oracle_feasible: Mask
    oracle_status: NDArray[np.str_]
    oracle_seconds: Real
    oracle_merit: Real
    bound_db: Real
    oracle_answers: Answers | None = None


@dataclass(frozen=True, eq=False)
class Outcomes(Played):
    """What was `Played`, with `gap_db`: each score minus the oracle's."""

    gap_db: Real


def load_cases(
    env_id: str,
    settings: Mapping[str, Any] | None = None,
    split: str = "test",
    count: int | None = None,
    seed: int = 0,
    *,
    workers: int = 1,
    progress: bool = False,
) -> Cases:
    """The frozen suite's cases if it applies, or else fresh ones, solved now by the oracle.

    Args:
        env_id: A full or short id.
        settings: Keywords of `gym.make`. A `split` among them picks that part of a file or site.
        split: "test" or "validation". The two share no case.
        count: By default 200 to test and 64 to validate, or all of a file's split.
        seed: Another seed gives other cases than the suite's.
        workers: The number of processes that run the oracle.
        progress: Whether a terminal shows a progress bar.
    """
    settings = dict(settings or {})
    env_id, draws = full_id(env_id), plan_cases(env_id, settings, split, count, seed)
    suite = suites.find_suite(env_id, split)
    obstacle = _obstacle(suite, draws, seed) or _other_oracle(env_id, draws)
    if suite is not None and obstacle is None:
        try:
            return _frozen(env_id, settings, split, draws, suite)
        except suites.StaleSuiteError as error:
            warnings.warn(f"{error} The oracle is run afresh.", stacklevel=2)
            obstacle = "its instances are no longer the ones that are drawn"
    baselines = baselines_of(draws)
    work, spans = (
        Work(Trial(baselines.oracle, draws, keeps_answers=True), draws.system),
        draws.spans(baselines.oracle_batch),
    )
    runs = list(in_order(work, spans, workers, "oracle" if progress else None))
    return Cases(
        **vars(draws),
        oracle_db=column(runs, "score_db"),
        oracle_cost_db=column(runs, "cost_db"),
        oracle_feasible=column(runs, "feasible"),
        oracle_status=column(runs, "status"),
        oracle_seconds=column(runs, "cpu_seconds"),
        oracle_merit=merits_of(draws.system, column(runs, "merit"), column(runs, "score_db")),
        env_id=env_id,
        settings=settings,
        seed=int(seed),
        source=_describe(draws, split, seed, obstacle),
        recipe=None,
        bound_db=np.full(len(draws), np.nan),
        oracle_answers=answer_array([run.answer for run in runs]),
    )


def stored_cases(env_id: str, draws: Draws, split: str, seed: int) -> Cases | None:
    """The frozen suite's cases, if it applies to these draws."""
    suite = suites.find_suite(env_id, split)
    if suite is None or _obstacle(suite, draws, seed) or _other_oracle(env_id, draws):
        return None
    return _frozen(env_id, {}, split, draws, suite)


def plan_cases(
    env_id: str, settings: Mapping[str, Any], split: str, count: int | None = None, seed: int = 0
) -> Draws:
    """The cases of `load_cases`, without the oracle."""
    system, options = configure_id(env_id, **settings)
    if options.source is not None and "split" not in settings:
        system, options = configure_id(env_id, **settings, split=split)
    return draw_cases(system, options, split, count, seed)


def play(cases: Cases, settings: Mapping[str, Any], make_policy: MakePolicy) -> Outcomes:
    """Play one episode on each case, natively batched.

    Args:
        cases: From `load_cases`.
        settings: Keywords of `gym.make`. Only those on how a method acts may differ from the
            cases' own.
        make_policy: Given a vector environment, it returns something with `predict`.
    """
    _check_same_world(cases, settings)
    played = play_draws(cases.through(**interface_of(settings)), make_policy)
    return Outcomes(**vars(played), gap_db=played.score_db - cases.oracle_db)


def _check_same_world(cases: Cases, settings: Mapping[str, Any]) -> None:
    own = vars(cases.options) | cases.system.parameters()
    others = {k: v for k, v in settings.items() if k not in (*INTERFACE, "split")}
    if others:
        system, options = configure_id(cases.env_id, **own | others)
        asked = vars(options) | system.parameters()
        for name in others:
            if asked[name] != own[name]:
                raise ValueError(f"{name} differs from that of the cases. Load cases for it.")


def _obstacle(suite: suites.Suite | None, draws: Draws, seed: int) -> str | None:
    """Why the frozen suite does not apply, if it does not."""
    if suite is None:
        return "this id has none"
    stored, asked = suite.recipe["parameters"], suites.stored_parameters(draws)
    changed = [name for name in asked | stored if stored.get(name) != asked.get(name)]
    changed += filter(None, [draws.options.source])
    changed += ["instance_seed"] * (draws.options.instance_seed is not None)
    stored, asked = suite.recipe.get("task_options", {}), suites.stored_options(draws)
    if stored.get("task") != asked.get("task"):
        return "it is for another task"
    changed += [k for k, value in asked.items() if stored.get(k) != value and k not in changed]
    if changed:
        return f"{', '.join(changed)} changed"
    if draws.options.ages and not stored:
        return "its channels do not age"
    if seed != 0:
        return "its seed is 0"
    return f"it has only {len(suite)}" if len(draws) > len(suite) else None


def _other_oracle(env_id: str, draws: Draws) -> str | None:
    """A user's oracle, of a system or a task, gives way only to a suite of the user's own id."""
    if not env_id.startswith("ris_gym/") and id_part("suite", env_id, inherit=False):
        return None
    oracles = find_solver(draws.system, ORACLE), baselines_of(draws).oracle
    return None if all(map(is_ours, oracles)) else "it holds another oracle's designs"


def _frozen(
    env_id: str, settings: dict[str, Any], split: str, draws: Draws, suite: suites.Suite
) -> Cases:
    count, assessment = len(draws), suite.assess(draws)
    some = f"All {count}" if count == len(suite) else f"The first {count} of the {len(suite)}"
    return Cases(
        **vars(draws),
        env_id=env_id,
        settings=settings,
        seed=0,
        source=f"{some} instances of the frozen {split} suite.",
        recipe=suite.recipe,
        oracle_db=assessment.score_db,
        oracle_cost_db=assessment.cost_db,
        oracle_feasible=assessment.feasible,
        oracle_status=suite.statuses[:count],
        oracle_seconds=np.full(count, np.nan),
        oracle_merit=draws.system.merit_from_db(assessment.score_db),
        bound_db=draws.system.cost_to_db(suite.bounds[:count]),
    )


def _describe(draws: Draws, split: str, seed: int, obstacle: str | None) -> str:
    options, count = draws.options, len(draws)
    if options.instance_seed is not None:
        return (
            f"{counted(count, 'episode')} on the one instance of "
            f"instance_seed={options.instance_seed}, which can say nothing of other channels."
        )
    if options.site is not None:
        site = open_site(options.site)
        users = split_users(site, options.split)
        surfaces = counted(len(np.unique(site.surface_of[users])), "surface")
        return (
            f"{counted(count, 'episode')} from seed {seed}, drawn among "
            f"{counted(len(users), 'user')} at {surfaces} of {label_of(options.site)} "
            f"(split={options.split!r}). The intervals hold for these users alone."
        )
    if options.channel_file is None or draws.samples is None:
        what = counted(count, f"fresh {split} instance")
        if options.ages:
            what = counted(count, f"fresh {split} trajectory", f"fresh {split} trajectories")
            what += f" of {counted(options.horizon, 'step')}"
        return (
            f"{what} from seed {seed}, solved now by the oracle. "
            f"The frozen suite does not apply: {obstacle}."
        )
    file = options.channel_file
    name = "the given channels" if isinstance(file, Links) else os.path.basename(file)
    what = counted(count, "sample")
    if options.ages:
        what = f"{counted(count, 'run')} of {counted(options.horizon, 'sample')}"
    last = draws.samples[-1] + options.span - 1
    return (
        f"{what} of {name}, each once, from sample {draws.samples[0]} to {last} "
        f"(split={options.split!r}; the first 70% of a file train, the next 10% validate and the "
        "last 20% test)."
    )
