"""A system of your own: the secrecy rate of one link, with an eavesdropper and a surface.

Run it to train an agent, and to compare it with the general solver. Torch finds the gradients.
"""

from dataclasses import dataclass

import numpy as np

import ris_agents
import ris_experiments
import ris_gym

ENV_ID = "my_lab/SecrecyRate-v0"


@dataclass(frozen=True, eq=False)
class SecrecyDesign(ris_gym.Design):
    phases: np.ndarray  # (N,), radians
    precoder: np.ndarray  # (M,), of power at most one


@dataclass(frozen=True, kw_only=True)
class SecrecyRate(ris_gym.System):
    """Device 0 is the user, and device 1 listens in. The cost is (1 + SNR₁) / (1 + SNR₀)."""

    has_device_terms = False
    merit = ris_gym.Merit("secrecy rate", "bit/s/Hz", lambda cost: (-np.log2(cost)).clip(0))

    num_antennas: int = 2
    num_elements: int = 16
    snr_db: float = 5.0  # of a direct link, at full power
    element_gain_db: float = -15.0  # of the path by one element, relative to a direct link

    @property
    def blocks(self):
        precoder = ris_gym.UnitBall((self.num_antennas,))
        return {"phases": ris_gym.Phases(self.num_elements), "precoder": precoder}

    @property
    def draw_sizes(self):
        return 0, (2 + self.num_antennas) * self.num_elements + 2 * self.num_antennas

    def realize(self, slow, fading):
        m, n, batch = self.num_antennas, self.num_elements, fading.shape[:-1]
        direct, device_ris, ris_ap = np.split(fading, [2 * m, 2 * m + 2 * n], axis=-1)
        onward = 10 ** (self.element_gain_db / 20) * ris_ap.reshape(*batch, m, n)
        sides = direct.reshape(*batch, 2, m), device_ris.reshape(*batch, 2, n)
        return ris_gym.Instance(ris_gym.Links(*sides, onward))

    def complete(self, instance, point):
        return SecrecyDesign(**point)

    def cost(self, instance, design):
        received = (instance.links.combined(design.phases) * design.precoder[..., None, :]).sum(-1)
        snrs = 10 ** (self.snr_db / 10) * (received * received.conj()).real
        return (1 + snrs[..., 1]) / (1 + snrs[..., 0])


def main(steps=20_000, episodes=50, **parameters):
    ris_gym.check_system(SecrecyRate(**parameters))
    ris_gym.register(ENV_ID, SecrecyRate, **parameters)
    agent = ris_agents.train(ENV_ID, algorithm="backprop", steps=steps, validation_episodes=8)
    return ris_experiments.compare(ENV_ID, {"agent": agent, "no-ris": "no-ris"}, episodes=episodes)


if __name__ == "__main__":
    main()
