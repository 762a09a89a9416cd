"""Users' policies as methods: agents, objects with `predict`, and functions."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from ris_baselines.running.cases import Draws, draw_cases, interface_of
from ris_baselines.running.playing import MakePolicy, predict
from ris_baselines.running.runs import Run
from ris_experiments.methods.runner import Runner
from ris_gym.arrays import Mask, Real
from ris_gym.tasks.options import Options

_TRAINING_STATE = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
"""What a Stable-Baselines3 model does not need to act, and cannot take to a worker."""


def is_agent(policy: Any) -> bool:
    return all(hasattr(policy, name) for name in ("bind", "env_id", "settings", "label"))


class AgentRunner(Runner):
    """It plays with the options that it was trained with."""

    def __init__(self, agent: Any) -> None:
        self.agent, self.label = agent, str(agent.label)
        spec = gym.registry.get(agent.env_id)
        preset = {} if spec is None else spec.kwargs.get("preset", {})
        self._trained = Options.parse(interface_of(preset | dict(agent.settings)))

    def describe(self) -> dict[str, Any]:
        return {"method": "agent", "options": {}}

    def interface(self, cases: Draws) -> dict[str, Any]:
        return _kept_from(self._trained)

    def make_policy(self, cases: Draws) -> MakePolicy:
        return self.agent.bind


class ModelRunner(Runner):
    """An object with `predict`, or a function of one observation."""

    def __init__(self, model: Any) -> None:
        self.batched = hasattr(model, "predict")
        self.label = type(model).__name__ if self.batched else "function"
        if hasattr(model, "get_vec_normalize_env"):
            model = copy.copy(model)
            vars(model).update(dict.fromkeys(_TRAINING_STATE))
        self.model = model
        self._takes_batches: bool | None = None if self.batched else False

    def describe(self) -> dict[str, Any]:
        return {"method": "model" if self.batched else "function"}

    def check(self, cases: Draws) -> None:
        env = cases[:1].make_env()
        for space in ("observation_space", "action_space"):
            shape = getattr(getattr(self.model, space, None), "shape", None)
            if shape not in (None, needed := getattr(env, f"single_{space}").shape):
                raise ValueError(
                    f"Its {space} has shape {shape}, but the environment's has {needed}. Give it "
                    "the options that it was trained with, as in Method(model, control='phases')."
                )

    def run(self, cases: Draws) -> list[Run]:
        if self._takes_batches is None:
            rehearsal = draw_cases(cases.system, cases.options, "validation", 2)
            self._takes_batches = self._works(rehearsal, True) or not self._works(rehearsal, False)
        return self._play(cases, self._takes_batches)

    def _play(self, cases: Draws, in_batches: bool) -> list[Run]:
        policy = self.model if in_batches else _Unbatched(self.model)
        chunks = cases.chunks(None if in_batches else 1)
        return [run for chunk in chunks for run in self.play(chunk, lambda env: policy)]

    def _works(self, cases: Draws, in_batches: bool) -> bool:
        try:
            return bool(self._play(cases, in_batches))
        except Exception:
            return False


class _Unbatched:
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


def _kept_from(trained: Options) -> dict[str, Any]:
    """No score depends on the reward. On a moving channel the cases set the horizon."""
    dropped = {"reward", *trained.dictated, *["horizon"] * trained.ages}
    return {k: v for k, v in interface_of(vars(trained)).items() if k not in dropped}
