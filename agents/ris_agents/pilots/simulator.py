"""Episodes of pilots in torch, through which a loss can be back-propagated to every pattern."""

import math
from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor

from ris_agents.tensors import to_torch
from ris_baselines.pilots import fitting
from ris_baselines.pilots.costs import channel_cost, solve_blocks
from ris_gym import Phases, limits, tree
from ris_gym.arrays import complex_normal, to_numpy
from ris_gym.checks import Range, Seed, coerce
from ris_gym.envs.registry import configure_id
from ris_gym.systems.records import Point
from ris_gym.tasks.layout import total_size
from ris_gym.tasks.pilots import PilotsOptions, Received, Sounding
from ris_gym.tasks.pilots.sounding import demands_of

SHARPNESS = 16.0
_DECIBELS_PER_NEPER = 10 / math.log(10)


class DifferentiablePilots:
    """A batch of episodes whose observations and score are differentiable in the actions.

    Observations and actions are those of the environment, as tensors. So a network that is trained
    here plays there. With a `channel_file` or a `site` it draws from the training split.

    Args:
        env_id: An id whose task, after `settings`, is "pilots".
        num_envs: The number of episodes in the batch.
        seed: That of the draws.
        **settings: System parameters and environment options.

    Attributes:
        layout: The names and shapes within observations and actions.
        slots: The number of pilot steps.
        received: What the observations encode.
    """

    received: Received

    def __init__(
        self, env_id: str, num_envs: int, seed: int | None = None, **settings: Any
    ) -> None:
        system, options = configure_id(env_id, **settings)
        if not isinstance(options, PilotsOptions):
            raise ValueError(f"This needs task='pilots', got task={options.task!r}.")
        if "split" in settings:
            options.require("training, which must not meet the other samples,", split="train")
        options.require("back-propagation", action="continuous", reward="db", instance_seed=None)
        self.sounding = sounding = Sounding(system, options)
        self.layout, self.slots = sounding.layout, sounding.slots
        most = limits.MAX_BATCH_ENTRIES // (system.num_coefficients * self.slots)
        self.num_envs = coerce("num_envs", num_envs, Annotated[int, Range(1, max(most, 1))])
        self._cost = channel_cost(sounding)
        self._rng = np.random.default_rng(coerce("seed", seed, Seed | None))

    def reset(self, seed: int | None = None) -> Tensor:
        """Draw new channels, and return the first observations."""
        self.draw(seed)
        return self.sounding.encode(self.received)

    def step(self, actions: Tensor) -> Tensor:
        """Send one slot of pilots under the actions' patterns, and return the observations."""
        self.send(tree.take(self._point(actions), np.s_[:, None]))
        return self.sounding.encode(self.received)

    def score(self, actions: Tensor) -> Tensor:
        """Each episode's smoothed score in dB if these were its last actions.

        A maximum over devices is softened to a norm of order 16. With `control="phases"` the other
        blocks take a few quick steps. So this is a little above the environment's score.
        """
        return self.score_of(self._point(actions))

    # The same, on blocks' values in place of flat vectors.

    def draw(self, seed: int | None = None) -> None:
        if seed is not None:
            self._rng = np.random.default_rng(coerce("seed", seed, Seed))
        sounding, count = self.sounding, self.num_envs
        instances = sounding.sample(self._rng, count)
        links = to_torch(fitting.in_units(sounding, instances.links))
        device_ris, ris_ap = sounding.reflector.repeated(links)
        self._direct, self._demands = links.direct, demands_of(instances)
        self._device_ris, self._ris_ap = device_ris, ris_ap
        noise = complex_normal(self._rng, count, self.slots, *links.direct.shape[1:])
        self._noise = to_torch(noise * sounding.noise**0.5)
        blocks = sounding.reflector.blocks.items()
        none = {name: np.zeros((count, 0, *b.shape), b.dtype) for name, b in blocks}
        self.received = Received(self._noise[:, :0], *to_torch((none, self._demands)))

    def send(self, patterns: Point) -> None:
        """Several slots at once: each block's values are (B, t, ...), or (1, t, ...) for all."""
        patterns, before = self.sounding.reflector.snap(patterns), self._started()
        channels = self._channels(patterns)
        if before.slots + channels.shape[1] > self.slots:
            raise ValueError(f"All {self.slots} slots are used. Call score(), and then reset().")
        pilots = channels + self._noise[:, before.slots : before.slots + channels.shape[1]]
        patterns = {k: v.expand(self.num_envs, *v.shape[1:]) for k, v in patterns.items()}
        joined = tree.map_arrays(
            lambda *parts: torch.cat(parts, 1), (before.pilots, before.patterns), (pilots, patterns)
        )
        self.received = Received(*joined, before.demands)

    def score_of(self, point: Point) -> Tensor:
        """With `control="phases"`, values of the other blocks are one more start for them."""
        self._started()
        cost, system, reflector = self._cost, self.sounding.system, self.sounding.reflector
        channels = self._channels(tree.take(reflector.snap(point), np.s_[:, None]))[:, 0]
        # The system is asked for its gradient in NumPy, so it need not be written for tensors.
        fixed = channels.numpy(force=True)
        others = {name: to_numpy(point[name]) for name in cost.blocks if name in point}
        solved = self.sounding.options.control == "phases"
        if solved:
            others = solve_blocks(cost, self._demands, fixed, *[others] * bool(others))
        log_terms, pullback = cost.linearize(self._demands, fixed, others)
        values, weights = system.pool(log_terms, SHARPNESS)
        by_channels, by_blocks = pullback(weights)
        change = _inner(by_channels, channels)
        for name, block in ({} if solved else cost.blocks).items():
            angles = isinstance(block, Phases)
            slope = block.chain(others[name], by_blocks[name]) if angles else by_blocks[name]
            change = change + _inner(slope, point[name])
        charge = system.cost_to_db(1 / self.sounding.options.data_share(system))
        return _DECIBELS_PER_NEPER * (to_torch(values) + (change - change.detach())) + charge

    def _channels(self, patterns: Point) -> Tensor:
        coefficients = self.sounding.reflector.coefficients(patterns)
        onward = (coefficients[:, :, None] * self._ris_ap[:, None]).flatten(1, 2)
        reflected = (onward @ self._device_ris.mT).unflatten(1, (coefficients.shape[1], -1))
        return self._direct[:, None] + reflected.mT

    def _point(self, actions: Tensor) -> Point:
        shape = self.num_envs, total_size(self.layout.action)
        if not (
            torch.is_tensor(actions) and actions.is_floating_point() and actions.shape == shape
        ):
            found = tuple(actions.shape) if torch.is_tensor(actions) else type(actions).__name__
            raise ValueError(f"actions must be a real tensor of shape {shape}, got {found}.")
        if actions.isnan().any():
            raise ValueError("actions have a NaN.")
        parts = self.layout.split_action(actions.float().clamp(-1, 1))
        return {name: b.decode(parts[name]) for name, b in self.sounding.controls.blocks.items()}

    def _started(self) -> Received:
        if "received" not in vars(self):
            raise ValueError("There is no episode yet. Call reset() first.")
        return self.received


def _inner(slope: Any, values: Tensor) -> Tensor:
    return (to_torch(slope).conj() * values).real.flatten(1).sum(1)
