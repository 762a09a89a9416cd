"""A proven bound on the downlink's rate."""

import numpy as np

from ris_baselines.downlink.filling import best_split
from ris_baselines.numerics.certificate import gain_bound, warn_if_slow
from ris_gym import Downlink, Instance, Links
from ris_gym.parts import for_any_surface
from ris_gym.systems.downlink import MIN_RATE
from ris_gym.systems.surfaces import SURFACES

_ROUNDING = 1e-9


@for_any_surface
def lower_bound(system: Downlink, instance: Instance) -> float:
    """One over the rate without interference, if each user had the surface to itself.

    The certificate of a user's gain needs only that no element amplifies, so it holds for every
    built-in surface.
    """
    links, users = instance.links, np.flatnonzero(system.user_weights)
    alone = [Links(links.direct[[k]], links.device_ris[[k]], links.ris_ap) for k in users]
    warn_if_slow(alone[0], len(alone))
    floors = system.noise / (system.power * np.array(list(map(gain_bound, alone))))
    rate = best_split(floors, system.user_weights[users], system.objective).rate
    return (1 - _ROUNDING) / (rate + MIN_RATE)


def _is_passive(system: Downlink) -> bool:
    return type(system.mounts["phases"].surface) in SURFACES.values()


lower_bound.fits = _is_passive  # type: ignore[attr-defined]
