"""The AirComp systems' costs and gradients again, in torch, so that they can be differentiated.

The tests hold these to the NumPy systems. Channels are scaled so that noise and power are one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_gym import AirComp, Instance, Links, PoweredAirComp, RISAirComp, System
from ris_gym.arrays import TINY

Tensors = dict[str, Tensor]
Pullback = Callable[[Tensor | None], Tensors]
"""From weights (batch, rows, K) to weighted sums of the log terms' gradients; `None` for each."""


@dataclass(frozen=True)
class TorchLinks:
    direct: Tensor
    device_ris: Any
    ris_ap: Any

    @classmethod
    def of(cls, links: Links, amplitude: Any) -> "TorchLinks":
        """The links with each device's combined channel multiplied by `amplitude`."""
        direct = to_tensor(links.direct * amplitude)
        if not links.has_ris:
            return cls(direct, None, None)
        level = abs(links.ris_ap).max((-2, -1), keepdims=True) + TINY
        device_ris = to_tensor(links.device_ris * (amplitude * level))
        return cls(direct, device_ris, to_tensor(links.ris_ap / level))

    def combined(self, reflection: Tensor | None) -> Tensor:
        if reflection is None:
            return self.direct
        return self.direct + self.device_ris @ (self.ris_ap * reflection[:, None]).mT

    def received(self, beamformer: Tensor, reflection: Tensor | None) -> tuple[Tensor, Pullback]:
        """The scalars mᴴh_k, and the gradients of −log|mᴴh_k|² by "beamformer" and "phases"."""
        row = beamformer.conj().resolve_conj()[:, None]
        scalars = row @ self.direct.mT
        if reflection is not None:
            through = row @ self.ris_ap
            scalars = scalars + (through * reflection[:, None]) @ self.device_ris.mT

        def pullback(weights: Tensor | None) -> Tensors:
            factors = -2 * scalars.conj() / abs_squared(scalars)
            if weights is None:
                direct = factors.mT * self.direct
            else:
                factors = factors * weights
                direct = factors @ self.direct
            if reflection is None:
                return {"beamformer": direct}
            paths = factors.mT * self.device_ris if weights is None else factors @ self.device_ris
            reflected = (paths * reflection[:, None]) @ self.ris_ap.mT
            return {"beamformer": direct + reflected, "phases": (paths * through).conj()}

        return scalars[:, 0], pullback


class AirCompModel:
    """One batch of `AirComp` or `RISAirComp` instances."""

    def __init__(self, system: Any, instance: Instance) -> None:
        self.links = TorchLinks.of(instance.links, math.sqrt(system.snr))

    def linearize(self, point: Tensors) -> tuple[Tensor, Pullback, Tensors]:
        """As `System.linearize`: the log terms, their gradients, and the best shares."""
        scalars, pullback = self.links.received(point["beamformer"], _reflection(point, "phases"))
        return -abs_squared(scalars).log(), pullback, {}

    def log_cost(self, point: Tensors, log_terms: Tensor, truth: "AirCompModel") -> Tensor:
        """The log MSE on the truth, of a design completed on this estimate with these terms."""
        log_noise = log_terms.amax(-1)
        if truth is self:
            return log_noise
        where = point["beamformer"], _reflection(point, "phases")
        ratios = truth.links.received(*where)[0] / self.links.received(*where)[0]
        return (abs_squared(ratios - 1).sum(-1) + log_noise.exp()).log()


class PoweredModel:
    """One batch of `PoweredAirComp` instances, with the harvest gains folded into the downlink."""

    def __init__(self, system: Any, instance: Any) -> None:
        self.uplink = TorchLinks.of(instance.uplink, system.snr**0.25)
        amplitude = system.snr**0.25 * np.sqrt(instance.harvest_gain)[..., None]
        self.downlink = TorchLinks.of(instance.downlink, amplitude)

    def linearize(self, point: Tensors) -> tuple[Tensor, Pullback, Tensors]:
        scalars, uplink = self._received(point)
        channels = self._charging(point)
        gains = abs_squared(channels).sum(-1)
        log_terms = -(gains * abs_squared(scalars)).log()

        def pullback(weights: Tensor | None) -> Tensors:
            back = (channels * (-2 / gains)[..., None]) @ self.downlink.ris_ap.conj()
            each, found = back * self.downlink.device_ris.conj(), uplink(weights)
            return {
                "beamformer": found["beamformer"],
                "uplink_phases": found["phases"],
                "downlink_phases": each if weights is None else weights.to(each.dtype) @ each,
            }

        return log_terms, pullback, {"power_shares": log_terms.softmax(-1)}

    def log_cost(self, point: Tensors, log_terms: Tensor, truth: "PoweredModel") -> Tensor:
        log_needs = log_terms - point["power_shares"].log()
        log_noise = log_needs.amax(-1)
        if truth is self:
            return log_noise
        # Both powers are relative to the harvest that the estimate promised.
        asked = (log_needs - log_noise[:, None]).exp()
        known, real = self._charging(point), truth._charging(point)
        harvest = abs_squared((real * known.conj()).sum(-1) / abs_squared(known).sum(-1))
        ratios = truth._received(point)[0] / self._received(point)[0]
        ratios = ratios * (harvest / asked).clamp(max=1).sqrt()
        return (abs_squared(ratios - 1).sum(-1) + log_noise.exp()).log()

    def _received(self, point: Tensors) -> tuple[Tensor, Pullback]:
        return self.uplink.received(point["beamformer"], _reflection(point, "uplink_phases"))

    def _charging(self, point: Tensors) -> Tensor:
        return self.downlink.combined(_reflection(point, "downlink_phases"))


_MODELS = {AirComp: AirCompModel, RISAirComp: AirCompModel, PoweredAirComp: PoweredModel}


def model_class(system: System) -> Any:
    if type(system) not in _MODELS:
        raise ValueError(
            f"algorithm='backprop' needs a differentiable model, and {type(system).__name__} has "
            f"none. These have one: {', '.join(known.__name__ for known in _MODELS)}."
        )
    return _MODELS[type(system)]


def to_tensor(array: Any) -> Tensor:
    return torch.tensor(array, dtype=torch.complex64 if array.dtype.kind == "c" else torch.float32)


def abs_squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square() + 1e-20


def _reflection(point: Tensors, name: str) -> Tensor | None:
    return unit_phasors(point[name]) if name in point else None


def unit_phasors(angles: Tensor) -> Tensor:
    return torch.complex(angles.cos(), angles.sin())
