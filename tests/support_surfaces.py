"""Surfaces and a system as users write them, mostly without gradients."""

from dataclasses import dataclass

import numpy as np

import ris_gym


@dataclass(frozen=True, kw_only=True)
class Dipping(ris_gym.Surface):
    """Its amplitude falls to `floor` at a phase of π."""

    floor: float = 0.3

    def coefficients(self, values):
        xp, phases = ris_gym.namespace(values["phases"]), values["phases"]
        return (self.floor + (1 - self.floor) * xp.cos(phases / 2) ** 2) * xp.exp(1j * phases)


@dataclass(frozen=True, kw_only=True)
class DippingByHand(Dipping):
    def pullback(self, values, gradients):
        xp, phases = ris_gym.namespace(gradients), values["phases"]
        dip = (self.floor - 1) / 2 * xp.sin(phases) * xp.exp(1j * phases)
        slopes = dip + 1j * self.coefficients(values)
        return {"phases": (gradients.conj() * slopes[..., None, :]).real}


@dataclass(frozen=True, kw_only=True)
class TwoSided(ris_gym.Surface):
    """Every second device is behind it. It has two blocks, and repeats the links."""

    def blocks(self, num_elements, bits):
        return {
            "phases": ris_gym.Phases(num_elements, bits),
            "splits": ris_gym.Phases(num_elements),
        }

    def repeat(self, links, num_devices):
        xp, rows = ris_gym.namespace(links.direct), links.direct.shape[-2]
        devices = xp.arange(rows, device=links.direct.device) // (rows // num_devices)
        behind = (devices % 2 == 1)[:, None]
        sides = [links.device_ris * behind, links.device_ris * ~behind]
        return xp.concat(sides, axis=-1), xp.concat([links.ris_ap] * 2, axis=-1)

    def coefficients(self, values):
        xp, splits = ris_gym.namespace(values["splits"]), values["splits"]
        turns = xp.exp(1j * values["phases"])
        return xp.concat([turns * xp.cos(splits), 1j * turns * xp.sin(splits)], axis=-1)


@dataclass(frozen=True, kw_only=True)
class Pairs(ris_gym.Surface):
    """Connected in groups of two. It has no phases at all, and repeats the links."""

    def blocks(self, num_elements, bits):
        return {"mixers": ris_gym.UnitBall((2 * num_elements,), parts=(2,) * num_elements)}

    def repeat(self, links, num_devices):
        columns = np.arange(2 * links.num_elements)
        return links.device_ris[..., columns // 4 * 2 + columns % 2], links.ris_ap[
            ..., columns // 2
        ]

    def coefficients(self, values):
        return values["mixers"] / 2**0.5


@dataclass(frozen=True, eq=False)
class PhasesOnly(ris_gym.Design):
    phases: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Multicast(ris_gym.System):
    """One over the weakest device's gain."""

    combine = "max"

    num_devices: int = 1
    num_elements: int = 6

    @property
    def blocks(self):
        return {"phases": ris_gym.Phases(self.num_elements)}

    @property
    def draw_sizes(self):
        return 0, (self.num_devices + 1) * (self.num_elements + 1)

    def realize(self, slow, fading):
        rows = fading.reshape(*fading.shape[:-1], self.num_devices + 1, -1)
        links = ris_gym.Links(rows[..., 1:, :1], rows[..., 1:, 1:], rows[..., :1, 1:])
        return ris_gym.Instance(links)

    def complete(self, instance, point):
        return PhasesOnly(point["phases"])

    def cost(self, instance, design):
        xp = ris_gym.namespace(instance.direct)
        return 1 / xp.min(xp.abs(instance.links.combined(design.phases)[..., 0]) ** 2, axis=-1)


@dataclass(frozen=True, kw_only=True)
class SplitMulticast(Multicast):
    def log_terms(self, instance, design):
        xp = ris_gym.namespace(instance.direct)
        return -2 * xp.log(xp.abs(instance.links.combined(design.phases)[..., 0]))
