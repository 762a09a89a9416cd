"""Small pilots environments, and a system of a user's own that reports a rate."""

import dataclasses
from dataclasses import dataclass

import gymnasium as gym
import numpy as np

import ris_gym
from ris_gym.systems.records import Assessment

ID = "ris_gym/RISAirCompPilots-v0"
UPLINK = "ris_gym/MmWaveUplink-v0"
SMALL = {"num_devices": 3, "num_antennas": 4, "num_elements": 6, "pilot_slots": 4}
STRONG = SMALL | {"reference_gain_db": -10.0}
"""A small surface that matters: its paths gain 40 dB, and the direct link 20."""

SMALL_UPLINK = {"task": "pilots", "num_antennas": 4, "num_elements": 10, "pilot_slots": 4}
OWN_ID = "pilots_tests/OneUser-v0"


@dataclass(frozen=True, eq=False)
class OneUserDesign(ris_gym.Design):
    angles: np.ndarray
    precoder: np.ndarray


@dataclass(frozen=True, kw_only=True)
class OneUser(ris_gym.System):
    """Plain NumPy with unit noise: no `noise_dbm`, no `surface`, its own name for the phases."""

    has_device_terms = False

    @property
    def blocks(self):
        return {"angles": ris_gym.Phases(5), "precoder": ris_gym.UnitBall((2,))}

    @property
    def draw_sizes(self):
        return 0, 17

    def realize(self, slow, fading):
        direct, device_ris, ris_ap = np.split(fading[..., None, :], [2, 7], axis=-1)
        ris_ap = ris_ap.reshape(*fading.shape[:-1], 2, 5)
        return ris_gym.Instance(ris_gym.Links(direct, device_ris, 1 + ris_ap / 4))

    def complete(self, instance, point):
        return OneUserDesign(**point)

    def cost(self, instance, design):
        received = (instance.links.combined(design.angles)[..., 0, :] * design.precoder).sum(-1)
        return 1 / (np.log2(1 + np.abs(received) ** 2) + 1e-12)

    def assess(self, instance, design) -> Assessment:
        found = super().assess(instance, design)
        return dataclasses.replace(found, details={"rate": 1 / found.cost})

    def linearize(self, instance, point):
        channel, precoder = (
            instance.links.combined(point["angles"]),
            point["precoder"][..., None, :],
        )
        received = (channel * precoder).sum(-1, keepdims=True)
        nats = np.log1p(np.abs(received) ** 2) + 1e-12
        slope = -2 * received / ((1 + np.abs(received) ** 2) * nats)
        paths = instance.device_ris * (precoder @ instance.ris_ap)
        gradients = {"angles": slope * paths.conj(), "precoder": slope * channel.conj()}
        return ris_gym.Linearization(-np.log(nats[..., 0] / np.log(2)), gradients)


@dataclass(frozen=True, kw_only=True)
class Halves(ris_gym.Surface):
    """Two blocks and repeated links: each element serves the even and the odd devices apart."""

    def blocks(self, num_elements, bits):
        return {name: ris_gym.Phases(num_elements, bits) for name in ("phases", "splits")}

    def repeat(self, links, num_devices):
        xp = ris_gym.namespace(links.direct)
        odd = (xp.arange(num_devices) % 2)[:, None]
        sides = [links.device_ris * odd, links.device_ris * (1 - odd)]
        return xp.concat(sides, axis=-1), xp.concat([links.ris_ap] * 2, axis=-1)

    def coefficients(self, values):
        xp = ris_gym.namespace(values["phases"])
        turns = xp.exp(1j * values["phases"])
        return xp.concat(
            [turns * xp.cos(values["splits"]), turns * xp.sin(values["splits"])], axis=-1
        )

    def pullback(self, values, gradients):
        xp = ris_gym.namespace(gradients)
        size, angles = values["phases"].shape[-1], values["splits"][..., None, :]
        turned = gradients * xp.concat([xp.exp(-1j * values["phases"])] * 2, axis=-1)[..., None, :]
        first, second = turned[..., :size], turned[..., size:]
        return {
            "phases": (first * xp.cos(angles) + second * xp.sin(angles)).imag,
            "splits": (second * xp.cos(angles) - first * xp.sin(angles)).real,
        }


ris_gym.register(OWN_ID, OneUser, task="pilots", pilot_slots=6, pilot_noise_dbm=10)


def make(count=None, env_id=ID, **settings):
    settings = {ID: STRONG, UPLINK: SMALL_UPLINK}.get(env_id, {}) | settings
    if count is None:
        return gym.make(env_id, **settings)
    return gym.make_vec(env_id, count, **settings)


def play(env, policy, seed=0, options=None):
    """The actions, and what `reset` and each `step` returned."""
    actions, returned = [], [env.reset(seed=seed, options=options)]
    for _ in range(env.unwrapped.options.horizon):
        actions.append(policy(returned[-1][0]))
        returned.append(env.step(actions[-1]))
    return actions, returned


def twin(instance, coefficients, rng):
    """Another channel that gives the same pilots under these coefficients, shape (slots, N)."""
    links = instance.links
    seen = (coefficients[:, None] * links.ris_ap).reshape(-1, links.num_elements)
    unseen = np.linalg.svd(seen)[2][len(seen) :].conj()
    change = rng.standard_normal((links.num_devices, len(unseen))) @ unseen
    device_ris = links.device_ris + change * 3 * abs(links.device_ris).mean() / abs(change).mean()
    changed = ris_gym.Links(links.direct, device_ris, links.ris_ap)
    return dataclasses.replace(instance, links=changed, origin=None)
