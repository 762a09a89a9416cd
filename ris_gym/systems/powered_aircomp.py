"""Over-the-air computation by devices that the access point has charged.

Wang, Shi, Zhou, Zhou and Zhang, "Wireless-Powered Over-the-Air Computation in Intelligent
Reflecting Surface-Aided IoT Networks".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ris_gym import tree
from ris_gym.arrays import (
    Complex,
    Real,
    abs_squared,
    at_least,
    constant,
    from_dbm,
    largest,
    namespace,
    softmax,
    times,
    tiny,
    to_db,
)
from ris_gym.channels import propagation
from ris_gym.channels.links import Cascade, Links
from ris_gym.checks import Range, check_array, check_complete, check_within
from ris_gym.parts import for_any_surface, register_parts
from ris_gym.systems import aggregation
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Block, Shares, UnitVector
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
)
from ris_gym.systems.records import Design, Instance, Linearization, Point
from ris_gym.systems.surfaces import Setting, Surface

Efficiency = Annotated[float, Range(0, 1)]

HARVEST_RANGE = (1e-40, 1e40)
"""Where each ζ_k must lie, so that no product overflows."""

SMALLEST_GAIN = 1e-150
"""A smaller downlink gain is not divided by. Such a device is unheard in any case."""


@dataclass(frozen=True, eq=False)
class PoweredInstance(Instance):
    """The channels of both directions, and how well each device harvests.

    Attributes:
        downlink: Device k receives f_D,kᵀω from a beam ω, where f_D = `downlink.combined(phases)`.
        harvest_gain: ζ_k, the power that device k can send per watt received, shape (K,).
    """

    downlink: Links
    harvest_gain: Real

    @property
    def uplink(self) -> Links:
        return self.links


@dataclass(frozen=True, eq=False)
class PoweredDesign(Design):
    """How the devices are charged, and the transceiver that then estimates the sum as mᴴy / √η.

    Attributes:
        beamformer: m, shape (M,).
        uplink_phases: Radians, shape (N,), or `None` without the surface; see `Setting`.
        downlink_phases: Likewise, while charging.
        power_shares: The fraction of the access point's power in each beam, shape (K,).
        energy_beams: ω_k in √W, shape (K, M).
        transmit_scalars: The w_k in √W that the devices are asked to send, shape (K,).
        denoising_factor: η.
    """

    beamformer: Complex
    uplink_phases: Setting
    downlink_phases: Setting
    power_shares: Real
    energy_beams: Complex
    transmit_scalars: Complex
    denoising_factor: Real


@dataclass(frozen=True, kw_only=True)
class PoweredAirComp(System[PoweredInstance, PoweredDesign]):
    """An access point charges K devices through a surface, and they spend that energy on AirComp.

    Attributes:
        num_devices: K.
        num_antennas: M.
        num_elements: N.
        phase_bits: The resolution of the phase shifters; `None` is continuous.
        surface: The model of the surface: its name, or a `Surface`.
        min_amplitude: That of a lossy surface; `None` leaves it as it is.
        devices_behind: Those that a STAR surface transmits to; `None` leaves them as they are.
        power_dbm: The access point's power P_max, over all its energy beams.
        noise_dbm: The noise power σ² at each antenna.
        time_ratio: The time spent charging over the time spent sending.
        efficiency_range: Each device's conversion efficiency is uniform between these.
        ap_position: Metres.
        ris_position: Metres.
        device_centre: The centre of the rectangle that holds the devices, in metres.
        device_sides: Its sides along x and y, in metres.
        reference_gain_db: The path gain T₀ at 1 m.
        direct_exponent: The path-loss exponent between the devices and the access point.
        device_ris_exponent: That between the devices and the surface.
        ris_ap_exponent: That between the surface and the access point.
    """

    surface_fields = ("uplink_phases", "downlink_phases")

    num_devices: Devices = 20
    num_antennas: Antennas = 30
    num_elements: Elements = 40
    phase_bits: PhaseBits = None
    surface: str | Surface = "ideal"
    min_amplitude: Amplitude | None = None
    devices_behind: DevicesBehind = None
    power_dbm: Decibels = 30.0
    noise_dbm: Decibels = -60.0
    time_ratio: Annotated[float, Range(1e-6, 1e12)] = 100.0
    efficiency_range: tuple[Efficiency, Efficiency] = (0.0, 1.0)
    ap_position: Position = (0.0, 0.0, 0.0)
    ris_position: Position = (20.0, 20.0, 0.0)
    device_centre: Position = (40.0, 0.0, 0.0)
    device_sides: tuple[Length, Length] = (40.0, 40.0)
    reference_gain_db: Decibels = 0.0
    direct_exponent: Exponent = 3.5
    device_ris_exponent: Exponent = 2.3
    ris_ap_exponent: Exponent = 2.2

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.efficiency_range
        if low > high or high < 1e-12:
            raise ValueError(
                "efficiency_range must be the lowest efficiency and then the highest, which is at "
                f"least 1e-12, got {self.efficiency_range}."
            )

    @property
    def snr(self) -> float:
        """The access point's power over the noise power, linear."""
        return float(from_dbm(self.power_dbm) / from_dbm(self.noise_dbm))

    @cached_property
    def blocks(self) -> dict[str, Block]:
        return self.mounted_blocks | {
            "beamformer": UnitVector(self.num_antennas),
            "power_shares": Shares(self.num_devices),
        }

    @property
    def draw_sizes(self) -> tuple[int, int]:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        return 3 * k, 2 * (k * m + k * n + m * n)

    def realize(self, slow: Real, fading: Complex) -> PoweredInstance:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        devices = self.positions(slow)["devices"]
        amplitudes = (
            self._amplitude(self.ap_position, devices, self.direct_exponent)[..., None],
            self._amplitude(self.ris_position, devices, self.device_ris_exponent)[..., None],
            self._amplitude(self.ris_position, self.ap_position, self.ris_ap_exponent),
        )
        draws = propagation.split_draws(fading, *2 * [(k, m), (k, n), (m, n)])
        links = [scale * draw for scale, draw in zip(2 * amplitudes, draws, strict=True)]
        low, high = self.efficiency_range
        efficiency = high - (high - low) * slow[..., 2 * k :]
        return PoweredInstance(Links(*links[:3]), Links(*links[3:]), self.time_ratio * efficiency)

    def instance(self, **arrays: Any) -> PoweredInstance:
        """An instance from a user's `uplink` and `downlink`, both `Links`, and `harvest_gain`."""
        check_complete("array", arrays, ("uplink", "downlink", "harvest_gain"))
        for name in ("uplink", "downlink"):
            if not isinstance(arrays[name], Links) or not arrays[name].has_ris:
                raise ValueError(f"{name} must be a ris_gym.Links(direct, device_ris, ris_ap).")
        gain = check_array("harvest_gain", arrays["harvest_gain"], dtype=float)
        return self.check(tree.copy(PoweredInstance(arrays["uplink"], arrays["downlink"], gain)))

    def check(self, instance: PoweredInstance) -> PoweredInstance:
        gain = check_array("harvest_gain", super().check(instance).harvest_gain, dtype=float)
        low, high = HARVEST_RANGE
        check_within("harvest_gain", gain, low, high, f"be from {low:g} to {high:g}")
        return instance

    def check_value(self, name: str, value: Any, instance: PoweredInstance) -> Any:
        checked = super().check_value(name, value, instance)
        if name == "beamformer":
            aggregation.check_beamformer(checked)
        return checked

    def complete(self, instance: PoweredInstance, point: Point) -> PoweredDesign:
        """Each beam is matched to its device, and each device inverts its channel (Lemma 1)."""
        beamformer, shares = point["beamformer"], point["power_shares"]
        uplink_phases, downlink_phases = (mount.setting(point) for mount in self.mounts.values())
        xp, channels = namespace(shares), self._downlink(instance, downlink_phases).channels()
        gains, powers = abs_squared(channels).sum(-1), from_dbm(self.power_dbm) * shares
        beams = channels.conj() * (xp.sqrt(powers) / xp.sqrt(gains + tiny(gains)))[..., None]
        scalars = aggregation.effective_channels(self._uplink(instance, uplink_phases), beamformer)
        transmit, denoising_factor = aggregation.uniform_forcing(
            scalars, instance.harvest_gain * powers * gains, self._noise(beamformer)
        )
        return PoweredDesign(
            beamformer, uplink_phases, downlink_phases, shares, beams, transmit, denoising_factor
        )

    def harvested_power(self, instance: PoweredInstance, design: PoweredDesign) -> Real:
        """What each device can send after its beam has charged it, in watts, shape (..., K)."""
        channels = self._downlink(instance, design.downlink_phases).channels()
        return instance.harvest_gain * abs_squared((channels * design.energy_beams).sum(-1))

    def cost(self, instance: PoweredInstance, design: PoweredDesign) -> Real:
        """The MSE of the estimated sum. A device asked for more than it has sends what it has."""
        asked = abs_squared(design.transmit_scalars)
        xp = namespace(asked)
        able = xp.minimum(self.harvested_power(instance, design), asked)
        sent = design.transmit_scalars * xp.sqrt(able / (asked + tiny(asked)))
        return aggregation.aggregation_mse(
            self._scalars(instance, design),
            sent,
            design.denoising_factor,
            self._noise(design.beamformer),
        )

    def linearize(self, instance: PoweredInstance, point: Point) -> Linearization:
        """Term k is t_k = σ²‖m‖² / (ζ_k·P_max·‖f_D,k‖²·|mᴴf_U,k|²).

        The MSE is max t_k / share_k, so the best shares are t_k / Σt and make it Σt.
        """
        return self._linearize(instance, point, pooled=False)

    def breaches(self, instance: PoweredInstance, design: PoweredDesign) -> list[Real]:
        """Only the access point can break a limit: `cost` holds each device to its harvest."""
        radiated = abs_squared(design.energy_beams).sum((-2, -1))
        return [radiated / from_dbm(self.power_dbm) - 1]

    def positions(self, slow: Real) -> dict[str, Real]:
        uniform = slow[..., : 2 * self.num_devices].reshape(*slow.shape[:-1], self.num_devices, 2)
        devices = np.zeros((*uniform.shape[:-1], 3)) + self.device_centre
        devices[..., :2] += (uniform - 0.5) * self.device_sides
        return {
            "devices": devices,
            "access point": np.array(self.ap_position),
            "surface": np.array(self.ris_position),
        }

    def readout(self, instance: PoweredInstance, design: PoweredDesign) -> tuple[str, Real]:
        scalars = self._scalars(instance, design)
        received = self.harvested_power(instance, design) * abs_squared(scalars)
        snrs = received / self._noise(design.beamformer)[..., None]
        return "SNR at harvested power (dB)", to_db(np.maximum(snrs, 1 / aggregation.MAX_MSE))

    def _linearize(self, instance: PoweredInstance, point: Point, *, pooled: bool) -> Linearization:
        up, down = self.mounts.values()
        downlink = self._downlink(instance, down.setting(point))
        channels = downlink.channels()
        gains = at_least(abs_squared(channels).sum(-1), SMALLEST_GAIN)
        snrs = self.snr * instance.harvest_gain * gains
        logs, pull_back = aggregation.log_inverse_gains(
            self._uplink(instance, up.setting(point)),
            point["beamformer"],
            1 / (constant(snrs) * aggregation.MAX_MSE),
        )
        log_terms = logs - namespace(snrs).log(snrs)
        shares = softmax(log_terms)
        weights = shares[..., None, :] if pooled else None
        by_beamformer, by_uplink = pull_back(weights)
        gradients = {"beamformer": by_beamformer} | up.gradients(point, by_uplink)
        if downlink.coefficients is not None:
            back = (channels * (-2 / gains)[..., None]).conj() @ downlink.ris_ap
            each = downlink.device_ris * back
            gradients |= down.gradients(point, (times(weights, each) if pooled else each).conj())
        return Linearization(log_terms, gradients, {"power_shares": shares})

    def _uplink(self, instance: PoweredInstance, phases: Setting) -> Cascade:
        return self.mounts["uplink_phases"].cascade(instance.uplink, phases)

    def _downlink(self, instance: PoweredInstance, phases: Setting) -> Cascade:
        return self.mounts["downlink_phases"].cascade(instance.downlink, phases)

    def _scalars(self, instance: PoweredInstance, design: PoweredDesign) -> Complex:
        uplink = self._uplink(instance, design.uplink_phases)
        return aggregation.effective_channels(uplink, design.beamformer)

    def _noise(self, beamformer: Complex) -> Real:
        return from_dbm(self.noise_dbm) * abs_squared(beamformer).sum(-1)

    def _amplitude(self, origin: Position, target: Real | Position, exponent: float) -> Real:
        distance, _ = propagation.bearing(origin, target)
        return propagation.path_amplitude(distance, exponent, self.reference_gain_db)


@for_any_surface
def _cost_of_terms(log_terms: Real, point: Point) -> Real:
    return largest(namespace(log_terms).exp(log_terms) / point["power_shares"])


@for_any_surface
def _pooled(system: PoweredAirComp, instance: PoweredInstance, point: Point) -> Linearization:
    return system._linearize(instance, point, pooled=True)


register_parts(
    PoweredAirComp,
    cost_of_terms=_cost_of_terms,
    pooled=_pooled,
    kernel="ris_gym.kernels.powered_aircomp:Kernel",
)
