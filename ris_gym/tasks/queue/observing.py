"""What an agent sees of the queue. Nothing in it has a scale or an arbitrary phase."""

import numpy as np

from ris_gym.arrays import Real, abs_squared, as_pairs
from ris_gym.systems.observing import LIMIT
from ris_gym.tasks.layout import Shapes, split, total_size
from ris_gym.tasks.queue.present import PARTS, Present

_LOG_UNIT = 2.5
"""Each natural logarithm is divided by this, and centred, to make it of order one."""

_GAIN_CENTRES = np.array([0.6, -0.5, -0.7, -0.1, -0.8, 0.4, 1.7], np.float32)
_BEAM_CENTRES = np.array([-0.3, -0.5], np.float32)


def observation_shapes(users: int, deadline: int, angles: int, control: str) -> Shapes:
    shapes: Shapes = {
        "waiting": (users, deadline),
        "blocked": (users,),
        "gains": (users, len(_GAIN_CENTRES)),
        "separation": (users, users, len(_BEAM_CENTRES)),
        "common": (3,),
    }
    return shapes | {"pointed": (users, angles, 2)} if control == "all" else shapes


def observe(present: Present, outlook: Real, shapes: Shapes) -> Real:
    """The flat observations. `outlook` is J over its value at the start."""
    from ris_gym.kernels.queue import separations

    geometry, channel, deadline = present.geometry, present.channel, present.options.deadline_slots
    flat = np.empty((len(outlook), total_size(shapes)), np.float32)
    parts = split(flat, shapes)
    parts["waiting"][...] = present.waiting / PARTS
    parts["blocked"][...] = 2 * channel.blocked - 1

    direct, gains = abs_squared(channel.direct), np.empty(parts["gains"].shape)
    gains[..., 0] = channel.served_gains
    gains[..., 2] = np.einsum("bkm->bk", direct[..., 1:])
    gains[..., 1] = gains[..., 2] + direct[..., 0]
    gains[..., 3], gains[..., 4:] = abs_squared(channel.cascade), geometry.mean_gains
    parts["gains"][...] = _scaled_log(gains * geometry.unit[:, None, None]) - _GAIN_CENTRES

    separation = separations(channel.grams)
    separation[..., 1] *= geometry.unit[:, None, None]
    parts["separation"][...] = _scaled_log(separation) - _BEAM_CENTRES

    parts["common"][:, 0] = _scaled_log(abs_squared(channel.fading[:, -1]))
    parts["common"][:, 1] = min((present.options.horizon - present.time) / deadline - 2, 0)
    parts["common"][:, 2] = np.log(outlook)
    if "pointed" in parts:
        parts["pointed"][...] = as_pairs(present.pointed())
    return np.clip(flat, -LIMIT, LIMIT, out=flat)


def _scaled_log(values: Real) -> Real:
    return np.log(np.clip(values, 1e-6, 1e30).astype(np.float32)) / np.float32(_LOG_UNIT)
