"""Lower bounds on the MSE of designs that invert the true channels, as the papers' designs do.

Other transmit scalars trade misalignment against noise. Where the bound is b, they cannot go below
b / (1 + b).
"""

import numpy as np

from ris_baselines.aircomp.oracle import certified
from ris_baselines.numerics.certificate import gain_bound, warn_if_slow
from ris_baselines.solution import Status
from ris_gym import Instance
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirComp, AirCompBase

_ROUNDING = 1e-9


def relaxed_bound(system: AirCompBase, instance: Instance) -> float:
    """The bound of the semidefinite certificate."""
    warn_if_slow(instance.links)
    return min(1 / (system.snr * gain_bound(instance.links)), MAX_MSE * (1 - _ROUNDING))


def branched_bound(system: AirComp, instance: Instance) -> float:
    """The bound of branch and bound, or the certificate's where that ends early and is lower."""
    result = certified(system, instance, np.random.default_rng(0), None)
    bound = float(result.history["lower_bound"][-1]) * (1 - _ROUNDING)
    return bound if result.status is Status.OPTIMAL else max(bound, relaxed_bound(system, instance))
