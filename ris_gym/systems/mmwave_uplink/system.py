"""The uplink's designs: their cost, their score and their gradients."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ris_gym.arrays import (
    Complex,
    Mask,
    Real,
    abs_squared,
    at_most,
    constant,
    from_db,
    from_dbm,
    has_values,
    is_single,
    largest,
    namespace,
    smallest,
    times,
    tiny,
    to_db,
    to_dbm,
)
from ris_gym.checks import Range, check_within
from ris_gym.parts import register_parts
from ris_gym.systems.blocks import Block, Phases, Powers, UnitVector
from ris_gym.systems.mmwave_uplink import power_control, scoring
from ris_gym.systems.mmwave_uplink.records import UplinkDesign, UplinkInstance
from ris_gym.systems.mmwave_uplink.scenario import Scenario
from ris_gym.systems.parameters import Amplitude, Decibels, DevicesBehind
from ris_gym.systems.records import Assessment, Linearization, Point
from ris_gym.systems.surfaces import Setting, Surface

BEAMS = "transmit_beamformers"

_MAX_EFFICIENCY = 100.0
"""In nats per second and hertz. No power meets a demand this high, and higher ones overflow."""


@dataclass(frozen=True, kw_only=True)
class MmWaveUplink(Scenario):
    """K users must each deliver their data by a deadline, with the least total power.

    Attributes:
        num_devices: K, the number of users.
        num_antennas: M, at the access point.
        num_elements: N.
        num_device_antennas: N_u, at each user.
        phase_bits: The resolution of the phase shifters; `None` is continuous.
        surface: The model of the surface: its name, or a `Surface`.
        min_amplitude: That of a lossy surface; `None` leaves it as it is.
        devices_behind: Those that a STAR surface transmits to; `None` leaves them as they are.
        data_range_nats: Each user's data D_k is uniform between these.
        ordered_demands: Whether to sort the data, so that the first user has the most.
        carrier_ghz: It selects the laws of path loss.
        blockage_probability: The chance of no line of sight to the access point: one number, or
            one for each user.
        num_paths: L, the number of obstructed paths of a blocked user.
        scatter_in_sight: Whether a user in sight has those paths too, as eq. 2 is printed.
        ap_gain_db: The power gain of an access point's antenna.
        device_gain_db: The power gain of a user's antenna.
        reflection_gain_db: ν, an element's gain over the mean of those two.
        ap_position: Metres.
        ris_position: Metres.
        device_positions: Metres. If there are fewer than K, all users are drawn from the region.
        device_region: Two opposite corners of a rectangle, in metres.
        deadline_s: T.
        bandwidth_hz: W.
        noise_dbm: The noise power σ² at each antenna.
        power_cap_dbm: The most that each user may send, or `None`.
        miss_charge_db: What any infeasible design adds to its score.
        shortfall_weight: What each dB of the largest SINR shortfall adds to it.
    """

    unit = "dBm"
    surface_fields = ("phases",)

    surface: str | Surface = "ideal"
    min_amplitude: Amplitude | None = None
    devices_behind: DevicesBehind = None
    deadline_s: Annotated[float, Range(1e-9, 1e6)] = 0.05
    bandwidth_hz: Annotated[float, Range(1, 1e13)] = 500e6
    noise_dbm: Decibels = -85.0
    power_cap_dbm: Decibels | None = None
    miss_charge_db: Annotated[float, Range(0, 100)] = 1.0
    shortfall_weight: Annotated[float, Range(0, 100)] = 3.0

    @cached_property
    def blocks(self) -> dict[str, Block]:
        blocks = self.mounted_blocks | {"powers": Powers(self.num_devices)}
        for name, block in blocks.items():
            if type(block) is Phases:
                blocks[name] = Phases(block.size, block.bits, steps=(1.0, 0.05))
        if self.num_device_antennas > 1:
            blocks[BEAMS] = UnitVector((self.num_devices, self.num_device_antennas))
        return blocks

    @property
    def noise(self) -> float:
        """σ² in watts."""
        return float(from_dbm(self.noise_dbm))

    @property
    def power_cap(self) -> float:
        """In watts, and infinite if there is none."""
        return math.inf if self.power_cap_dbm is None else float(from_dbm(self.power_cap_dbm))

    def sinr_targets(self, instance: UplinkInstance) -> Real:
        """γ_k = exp(D_k/(W·T)) − 1, the least SINR that meets user k's deadline."""
        efficiency = instance.data_nats / (self.bandwidth_hz * self.deadline_s)
        most = _MAX_EFFICIENCY / 2 if is_single(efficiency) else _MAX_EFFICIENCY
        return namespace(efficiency).expm1(at_most(efficiency, most))

    def channels(self, instance: UplinkInstance, phases: Setting, beams: Complex | None) -> Complex:
        """The users' channels h_k through this system's surface, shape (..., K, M)."""
        cascade = self.mounts["phases"].cascade(instance.links, phases)
        return instance.steered(cascade.channels(), beams)

    def sinrs(self, instance: UplinkInstance, design: UplinkDesign) -> Real:
        """Each user's SINR, linear."""
        channels = self.channels(instance, design.phases, design.transmit_beamformers)
        return power_control.sinrs(channels, design.powers, design.detectors, self.noise)

    def design(self, instance: UplinkInstance, **free: Any) -> UplinkDesign:
        """The design with the given `phases` and `powers` in watts, and MVDR detectors.

        `powers=None` takes the least that meet the deadlines, clipped at the cap. Users with
        several antennas also need `transmit_beamformers`, which are scaled to norm one.
        """
        self.check_free(instance, free)
        point = {k: self.check_value(k, free[k], instance) for k in self.blocks if k != "powers"}
        phases, beams = self.mounts["phases"].setting(point), point.get(BEAMS)
        if beams is not None:
            size = largest(abs(constant(beams)), keepdims=True)
            if has_values(size) and (size < tiny(size)).any():
                raise ValueError(f"{BEAMS} must not have a row of zeros.")
            beams = beams / size * abs_squared(beams / size).sum(-1, keepdims=True) ** -0.5
        channels = self.channels(instance, phases, beams)
        if free["powers"] is None:
            exact = power_control.exact_powers(channels, self.sinr_targets(instance), self.noise)
            powers = at_most(exact.powers, self.power_cap)
        else:
            powers = self.check_value("powers", free["powers"], instance)
            check_within("powers", powers, 0, 1e100, "be watts from 0 to 1e100")
        return self._detected(channels, phases, powers, beams)

    def complete(self, instance: UplinkInstance, point: Point) -> UplinkDesign:
        phases, beams = self.mounts["phases"].setting(point), point.get(BEAMS)
        channels = self.channels(instance, phases, beams)
        powers = self._in_watts(self._levels(instance, channels), point["powers"])
        return self._detected(channels, phases, powers, beams)

    def point(self, instance: UplinkInstance, design: UplinkDesign) -> Point:
        """Its "powers" are in dB above what each user would need if it were alone."""
        channels = self.channels(instance, design.phases, design.transmit_beamformers)
        offsets = to_db(design.powers / self._levels(instance, channels) + tiny(channels))
        return super().point(instance, design) | {"powers": offsets}

    def cost(self, instance: UplinkInstance, design: UplinkDesign) -> Real:
        """The total power in watts, whether or not it meets the deadlines."""
        return design.powers.sum(-1)

    def assess(self, instance: UplinkInstance, design: UplinkDesign) -> Assessment:
        """Its details hold each user's "latency_s". See `scoring.assessment` for the score."""
        channels = self.channels(instance, design.phases, design.transmit_beamformers)
        targets = self.sinr_targets(instance)
        sinrs = power_control.sinrs(channels, design.powers, design.detectors, self.noise)

        def find_exact() -> tuple[Real, Mask]:
            exact = power_control.exact_powers(channels, targets, self.noise)
            return exact.powers, exact.finite

        return scoring.assessment(
            self, instance.data_nats, targets, design.powers, sinrs, find_exact
        )

    def breaches(self, instance: UplinkInstance, design: UplinkDesign) -> list[Real]:
        attained = smallest(self.sinrs(instance, design) / self.sinr_targets(instance))
        late = -to_db(attained + tiny(attained)) > scoring.SINR_TOLERANCE_DB
        breaches = [
            late * (1 - attained),
            largest(design.powers) / self.power_cap - 1,
            -smallest(design.powers) / self.noise,
        ]
        if design.transmit_beamformers is not None:
            breaches.append(largest(abs_squared(design.transmit_beamformers).sum(-1)) ** 0.5 - 1)
        return breaches

    def linearize(self, instance: UplinkInstance, point: Point) -> Linearization:
        """Term k is user k's exact power. Its features are its SINR margin and its headroom."""
        mount, beams, targets = self.mounts["phases"], point.get(BEAMS), self.sinr_targets(instance)
        cascade = mount.cascade(instance.links, mount.setting(point))
        rows = cascade.channels()
        channels = instance.steered(rows, beams)
        exact = power_control.exact_powers(channels, targets, self.noise)
        response, by_scalars = power_control.sensitivities(channels, targets, exact)
        gradients = {}
        if cascade.coefficients is not None:
            incident = instance.steered(cascade.device_ris, beams)
            through = exact.detectors @ cascade.ris_ap.conj()
            gradients = mount.gradients(
                point, times(response, through * (by_scalars @ incident.conj()))
            )
        if beams is not None:
            received = (exact.detectors @ rows.conj().mT).reshape(*by_scalars.shape, -1)
            each = (by_scalars[..., None] * received).reshape(*by_scalars.shape[:-1], -1)
            gradients[BEAMS] = times(response, each).reshape(received.shape)

        levels, offsets = self._levels(instance, channels), point["powers"]
        powers = self._in_watts(levels, offsets)
        detectors = power_control.mvdr_detectors(channels, powers, self.noise)
        attained = power_control.sinrs(channels, powers, detectors, self.noise) / targets
        return scoring.linearization(
            self, gradients, offsets, levels, attained, exact.powers, exact.finite
        )

    def pool(self, log_terms: Real, sharpness: float) -> tuple[Real, Real]:
        """The log of the total, plus √sharpness − 1 times the softened largest excess over the cap.

        So a sharpness of 1 ignores the cap, and a high one keeps just inside it.
        """
        total, weights = super().pool(log_terms, sharpness)
        if self.power_cap_dbm is None:
            return total, weights
        excess = sharpness * (log_terms - math.log(self.power_cap))
        xp, top = namespace(excess), largest(constant(excess)).clip(0)
        softened = top + xp.log(xp.exp(-top) + xp.exp(excess - top[..., None]).sum(-1))
        penalty = math.sqrt(sharpness) - 1
        shares = xp.exp(excess - softened[..., None])
        return total + penalty * softened / sharpness, weights + penalty * shares

    @property
    def observed_sharpness(self) -> tuple[float, ...]:
        """Without a cap the two rows are equal, so that one agent fits both kinds of system."""
        return (1.0, 16.0)

    @property
    def sharpness_schedule(self) -> tuple[float, ...]:
        return (1.0,) if self.power_cap_dbm is None else (1.0, 16.0, 200.0, 4000.0)

    def readout(self, instance: UplinkInstance, design: UplinkDesign) -> tuple[str, Real]:
        return "transmit power (dBm)", to_dbm(np.maximum(design.powers, 1e-30))

    def _levels(self, instance: UplinkInstance, channels: Complex) -> Real:
        return power_control.free_levels(channels, self.sinr_targets(instance), self.noise)

    def _in_watts(self, levels: Real, offsets: Real) -> Real:
        return at_most(levels * from_db(offsets), self.power_cap)

    def _detected(
        self, channels: Complex, phases: Setting, powers: Real, beams: Complex | None
    ) -> UplinkDesign:
        detectors = power_control.mvdr_detectors(channels, powers, self.noise)
        return UplinkDesign(phases, powers, detectors, beams)


register_parts(MmWaveUplink, kernel="ris_gym.kernels.mmwave_uplink:Kernel")
