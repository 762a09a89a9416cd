"""A figure of merit: what a system's users would rather read than a cost in dB."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_gym.arrays import Real


@dataclass(frozen=True)
class Merit:
    """A figure that rises as the cost falls. Reports, sweeps and learning curves lead with it.

    Attributes:
        name: Such as "rate".
        unit: Such as "bit/s/Hz".
        of_cost: The figure for a NumPy array of costs. By default it is their reciprocal.
    """

    name: str
    unit: str
    of_cost: Callable[[Real], Real] = np.reciprocal

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and isinstance(self.unit, str)):
            raise ValueError(
                f"A Merit needs a name and a unit as text, got {self.name!r}, {self.unit!r}."
            )
        if not callable(self.of_cost):
            raise ValueError(f"of_cost must be a function of the costs, got {self.of_cost!r}.")

    @property
    def label(self) -> str:
        """Such as "Rate (bit/s/Hz)"."""
        return self.name[0].upper() + self.name[1:] + f" ({self.unit})" * bool(self.unit)


def share_of(merits: Any, references: Any) -> float:
    """The mean figure over the references' mean, or NaN if that is not positive."""
    whole = float(np.mean(references))
    return float(np.mean(merits)) / whole if whole > 0 else np.nan
