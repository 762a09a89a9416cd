"""Instances, designs and points as tensors, which every system's formulas take."""

from typing import Any, TypeVar

import torch

from ris_gym import tree
from ris_gym.arrays import like

T = TypeVar("T")


def to_torch(
    batch: T, device: str | torch.device = "cpu", dtype: torch.dtype = torch.complex64
) -> T:
    """An instance, a design or any nest of arrays, with tensors in place of its arrays.

    Args:
        batch: One or a batch, such as `system.sample(rng, 1024)`. It is not changed.
        device: Where the tensors are to be.
        dtype: `torch.complex64` or `torch.complex128`. Real arrays get the matching real type.
    """
    if dtype not in (torch.complex64, torch.complex128):
        raise ValueError(f"dtype must be torch.complex64 or torch.complex128, got {dtype!r}.")
    model: Any = torch.empty((), dtype=dtype, device=device)
    return tree.map_arrays(lambda array: like(array, model), batch)
