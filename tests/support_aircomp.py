"""What the tests of the AirComp systems share."""

import dataclasses

import numpy as np
from hypothesis import strategies as st

from ris_gym import AirComp, RISAirComp
from ris_gym.arrays import complex_normal

SMALL = AirComp(num_devices=5, num_antennas=3)
SMALL_RIS = RISAirComp(num_devices=4, num_antennas=3, num_elements=6)


def draw(system, seed=0):
    return system.sample(np.random.default_rng(seed))


def random_design(system, instance, rng):
    return system.complete(instance, system.start(complex_normal(rng, system.num_coordinates)))


def rescaled(system, instance, factor):
    """The same problem with channel and noise amplitudes times `factor`."""
    system = dataclasses.replace(system, noise_dbm=system.noise_dbm + 20 * np.log10(factor))
    arrays = {"direct": factor * instance.direct}
    if instance.links.has_ris:
        arrays |= {"device_ris": factor * instance.device_ris, "ris_ap": instance.ris_ap}
    return system, system.instance(**arrays)


def lone_device_mse(system, instance):
    """The optimum at K = M = 1: every reflected path in phase with the direct one."""
    paths = np.abs(instance.device_ris * instance.ris_ap).sum() if instance.links.has_ris else 0
    return 1 / (system.snr * (np.abs(instance.direct).item() + paths) ** 2)


@st.composite
def odd_problems(draw_from, surface):
    """A system and an instance of odd sizes, with unequal devices and dead links."""
    k, m, n = (draw_from(st.integers(1, most)) for most in (7, 5, 9))
    rng = np.random.default_rng(draw_from(st.integers(0, 2**32)))
    level, balance = (10.0 ** draw_from(st.integers(-9, 9)) for _ in range(2))
    strengths = level * 10 ** (draw_from(st.sampled_from([0, 1, 4])) * rng.random((k, 1)))
    direct = strengths * complex_normal(rng, k, m)
    sizes = {"num_devices": k, "num_antennas": m, "noise_dbm": 20 * np.log10(level)}
    if not surface:
        system = AirComp(**sizes)
        return system, system.instance(direct=direct)
    ris_ap = complex_normal(rng, m, n) / balance
    ris_ap[:, 1 : draw_from(st.integers(1, 3))] = 0
    system = RISAirComp(num_elements=n, **sizes)
    return system, system.instance(
        direct=direct * draw_from(st.sampled_from([1, 0, 1e-4, 1e3])),
        device_ris=strengths * balance * complex_normal(rng, k, n),
        ris_ap=ris_ap,
    )
