"""The uplink's designs: their cost, their score and their gradients."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ris_gym.arrays import TINY, Complex, Mask, Real, from_db, from_dbm, to_db, to_dbm
from ris_gym.checks import Range, check_complete
from ris_gym.parts import register_parts
from ris_gym.systems.blocks import Block, Phases, Powers, UnitVector
from ris_gym.systems.mmwave_uplink import power_control, scoring
from ris_gym.systems.mmwave_uplink.records import UplinkDesign, UplinkInstance
from ris_gym.systems.mmwave_uplink.scenario import Scenario
from ris_gym.systems.parameters import Decibels
from ris_gym.systems.records import Assessment, Linearization, Point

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
        data_range_nats: Each user's data D_k is uniform between these.
        ordered_demands: Whether to sort the data, so that the first user has the most.
        carrier_ghz: It selects the laws of path loss.
        blockage_probability: The chance of no line of sight to the access point: one number, or
            one for each user.
        num_paths: L, the number of obstructed paths of a blocked user.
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

    deadline_s: Annotated[float, Range(1e-9, 1e6)] = 0.05
    bandwidth_hz: Annotated[float, Range(1, 1e13)] = 500e6
    noise_dbm: Decibels = -85.0
    power_cap_dbm: Decibels | None = None
    miss_charge_db: Annotated[float, Range(0, 100)] = 1.0
    shortfall_weight: Annotated[float, Range(0, 100)] = 3.0

    @cached_property
    def blocks(self) -> dict[str, Block]:
        blocks: dict[str, Block] = {
            "phases": Phases(self.num_elements, self.phase_bits, steps=(1.0, 0.05)),
            "powers": Powers(self.num_devices),
        }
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
        return np.expm1(np.minimum(efficiency, _MAX_EFFICIENCY))

    def sinrs(self, instance: UplinkInstance, design: UplinkDesign) -> Real:
        """Each user's SINR, linear."""
        channels = instance.channels(design.phases, design.transmit_beamformers)
        return power_control.sinrs(channels, design.powers, design.detectors, self.noise)

    def design(self, instance: UplinkInstance, **free: Any) -> UplinkDesign:
        """The design with the given `phases` and `powers` in watts, and MVDR detectors.

        `powers=None` takes the least that meet the deadlines, clipped at the cap. Users with
        several antennas also need `transmit_beamformers`, which are scaled to norm one.
        """
        self.check(instance)
        check_complete("design field", free, self.blocks)
        phases, beams = self.check_value("phases", free["phases"], instance), None
        if BEAMS in free:
            beams = self.check_value(BEAMS, free[BEAMS], instance)
            largest = np.abs(beams).max(-1, keepdims=True)
            if (largest < TINY).any():
                raise ValueError(f"{BEAMS} must not have a row of zeros.")
            beams = beams / largest / np.linalg.norm(beams / largest, axis=-1, keepdims=True)
        channels = instance.channels(phases, beams)
        if free["powers"] is None:
            exact = power_control.exact_powers(channels, self.sinr_targets(instance), self.noise)
            powers = np.minimum(exact.powers, self.power_cap)
        else:
            powers = self.check_value("powers", free["powers"], instance)
            for wrong in powers[(powers < 0) | (powers > 1e100)][:1]:
                raise ValueError(f"powers must be watts from 0 to 1e100, got {wrong:g}.")
        return self._detected(channels, phases, powers, beams)

    def complete(self, instance: UplinkInstance, point: Point) -> UplinkDesign:
        channels = instance.channels(point["phases"], point.get(BEAMS))
        powers = self._in_watts(self._levels(instance, channels), point["powers"])
        return self._detected(channels, point["phases"], powers, point.get(BEAMS))

    def point(self, instance: UplinkInstance, design: UplinkDesign) -> Point:
        """Its "powers" are in dB above what each user would need if it were alone."""
        channels = instance.channels(design.phases, design.transmit_beamformers)
        offsets = to_db(design.powers / self._levels(instance, channels) + TINY)
        return super().point(instance, design) | {"powers": offsets}

    def cost(self, instance: UplinkInstance, design: UplinkDesign) -> Real:
        """The total power in watts, whether or not it meets the deadlines."""
        return design.powers.sum(-1)

    def assess(self, instance: UplinkInstance, design: UplinkDesign) -> Assessment:
        """Its details hold each user's "latency_s". See `scoring.assessment` for the score."""
        channels = instance.channels(design.phases, design.transmit_beamformers)
        targets = self.sinr_targets(instance)
        sinrs = power_control.sinrs(channels, design.powers, design.detectors, self.noise)

        def find_exact() -> tuple[Real, Mask]:
            exact = power_control.exact_powers(channels, targets, self.noise)
            return exact.powers, exact.finite

        return scoring.assessment(
            self, instance.data_nats, targets, design.powers, sinrs, find_exact
        )

    def breaches(self, instance: UplinkInstance, design: UplinkDesign) -> list[Real]:
        attained = (self.sinrs(instance, design) / self.sinr_targets(instance)).min(-1)
        late = np.where(-to_db(attained + TINY) > scoring.SINR_TOLERANCE_DB, 1 - attained, 0.0)
        breaches = [
            late,
            design.powers.max(-1) / self.power_cap - 1,
            -design.powers.min(-1) / self.noise,
        ]
        if design.transmit_beamformers is not None:
            breaches.append(np.linalg.norm(design.transmit_beamformers, axis=-1).max(-1) - 1)
        return breaches

    def linearize(self, instance: UplinkInstance, point: Point) -> Linearization:
        """Term k is user k's exact power. Its features are its SINR margin and its headroom."""
        phases, beams, targets = point["phases"], point.get(BEAMS), self.sinr_targets(instance)
        rows = instance.links.combined(phases)
        channels = instance.steered(rows, beams)
        exact = power_control.exact_powers(channels, targets, self.noise)
        response, pulls = power_control.sensitivities(channels, targets, exact)
        incident = instance.steered(instance.links.device_ris, beams)
        through = exact.detectors @ instance.ris_ap.conj()
        gradients = {"phases": response @ (through * (pulls @ incident.conj()))}
        if beams is not None:
            heard = (exact.detectors @ rows.conj().mT).reshape(*pulls.shape, -1)
            gradients[BEAMS] = np.einsum("...ik,...kj,...kja->...ija", response, pulls, heard)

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
        softened = np.logaddexp.reduce(excess, axis=-1, initial=0.0)
        penalty = math.sqrt(sharpness) - 1
        shares = np.exp(excess - softened[..., None])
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
        return np.minimum(levels * from_db(offsets), self.power_cap)

    def _detected(
        self, channels: Complex, phases: Real | None, powers: Real, beams: Complex | None
    ) -> UplinkDesign:
        detectors = power_control.mvdr_detectors(channels, powers, self.noise)
        return UplinkDesign(phases, powers, detectors, beams)


register_parts(MmWaveUplink, kernel="ris_gym.kernels.mmwave_uplink:Kernel")
