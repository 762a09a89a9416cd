"""Playing a policy on fixed cases, natively batched."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_baselines.running.cases import Draws
from ris_baselines.running.clock import Stopwatch
from ris_baselines.running.runs import ACTIONS, DESIGN, PLAYED, Run, answered, runs_of
from ris_gym import tree
from ris_gym.arrays import Mask, Real
from ris_gym.envs.vector import RISVectorEnv
from ris_gym.tasks.oneshot import OneShot
from ris_gym.tasks.refine import Refine

MakePolicy = Callable[[Any], Any]
"""Given a vector environment, it returns something with `predict`."""


@dataclass(frozen=True, eq=False)
class Played:
    """A policy's result on each case, as its task sums up an episode.

    Attributes:
        score_db: The cost in dB, plus the charges for missed demands and for switching.
        cost_db: The cost alone.
        feasible: Whether every demand was met; in `track`, at every step.
        cpu_seconds: Each case's share of the time in `predict` and in the environment, which
            computes the observations and runs any inner method.
        merit: The system's figure of merit, or NaN if it names none.
    """

    score_db: Real
    cost_db: Real
    feasible: Mask
    cpu_seconds: Real
    merit: Real


def play_draws(draws: Draws, make_policy: MakePolicy, observes: bool = True) -> Played:
    """One episode on each case, in chunks that bound the memory and leave the results alone.

    The environment's time is not charged to a policy that never `observes`, such as a solver.
    """
    chunks = draws.chunks()
    return tree.concatenate(_play_batch(c, c.make_env(), make_policy, observes) for c in chunks)


def play_runs(draws: Draws, make_policy: MakePolicy, observes: bool = True) -> list[Run]:
    """The same as runs, each with its actions, or with its last design if only that is scored."""
    runs = []
    for chunk in draws.chunks():
        env = chunk.make_env()
        taken = None if type(env.task) in (Refine, OneShot) else list[Real]()
        played = _play_batch(chunk, env, make_policy, observes, taken)
        own = runs_of(PLAYED, *vars(played).values())
        if taken is None:
            own = answered(own, DESIGN, env.design)
        elif taken[0].dtype != object:  # A user's task may take actions that are no array.
            own = answered(own, ACTIONS, np.stack(taken, 1))
        runs += own
    return runs


def predict(policy: Any, observations: Real, state: Any, first: bool) -> tuple[Any, Any]:
    """Call `predict` with those arguments of Stable-Baselines3's that it takes."""
    offered = {
        "state": state,
        "episode_start": np.full(observations.shape[:-1] or 1, first),
        "deterministic": True,
    }
    taken = inspect.signature(policy.predict).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values()):
        offered = {name: value for name, value in offered.items() if name in taken}
    answer = policy.predict(observations, **offered)
    return answer if isinstance(answer, tuple) else (answer, None)


def _play_batch(
    draws: Draws,
    env: RISVectorEnv,
    make_policy: MakePolicy,
    observes: bool,
    taken: list[Real] | None = None,
) -> Played:
    policy, state = make_policy(env), None
    whole, deciding = Stopwatch(), 0.0
    observations, _ = draws.reset(env)
    for step in range(draws.options.horizon):
        stopwatch = None if observes else Stopwatch()
        actions, state = predict(policy, observations, state, step == 0)
        deciding += stopwatch.seconds if stopwatch else 0
        observations, *_ = env.step(actions)
        if taken is not None:
            taken.append(np.asarray(actions).copy())
    seconds = whole.seconds if observes else deciding
    return Played(*env.task.outcome(), np.full(len(draws), seconds / len(draws)), env.task.merit())
