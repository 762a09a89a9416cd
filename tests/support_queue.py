"""Playing the queued uplink, and its physics in plain NumPy, written apart from the product's."""

import gymnasium as gym
import numpy as np

ID = "ris_gym/MmWaveQueue-v0"
SMALL = {"num_elements": 10, "horizon": 12, "deadline_slots": 3}


def make(**settings):
    return gym.make(ID, **SMALL | settings)


def make_vec(count, **settings):
    return gym.make_vec(ID, count, **SMALL | settings)


def play(env, policy=None, seed=0):
    """Every info of an episode, and the actions. The policy is random if there is none."""
    observation, info = env.reset(seed=seed)
    env.action_space.seed(seed)
    infos, actions = [info], []
    for _ in range(env.unwrapped.options.horizon):
        actions.append(policy.predict(observation)[0] if policy else env.action_space.sample())
        observation, *_, info = env.step(actions[-1])
        infos.append(info)
    return infos, np.array(actions)


def channels(instance, coefficients):
    return instance.direct + (instance.device_ris * coefficients) @ instance.ris_ap.T


def best_sinrs(rows, powers, noise):
    """Each user's SINR under MVDR: p_k·h_kᴴ(σ²I + Σ_{j≠k} p_j h_j h_jᴴ)⁻¹h_k."""
    found = []
    for k, own in enumerate(rows):
        others = np.delete(rows * np.sqrt(powers)[:, None], k, 0)
        covariance = noise * np.eye(len(own)) + others.T @ others.conj()
        found.append(powers[k] * (own.conj() @ np.linalg.solve(covariance, own)).real)
    return np.array(found)


def least_powers(rows, targets, noise):
    """Yates's fixed point, from below."""
    powers = 1e-6 * targets * noise / (abs(rows) ** 2).sum(1)
    for _ in range(5000):
        ratios = np.divide(
            targets, best_sinrs(rows, powers, noise), out=np.ones(len(rows)), where=targets > 0
        )
        powers = powers * ratios
        if abs(ratios - 1).max() < 1e-9:
            return powers
    raise AssertionError("The powers did not settle.")


def served_gains(instance):
    """The most that any phases give each user, in closed form for an onward link of rank one."""
    arrival = np.linalg.svd(instance.ris_ap)[0][:, 0]
    reach = abs((arrival.conj() @ instance.ris_ap) * instance.device_ris).sum(1)
    along = abs(instance.direct @ arrival.conj())
    return (abs(instance.direct) ** 2).sum(1) + reach**2 + 2 * reach * along
