"""What is public about an episode of pilots: the prior, the noise, and the observation's code."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import tree
from ris_gym.arrays import (
    Array,
    Complex,
    Real,
    abs_squared,
    as_pairs,
    at_least,
    from_pairs,
    is_complex,
    like,
    namespace,
)
from ris_gym.checks import check_array
from ris_gym.systems.base import System
from ris_gym.systems.observing import LIMIT, LOG_SCALE
from ris_gym.systems.records import Instance, Point
from ris_gym.tasks.controls import AbsoluteControls, Controls, DiscreteControls
from ris_gym.tasks.deployment import Deployment
from ris_gym.tasks.layout import Layout, total_size
from ris_gym.tasks.pilots.options import PilotsOptions
from ris_gym.tasks.pilots.reflector import Reflector, with_links
from ris_gym.tasks.recording import Recording

Demands = dict[str, Any]
"""An instance's arrays other than its channels, by dotted path."""

_COMPRESSION = 2.0
"""A pilot of size r is observed at asinh(r)/2, which reaches the limit of 10 at 167 dB."""

_GAIN_DRAWS, _GAIN_ENTRIES = 256, 2**20


@dataclass(frozen=True, eq=False)
class Received:
    """All that a batch of policies knows after t slots, as arrays or as tensors.

    Attributes:
        pilots: Shape (B, t, K, M), over the square root of `Sounding.gain`.
        patterns: The value of each of the surface's blocks in each slot, shape (B, t, ...).
        demands: Each of shape (B, ...).
    """

    pilots: Array
    patterns: Point
    demands: Demands

    @property
    def slots(self) -> int:
        return int(self.pilots.shape[1])

    def __len__(self) -> int:
        return len(self.pilots)

    def first(self, slots: int) -> "Received":
        """What was known after fewer slots."""
        patterns = {name: values[:, :slots] for name, values in self.patterns.items()}
        return Received(self.pilots[:, :slots], patterns, self.demands)


class Sounding:
    """The side of the task that knows no channel. Baselines and agents are given nothing else.

    Attributes:
        reflector: The surface.
        controls: What actions mean.
        layout: The names and shapes within observations and actions.
        recording: With a channel file, its training split, whichever split is played.
        deployment: The same with a site.
        noise_variance: That of each received channel, in the channels' units.
    """

    def __init__(self, system: System, options: PilotsOptions) -> None:
        self.system, self.options, self.slots = system, options, options.pilot_slots
        self.reflector = Reflector(system)
        self.controls: Controls = AbsoluteControls(system, options)
        if options.action == "discrete":
            self.controls = DiscreteControls(system, options, absolute=True)
        self.noise_variance = options.noise_variance(system)
        self.recording = self.deployment = None
        if options.site is not None:
            self.deployment = Deployment(system, dataclasses.replace(options, split="train"))
        if options.channel_file is not None:
            self.recording = Recording(system, dataclasses.replace(options, split="train"))
        shapes = {"pilots": (self.slots, *system.template.links.direct.shape, 2)}
        for name, block in self.reflector.blocks.items():
            shapes[f"{name}.patterns"] = (self.slots, block.size, block.width)
        for name, demand in demands_of(system.template).items():
            shapes[name] = (demand.size * (1 + is_complex(demand)),)
        self.layout = Layout(shapes | {"time_left": (1,)}, self.controls.shapes)

    def sample(self, rng: np.random.Generator, count: int) -> Instance:
        """Draws from the prior: from the system, or from the training split of a file or site."""
        if self.deployment is not None:
            crowd = self.deployment.draw([rng] * count)
            return self.deployment.instances(crowd, rng.random((count, self.system.draw_sizes[0])))
        if self.recording is None:
            return self.system.sample(rng, count)
        known = self.recording.samples
        samples = known[0] + np.resize(rng.permutation(len(known)), count)
        return self.recording.instances(samples, rng.random((count, self.system.draw_sizes[0])))

    @functools.cached_property
    def gain(self) -> float:
        """The prior's median power gain to one antenna, under random phases."""
        count = min(_GAIN_DRAWS, max(_GAIN_ENTRIES // self.system.num_coefficients, 1))
        if self.options.source is None:
            return _drawn_gain(self.system, count)
        return _median_gain(self.sample(np.random.default_rng(0), count))

    @property
    def noise(self) -> float:
        """The variance of the noise on `Received.pilots`."""
        return self.noise_variance / self.gain

    def instances(self, demands: Demands, direct: Any, device_ris: Any, ris_ap: Any) -> Any:
        """A batch of instances with the observed demands, on channels of a method's choosing."""
        template, given = self.system.template, iter(demands.values())
        fields = tree.map_arrays(lambda _: next(given), _demand_fields(template))
        return with_links(dataclasses.replace(template, **fields), direct, device_ris, ris_ap)

    # From what was received to an observation, and back.

    def encode_pilots(self, pilots: Complex) -> Real:
        """Pilots in the units of `Received`. Their phases stay, and their sizes are compressed."""
        sizes = at_least(abs_squared(pilots) / (1 + self.noise), 1e-30) ** 0.5
        factors = namespace(sizes).asinh(sizes) / (_COMPRESSION * math.sqrt(1 + self.noise) * sizes)
        return as_pairs(pilots * factors).clip(-LIMIT, LIMIT)

    def encode(self, received: Received) -> Array:
        """The flat observations. Slots that are yet to come hold zeros."""
        xp, count, parts = (
            namespace(received.pilots),
            len(received),
            [self.encode_pilots(received.pilots)],
        )
        parts += [b.encode(received.patterns[name]) for name, b in self.reflector.blocks.items()]
        columns = []
        for part, shape in zip(parts, self.layout.observation.values(), strict=False):
            each = math.prod(shape[1:])
            future = like(np.zeros((count, (self.slots - received.slots) * each)), part)
            columns += [part.reshape(count, received.slots * each), future]
        for demand in received.demands.values():
            numbers = as_pairs(demand) if is_complex(demand) else demand
            columns.append((xp.asinh(numbers) / LOG_SCALE).reshape(count, -1).clip(-LIMIT, LIMIT))
        time_left = like(np.full((count, 1), self.time_left(received.slots)), parts[0])
        return xp.concat([*columns, time_left], axis=1)

    def time_left(self, time: int) -> float:
        return 1 - time / (self.slots + 1)

    def read(self, observations: Real) -> Received:
        """The inverse of `encode`, for a batch of observations at one time."""
        parts = self.layout.split_observation(np.asarray(observations, dtype=float))
        slots = int(self._slots_heard(parts["time_left"])[0])
        compressed = from_pairs(parts["pilots"][:, :slots])
        sizes = np.maximum(abs(compressed), 1e-30)
        pilots = compressed * (math.sqrt(1 + self.noise) * np.sinh(_COMPRESSION * sizes) / sizes)
        patterns = {
            name: block.snap(block.decode(parts[f"{name}.patterns"][:, :slots]))
            for name, block in self.reflector.blocks.items()
        }
        demands = {}
        for name, demand in demands_of(self.system.template).items():
            numbers = np.sinh(LOG_SCALE * parts[name]).reshape(len(pilots), demand.size, -1)
            values = from_pairs(numbers) if is_complex(demand) else numbers
            values = values.reshape(len(pilots), *demand.shape)
            exact = demand.dtype.kind in "iub"
            demands[name] = np.rint(values).astype(demand.dtype) if exact else values
        return Received(pilots, patterns, demands)

    def answer(self, choose: Callable[[Received], Point], observations: Any) -> NDArray[Any]:
        """The actions for one observation or a batch, from a function that gives blocks' values."""
        size, leading = total_size(self.layout.observation), np.shape(observations)[:-1]
        rows = check_array("observation", observations, (*leading, size), float).reshape(-1, size)
        slots, actions = self._slots_heard(rows[:, -1:]), self.action({}, len(rows))
        for slot in np.unique(slots):
            received = self.read(rows[slots == slot])
            actions[slots == slot] = self.action(choose(received), len(received))
        return actions.reshape(*leading, -1)

    def action(self, point: Point, count: int) -> NDArray[Any]:
        """The actions that set blocks to these values, one or a batch. Others are left at zero."""
        moves = {}
        for name, block in self.controls.blocks.items():
            move = block.encode(block.snap(point[name])) if name in point else 0.0
            moves[name] = np.broadcast_to(move, (count, block.size, block.width))
        return self.controls.emit(moves)

    def _slots_heard(self, time_left: Real) -> NDArray[Any]:
        return np.rint((1 - time_left[:, 0]) * (self.slots + 1)).clip(0, self.slots).astype(int)


def demands_of(instance: Instance) -> Demands:
    return tree.named_arrays(_demand_fields(instance))


def _demand_fields(instance: Instance) -> dict[str, Any]:
    return {name: part for name, part in vars(instance).items() if name not in ("links", "origin")}


def _median_gain(instances: Instance) -> float:
    links = instances.links
    reflected = abs_squared(links.device_ris) @ abs_squared(links.ris_ap).mean(-2)[..., None]
    gains = abs_squared(links.direct).mean(-1) + reflected[..., 0]
    return float(np.median(gains[gains > 0]))


_GAINS: dict[tuple[type, str], float] = {}


def _drawn_gain(system: System, count: int) -> float:
    key = type(system), repr(system)
    if key not in _GAINS:
        _GAINS[key] = _median_gain(system.sample(np.random.default_rng(0), count))
    return _GAINS[key]
