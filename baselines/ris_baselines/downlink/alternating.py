"""What WMMSE and fractional programming share. Power and noise are both scaled to one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ris_baselines.solution import Result, Status
from ris_gym import Downlink, Instance, Links
from ris_gym.arrays import TINY, Complex, Real
from ris_gym.systems.downlink import MIN_RATE, DownlinkDesign, signal_and_rest

_FIRST_ROUNDS = 100
_FIRST_TOLERANCE = 1e-4
_ROUNDING = 1e-9


class Reception(NamedTuple):
    """What the users make of some precoders.

    Attributes:
        sinrs: Shape (K,).
        receivers: h_k·w_k over the total received power: the conjugate MMSE receivers.
        rate: The weighted sum rate, in nats.
    """

    sinrs: Real
    receivers: Complex
    rate: float


Iterate = tuple[Real, Complex, float]
"""The phases, the precoders and their rate in nats."""


def receive(channels: Complex, precoders: Complex, weights: Real) -> Reception:
    gains = channels @ precoders.T
    signal, rest = signal_and_rest(gains)
    sinrs = signal / rest
    return Reception(sinrs, gains.diagonal() / (signal + rest), float(weights @ np.log1p(sinrs)))


def mmse_precoders(channels: Complex, received: Reception, weights: Real) -> Complex:
    """The precoders of least weighted MSE, at the scale that `received`'s receivers expect.

    Full power is best, so its limit becomes a noise term, and no multiplier is searched for.
    """
    factors = weights * (1 + received.sinrs) * received.receivers
    emphasis = (factors * received.receivers.conj()).real
    gram = (channels.conj().T * emphasis) @ channels
    gram += (emphasis.sum() + TINY) * np.eye(len(gram))
    return np.linalg.solve(gram, channels.conj().T * factors).T


def at_full_power(precoders: Complex) -> Complex:
    return precoders / (np.linalg.norm(precoders) + TINY)


def begin(
    name: str,
    system: Downlink,
    instance: Instance,
    rng: np.random.Generator,
    start: DownlinkDesign | None,
) -> tuple[Links, Real, Complex]:
    """The scaled links, and `start` or else random phases with WMMSE's precoders for them."""
    if system.objective != "sum":
        raise ValueError(f"{name} maximises a sum of rates, so it needs objective='sum'.")
    amplitude, weights = math.sqrt(system.power / system.noise), system.user_weights
    links = Links(amplitude * instance.direct, amplitude * instance.device_ris, instance.ris_ap)
    if start is not None:
        return links, start.phases, system.point(instance, start)["precoders"]
    phases = rng.uniform(-np.pi, np.pi, system.num_elements)
    channels, rate = links.combined(phases), 0.0
    precoders = at_full_power(channels.conj())
    for _ in range(_FIRST_ROUNDS):
        received = receive(channels, precoders, weights)
        if received.rate <= rate * (1 + _FIRST_TOLERANCE):
            break
        precoders, rate = at_full_power(mmse_precoders(channels, received, weights)), received.rate
    return links, phases, precoders


def finish(
    system: Downlink,
    instance: Instance,
    iterates: Iterator[Iterate],
    max_iterations: int,
    tolerance: float,
) -> Result:
    """Follow the iterates until the rate gains less than a relative `tolerance`."""
    best, status = next(iterates), Status.ITERATION_LIMIT
    rates = [best[2]]
    for _ in range(max_iterations):
        latest = next(iterates)
        best = latest if latest[2] >= best[2] else best
        rates.append(latest[2])
        if rates[-1] <= rates[-2] * (1 + tolerance):
            fell = rates[-1] < rates[-2] * (1 - max(tolerance, _ROUNDING))
            status = Status.STALLED if fell else Status.CONVERGED
            break
    design = system.complete(instance, {"phases": best[0], "precoders": best[1]})
    return Result(design, status, {"cost": 1 / (np.array(rates) / math.log(2) + MIN_RATE)})
