"""A proven lower bound on an episode's energy.

Interference only raises power, and no phases give a user more than its served gain g_t. So each
user needs at least min Σ (exp r_t − 1)/g_t within its packets' windows. By weak duality, any
prices ν ≥ 0 on the packets bound that from below, and iterated water-filling finds good ones.
"""

import numpy as np

from ris_gym.arrays import Mask, Real
from ris_gym.systems.mmwave_uplink.scoring import CEILING_WATTS
from ris_gym.tasks.queue import Queue
from ris_gym.tasks.queue.present import packet_rate
from ris_gym.tasks.queue.task import energy_db

_SWEEPS = 60
_LARGEST_PACKET = 50.0
"""In nats a symbol. A bound for smaller packets holds for larger ones, and does not overflow."""


def bound_db(task: Queue) -> Real:
    """No policy scores less in the episodes under way, even one that knows their future."""
    world, options, horizon = task.world, task.options, task.options.horizon
    channels = (
        world.geometry.channel(world.fading[:, t], world.blocked[:, t]) for t in range(horizon)
    )
    gains = np.stack([channel.served_gains for channel in channels], -1)
    packet = min(packet_rate(task.system, options), _LARGEST_PACKET)
    arrivals = world.arrivals[:, : options.arrival_slots].mT
    power = dual_value(gains, arrivals, packet).sum(-1)
    # A run that overloads one slot is charged no more than the ceiling for it.
    return energy_db(options, np.minimum(power, CEILING_WATTS), world.geometry.unit)


def dual_value(gains: Real, arrivals: Mask, packet: float) -> Real:
    """The dual function for one user, at the prices that iterated water-filling finds.

    Args:
        gains: Shape (..., slots).
        arrivals: Shape (..., slots − deadline + 1).
        packet: In nats a symbol.
    """
    deadline, floors = gains.shape[-1] - arrivals.shape[-1] + 1, -np.log(gains)
    windows = [np.s_[..., first : first + deadline] for first in range(arrivals.shape[-1])]
    shares, log_prices = np.zeros((*arrivals.shape, deadline)), np.zeros(arrivals.shape)
    ground, wetted = floors.copy(), np.arange(1, deadline + 1)
    for _ in range(_SWEEPS):
        for i, window in enumerate(windows):
            ground[window] -= shares[..., i, :]
            level = ((packet + np.sort(ground[window]).cumsum(-1)) / wetted).min(-1, keepdims=True)
            shares[..., i, :] = np.maximum(level - ground[window], 0) * arrivals[..., i, None]
            ground[window] += shares[..., i, :]
            log_prices[..., i] = level[..., 0]
    log_prices[~arrivals] = -np.inf
    # In each slot the Lagrangian serves the dearest packet that may be sent there.
    rates = np.zeros(gains.shape)
    for i, window in enumerate(windows):
        rates[window] = np.maximum(rates[window], log_prices[..., i, None] - floors[window])
    surplus = (rates * np.exp(rates) - np.expm1(rates)) / gains
    return packet * np.exp(log_prices).sum(-1) - surplus.sum(-1)
