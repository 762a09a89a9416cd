"""The episode: pilots under the agent's patterns, and then one design for data."""

import dataclasses
import math

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ris_gym import tree
from ris_gym.arrays import Complex, Real, abs_squared, to_db
from ris_gym.parts import find_part
from ris_gym.systems.base import System
from ris_gym.systems.records import Design, Instance, Point
from ris_gym.tasks.base import Info, Task
from ris_gym.tasks.layout import total_size
from ris_gym.tasks.pilots.options import PilotsOptions
from ris_gym.tasks.pilots.sounding import Received, Sounding, demands_of
from ris_gym.tasks.scene import Scene
from ris_gym.tasks.streams import Purpose


class Pilots(Task):
    """Each action sets the surface. All but the last are answered by pilots, and earn nothing.

    Until the last step the channel reaches a policy through the pilots alone.

    Attributes:
        sounding: What is public: the prior, the noise and the observation's code.
        point: The blocks' values, as last set.
    """

    options_class = PilotsOptions
    exposed = ("pilots",)

    options: PilotsOptions
    point: Point

    def __init__(self, system: System, options: PilotsOptions, count: int) -> None:
        super().__init__(system, options, count)
        self.sounding, self.first_score = Sounding(system, options), options.horizon
        self.controls, self.layout = self.sounding.controls, self.sounding.layout
        numbers = f"observed numbers at pilot_slots={options.pilot_slots}"
        self.check_size(total_size(self.layout.observation), numbers)
        self._start = system.start(np.ones((count, system.num_coordinates), dtype=complex))
        like = self._info(tree.stack([system.template]), tree.take(self._start, np.s_[:1]))
        self._blank = {k: np.zeros((count, *v.shape[1:]), v.dtype) for k, v in like.items()}

    def action_space(self) -> spaces.Space:
        return self.controls.space()

    def check(self, actions: ArrayLike, batch_shape: tuple[int, ...]) -> Real:
        return self.controls.check(actions, batch_shape)

    @property
    def pilots(self) -> Complex:
        """Those received so far, in the channels' units, shape (B, slots, K, M)."""
        return self._pilots[:, : self.time]

    @property
    def design(self) -> Design:
        """Until the last step, its closed-form fields are those of some unrelated channel."""
        known = self.world.truth if self._ended else tree.repeat(self.system.template, self.count)
        return self.system.complete(known, self.system.snap(self.point))

    def begin(self) -> Info:
        sounding, truth = self.sounding, self.world.truth
        shape = (self.count, sounding.slots, *truth.links.direct.shape[1:])
        # The noise of all slots is drawn now, and each slot's channels are added when it comes.
        self._pilots = self.streams.normal(Purpose.ERRORS, math.prod(shape[1:])).reshape(shape)
        self._pilots *= math.sqrt(sounding.noise_variance)
        self.point = self._start
        none = {name: self.point[name][:, None] for name in sounding.reflector.blocks}
        received = Received(self._pilots, none, demands_of(truth)).first(0)
        self._observation = sounding.encode(received).astype(np.float32)
        return self._blank

    def act(self, actions: Real) -> tuple[Real, Info]:
        truth, slot = self.world.truth, self.time
        self.point = self.controls.apply(self.point, actions, slot)
        self._observation[:, -1] = self.sounding.time_left(slot + 1)
        if slot < self.sounding.slots:
            self._listen(slot)
            return np.zeros(self.count), self._blank
        if self.options.control == "phases":
            self.point = find_part("descent", self.system)(self.system, truth, self.point)
        info = self._info(truth, self.point)
        return -self.in_reward_units(info["score_db"]), info

    def observe(self) -> Real:
        return self._observation.copy()

    def scene(self, slot: int) -> Scene:
        """Before the last step there is no score, and the picture shows the latest pilots."""
        scene = super().scene(slot)
        if self._ended:
            return dataclasses.replace(
                scene, scores=np.append([np.nan] * self.time, scene.scores[-1])
            )
        powers = abs_squared(self.pilots[slot, -1:]).mean(-1).sum(0) / self.sounding.noise_variance
        return dataclasses.replace(
            scene,
            label="pilot over noise (dB)",
            values=to_db(np.maximum(powers, 1e-3 if self.time else 1.0)),
            scores=np.full(self.time + 1, np.nan),
            feasible=True,
        )

    @property
    def _ended(self) -> bool:
        return self.time > self.sounding.slots

    def _listen(self, slot: int) -> None:
        sounding, reflector = self.sounding, self.sounding.reflector
        pattern = reflector.snap(self.point)
        self._pilots[:, slot] += reflector.cascade(self.world.truth.links, pattern).channels()
        parts = self.layout.split_observation(self._observation)
        scaled = self._pilots[:, slot] / math.sqrt(sounding.gain)
        parts["pilots"][:, slot] = sounding.encode_pilots(scaled)
        for name, block in reflector.blocks.items():
            parts[f"{name}.patterns"][:, slot] = block.encode(pattern[name])

    def _info(self, truth: Instance, point: Point) -> Info:
        system, share = self.system, self.options.data_share(self.system)
        info = self.info_of(system.assess(truth, system.complete(truth, system.snap(point))))
        if share < 1:
            info |= {name: info[name] * share for name in ("rate", "user_rates") if name in info}
            info |= {name: info[name] - to_db(share) for name in ("cost_db", "score_db")}
            info["cost"] = info["cost"] / share
        return info
