"""The arithmetic of estimating a source from the sum of the sensors' signals.

The source is s = Σ_s^½·u with u white, so every MSE here is a sum of squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ris_gym.arrays import Complex, Real, abs_squared, at_least, is_single, like, namespace
from ris_gym.channels.propagation import split_draws

LOADING = 1e-13
"""The receiver assumes at least this much noise per unit of received power, so it always exists."""

_SINGLE_LOADING = 2e-7

Matrices = Sequence[Complex]


@dataclass(frozen=True, eq=False)
class Sensor:
    """What one sensor observes and may send. Its whitened precoder is X_i = F_i·R_i^½ / √P_i.

    Attributes:
        antennas: N_i.
        power: P_i, in watts.
        signal: K_i·Σ_s^½, shape (J_i, K).
        noise: Σ_i^½, shape (J_i, J_i).
    """

    antennas: int
    power: float
    signal: Complex
    noise: Complex

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its precoder, (N_i, J_i)."""
        return self.antennas, len(self.signal)

    @cached_property
    def spectrum(self) -> tuple[Complex, Real]:
        """The eigenvectors of R_i = K_i·Σ_s·K_iᴴ + Σ_i, and the roots of its eigenvalues."""
        vectors, roots, _ = np.linalg.svd(np.hstack([self.signal, self.noise]), full_matrices=False)
        return vectors, roots

    @cached_property
    def to_whitened(self) -> Complex:
        """R_i^½ / √P_i."""
        vectors, roots = self.spectrum
        return (vectors * roots) @ vectors.conj().T / np.sqrt(self.power)

    @cached_property
    def to_physical(self) -> Complex:
        """The inverse of `to_whitened`."""
        vectors, roots = self.spectrum
        return (vectors / roots) @ vectors.conj().T * np.sqrt(self.power)


@dataclass(frozen=True, eq=False)
class Fusion:
    """The statistics of a network: all that its MSE depends on but channels and filters.

    Attributes:
        sensors: In order.
        source: Σ_s^½, shape (K, K).
        noise_power: σ₀², at each antenna of the fusion centre.
    """

    sensors: tuple[Sensor, ...]
    source: Complex
    noise_power: float

    def mixing(self, channels: Matrices, precoders: Matrices) -> Complex:
        """[T·Σ_s^½, H_1·F_1·Σ_1^½, …]: how white source and sensor noises reach the antennas."""
        paths = [channel @ precoder for channel, precoder in zip(channels, precoders, strict=True)]
        pairs = list(zip(paths, self.sensors, strict=True))
        signal = sum(times(path, sensor.signal) for path, sensor in pairs)
        noises = (times(path, sensor.noise) for path, sensor in pairs)
        return namespace(signal).concat([signal, *noises], axis=-1)

    def received_covariance(self, mixing: Complex) -> Complex:
        """T·Σ_s·Tᴴ + Σ_n."""
        loading = _SINGLE_LOADING if is_single(mixing) else LOADING
        noise = at_least(loading * energy(mixing), self.noise_power)[..., None, None]
        return mixing @ adjoint(mixing) + noise * like(np.eye(mixing.shape[-2]), mixing)

    def wiener(self, mixing: Complex) -> Complex:
        """The receiver G of least MSE (eq. 9), shape (..., M, K)."""
        correlation = times(mixing[..., : len(self.source)], self.source)
        return namespace(mixing).linalg.solve(self.received_covariance(mixing), correlation)

    def errors(self, mixing: Complex, receiver: Complex) -> Complex:
        """How the white source and sensor noises reach the estimate's error."""
        errors = adjoint(receiver) @ mixing
        errors[..., : len(self.source)] -= like(self.source, errors)
        return errors

    def mse(self, errors: Complex, receiver: Complex) -> Real:
        """Eq. 6. The paper's eq. 5 ends in Σ_n, a misprint for Σ_s."""
        return energy(errors) + self.noise_power * energy(receiver)

    def pull_back(self, channels: Matrices, by_mixing: Complex) -> list[Complex]:
        """A gradient by each precoder F_i, from the gradient by the result of `mixing`."""
        by_signal, start = by_mixing[..., : len(self.source)], len(self.source)
        gradients = []
        for channel, sensor in zip(channels, self.sensors, strict=True):
            by_noise = by_mixing[..., start : start + len(sensor.noise)]
            by_path = times(by_signal, adjoint(sensor.signal)) + times(by_noise, sensor.noise)
            gradients.append(adjoint(channel) @ by_path)
            start += len(sensor.noise)
        return gradients

    def split(self, whitened: Complex) -> list[Complex]:
        """The matrices X_i of a point."""
        return split_draws(whitened, *(sensor.shape for sensor in self.sensors))

    def turned(self, whitened: Complex, bases: Matrices) -> Complex:
        """The point of the X_i·V_i."""
        return _end_to_end(self.split(whitened), bases)

    def physical(self, whitened: Complex) -> tuple[Complex, ...]:
        """The precoders F_i, from the rows of all whitened ones laid end to end."""
        factors = [sensor.to_physical for sensor in self.sensors]
        return tuple(map(times, self.split(whitened), factors))

    def whitened(self, precoders: Matrices) -> Complex:
        """The inverse of `physical`."""
        return _end_to_end(precoders, [sensor.to_whitened for sensor in self.sensors])

    def whitened_gradient(self, gradients: Matrices) -> Complex:
        """A gradient by the whitened precoders, from those by the physical ones."""
        return _end_to_end(gradients, [sensor.to_physical for sensor in self.sensors])

    def loads(self, precoders: Matrices) -> Real:
        """Each sensor's power over its limit (eq. 7b), shape (..., L)."""
        pairs = zip(precoders, self.sensors, strict=True)
        loads = [energy(times(f, sensor.to_whitened)) for f, sensor in pairs]
        return namespace(loads[0]).stack(loads, axis=-1)


def adjoint(matrices: Complex) -> Complex:
    return matrices.conj().mT


def energy(matrices: Complex) -> Real:
    return abs_squared(matrices).sum((-2, -1))


def times(batch: Complex, matrix: Complex) -> Complex:
    """`batch @ matrix` as one large product, which is far quicker than many small ones."""
    return (batch.reshape(-1, len(matrix)) @ like(matrix, batch)).reshape(*batch.shape[:-1], -1)


def _end_to_end(batches: Matrices, factors: Matrices) -> Complex:
    rows = [part.reshape(*part.shape[:-2], -1) for part in map(times, batches, factors)]
    return namespace(rows[0]).concat(rows, axis=-1)
