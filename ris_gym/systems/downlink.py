"""The multi-user downlink, helped by a reconfigurable intelligent surface.

The default layout is that of Jiang, Cheng and Yu, "Learning to Reflect and to Beamform for
Intelligent Reflecting Surface with Implicit Channel Estimation".
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np

from ris_gym import limits
from ris_gym.arrays import (
    Complex,
    Real,
    abs_squared,
    at_least,
    from_dbm,
    largest,
    like,
    namespace,
    smallest,
    tiny,
)
from ris_gym.channels import propagation
from ris_gym.channels.links import Links
from ris_gym.checks import Range, check_within
from ris_gym.parts import register_parts
from ris_gym.systems.base import System, largest_term
from ris_gym.systems.blocks import Block, UnitBall
from ris_gym.systems.fading import RicianLink, faded_instance, own_geometry
from ris_gym.systems.merit import Merit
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
from ris_gym.systems.records import Assessment, Design, Instance, Linearization, Point
from ris_gym.systems.surfaces import Setting, Surface

MIN_RATE = 1e-30
"""Added to a rate before it is inverted, so that silence has a finite cost."""

_MIN_WEIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class DownlinkDesign(Design):
    """The access point sends Σ_k precoders[k]·s_k, for symbols of unit power.

    Attributes:
        phases: Radians, shape (N,), or `None` without a surface; see `Setting`.
        precoders: w_k in √W, shape (K, M).
    """

    phases: Setting
    precoders: Complex


@dataclass(frozen=True, kw_only=True)
class Downlink(System[Instance, DownlinkDesign]):
    """An access point with M antennas sends a stream to each of K users, who hear h_k·Σ_j w_j s_j.

    The cost is one over the rate in bit/s/Hz.

    Attributes:
        num_devices: K.
        num_antennas: M, in a line along x.
        num_elements: N, in a near-square grid in the y–z plane.
        power_dbm: The limit P on the total power.
        noise_dbm: The noise power σ² at each user.
        weights: A factor on each user's rate; `None` is one for all.
        objective: Whether the rate is the sum of the users' weighted rates, or the smallest.
        phase_bits: The resolution of the phase shifters; `None` is continuous.
        surface: The model of the surface: its name, or a `Surface`.
        min_amplitude: That of a lossy surface; `None` leaves it as it is.
        devices_behind: Those that a STAR surface transmits to; `None` leaves them as they are.
        ap_position: Metres.
        ris_position: Metres.
        device_centre: The centre of the horizontal rectangle that holds the users, in metres.
        device_area: Its sides along x and y, in metres.
        direct_gain_db: The path gain at 1 m of the direct links, whose fading is Rayleigh.
        direct_exponent: Their path-loss exponent.
        ris_gain_db: The path gain at 1 m of the links to and from the surface.
        ris_exponent: Their path-loss exponent.
        ris_rician_factor: Their line-of-sight power over their scattered power.
    """

    merit = Merit("rate", "bit/s/Hz")
    surface_fields = ("phases",)

    num_devices: Devices = 3
    num_antennas: Antennas = 8
    num_elements: Elements = 100
    power_dbm: Decibels = 20.0
    noise_dbm: Decibels = -85.0
    weights: tuple[Annotated[float, Range(0, 1e6)], ...] | None = None
    objective: Literal["sum", "min"] = "sum"
    phase_bits: PhaseBits = None
    surface: str | Surface = "ideal"
    min_amplitude: Amplitude | None = None
    devices_behind: DevicesBehind = None
    ap_position: Position = (100.0, -100.0, 0.0)
    ris_position: Position = (0.0, 0.0, 0.0)
    device_centre: Position = (20.0, 0.0, -20.0)
    device_area: tuple[Length, Length] = (30.0, 70.0)
    direct_gain_db: Decibels = -32.6
    direct_exponent: Exponent = 3.67
    ris_gain_db: Decibels = -30.0
    ris_exponent: Exponent = 2.2
    ris_rician_factor: RicianFactor = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is None:
            return
        if len(self.weights) != self.num_devices:
            raise ValueError(
                f"weights must have one entry for each of num_devices={self.num_devices} users, "
                f"got {len(self.weights)}."
            )
        which, deciding = ("every", min) if self.objective == "min" else ("some", max)
        if deciding(self.weights) < _MIN_WEIGHT:
            raise ValueError(
                f"weights must be at least {_MIN_WEIGHT:g} for {which} user, or with "
                f"objective={self.objective!r} no design has any rate."
            )

    @property
    def combine(self) -> Literal["max", "sum"]:  # type: ignore[override]
        return "max" if self.objective == "min" else "sum"

    @property
    def has_device_terms(self) -> bool:  # type: ignore[override]
        return self.objective == "min"

    @cached_property
    def blocks(self) -> dict[str, Block]:
        """The block of precoders is in units of √P."""
        return self.mounted_blocks | {"precoders": UnitBall((self.num_devices, self.num_antennas))}

    @property
    def power(self) -> float:
        return float(from_dbm(self.power_dbm))

    @property
    def noise(self) -> float:
        return float(from_dbm(self.noise_dbm))

    @cached_property
    def user_weights(self) -> Real:
        return np.array(self.weights or [1.0] * self.num_devices)

    def complete(self, instance: Instance, point: Point) -> DownlinkDesign:
        phases = self.mounts["phases"].setting(point)
        return DownlinkDesign(phases, point["precoders"] * math.sqrt(self.power))

    def point(self, instance: Instance, design: DownlinkDesign) -> Point:
        precoders = design.precoders / math.sqrt(self.power)
        return super().point(instance, design) | {"precoders": precoders}

    def check_value(self, name: str, value: Any, instance: Instance) -> Any:
        checked = super().check_value(name, value, instance)
        if name != "precoders":
            return checked
        most = limits.AMPLITUDE_RANGE[1]
        check_within(name, abs(checked), 0, most, f"have no entry over {most:g}")
        return checked / math.sqrt(self.power)

    def channels(self, instance: Instance, phases: Setting) -> Complex:
        """The combined channels h_k through this system's surface, shape (..., K, M)."""
        return self.mounts["phases"].cascade(instance.links, phases).channels()

    def user_rates(self, instance: Instance, design: DownlinkDesign) -> Real:
        """log₂(1 + SINR_k), without the weights, shape (..., K)."""
        gains = self.channels(instance, design.phases) @ design.precoders.mT
        return rates_of(*signal_and_rest(gains / math.sqrt(self.noise)))

    def rate_of(self, user_rates: Real) -> Real:
        """The sum or the smallest of the weighted rates."""
        weighted = user_rates * like(self.user_weights, user_rates)
        return smallest(weighted) if self.objective == "min" else weighted.sum(-1)

    def cost(self, instance: Instance, design: DownlinkDesign) -> Real:
        return 1 / (self.rate_of(self.user_rates(instance, design)) + MIN_RATE)

    def assess(self, instance: Instance, design: DownlinkDesign) -> Assessment:
        user_rates = self.user_rates(instance, design)
        rate, own_cost = self.rate_of(user_rates), type(self).cost is not Downlink.cost
        found = self.assess_cost(self.cost(instance, design) if own_cost else 1 / (rate + MIN_RATE))
        return dataclasses.replace(found, details={"rate": rate, "user_rates": user_rates})

    def linearize(self, instance: Instance, point: Point) -> Linearization:
        """The one term is 1 / rate. For the smallest rate, each user has such a term."""
        mount, precoders = self.mounts["phases"], point["precoders"]
        cascade = mount.cascade(instance.links, mount.setting(point))
        amplitude, summed = math.sqrt(self.power / self.noise), self.objective == "sum"
        channels = amplitude * cascade.channels()
        log_terms, by_gains = self.terms(channels @ precoders.mT)
        if summed:
            by_precoders = (by_gains.mT @ channels.conj())[..., None, :, :]
        else:
            by_precoders = by_gains[..., None] * channels.conj()[..., None, :]
        by_coefficients = None
        if cascade.coefficients is not None:
            paths = (amplitude * by_gains.conj() @ precoders) @ cascade.ris_ap * cascade.device_ris
            by_coefficients = (paths.sum(-2, keepdims=True) if summed else paths).conj()
        gradients = mount.gradients(point, by_coefficients) | {"precoders": by_precoders}
        return Linearization(log_terms, gradients, features=self.features(instance.links))

    def terms(self, gains: Complex) -> tuple[Real, Complex]:
        """The log terms for the gains h_k·w_j / σ, and in row k the gradient of user k's term."""
        (signal, rest), weights = signal_and_rest(gains), like(self.user_weights, gains)
        rates = weights * rates_of(signal, rest)
        rates = (rates.sum(-1, keepdims=True) if self.objective == "sum" else rates) + MIN_RATE
        own = like(np.eye(self.num_devices), gains)
        by_powers = (1 - own) * (signal / rest)[..., None] - own
        slopes = 2 / math.log(2) * weights / (signal + rest) / rates
        return -namespace(rates).log(rates), gains * (by_powers * slopes[..., None])

    def features(self, links: Links) -> dict[str, Real]:
        """Beside each precoder's entries, how well the surface reaches its user, from −1 to 0.

        It is ρ·(s⁴ − 1), for the user's weighted gain s over the best user's. Local optima differ
        mainly in whom the surface serves, which no gradient tells. ρ is that best gain over the
        best direct one, up to 1: a surface that adds little is no reason to favour a user.
        """
        if not links.has_ris:
            return {}
        weights = like(self.user_weights, links.direct)
        onward = abs_squared(links.ris_ap).sum((-2, -1))[..., None]
        gains = abs_squared(links.device_ris).sum(-1) * onward * weights
        direct = largest(abs_squared(links.direct).sum(-1) * weights, keepdims=True)
        best = largest(gains, keepdims=True) + tiny(gains)
        found = best / at_least(direct, best) * ((gains / best) ** 4 - 1)
        users = np.arange(self.num_devices).repeat(self.num_antennas)
        return {"precoders": found[..., like(users, found), None]}

    def readout(self, instance: Instance, design: DownlinkDesign) -> tuple[str, Real]:
        return "each user's rate (bit/s/Hz)", self.user_rates(instance, design)

    @property
    def draw_sizes(self) -> tuple[int, int]:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        return 2 * k, k * m + k * n + m * n

    def positions(self, slow: Real) -> dict[str, Real]:
        uniform = slow.reshape(*slow.shape[:-1], self.num_devices, 2)
        return {
            "devices": self.device_centre + (uniform - 0.5) * self.device_area @ np.eye(2, 3),
            "access point": np.array(self.ap_position),
            "surface": np.array(self.ris_position),
        }

    def realize(self, slow: Real, fading: Complex) -> Instance:
        return self._geometry(slow)(fading)

    def _geometry(self, slow: Real) -> Callable[[Complex], Instance]:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        users, factor = self.positions(slow)["devices"], self.ris_rician_factor
        distance, _ = propagation.bearing(self.ap_position, users)
        amplitude = propagation.path_amplitude(distance, self.direct_exponent, self.direct_gain_db)
        to_users, _, responses = self._from_surface(users)
        to_ap, direction, response = self._from_surface(np.array(self.ap_position))
        sight = np.outer(propagation.line_response(-direction[0], m), response.conj())
        links = (
            RicianLink(amplitude, 0.0, None),
            RicianLink(to_users, factor, responses),
            RicianLink(to_ap, factor, sight),
        )
        return partial(faded_instance, links, [(k, m), (k, n), (m, n)])

    def _from_surface(self, places: Real) -> tuple[Real, Real, Complex]:
        """The path's amplitude, its direction, and the surface's response to it as a sight."""
        distance, direction = propagation.bearing(self.ris_position, places)
        amplitude = propagation.path_amplitude(distance, self.ris_exponent, self.ris_gain_db)
        y_as_x, modulus = direction[..., [1, 0, 2]], math.sqrt(self.ris_rician_factor)
        return amplitude, direction, propagation.planar_response(y_as_x, self.num_elements, modulus)


def signal_and_rest(gains: Complex) -> tuple[Real, Real]:
    """Each user's wanted power, and its interference plus a noise of one.

    Args:
        gains: h_k·w_j / σ in row k and column j, shape (..., K, K).
    """
    powers, own = abs_squared(gains), like(np.eye(gains.shape[-1]), gains)
    return (powers * own).sum(-1), (powers * (1 - own)).sum(-1) + 1


def rates_of(signal: Real, rest: Real) -> Real:
    return namespace(signal).log1p(signal / rest) / math.log(2)


register_parts(
    Downlink,
    cost_of_terms=largest_term,
    geometry=own_geometry,
    kernel="ris_gym.kernels.downlink:Kernel",
)
