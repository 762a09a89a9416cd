"""Over-the-air computation, with and without a reconfigurable intelligent surface.

Fang, Zou, Zhu, Shi and Zhou, "Optimal Receive Beamforming for Over-the-Air Computation", and
Fang, Jiang, Shi, Zhou, Chen and Letaief, "Over-the-Air Computation via Reconfigurable Intelligent
Surface".
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from ris_gym.arrays import (
    Complex,
    Real,
    abs_squared,
    from_dbm,
    largest,
    like,
    namespace,
    softmax,
    to_db,
)
from ris_gym.channels import propagation
from ris_gym.parts import for_any_surface, register_parts
from ris_gym.systems import aggregation
from ris_gym.systems.base import System, largest_term
from ris_gym.systems.blocks import Block, UnitVector
from ris_gym.systems.fading import RicianLink, faded_instance, own_geometry
from ris_gym.systems.parameters import (
    Amplitude,
    Antennas,
    Decibels,
    Devices,
    DevicesBehind,
    Elements,
    Exponent,
    Length,
    PhaseBits,
    Position,
    RicianFactor,
)
from ris_gym.systems.records import Design, Instance, Linearization, Point
from ris_gym.systems.surfaces import Ideal, Mount, Setting, Surface

_NO_SURFACE = Mount("phases", Ideal(), {}, 0)


@dataclass(frozen=True, eq=False)
class AirCompDesign(Design):
    """A transceiver that estimates the sum as mᴴy / √η.

    Attributes:
        beamformer: m, shape (M,).
        phases: Radians, shape (N,), or `None` without a surface; see `Setting`.
        transmit_scalars: w_k in √W, shape (K,).
        denoising_factor: η.
    """

    beamformer: Complex
    phases: Setting
    transmit_scalars: Complex
    denoising_factor: Real


@dataclass(frozen=True, kw_only=True)
class AirCompBase(System[Instance, AirCompDesign]):
    """What `AirComp` and `RISAirComp` share: all but the channel model."""

    combine = "max"

    num_devices: Devices = 10
    num_antennas: Antennas = 10
    power_dbm: Decibels = 30.0
    noise_dbm: Decibels = -100.0
    ap_position: Position = (0.0, 0.0, 20.0)
    device_centre: Position = (120.0, 20.0, 0.0)
    device_radius: Length = 20.0
    reference_gain_db: Decibels = -30.0
    direct_exponent: Exponent = 3.0
    direct_rician_factor: RicianFactor = 3.0

    @cached_property
    def snr(self) -> float:
        """The power limit over the noise power, linear."""
        return float(from_dbm(self.power_dbm) / from_dbm(self.noise_dbm))

    @cached_property
    def mount(self) -> Mount:
        return self.mounts.get("phases", _NO_SURFACE)

    def check_value(self, name: str, value: Any, instance: Instance) -> Any:
        checked = super().check_value(name, value, instance)
        if name == "beamformer":
            aggregation.check_beamformer(checked)
        return checked

    def complete(self, instance: Instance, point: Point) -> AirCompDesign:
        beamformer, phases = point["beamformer"], self.mount.setting(point)
        transmit, denoising_factor = aggregation.uniform_forcing(
            self._scalars(instance, beamformer, phases),
            from_dbm(self.power_dbm),
            self._noise(beamformer),
        )
        return AirCompDesign(beamformer, phases, transmit, denoising_factor)

    def cost(self, instance: Instance, design: AirCompDesign) -> Real:
        """The MSE of the estimated sum."""
        return aggregation.aggregation_mse(
            self._scalars(instance, design.beamformer, design.phases),
            design.transmit_scalars,
            design.denoising_factor,
            self._noise(design.beamformer),
        )

    def linearize(self, instance: Instance, point: Point) -> Linearization:
        """Term k is σ²‖m‖² / (P·|mᴴh_k|²), and the MSE is the largest."""
        return self._linearize(instance, point, pooled=False)

    def log_terms(self, instance: Instance, design: AirCompDesign) -> Real:
        """The cost, which a subclass may have changed, times each device's share of full power.

        Under channel inversion these are the terms of `linearize`.
        """
        powers = abs_squared(design.transmit_scalars) + 1e-30 * from_dbm(self.power_dbm)
        shares = powers / largest(powers, keepdims=True)
        return super().log_terms(instance, design) + namespace(shares).log(shares)

    def breaches(self, instance: Instance, design: AirCompDesign) -> list[Real]:
        return [largest(abs_squared(design.transmit_scalars)) / from_dbm(self.power_dbm) - 1]

    def positions(self, slow: Real) -> dict[str, Real]:
        uniform = slow[..., : 2 * self.num_devices].reshape(*slow.shape[:-1], self.num_devices, 2)
        return {
            "devices": propagation.in_disc(uniform, self.device_centre, self.device_radius),
            "access point": np.array(self.ap_position),
        }

    def readout(self, instance: Instance, design: AirCompDesign) -> tuple[str, Real]:
        logs = self.log_terms(instance, self.complete(instance, self.point(instance, design)))
        return "SNR at full power (dB)", to_db(np.exp(-logs))

    def _linearize(self, instance: Instance, point: Point, *, pooled: bool) -> Linearization:
        mount, snr = self.mount, self.snr
        logs, pull_back = aggregation.log_inverse_gains(
            mount.cascade(instance.links, mount.setting(point)),
            point["beamformer"],
            1 / (snr * aggregation.MAX_MSE),
        )
        orders = like(np.array(self.observed_sharpness)[:, None], logs) if pooled else None
        weights = None if orders is None else softmax(orders * logs[..., None, :])
        by_beamformer, by_coefficients = pull_back(weights)
        gradients = {"beamformer": by_beamformer} | mount.gradients(point, by_coefficients)
        return Linearization(logs - math.log(snr), gradients)

    def _scalars(self, instance: Instance, beamformer: Complex, phases: Setting) -> Complex:
        cascade = self.mount.cascade(instance.links, phases)
        return aggregation.effective_channels(cascade, beamformer)

    def _noise(self, beamformer: Complex) -> Real:
        return from_dbm(self.noise_dbm) * abs_squared(beamformer).sum(-1)

    def realize(self, slow: Real, fading: Complex) -> Instance:
        return self._geometry(slow)(fading)

    @abstractmethod
    def _geometry(self, slow: Real) -> Callable[[Complex], Instance]:
        """`realize` for fixed `slow` draws, as a function of the fading."""

    def _direct(self, devices: Real, cosines: Real | None = None) -> RicianLink:
        """The direct links, to a line array along y. `cosines` replace those of the geometry."""
        distance, direction = propagation.bearing(self.ap_position, devices)
        factor, sight = self.direct_rician_factor, None
        if factor > 0:
            cosines = direction[..., 1] if cosines is None else cosines
            sight = propagation.line_response(cosines, self.num_antennas, math.sqrt(factor))
        return RicianLink(self._amplitude(distance, self.direct_exponent), factor, sight)

    def _amplitude(self, distance: Real, exponent: float) -> Real:
        return propagation.path_amplitude(distance, exponent, self.reference_gain_db)


@dataclass(frozen=True, kw_only=True)
class AirComp(AirCompBase):
    """K devices send at once to an access point with M antennas, which wants their sum.

    Attributes:
        num_devices: K.
        num_antennas: M.
        power_dbm: Each device's power limit P.
        noise_dbm: The noise power σ² at each antenna.
        ap_position: Metres.
        device_centre: The centre of the disc that holds the devices, in metres.
        device_radius: Its radius, in metres.
        reference_gain_db: The path gain T₀ at 1 m.
        direct_exponent: The path-loss exponent.
        direct_rician_factor: Line-of-sight power over scattered power; 0 is Rayleigh fading.
        sight_angles: The angles of the lines of sight: those of the devices' positions, which lie
            close together, or drawn for each device, uniformly over a half circle.
    """

    sight_angles: Literal["geometric", "independent"] = "geometric"

    @cached_property
    def blocks(self) -> dict[str, Block]:
        return {"beamformer": UnitVector(self.num_antennas)}

    @property
    def draw_sizes(self) -> tuple[int, int]:
        each = 2 if self.sight_angles == "geometric" else 3
        return each * self.num_devices, self.num_devices * self.num_antennas

    def _geometry(self, slow: Real) -> Callable[[Complex], Instance]:
        angles = np.pi * slow[..., 2 * self.num_devices :]
        cosines = None if self.sight_angles == "geometric" else np.cos(angles)
        direct = self._direct(self.positions(slow)["devices"], cosines)
        return partial(faded_instance, [direct], [(self.num_devices, self.num_antennas)])


@dataclass(frozen=True, kw_only=True)
class RISAirComp(AirCompBase):
    """`AirComp` helped by a surface of N elements. It has the parameters of `AirComp`, and these.

    Attributes:
        num_elements: N.
        phase_bits: The resolution of the phase shifters; `None` is continuous.
        surface: The model of the surface: its name, or a `Surface`.
        min_amplitude: That of a lossy surface; `None` leaves it as it is.
        devices_behind: Those that a STAR surface transmits to; `None` leaves them as they are.
        ris_position: Metres.
        device_ris_exponent: The path-loss exponent from the devices to the surface.
        ris_ap_exponent: The path-loss exponent from the surface to the access point.
        ris_rician_factor: The Rician factor of both those links.
    """

    surface_fields = ("phases",)

    noise_dbm: Decibels = -90.0
    device_centre: Position = (100.0, 20.0, 0.0)
    direct_exponent: Exponent = 3.8
    direct_rician_factor: RicianFactor = 0.0
    num_elements: Elements = 40
    phase_bits: PhaseBits = None
    surface: str | Surface = "ideal"
    min_amplitude: Amplitude | None = None
    devices_behind: DevicesBehind = None
    ris_position: Position = (100.0, 0.0, 20.0)
    device_ris_exponent: Exponent = 2.5
    ris_ap_exponent: Exponent = 2.2
    ris_rician_factor: RicianFactor = 3.0

    @cached_property
    def blocks(self) -> dict[str, Block]:
        return self.mounted_blocks | {"beamformer": UnitVector(self.num_antennas)}

    @property
    def draw_sizes(self) -> tuple[int, int]:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        return 2 * k, k * m + k * n + m * n

    def positions(self, slow: Real) -> dict[str, Real]:
        return super().positions(slow) | {"surface": np.array(self.ris_position)}

    def _geometry(self, slow: Real) -> Callable[[Complex], Instance]:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        devices = self.positions(slow)["devices"]
        links = self._direct(devices), self._device_ris(devices), self._ris_ap
        return partial(faded_instance, links, [(k, m), (k, n), (m, n)])

    def _device_ris(self, devices: Real) -> RicianLink:
        distance, direction = propagation.bearing(self.ris_position, devices)
        factor = self.ris_rician_factor
        sight = propagation.planar_response(direction, self.num_elements, math.sqrt(factor))
        return RicianLink(self._amplitude(distance, self.device_ris_exponent), factor, sight)

    @cached_property
    def _ris_ap(self) -> RicianLink:
        distance, direction = propagation.bearing(self.ris_position, self.ap_position)
        factor = self.ris_rician_factor
        sight = np.outer(
            propagation.line_response(-direction[1], self.num_antennas),
            propagation.planar_response(direction, self.num_elements, math.sqrt(factor)),
        )
        return RicianLink(self._amplitude(distance, self.ris_ap_exponent), factor, sight)


@for_any_surface
def _pooled(system: AirCompBase, instance: Instance, point: Point) -> Linearization:
    return system._linearize(instance, point, pooled=True)


for _system in (AirComp, RISAirComp):
    register_parts(
        _system,
        cost_of_terms=largest_term,
        geometry=own_geometry,
        pooled=_pooled,
        kernel="ris_gym.kernels.aircomp:Kernel",
    )
