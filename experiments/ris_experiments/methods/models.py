"""Stable-Baselines3 models, other objects with `predict`, and functions, as methods."""

import contextlib
import copy
import functools
import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ris_baselines.binding import bind, was_normalized
from ris_baselines.running import marks
from ris_baselines.running.cases import Draws, draw_cases
from ris_baselines.running.playing import predict
from ris_baselines.running.runs import Run
from ris_experiments.methods.content import digest
from ris_experiments.methods.runner import Runner, kept_from
from ris_gym.arrays import Mask, Real
from ris_gym.tasks.deployment import Deployment
from ris_gym.tasks.recording import Recording

_TRAINING_STATE = ("env", "_vec_normalize_env", "_logger", "replay_buffer", "rollout_buffer")
"""What a Stable-Baselines3 model does not need to act, and cannot take to a worker."""

_SPACES = ("observation_space", "action_space")
_LOST_STATISTICS = (
    "It was trained under VecNormalize, but lacks the statistics, so it gets raw observations. "
    "Give Method(model, normalize='stats.pkl'), or normalize=False if only rewards were scaled."
)
_OTHER_WRAPPERS = (
    "It was trained under a wrapper that changes observations or actions, and is run without it. "
    "Give a function that does what the wrapper did."
)

Statistics = tuple[Real, Real, float]
"""The mean, the spread and the clipping limit of a wrapper that normalises observations."""


class ModelRunner(Runner):
    """A model that still holds its environment is run as it was trained."""

    def __init__(self, model: Any, normalize: Any = None) -> None:
        self.batched = hasattr(model, "predict")
        self.label = type(model).__name__ if self.batched else "function"
        self._takes_batches: bool | None = None if self.batched else False
        self._trained: Any = None
        self._sizes: dict[str, Any] = {}
        self._recordings: list[Recording] = []
        self._deployments: list[Deployment] = []
        wrappers = []
        self._is_sb3, self._told = hasattr(model, "get_vec_normalize_env"), normalize is not None
        if self._is_sb3:
            wrappers = self._inspect(model)
            model = copy.copy(model)
            vars(model).update(dict.fromkeys(_TRAINING_STATE))
        if normalize is not None:
            wrappers = [] if normalize is False else [_loaded(normalize)]
        self._model = model
        self._statistics = [_statistics(w) for w in wrappers if getattr(w, "norm_obs", True)]
        self.label += ", normalised" * bool(self._statistics)
        self.recorded = self._trained is not None

    def __getstate__(self) -> dict[str, Any]:
        """A worker has no need of the files that it was trained on."""
        return vars(self) | {"_recordings": [], "_deployments": []}

    def describe(self) -> dict[str, Any]:
        if self._is_sb3:
            return {"method": "model", "weights": digest(dict(self._model.policy.state_dict()))}
        return {"method": "model" if self.batched else "function"}

    def content(self, cases: Draws) -> Any:
        return self._model, self._statistics, self.interface(cases)

    @functools.cached_property
    def met(self) -> Real | None:
        if self._recordings or self._deployments:
            return marks.played_marks(self._recordings, self._deployments)
        return marks.training_marks(vars(self._trained) if self._trained else {}, validates=False)

    def interface(self, cases: Draws) -> dict[str, Any]:
        own, shared = self._trained, cases.options
        if own is None or (own.ages, own.reveals_channel) != (shared.ages, shared.reveals_channel):
            return {}
        return kept_from(own)

    def check(self, cases: Draws) -> None:
        env = cases[:1].make_env()
        spaces = {name: getattr(self._model, name, None) for name in _SPACES}
        shapes = [(name, getattr(space, "shape", None)) for name, space in spaces.items()]
        shapes += [("observation_space", mean.shape) for mean, _, _ in self._statistics]
        for name, shape in shapes:
            if shape not in (None, needed := getattr(env, f"single_{name}").shape):
                raise ValueError(
                    f"Its {name} has shape {shape}, but the environment's has {needed}. "
                    + self._advice(cases)
                )
        # A model from disk, or one whose environments are in other processes, has only its spaces.
        unexplained = ["action_space"] if self._told or self._statistics else _SPACES
        for name in unexplained if self._is_sb3 else ():
            if isinstance(spaces[name], Box) and spaces[name] != getattr(env, f"single_{name}"):
                self.notes = (_OTHER_WRAPPERS,)

    def run(self, cases: Draws) -> list[Run]:
        if self._takes_batches is None:
            rehearsal = draw_cases(cases.system, cases.options, "validation", 2)[[0, -1]]
            self._takes_batches = self._works(rehearsal, True) or not self._works(rehearsal, False)
        return self._play(cases, self._takes_batches)

    def _inspect(self, model: Any) -> list[Any]:
        """Read how it was trained, and return the wrappers that normalised its observations."""
        env, outer = model.get_env(), model.get_vec_normalize_env()
        wrappers = [] if outer is None else [outer]
        if was_normalized(model) and outer is None and not self._told:
            self.notes = (_LOST_STATISTICS,)
        with contextlib.suppress(Exception):  # It has no environment of ours, or that is closed.
            if env.has_attr("options") and env.has_attr("system"):
                (self._trained,), (system,) = (env.get_attr(k, 0) for k in ("options", "system"))
                self._sizes = {k: v for k, v in system.parameters().items() if k.startswith("num_")}
            binding = bind(env)
            wrappers = list({type(w): w for w in binding.normalizers}.values())
            self._recordings = [own for e in binding.batches if (own := e.task.world.recording)]
            self._deployments = [at for e in binding.batches if (at := e.task.world.deployment)]
            if binding.altered:
                self.notes = (_OTHER_WRAPPERS,)
        return wrappers

    def _advice(self, cases: Draws) -> str:
        other = [f"{k}={v}" for k, v in self._sizes.items() if getattr(cases.system, k, v) != v]
        if other:
            return f"It was trained with {', '.join(other)}, and its network keeps those sizes."
        if _OTHER_WRAPPERS in self.notes:
            return _OTHER_WRAPPERS
        belief = " If it was trained with BeliefGradient, give BeliefAgent(model, env_id)."
        return (
            "A plain network keeps the sizes that it was trained with, such as num_elements. If "
            "they are the same, give it the options of its training, as in Method(model, task=...)."
        ) + belief * (cases.options.task == "pilots")

    def _play(self, cases: Draws, in_batches: bool) -> list[Run]:
        policy = _Adapted(self._model, self._statistics, in_batches)
        chunks = cases.chunks(None if in_batches else 1)
        return [run for chunk in chunks for run in self.play(chunk, lambda env: policy)]

    def _works(self, cases: Draws, in_batches: bool) -> bool:
        try:
            return bool(self._play(cases, in_batches))
        except Exception:
            return False


class _Adapted:
    """It normalises, and if need be unbatches: a function meets whole episodes in turn."""

    def __init__(self, model: Any, statistics: list[Statistics], in_batches: bool) -> None:
        self._model, self._statistics, self._in_batches = model, statistics, in_batches

    def predict(self, observations: Real, state: Any, episode_start: Mask) -> tuple[Any, Any]:
        for mean, spread, limit in self._statistics:
            observations = np.clip((observations - mean) / spread, -limit, limit).astype(np.float32)
        if self._in_batches:
            return predict(self._model, observations, state, episode_start[0])
        if hasattr(self._model, "predict"):
            action, state = predict(self._model, observations[0], state, episode_start[0])
        else:
            action = self._model(observations[0])
        return np.asarray(action)[None], state


def _loaded(given: Any) -> Any:
    """A `VecNormalize`, or the file that its `save` wrote, which is a pickle."""
    if isinstance(given, str | os.PathLike):
        try:
            given = pickle.loads(Path(given).expanduser().read_bytes())
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{given} is not from VecNormalize.save: {error}") from None
    if not {"obs_rms", "norm_obs"} & getattr(given, "__dict__", {}).keys():
        raise ValueError(
            f"normalize must be a VecNormalize, its file, or False; got a {type(given).__name__}."
        )
    return given


def _statistics(wrapper: Any) -> Statistics:
    spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
    return wrapper.obs_rms.mean.copy(), spread, vars(wrapper).get("clip_obs", np.inf)
