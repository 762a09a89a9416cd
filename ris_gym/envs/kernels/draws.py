"""Random draws, equal to NumPy's."""

import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel


@kernel
def fill_normal(rng: np.random.Generator, pairs: Real) -> None:
    for i in range(len(pairs)):
        pairs[i, 0] = rng.standard_normal()
        pairs[i, 1] = rng.standard_normal()
