"""Random streams: one for each purpose and slot, so that no use of one disturbs another."""

import enum
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ris_gym.arrays import Complex, Real, from_pairs
from ris_gym.checks import Seed, coerce
from ris_gym.systems.records import Origin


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
    """

    def __init__(self, seed: int | Sequence[int | None] | None, count: int) -> None:
        seeds: Any = coerce("seed", seed, Seed | None | tuple[Seed | None, ...])
        if not isinstance(seeds, tuple):
            root = _or_entropy(seeds)
            self._keys = [(root, slot) for slot in range(count)]
        elif len(seeds) == count:
            self._keys = [(_or_entropy(own), 0) for own in seeds]
        else:
            raise ValueError(f"seed must be one number or a list of {count}, got {len(seeds)}.")
        self._generators: dict[Purpose, list[np.random.Generator]] = {}

    def __getitem__(self, purpose: Purpose) -> list[np.random.Generator]:
        if purpose not in self._generators:
            self._generators[purpose] = [generator(seed, purpose, i) for seed, i in self._keys]
        return self._generators[purpose]

    def normal(self, purpose: Purpose, size: int) -> Complex:
        """CN(0, 1) draws of shape (slots, size)."""
        pairs = np.empty((len(self._keys), size, 2))
        fill = _filler(size)
        for rng, row in zip(self[purpose], pairs, strict=True):
            fill(rng, row)
        pairs *= np.sqrt(0.5)
        return from_pairs(pairs)

    def origins(self, purpose: Purpose, slow: int, fading: int) -> Origin:
        """For each slot, the draws that `System.sample` would make from its generator."""
        uniform = np.array([rng.random(slow) for rng in self[purpose]])
        return Origin(uniform, self.normal(purpose, fading))


def _filler(size: int) -> Callable[[np.random.Generator, Real], object]:
    """Numba draws the same normals several times faster, but is slow to take a generator."""
    if size < 600:
        return lambda rng, pairs: rng.standard_normal(out=pairs)
    from ris_gym.kernels.draws import normal_filler

    return normal_filler()


def _or_entropy(seed: int | None) -> Any:
    return np.random.SeedSequence().entropy if seed is None else seed
