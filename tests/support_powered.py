"""Small wireless-powered systems, and designs for them."""

import numpy as np

from ris_gym import PoweredAirComp
from ris_gym.arrays import complex_normal


def drawn(sizes=(4, 3, 5), seed=0, **parameters):
    names = ("num_devices", "num_antennas", "num_elements")
    system = PoweredAirComp(**dict(zip(names, sizes, strict=True)), **parameters)
    return system, system.sample(np.random.default_rng(seed))


def random_point(system, seed=1):
    rng = np.random.default_rng(seed)
    point = system.start(complex_normal(rng, system.num_coordinates))
    return point | {"power_shares": rng.dirichlet(np.full(system.num_devices, 3.0))}
