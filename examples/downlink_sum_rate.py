"""A system of your own: the sum rate of a multi-user downlink, helped by a surface.

Run it to train an agent and compare it with the general quasi-Newton solver and with WMMSE.
"""

from dataclasses import dataclass

import numpy as np

import ris_baselines
import ris_gym

ENV_ID = "my_lab/DownlinkSumRate-v0"


@dataclass(frozen=True, eq=False)
class DownlinkDesign(ris_gym.Design):
    phases: np.ndarray  # (N,), radians
    precoders: np.ndarray  # (K, M), a row w_k per user, of total power at most one


@dataclass(frozen=True, kw_only=True)
class DownlinkSumRate(ris_gym.System):
    """User k receives h_k·Σ_j w_j s_j and noise. The cost is one over the sum rate in bit/s/Hz."""

    has_device_terms = False

    num_devices: int = 4
    num_antennas: int = 4
    num_elements: int = 16
    snr_db: float = 10.0  # of a direct link, at full power
    element_gain_db: float = -15.0  # of the path by one element, relative to a direct link

    @property
    def blocks(self):
        return {
            "phases": ris_gym.Phases(self.num_elements),
            "precoders": ris_gym.UnitBall((self.num_devices, self.num_antennas)),
        }

    @property
    def draw_sizes(self):
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        return 0, k * m + k * n + m * n

    def realize(self, slow, fading):
        """Rayleigh fading, scaled so that the noise power is one."""
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        direct, device_ris, ris_ap = np.split(fading, [k * m, k * m + k * n], axis=-1)
        batch, amplitude = fading.shape[:-1], 10 ** (self.snr_db / 20)
        links = ris_gym.Links(
            amplitude * direct.reshape(*batch, k, m),
            amplitude * device_ris.reshape(*batch, k, n),
            10 ** (self.element_gain_db / 20) * ris_ap.reshape(*batch, m, n),
        )
        return ris_gym.Instance(links)

    def complete(self, instance, point):
        return DownlinkDesign(**point)

    def cost(self, instance, design):
        _, total, unwanted = receive(instance.links.combined(design.phases), design.precoders)
        return 1 / sum_rate(total, unwanted)

    def linearize(self, instance, point):
        """The cost is a single term. Its gradients follow by the chain rule through h_k·w_j."""
        channels, precoders = instance.links.combined(point["phases"]), point["precoders"]
        gains, total, unwanted = receive(channels, precoders)
        rate = sum_rate(total, unwanted)[..., None]
        weights = (1 - np.eye(self.num_devices)) / unwanted[..., None] - 1 / total[..., None]
        by_gains = 2 * gains * weights / (np.log(2) * rate[..., None])
        through = by_gains @ (precoders @ instance.ris_ap).conj()
        gradients = {
            "phases": (through * instance.device_ris.conj()).sum(-2, keepdims=True),
            "precoders": (by_gains.mT @ channels.conj())[..., None, :, :],
        }
        return ris_gym.Linearization(-np.log(rate), gradients)


def receive(channels, precoders):
    """The gains h_k·w_j, and each user's received power with and without its own signal."""
    gains = channels @ precoders.mT
    powers = np.abs(gains) ** 2
    total = powers.sum(-1) + 1
    return gains, total, total - np.diagonal(powers, axis1=-2, axis2=-1)


def sum_rate(total, unwanted):
    return np.log2(total / unwanted).sum(-1) + 1e-12  # Silence must have a finite cost too.


def wmmse(system, instance, rng, start, *, max_iterations: int = 1000):
    """Weighted MMSE: in turn the receivers and weights, the precoders, and each element."""
    phases = rng.uniform(-np.pi, np.pi, system.num_elements) if start is None else start.phases
    channels, turns = instance.links.combined(phases), np.exp(1j * phases)
    precoders = channels.conj() / np.linalg.norm(channels) if start is None else start.precoders
    costs, status = [], ris_baselines.Status.ITERATION_LIMIT
    for _ in range(max_iterations):
        gains, total, unwanted = receive(channels, precoders)
        costs.append(1 / sum_rate(total, unwanted))
        if len(costs) > 1 and costs[-1] > (1 - 1e-6) * costs[-2]:
            status = ris_baselines.Status.CONVERGED
            break
        receivers, weights = np.diag(gains).conj() / total, total / unwanted
        heard = (np.sqrt(weights) * receivers)[:, None]
        # Full power is best, so the limit becomes a noise term and a scale that receivers undo.
        gram = (heard * channels).conj().T @ (heard * channels)
        gram += np.sum(np.abs(heard) ** 2) * np.eye(system.num_antennas)
        beams = np.linalg.solve(gram, (heard * channels).conj().T * np.sqrt(weights))
        errors = heard * channels @ beams - np.diag(np.sqrt(weights))
        for n in range(system.num_elements):
            path = np.outer(heard[:, 0] * instance.device_ris[:, n], instance.ris_ap[:, n] @ beams)
            errors -= turns[n] * path
            turns[n] = np.exp(1j * np.angle(-np.vdot(path, errors)))
            errors += turns[n] * path
        phases, precoders = np.angle(turns), beams.T / np.linalg.norm(beams)
        channels = instance.links.combined(phases)
    design = system.design(instance, phases=phases, precoders=precoders)
    return ris_baselines.Result(design, status, {"cost": costs})


ris_gym.register(ENV_ID, DownlinkSumRate)
ris_baselines.register_solver("wmmse", DownlinkSumRate, wmmse)


def main(steps=200_000, episodes=50, **parameters):
    import ris_agents  # Only training needs the extra "agents".
    import ris_experiments

    ris_gym.check_system(DownlinkSumRate(**parameters))
    agent = ris_agents.train(ENV_ID, steps=steps, seed=0, **parameters)
    methods = {"PPO": agent, "WMMSE": "wmmse", "quasi-newton": "quasi-newton"}
    return ris_experiments.compare(ENV_ID, methods, episodes=episodes, **parameters)


if __name__ == "__main__":
    main()
