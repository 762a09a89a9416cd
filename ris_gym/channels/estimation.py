"""Channel estimates with circular Gaussian error."""

import numpy as np

from ris_gym.arrays import Complex, Real, abs_squared, from_db
from ris_gym.channels.links import Links
from ris_gym.channels.propagation import split_draws
from ris_gym.tree import named_arrays


def mean_gains(links: Links) -> dict[str, Real]:
    """Each link's mean |entry|²: per device's row, and over the whole matrix for `ris_ap`."""
    return {
        name: abs_squared(link).mean((-2, -1) if name == "ris_ap" else -1, keepdims=True)
        for name, link in named_arrays(links).items()
    }


def count_entries(links: Links) -> int:
    """The number of coefficients in one sample."""
    return sum(link.shape[-2] * link.shape[-1] for link in named_arrays(links).values())


def with_error(links: Links, error_db: float, noise: Complex) -> Links:
    """The links plus errors whose variances are `error_db` relative to their `mean_gains`.

    Args:
        links: The truth.
        error_db: Error power over channel power.
        noise: CN(0, 1) draws, shape (..., `count_entries(links)`).
    """
    truth = named_arrays(links)
    errors = split_draws(noise, *(link.shape[-2:] for link in truth.values()))
    return Links(
        *(
            link + np.sqrt(from_db(error_db) * gain) * error
            for link, gain, error in zip(
                truth.values(), mean_gains(links).values(), errors, strict=True
            )
        )
    )
