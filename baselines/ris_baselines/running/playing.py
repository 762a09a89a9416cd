"""Playing a policy on fixed cases, natively batched."""

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_baselines.running.cases import Draws
from ris_gym import tree
from ris_gym.arrays import Mask, Real

MakePolicy = Callable[[Any], Any]
"""Given a vector environment, it returns something with `predict`."""


@dataclass(frozen=True, eq=False)
class Played:
    """A policy's result on each case: at the last step, or in `track` the mean over the steps.

    Attributes:
        score_db: The cost in dB, plus the charges for missed demands and for switching.
        cost_db: The cost alone.
        feasible: Whether every demand was met; in `track`, at every step.
        cpu_seconds: Each case's share of the time in `predict` and in the environment, which
            computes the observations and runs any inner method.
    """

    score_db: Real
    cost_db: Real
    feasible: Mask
    cpu_seconds: Real


def play_draws(draws: Draws, make_policy: MakePolicy) -> Played:
    """One episode on each case, in chunks that bound the memory and leave the results alone."""
    return tree.concatenate(_play_batch(chunk, make_policy) for chunk in draws.chunks())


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


def _play_batch(draws: Draws, make_policy: MakePolicy) -> Played:
    env = draws.make_env()
    policy = make_policy(env)
    began = time.process_time()
    observations, _ = draws.reset(env)
    state = None
    for step in range(draws.options.horizon):
        actions, state = predict(policy, observations, state, step == 0)
        observations, *_ = env.step(actions)
    seconds = np.full(len(draws), (time.process_time() - began) / len(draws))
    return Played(*env.task.outcome(), seconds)
