from dataclasses import dataclass

import numpy as np

from ris_gym import tree


@dataclass(frozen=True)
class Nest:
    vector: np.ndarray
    parts: tuple
    level: float
    size: int = 2
    absent: None = None


def nest(value):
    return Nest(np.full(2, value), ({"inner": np.full((1, 3), -value)},), 10.0 * value)


def listed(nest):
    return {name: array.tolist() for name, array in tree.named_arrays(nest).items()}


def test_stacking_adds_an_axis_to_arrays_and_floats_and_shares_the_rest():
    batch = tree.stack([nest(1), nest(2)])
    assert listed(batch) == {
        "vector": [[1, 1], [2, 2]],
        "parts.0.inner": [[[-1, -1, -1]], [[-2, -2, -2]]],
        "level": [10, 20],
    }
    assert (batch.size, batch.absent) == (2, None)
    assert listed(tree.take(batch, 1)) == listed(nest(2))


def test_where_chooses_whole_members():
    chosen = tree.where(np.array([True, False]), tree.repeat(nest(1), 2), tree.repeat(nest(2), 2))
    assert listed(chosen) == listed(tree.stack([nest(1), nest(2)]))


def test_a_copy_can_be_written_without_changing_its_source():
    source = nest(1)
    tree.copy(tree.repeat(source, 2)).parts[0]["inner"][...] = 7
    assert listed(source) == listed(nest(1))
