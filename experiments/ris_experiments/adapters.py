"""Every kind of policy as something that a batch of cases can be played with."""

import functools
import time
from typing import Any

import numpy as np

from ris_baselines import BaselinePolicy
from ris_baselines.running.playing import MakePolicy, predict
from ris_experiments.methods import is_agent
from ris_gym.arrays import Mask, Real


def policy_maker(policy: Any, options: dict[str, Any]) -> MakePolicy:
    if isinstance(policy, str):
        return functools.partial(BaselinePolicy, solver=policy, **options)
    if is_agent(policy):
        return policy.bind
    return functools.partial(constant, policy)


def constant(policy: Any, env: Any) -> Any:
    return policy


class Unbatched:
    """A function, or a `predict`, of one observation, for a batch of one.

    It meets whole episodes in turn, so it may remember earlier steps.
    """

    def __init__(self, policy: Any) -> None:
        self._policy = policy

    def predict(self, observations: Real, state: Any, episode_start: Mask) -> tuple[Any, Any]:
        (observation,) = observations
        if hasattr(self._policy, "predict"):
            action, state = predict(self._policy, observation, state, episode_start[0])
        else:
            action = self._policy(observation)
        return np.asarray(action)[None], state


class Timed:
    """A policy, with the processor time that its own decisions have taken."""

    def __init__(self, make_policy: MakePolicy) -> None:
        self._make_policy, self.seconds = make_policy, 0.0

    def bind(self, env: Any) -> "Timed":
        self._policy = self._make_policy(env)
        return self

    def predict(self, observations: Real) -> Any:
        began = time.process_time()
        answer = self._policy.predict(observations)
        self.seconds += time.process_time() - began
        return answer
