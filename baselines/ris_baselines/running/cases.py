"""The fixed episodes on which methods are tested and tuned.

A case is a seed: `env.reset(seed=...)` replays its instance, start, errors and ageing. The seeds
are 53-bit draws from streams of their own, so training does not meet them.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ris_gym import tree
from ris_gym.arrays import TINY, Real
from ris_gym.checks import Range, Seed, check_names, coerce
from ris_gym.envs.vector import RISVectorEnv
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance
from ris_gym.tasks.options import Options, task_class
from ris_gym.tasks.recording import open_links, split_samples
from ris_gym.tasks.streams import Purpose, Streams, generator

Split = Literal["test", "validation"]
CaseCount = Annotated[int, Range(1, 1_000_000)]

COUNTS = {"test": 200, "validation": 64}
"""The number of drawn cases in each split, unless another is asked for."""

INTERFACE = ("task", "control", "observation", "action", "reward", "horizon")
"""The options that say how a method acts. All others say what is evaluated or known."""

_FACTS = {"ages": "ages", "reveals_channel": "is known"}
_PURPOSES = {"test": Purpose.TEST, "validation": Purpose.VALIDATION}
_CHUNK_ENTRIES = 2**19
_CHUNK_CASES = 256


@dataclass(frozen=True, eq=False)
class Draws:
    """Episodes that every method meets alike. Slice it for some of them.

    Attributes:
        system: The system.
        options: The environment's options.
        seeds: One for each case.
        samples: With a channel file, the sample at which each case begins.
    """

    system: System
    options: Options
    seeds: NDArray[np.int64]
    samples: NDArray[np.int64] | None

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, index: Any) -> Self:
        arrays: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **tree.take(arrays, index))

    @property
    def chunk_size(self) -> int:
        """How many cases to hold in memory at once."""
        entries = self.system.num_coefficients * (1 + self.options.csi_delay)
        return max(1, min(_CHUNK_CASES, _CHUNK_ENTRIES // max(entries, 1)))

    def spans(self, size: int | None = None) -> list[range]:
        """The cases' indices, in runs of at most `size` that fit in memory."""
        size = min(size or self.chunk_size, self.chunk_size)
        return [range(len(self))[start : start + size] for start in range(0, len(self), size)]

    def chunks(self, size: int | None = None) -> Iterator[Self]:
        return (self[span.start : span.stop] for span in self.spans(size))

    def through(self, **interface: Any) -> Self:
        """The same cases, played with other `INTERFACE` options."""
        check_names("option of a method", interface, INTERFACE)
        old = self.options
        kept = dict(vars(old))
        kind = task_class(interface.get("task", old.task)).options_class
        for fact, reason in _FACTS.items():
            if getattr(kind, fact) != getattr(old, fact):
                raise ValueError(
                    f"task={interface['task']!r} cannot be compared on cases of task={old.task!r}: "
                    f"the channel {reason} in one and not in the other."
                )
        if interface.get("task", old.task) != old.task:
            names = set(kind.names()) - {"observation", "horizon"}
            kept = {name: value for name, value in kept.items() if name in names}
        if interface.get("control", old.control) != old.control:
            del kept["action"]
        new = Options.parse(kept | interface)
        if new.span != old.span:
            raise ValueError(f"horizon={new.horizon} differs from the tracked {old.horizon} steps.")
        new.check_fit(self.system)
        return dataclasses.replace(self, options=new)

    def make_env(self) -> RISVectorEnv:
        """An environment with a slot for each case. Scores need no user's reward."""
        plain: dict[str, Any] = {"reward": "db"} if self.options.own_reward else {}
        own = self.system.parameter_names()  # A user's may have taken the name of a later option.
        options = {name: value for name, value in vars(self.options).items() if name not in own}
        return RISVectorEnv(len(self), self.system, **options | plain)

    def reset(self, env: RISVectorEnv) -> tuple[Real, dict[str, Any]]:
        options = None if self.samples is None else {"sample": self.samples}
        return env.reset(seed=self.seeds.tolist(), options=options)

    def instances(self) -> Iterator[tuple[Instance, Instance]]:
        """The batch of truths and of their estimates: once, or in `track` for each step."""
        world = task_class(self.options.task).world_class(self.system, self.options, len(self))
        streams = Streams(self.seeds.tolist(), len(self))
        world.begin(streams, None, self.samples)
        for time in range(self.options.span):
            if time:
                world.advance(streams, time)
            yield world.truth, world.estimate


def draw_cases(
    system: System, options: Options, split: str, count: int | None = None, seed: int = 0
) -> Draws:
    """The first `count` cases of a split.

    A channel file gives the samples of `options.split`, each at most once: all of them, or `count`
    evenly spaced ones. In `track` it gives runs of samples that do not overlap.
    """
    split, seed = coerce("split", split, Split), coerce("seed", seed, Seed)
    count, samples = coerce("count", count, CaseCount | None), None
    if options.channel_file is not None and options.instance_seed is None:
        samples = first_samples(options, count)
        count = len(samples)
    rngs = (generator(seed, _PURPOSES[split], case) for case in range(count or COUNTS[split]))
    return Draws(system, options, np.array([rng.integers(2**53) for rng in rngs]), samples)


def interface_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in INTERFACE}


def fingerprint(instances: Instance) -> Real:
    """Three numbers of order one for each instance of a batch.

    A hash would change with the last bit of a sine. These move by as little as the arrays do, and
    by far more when any entry, scale or order is different.
    """
    projection, scale = 0j, 0.0
    for position, (_, array) in enumerate(sorted(instances.arrays().items())):
        rows = array.reshape(len(array), -1)
        norm = np.linalg.norm(rows, axis=1) + TINY
        chirp = np.exp(1j * (np.arange(rows.shape[1]) + position + 1.0) ** 1.5)
        projection = projection + rows @ chirp / norm
        scale = scale + np.log(norm) / (position + 1)
    return np.stack([np.real(projection), np.imag(projection), scale], axis=-1)


def first_samples(options: Options, count: int | None = None) -> NDArray[np.int64]:
    assert options.channel_file is not None
    samples = split_samples(len(open_links(options.channel_file)), options.split)
    length = options.span
    firsts = np.array(samples[: max(len(samples) - length + 1, 1) : length])
    count = min(count or len(firsts), len(firsts))
    return firsts[np.arange(count) * len(firsts) // count]
