"""Random streams: one for each purpose and slot, so that no use of one disturbs another."""

import enum
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_gym.arrays import Complex
from ris_gym.checks import Seed, coerce
from ris_gym.systems.records import Origin
from ris_gym.threads import ONE_THREAD, Threads

_DEVIATION = math.sqrt(0.5)

_WORTH_COMPILING = 10_000
"""A kernel draws the same numbers several times faster. Fewer than these are left to NumPy."""


class Purpose(enum.IntEnum):
    """The first word of a stream's spawn key. Results depend on these numbers: only add to them."""

    INSTANCES = 0
    STARTS = 1
    AGEING = 2
    ERRORS = 3
    TEST = 4
    VALIDATION = 5
    HISTORY = 6
    SAMPLES = 7
    SWEEPS = 8
    ARRIVALS = 10
    BLOCKAGE = 11


def generator(seed: int, purpose: Purpose, slot: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), slot)))


class Streams:
    """The generators of a batch.

    Args:
        seed: One seed for the batch, whose slots then differ by index; or a seed for each slot,
            which then draws as slot 0 of that seed does; or `None` for fresh entropy.
        count: The number of slots.
        threads: Those that share large draws, and the channels made from them.
    """

    def __init__(
        self, seed: int | Sequence[int | None] | None, count: int, threads: Threads = ONE_THREAD
    ) -> None:
        seeds: Any = coerce("seed", seed, Seed | None | tuple[Seed | None, ...])
        if not isinstance(seeds, tuple):
            root = _or_entropy(seeds)
            self._keys = [(root, slot) for slot in range(count)]
        elif len(seeds) == count:
            self._keys = [(_or_entropy(own), 0) for own in seeds]
        else:
            raise ValueError(f"seed must be one number or a list of {count}, got {len(seeds)}.")
        self._generators: dict[Purpose, list[np.random.Generator]] = {}
        self._addresses: dict[Purpose, Any] = {}
        self.threads = threads

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_addresses": {}}  # A copy's generators lie elsewhere.

    def __getitem__(self, purpose: Purpose) -> list[np.random.Generator]:
        if purpose not in self._generators:
            self._generators[purpose] = [generator(seed, purpose, i) for seed, i in self._keys]
        return self._generators[purpose]

    def normal(self, purpose: Purpose, size: int) -> Complex:
        """CN(0, 1) draws of shape (slots, size)."""
        return self.origins(purpose, 0, size).fading

    def origins(self, purpose: Purpose, slow: int, fading: int) -> Origin:
        """For each slot, the draws that `System.sample` would make from its generator."""
        count = len(self._keys)
        uniform, normal = np.empty((count, slow)), np.empty((count, 2 * fading))
        if normal.size < _WORTH_COMPILING:
            for slot, rng in enumerate(self[purpose]):
                if slow:
                    rng.random(out=uniform[slot])
                rng.standard_normal(out=normal[slot])
            normal *= _DEVIATION
        else:
            from ris_gym.kernels import draws  # It imports Numba.

            if purpose not in self._addresses:
                self._addresses[purpose] = draws.addresses(self[purpose])
            sources = self._addresses[purpose]
            self.threads.map(
                lambda _, own: draws.fill(_DEVIATION, sources[own], uniform[own], normal[own]),
                count,
            )
        return Origin(uniform, normal.view(complex))


def _or_entropy(seed: int | None) -> Any:
    return np.random.SeedSequence().entropy if seed is None else seed
