"""The sensor network's parameters, instances and designs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ris_gym import limits
from ris_gym.arrays import Complex, Real, from_db, has_values, namespace
from ris_gym.channels.links import Links
from ris_gym.checks import Range, check_complete, check_like, coerce
from ris_gym.parts import register_parts
from ris_gym.systems.base import System, largest_term
from ris_gym.systems.blocks import Block, UnitBall
from ris_gym.systems.parameters import Antennas, Decibels, Devices
from ris_gym.systems.records import Design, Instance, Linearization, Point
from ris_gym.systems.sensor_network import matrices
from ris_gym.systems.sensor_network.fusion import Fusion, Sensor
from ris_gym.systems.sensor_network.matrices import Dimension, Matrix

Watts = Annotated[float, Range(1e-12, 1e12)]
ObservationSnr = Annotated[float, Range(-100, 100)]
AntennaCounts = Antennas | tuple[Antennas, ...]

_PER_SENSOR = (
    "sensor_antennas",
    "power_watts",
    "observation_snr_db",
    "observation_matrices",
    "noise_covariances",
)
_SMALLEST_ROOT = 1e-7
"""R_i counts as singular if the root of an eigenvalue is under this, relative to the largest."""


@dataclass(frozen=True, eq=False)
class SensorInstance(Instance):
    """The channels of all sensors. `links.direct` stacks their transposes, a row per antenna.

    Attributes:
        antenna_counts: N_i, the number of rows that each sensor has.
    """

    antenna_counts: tuple[int, ...]

    @property
    def channels(self) -> tuple[Complex, ...]:
        """H_i for each sensor, shape (M, N_i)."""
        ends = itertools.accumulate(self.antenna_counts, initial=0)
        return tuple(self.direct[..., a:b, :].mT for a, b in itertools.pairwise(ends))


@dataclass(frozen=True, eq=False)
class SensorDesign(Design):
    """Linear filters at both ends: sensor i sends F_i·(K_i·s + n_i), and the estimate is Gᴴr.

    Attributes:
        precoders: F_i for each sensor, shape (N_i, J_i).
        receiver: G, shape (M, K).
    """

    precoders: tuple[Complex, ...]
    receiver: Complex


@dataclass(frozen=True, kw_only=True)
class SensorNetwork(System[SensorInstance, SensorDesign]):
    """L sensors observe one source and send at once to a fusion centre, which estimates it.

    A list of settings for the sensors is repeated in turn if it is shorter than `num_devices`.
    A matrix is a list of rows, whose entries are numbers or [real, imaginary] pairs.

    Attributes:
        num_devices: L, the number of sensors.
        num_antennas: M, at the fusion centre.
        sensor_antennas: N_i.
        source_dimension: K.
        snr_db: 1 W over the noise power σ₀² at each antenna of the fusion centre.
        power_watts: The power limits P_i.
        observation_snr_db: 1/σ_i², where entry (j, k) of Σ_i is σ_i²·ρ^|j−k|.
        noise_correlation: That ρ.
        source_covariance: Σ_s, shape (K, K); `None` is the identity.
        observation_matrices: K_i, shape (J_i, K); `None` is the identity.
        noise_covariances: Σ_i, shape (J_i, J_i). They replace the model with σ_i² and ρ.
    """

    has_device_terms = False

    num_devices: Devices = 3
    num_antennas: Antennas = 4
    sensor_antennas: AntennaCounts = (3, 4, 5)
    source_dimension: Dimension = 3
    snr_db: Decibels = 6.0
    power_watts: Watts | tuple[Watts, ...] = (2.0, 2.0, 3.0)
    observation_snr_db: ObservationSnr | tuple[ObservationSnr, ...] = (6.0, 7.0, 8.0)
    noise_correlation: Annotated[float, Range(-1, 1)] = 0.5
    source_covariance: Matrix | None = None
    observation_matrices: tuple[Matrix, ...] | None = None
    noise_covariances: tuple[Matrix, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("source_covariance", "observation_matrices", "noise_covariances"):
            object.__setattr__(self, name, matrices.without_complex(getattr(self, name)))
        self._check_filter_sizes()
        for index, sensor in enumerate(self.fusion.sensors):
            _, roots = sensor.spectrum
            if not roots[-1] > max(_SMALLEST_ROOT * roots[0], 1 / matrices.MAX_ENTRY):
                raise ValueError(
                    f"The observations of sensor {index} have a singular covariance. Remove the "
                    "redundant rows from observation_matrices, or add to noise_covariances."
                )

    @cached_property
    def antenna_counts(self) -> tuple[int, ...]:
        """N_i for each sensor."""
        return tuple(self._for_each_sensor("sensor_antennas"))

    @cached_property
    def fusion(self) -> Fusion:
        """The statistics of the source, the sensors and the noise, as arrays."""
        size = self.source_dimension
        source = np.eye(size, dtype=complex)
        if self.source_covariance is not None:
            name = "source_covariance"
            given = matrices.to_array(name, self.source_covariance, size, size, "source_dimension")
            if np.abs(given).max() < 1 / matrices.MAX_ENTRY:
                raise ValueError(
                    f"{name} must have an entry of {1 / matrices.MAX_ENTRY:g} or more."
                )
            source = matrices.covariance_root(name, given)
        settings = zip(*map(self._for_each_sensor, _PER_SENSOR), strict=True)
        sensors = tuple(self._sensor(index, source, *own) for index, own in enumerate(settings))
        return Fusion(sensors, source, from_db(-self.snr_db))

    @cached_property
    def blocks(self) -> dict[str, Block]:
        parts = tuple(math.prod(sensor.shape) for sensor in self.fusion.sensors)
        return {"precoders": UnitBall((sum(parts),), parts)}

    @property
    def draw_sizes(self) -> tuple[int, int]:
        return 0, sum(self.antenna_counts) * self.num_antennas

    def realize(self, slow: Real, fading: Complex) -> SensorInstance:
        direct = fading.reshape(*fading.shape[:-1], -1, self.num_antennas)
        return SensorInstance(Links(direct), self.antenna_counts)

    def instance(self, **arrays: Any) -> SensorInstance:
        """An instance from a user's `channels`: for each sensor a matrix H_i, shape (M, N_i)."""
        check_complete("array", arrays, ["channels"])
        shapes = [(self.num_antennas, count) for count in self.antenna_counts]
        channels = _check_each("channels", arrays["channels"], shapes, self.template.direct)
        direct = np.ascontiguousarray(np.concatenate(channels, axis=1).T)
        return self.check(SensorInstance(Links(direct), self.antenna_counts))

    def design(self, instance: SensorInstance, **free: Any) -> SensorDesign:
        """The design with the given `precoders` F_i, and the Wiener receiver for `instance`."""
        self.check_free(instance, free)
        shapes = [instance.batch_shape + sensor.shape for sensor in self.fusion.sensors]
        precoders = _check_each("precoders", free["precoders"], shapes, instance.direct)
        if any(has_values(f) and abs(f).max() > limits.AMPLITUDE_RANGE[1] for f in precoders):
            raise ValueError(f"precoders must have no entry over {limits.AMPLITUDE_RANGE[1]:g}.")
        return self._with_receiver(instance, precoders)

    def complete(self, instance: SensorInstance, point: Point) -> SensorDesign:
        return self._with_receiver(instance, self.fusion.physical(point["precoders"]))

    def point(self, instance: SensorInstance, design: SensorDesign) -> Point:
        return {"precoders": self.fusion.whitened(design.precoders)}

    def cost(self, instance: SensorInstance, design: SensorDesign) -> Real:
        """The MSE of the estimated source, summed over its K components."""
        mixing = self.fusion.mixing(instance.channels, design.precoders)
        return self.fusion.mse(self.fusion.errors(mixing, design.receiver), design.receiver)

    def linearize(self, instance: SensorInstance, point: Point) -> Linearization:
        """The one term is the MSE. The Wiener receiver is optimal, so it counts as a constant."""
        fusion, channels = self.fusion, instance.channels
        mixing = fusion.mixing(channels, fusion.physical(point["precoders"]))
        receiver = fusion.wiener(mixing)
        errors = fusion.errors(mixing, receiver)
        mse = fusion.mse(errors, receiver)[..., None]
        gradient = fusion.whitened_gradient(fusion.pull_back(channels, receiver @ errors))
        by_log = (2 * gradient / mse)[..., None, :]
        return Linearization(namespace(mse).log(mse), {"precoders": by_log})

    def readout(self, instance: SensorInstance, design: SensorDesign) -> tuple[str, Real]:
        return "power used (% of the limit)", 100 * self.fusion.loads(design.precoders)

    @classmethod
    def sizes_of(cls, links: Links, parameters: dict[str, Any]) -> dict[str, Any]:
        """A file has a row per transmit antenna, which `sensor_antennas` deals out in turn."""
        counts = coerce("sensor_antennas", parameters["sensor_antennas"], AntennaCounts)
        rows = links.num_devices
        ends = np.cumsum(np.resize(counts, rows))
        if rows not in ends:
            raise ValueError(
                f"channel_file has {rows} rows, one for each transmit antenna, which "
                f"sensor_antennas={counts} does not add up to. Give counts that do, such as 1."
            )
        return {"num_devices": int((ends <= rows).sum()), "num_antennas": links.num_antennas}

    def check(self, instance: SensorInstance) -> SensorInstance:
        if isinstance(instance, SensorInstance) and instance.antenna_counts != self.antenna_counts:
            raise ValueError(
                f"instance has sensors with {instance.antenna_counts} antennas, "
                f"but sensor_antennas and num_devices give {self.antenna_counts}."
            )
        return super().check(instance)

    def check_reachable(self, links: Links) -> None:
        """A sensor needs a channel from one of its antennas, not from each."""
        firsts = np.cumsum(self.antenna_counts) - self.antenna_counts
        strongest = np.maximum.reduceat(np.abs(links.direct).max(-1), firsts, axis=-1)
        super().check_reachable(Links(strongest[..., None]))

    def _with_receiver(
        self, instance: SensorInstance, precoders: tuple[Complex, ...]
    ) -> SensorDesign:
        mixing = self.fusion.mixing(instance.channels, precoders)
        return SensorDesign(precoders, self.fusion.wiener(mixing))

    def _for_each_sensor(self, name: str) -> list[Any]:
        value = getattr(self, name)
        values = value if isinstance(value, tuple) else (value,)
        if not 1 <= len(values) <= self.num_devices and value != getattr(SensorNetwork, name):
            raise ValueError(
                f"{name} must list 1 to num_devices={self.num_devices} sensors, got {len(values)}."
            )
        return list(itertools.islice(itertools.cycle(values), self.num_devices))

    def _check_filter_sizes(self) -> None:
        size = self.source_dimension
        heights = [len(k) if k else size for k in self._for_each_sensor("observation_matrices")]
        entries = sum(
            j * max(j, n, size) for j, n in zip(heights, self.antenna_counts, strict=True)
        )
        if entries > limits.MAX_INSTANCE_ENTRIES:
            raise ValueError(
                f"num_devices, sensor_antennas and source_dimension make matrices of {entries:,} "
                f"entries in all; the limit is {limits.MAX_INSTANCE_ENTRIES:,}."
            )

    def _sensor(
        self,
        index: int,
        source: Complex,
        antennas: int,
        power: float,
        snr_db: float,
        observation: Matrix | None,
        covariance: Matrix | None,
    ) -> Sensor:
        signal = source
        if observation is not None:
            name, shape = f"observation_matrices[{index}]", (len(observation), len(source))
            signal = matrices.to_array(name, observation, *shape, "source_dimension") @ source
        name, size = f"noise_covariances[{index}]", len(signal)
        if covariance is None:
            lags = np.abs(np.subtract.outer(range(size), range(size)))
            noise = from_db(-snr_db) * self.noise_correlation**lags + 0j
        else:
            noise = matrices.to_array(name, covariance, size, size, "that sensor's observations")
        return Sensor(antennas, power, signal, matrices.covariance_root(name, noise))


def _check_each(
    name: str, given: Any, shapes: Sequence[tuple[int, ...]], array: Complex
) -> tuple[Complex, ...]:
    """A user's matrix for each sensor, copied, and of the same kind as `array`."""
    listed = isinstance(given, list | tuple) or np.ndim(given) > 0
    if not listed or len(given) != len(shapes):
        found = len(given) if listed else f"a {type(given).__name__}"
        raise ValueError(f"{name} must list {len(shapes)} matrices, one per sensor, got {found}.")
    return tuple(
        check_like(f"{name}[{i}]", given[i], array, s, complex) for i, s in enumerate(shapes)
    )


register_parts(
    SensorNetwork, cost_of_terms=largest_term, kernel="ris_gym.kernels.sensor_network:Kernel"
)
