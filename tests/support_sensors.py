"""Random sensor networks of general shape, and the paper's formulas written out plainly."""

from dataclasses import dataclass

import numpy as np

from ris_gym.arrays import complex_normal
from ris_gym.systems.sensor_network import SensorNetwork


@dataclass
class Model:
    """A network's matrices, kept apart from how the system stores them."""

    system: SensorNetwork
    source: np.ndarray
    observations: list
    noises: list
    powers: list
    noise_power: float

    def covariance(self, i):
        return self.observations[i] @ self.source @ self.observations[i].conj().T + self.noises[i]

    def power(self, i, precoder):
        return np.trace(precoder @ self.covariance(i) @ precoder.conj().T).real

    def transfer(self, channels, precoders):
        return sum(
            h @ f @ k for h, f, k in zip(channels, precoders, self.observations, strict=True)
        )

    def noise(self, channels, precoders):
        parts = zip(channels, precoders, self.noises, strict=True)
        coloured = sum(h @ f @ n @ (h @ f).conj().T for h, f, n in parts)
        return coloured + self.noise_power * np.eye(len(coloured))

    def wiener(self, channels, precoders):
        t = self.transfer(channels, precoders)
        received = t @ self.source @ t.conj().T + self.noise(channels, precoders)
        return np.linalg.solve(received, t @ self.source)

    def mse(self, channels, precoders, receiver):
        bias = receiver.conj().T @ self.transfer(channels, precoders) - np.eye(len(self.source))
        noise = receiver.conj().T @ self.noise(channels, precoders) @ receiver
        return np.trace(bias @ self.source @ bias.conj().T + noise).real

    def random_precoders(self, rng):
        """Gaussian, each at a random part of its limit."""
        shapes = zip(self.system.antenna_counts, map(len, self.observations), strict=True)
        drawn = [complex_normal(rng, *shape) for shape in shapes]
        return [
            f * np.sqrt(rng.uniform(0.2, 1) * self.powers[i] / self.power(i, f))
            for i, f in enumerate(drawn)
        ]


def random_model(rng, count=None, snr_db=None):
    """Complex matrices of unequal sizes. Some covariances are singular."""

    def covariance(size, rank):
        root = complex_normal(rng, size, rank)
        return root @ root.conj().T / rank

    count, size = count or int(rng.integers(1, 5)), int(rng.integers(1, 5))
    heights = rng.integers(1, 5, count)
    source = covariance(size, size + int(rng.integers(-1 if size > 1 else 0, 3)))
    observations = [complex_normal(rng, height, size) for height in heights]
    noises = [0.3 * covariance(j, j + int(rng.integers(-1 if j > 1 else 0, 3))) for j in heights]
    powers = rng.uniform(0.3, 5, count).tolist()
    snr_db = rng.uniform(-5, 25) if snr_db is None else snr_db
    system = SensorNetwork(
        num_devices=count,
        num_antennas=rng.integers(1, 6),
        sensor_antennas=rng.integers(1, 6, count),
        source_dimension=size,
        snr_db=snr_db,
        power_watts=powers,
        source_covariance=source,
        observation_matrices=observations,
        noise_covariances=noises,
    )
    return Model(system, source, observations, noises, powers, 10 ** (-snr_db / 10))
