"""Wrappers that keep a belief and show its gradient, which a stock policy can learn to follow."""

import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ris_baselines.binding import bind
from ris_baselines.pilots.bayes import belief_of, fixed_count
from ris_baselines.pilots.costs import solve_blocks
from ris_baselines.pilots.fitting import FITTED_COMPONENTS
from ris_baselines.pilots.prior import Prior
from ris_baselines.pilots.steps import with_other_blocks
from ris_gym import tree
from ris_gym.arrays import Mask, Real
from ris_gym.checks import Count, coerce
from ris_gym.envs.registry import full_id
from ris_gym.systems.observing import LIMIT
from ris_gym.systems.records import Point
from ris_gym.tasks.controls import checked_actions
from ris_gym.tasks.layout import Shapes, split, total_size
from ris_gym.tasks.pilots import Pilots, Received

_SHARPNESS = 2.0
_FIRST_MOVE, _LAST_MOVE = 1.5, 0.6
"""The longest move of a coordinate, as a share of its block's `steps[0]`."""


class _View(NamedTuple):
    """What the belief says of the present design: the observation, and the smoothed cost in dB."""

    received: Received
    design: Point
    scenarios: Any
    observed: Real
    cost_db: Real


class _Guide:
    """Turns raw observations into gradients, and moves into actions. It holds no episode."""

    def __init__(self, task: Any, fixed_slots: int | None) -> None:
        if not isinstance(task, Pilots):
            raise ValueError(f"A belief needs task='pilots', got task={task.options.task!r}.")
        self.sounding, self._prior = task.sounding, Prior(task.sounding)
        self._belief = belief_of(self._prior, usual=FITTED_COMPONENTS)
        self.fixed = fixed_count(
            self._belief, self.sounding, coerce("fixed_slots", fixed_slots, Count | None)
        )
        self.opening, self._start = self._belief.opening(self.fixed), self._prior.statistical()
        self._blocks = self.sounding.reflector.blocks
        self._shapes: Shapes = {
            name: (block.size, block.width) for name, block in self._blocks.items()
        }
        self._moves = np.geomspace(_FIRST_MOVE, _LAST_MOVE, self.sounding.slots + 1 - self.fixed)
        size = total_size(self._shapes)
        self.action_space = gym.spaces.Box(-1.0, 1.0, (size + 1,), np.float32)
        self.observation_space = gym.spaces.Box(-LIMIT, LIMIT, (size + 1,), np.float32)

    def view(self, received: Received) -> _View:
        cost, reflector, count = self._prior.cost, self.sounding.reflector, len(received)
        design = tree.take(received.patterns, np.s_[:, -1])
        if received.slots == self.fixed:
            design = tree.repeat(self._start, count)
        scenarios = self._belief.posterior(received).summary()
        channels, to_coefficients = scenarios(self._coefficients(design))
        demands = tree.take(received.demands, np.s_[:, None, None])
        others = solve_blocks(cost, demands, channels)
        log_terms, pullback = cost.linearize(demands, channels, others)
        values, weights = cost.system.pool(log_terms, _SHARPNESS)
        gradients = reflector.gradients(design, to_coefficients(pullback(weights)[0])[:, 0])
        columns = []
        for name, block in self._blocks.items():
            downhill = block.descent(design[name], gradients[name])[..., : block.width]
            downhill = downhill.reshape(count, -1)
            columns.append(downhill / np.sqrt((downhill**2).mean(1, keepdims=True) + 1e-24))
        columns.append(np.full((count, 1), 1 - (received.slots - self.fixed) / len(self._moves)))
        observed = np.concatenate(columns, 1).clip(-LIMIT, LIMIT).astype(np.float32)
        log_cost = values[:, 0].mean(1, dtype=float)
        cost_db = cost.system.cost_to_db(1.0) + 10 / math.log(10) * log_cost
        return _View(received, design, scenarios, observed, cost_db)

    def moved(self, view: _View, actions: Any, batch_shape: tuple[int, ...]) -> Point:
        received = view.received
        checked = checked_actions(actions, (*batch_shape, total_size(self._shapes) + 1))
        steps = ((checked[..., :-1] + 2 * checked[..., -1:]) * view.observed[:, :-1]).clip(-1, 1)
        moves = split(steps * self._moves[received.slots - self.fixed], self._shapes)
        point = {
            k: b.snap(b.move(view.design[k], b.steps[0] * moves[k]))
            for k, b in self._blocks.items()
        }
        if received.slots < self.sounding.slots or self.sounding.options.control == "phases":
            return point
        channels = view.scenarios(self._coefficients(point))[0][:, 0, 0]
        return with_other_blocks(self._prior, received, point, channels)

    def _coefficients(self, design: Point) -> Any:
        return self.sounding.reflector.coefficients(design).astype(np.complex64)[:, None]


class _Guided:
    """What both wrappers do, on a batch."""

    env: Any
    _view: _View | None = None

    def _attach(self, env: Any, fixed_slots: int | None) -> None:
        binding = bind(env)
        if binding.reshaped or binding.rescaled or len(binding.batches) > 1:
            raise ValueError("env must be one environment, with its own observations and actions.")
        self._episodes, self._fixed_slots = binding.batches[0], fixed_slots
        self._guide = _Guide(self._episodes.task, fixed_slots)

    def _open(self, info: dict[str, Any], shape: tuple[int, ...]) -> tuple[Real, dict[str, Any]]:
        """After a reset, play the fixed patterns."""
        task: Any = self._episodes.task
        if task.sounding is not self._guide.sounding:
            self._guide = _Guide(task, self._fixed_slots)
        task.options.require("a reward from the belief, which is in dB,", reward="db")
        for slot in range(self._guide.fixed):
            actions = task.sounding.action(tree.take(self._guide.opening, slot), task.count)
            self.env.step(actions.reshape(*shape, -1))
        return self._look().observed, info

    def _advance(self, actions: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
        """Each step earns the fall in the belief's cost, and the last one that cost's error."""
        if (before := self._view) is None:
            raise gym.error.ResetNeeded("There is no episode under way. Call reset() first.")
        chosen = self._guide.sounding.action(
            self._guide.moved(before, actions, shape), len(before.observed)
        )
        _, rewards, terminated, truncated, info = self.env.step(chosen.reshape(*shape, -1))
        if np.any(terminated | truncated):
            self._view = None
            return 0 * before.observed, rewards + before.cost_db, terminated, truncated, info
        view = self._look()
        return view.observed, rewards + before.cost_db - view.cost_db, terminated, truncated, info

    def _look(self) -> _View:
        self._view = self._guide.view(self._guide.sounding.read(self._episodes.observation))
        return self._view


class BeliefGradient(_Guided, gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Play the fixed patterns of `bayes`, then show the agent a belief's gradient.

    The observation is the direction in which the belief's cost falls fastest, at an RMS of one, and
    the time left. Each element steps by a multiple of its slope: its own entry of the action, plus
    twice the last entry, which all share. The design starts as the `statistical` one, and each
    result is the next probe or, at the last step, the design for data. Rewards are the falls in the
    belief's cost, so they reveal nothing more, and add up to a constant minus the score.

    Args:
        env: A single environment with `task="pilots"`.
        fixed_slots: How many slots have fixed patterns. By default as many as in `bayes`.
    """

    def __init__(self, env: gym.Env, fixed_slots: int | None = None) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError("env must be a single environment. Use VectorBeliefGradient.")
        gym.utils.RecordConstructorArgs.__init__(self, fixed_slots=fixed_slots)
        gym.Wrapper.__init__(self, env)
        self._attach(env, fixed_slots)
        self.observation_space = self._guide.observation_space
        self.action_space = self._guide.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observed, info = self._open(self.env.reset(seed=seed, options=options)[1], ())
        return observed[0].copy(), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observed, rewards, terminated, truncated, info = self._advance(action, ())
        return observed[0].copy(), rewards.item(), terminated, truncated, info


class VectorBeliefGradient(_Guided, gym.vector.VectorWrapper):
    """`BeliefGradient` for an environment from `gym.make_vec`, in either autoreset mode."""

    def __init__(self, env: gym.vector.VectorEnv, fixed_slots: int | None = None) -> None:
        if not isinstance(env, gym.vector.VectorEnv):
            raise ValueError("env must be natively batched. Wrap a single one in BeliefGradient.")
        gym.vector.VectorWrapper.__init__(self, env)
        self._attach(env, fixed_slots)
        self.single_observation_space = self._guide.observation_space
        self.single_action_space = self._guide.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return self._open(self.env.reset(seed=seed, options=options)[1], (self.num_envs,))

    def step(self, actions: Any) -> tuple[Any, Real, Mask, Mask, dict[str, Any]]:
        if self._episodes.done:
            observed, info = self.reset()
            ended = np.zeros(self.num_envs, bool)
            return observed, np.zeros(self.num_envs), ended, ended.copy(), info
        observed, rewards, terminated, truncated, info = self._advance(actions, (self.num_envs,))
        if "final_obs" in info:
            info["final_obs"] = np.fromiter(observed, dtype=object, count=self.num_envs)
            observed, info = self._open(info, (self.num_envs,))
        return observed, rewards, terminated, truncated, info


class BeliefAgent:
    """A model that was trained under `BeliefGradient`, as an agent for `compare` and `sweep`.

    Args:
        model: Anything with `predict` that takes a batch of the wrapper's observations.
        env_id: The id that it was trained on.
        fixed_slots: The wrapper's.
        **settings: The keywords of `gym.make` that it was trained with.
    """

    def __init__(
        self, model: Any, env_id: str, fixed_slots: int | None = None, **settings: Any
    ) -> None:
        if not hasattr(model, "predict"):
            raise ValueError(f"model must have a predict method, got a {type(model).__name__}.")
        self.env_id, self.settings, self.fixed_slots = full_id(env_id), settings, fixed_slots
        self.label = f"{type(model).__name__} on the belief's gradient"
        # Only the policy of a Stable-Baselines3 model can be taken to a worker.
        self.model = model.policy if hasattr(model, "get_vec_normalize_env") else model

    def bind(self, env: Any) -> "_BoundBeliefAgent":
        """Something whose `predict` takes that environment's own observations."""
        return _BoundBeliefAgent(_Guide(bind(env).batches[0].task, self.fixed_slots), self.model)


class _BoundBeliefAgent:
    def __init__(self, guide: _Guide, model: Any) -> None:
        self._guide, self._model = guide, model

    def predict(self, observation: Any, *unused: Any, **more: Any) -> tuple[NDArray[Any], None]:
        return self._guide.sounding.answer(self._choose, observation), None

    def _choose(self, received: Received) -> Point:
        if received.slots < self._guide.fixed:
            return tree.take(self._guide.opening, received.slots)
        view = self._guide.view(received)
        actions, _ = self._model.predict(view.observed, deterministic=True)
        return self._guide.moved(view, actions, (len(received),))
