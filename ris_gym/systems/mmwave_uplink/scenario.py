"""The uplink's parameters, and how its instances are drawn."""

import math
import warnings
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from ris_gym.arrays import Complex, Real, from_db
from ris_gym.channels.links import Links
from ris_gym.channels.propagation import bearing, split_draws
from ris_gym.checks import Range, check_array, check_complete
from ris_gym.systems.base import System
from ris_gym.systems.mmwave_uplink.paths import DRAWS_PER_PATH, IN_SIGHT, OBSTRUCTED, Paths
from ris_gym.systems.mmwave_uplink.records import UplinkDesign, UplinkInstance
from ris_gym.systems.parameters import Antennas, Elements, PhaseBits, PlanePosition

DATA_LIMITS = (1e-6, 1e18)

Nats = Annotated[float, Range(*DATA_LIMITS)]
Probability = Annotated[float, Range(0, 1)]
Gain = Annotated[float, Range(-100, 100)]

DRAWS_PER_USER = 4
"""Two for the position, one for blockage, and one for the demand."""

BLOCKAGE_DRAW = 2


@dataclass(frozen=True, kw_only=True)
class Scenario(System[UplinkInstance, UplinkDesign]):
    """The half of `MmWaveUplink` that makes instances. That class describes the parameters."""

    num_devices: Annotated[int, Range(1, 256)] = 2
    num_antennas: Antennas = 32
    num_elements: Elements = 40
    num_device_antennas: Annotated[int, Range(1, 64)] = 1
    phase_bits: PhaseBits = None
    data_range_nats: tuple[Nats, Nats] = (5000.0, 8000.0)
    ordered_demands: bool = False
    carrier_ghz: Literal[28, 73] = 28
    blockage_probability: Probability | tuple[Probability, ...] = 1.0
    num_paths: Annotated[int, Range(1, 32)] = 3
    scatter_in_sight: bool = False
    ap_gain_db: Gain = 19.64
    device_gain_db: Gain = 0.0
    reflection_gain_db: Gain = 15.0
    ap_position: PlanePosition = (0.0, 0.0)
    ris_position: PlanePosition = (80.0, 0.0)
    device_positions: tuple[PlanePosition, ...] = ((40.0, 40.0), (50.0, -20.0))
    device_region: tuple[PlanePosition, PlanePosition] = ((40.0, -40.0), (70.0, 40.0))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.data_range_nats[0] > self.data_range_nats[1]:
            raise ValueError(f"data_range_nats must be (least, most), got {self.data_range_nats}.")
        blockage = self.blockage_probability
        if isinstance(blockage, tuple) and len(blockage) != self.num_devices:
            raise ValueError(
                "blockage_probability must be one number, or one for each of "
                f"num_devices={self.num_devices}, got {len(blockage)}."
            )
        listed = self.num_devices <= len(self.device_positions)
        if listed and self.device_region != type(self).device_region:
            warnings.warn(
                "device_region has no effect while device_positions lists every user. Give "
                "device_positions=[] too.",
                stacklevel=1,
            )

    @property
    def num_coefficients(self) -> int:
        k, m, n = self.num_devices, self.num_antennas, self.num_elements
        return k * self.num_device_antennas * (m + n) + m * n + k * k

    @property
    def draw_sizes(self) -> tuple[int, int]:
        # No array's size appears here, so one seed gives the same paths to arrays of every size.
        paths = self.num_devices * (self._direct_paths + 1) + 1
        return self.num_devices * DRAWS_PER_USER + paths * DRAWS_PER_PATH, paths

    def realize(self, slow: Real, fading: Complex) -> UplinkInstance:
        k, count = self.num_devices, self._direct_paths
        shapes = (k, count), (k, 1), (1,)
        users, *uniform = split_draws(
            slow, (k, DRAWS_PER_USER), *((*shape, DRAWS_PER_PATH) for shape in shapes)
        )
        to_ap, to_ris, onward = map(Paths, uniform, split_draws(fading, *shapes))
        devices = self.positions(slow)["devices"]
        blocked = users[..., BLOCKAGE_DRAW] < np.array(self.blockage_probability)
        links = Links(
            self._direct(to_ap, devices, blocked),
            self._device_ris(to_ris, devices),
            self._ris_ap(onward),
        )
        least, most = self.data_range_nats
        data = least + (most - least) * users[..., 3]
        if self.ordered_demands:
            data = -np.sort(-data, axis=-1)
        return UplinkInstance(links, data, self.num_device_antennas)

    def positions(self, slow: Real) -> dict[str, Real]:
        (users,) = split_draws(slow, (self.num_devices, DRAWS_PER_USER))
        corner, opposite = np.array(self.device_region)
        devices = corner + (opposite - corner) * users[..., :2]
        if self.num_devices <= len(self.device_positions):
            devices[...] = self.device_positions[: self.num_devices]
        return {
            "devices": devices,
            "access point": np.array(self.ap_position),
            "surface": np.array(self.ris_position),
        }

    def instance(self, **arrays: Any) -> UplinkInstance:
        """An instance from a user's `direct`, `device_ris`, `ris_ap` and `data_nats`.

        If users have several antennas, `direct` is (K, M, N_u) and `device_ris` is (K, N, N_u).
        """
        check_complete("array", arrays, ("direct", "device_ris", "ris_ap", "data_nats"))
        like = {name: getattr(self.template, name) for name in arrays}
        given = {
            name: check_array(name, value, like[name].shape, type(like[name].item(0))).copy()
            for name, value in arrays.items()
        }
        if self.num_device_antennas > 1:
            for name in ("direct", "device_ris"):
                given[name] = np.concatenate(given[name].mT)
        data = given.pop("data_nats")
        return self.check(UplinkInstance(Links(**given), data, self.num_device_antennas))

    def check(self, instance: UplinkInstance) -> UplinkInstance:
        data = check_array("data_nats", super().check(instance).data_nats, dtype=float)
        low, high = DATA_LIMITS
        for wrong in data[(data < low) | (data > high)][:1]:
            raise ValueError(f"data_nats must be from {low:g} to {high:g}, got {wrong:g}.")
        return instance

    def check_reachable(self, links: Links) -> None:
        """A user needs a path from only one of its antennas."""

        def strongest(rows: Complex) -> Real:
            shape = (*rows.shape[:-2], -1, self.num_device_antennas, rows.shape[-1])
            return np.abs(rows).reshape(shape).max(-2)

        if self.num_device_antennas > 1:
            links = Links(strongest(links.direct), strongest(links.device_ris), links.ris_ap)
        super().check_reachable(links)

    @classmethod
    def sizes_of(cls, links: Links, parameters: dict[str, Any]) -> dict[str, Any]:
        """A file has a row for each transmit antenna, with each user's rows together."""
        each = cls(num_device_antennas=parameters["num_device_antennas"]).num_device_antennas
        if links.num_devices % each:
            raise ValueError(
                f"num_device_antennas={each} must divide channel_file's {links.num_devices} rows: "
                "it has one for each transmit antenna."
            )
        return super().sizes_of(links, parameters) | {"num_devices": links.num_devices // each}

    @property
    def _direct_paths(self) -> int:
        return self.num_paths + self.scatter_in_sight

    @property
    def _element_gain_db(self) -> float:
        """ρ_I = ν·√(ρ_B·ρ_U)."""
        return self.reflection_gain_db + (self.ap_gain_db + self.device_gain_db) / 2

    def _direct(self, paths: Paths, devices: Real, blocked: Real) -> Complex:
        """Eq. 2: the first path alone for a user in sight, or else all of them, obstructed.

        With `scatter_in_sight` it is as printed: a line of sight unless blocked, and L more.
        """
        distance = bearing(self.ap_position, devices)[0][..., None]
        in_sight = paths.gains(IN_SIGHT[self.carrier_ghz], distance)
        in_sight[..., 1:] = 0
        obstructed = paths.gains(OBSTRUCTED[self.carrier_ghz], distance)
        obstructed /= math.sqrt(self.num_paths + 1)
        if self.scatter_in_sight:
            obstructed[..., 0] = 0
            in_sight = in_sight / math.sqrt(self.num_paths + 1) + obstructed
        gains = np.where(blocked[..., None], obstructed, in_sight)
        gains *= math.sqrt(from_db(self.ap_gain_db + self.device_gain_db))
        return _rows(gains, paths.line(self.num_device_antennas, 1), paths.line(self.num_antennas))

    def _device_ris(self, paths: Paths, devices: Real) -> Complex:
        distance = bearing(self.ris_position, devices)[0][..., None]
        gains = paths.gains(IN_SIGHT[self.carrier_ghz], distance)
        gains *= math.sqrt(from_db(self._element_gain_db + self.device_gain_db))
        return _rows(gains, paths.line(self.num_device_antennas), paths.surface(self.num_elements))

    def _ris_ap(self, path: Paths) -> Complex:
        distance, _ = bearing(self.ris_position, self.ap_position)
        gain = path.gains(IN_SIGHT[self.carrier_ghz], distance)
        gain *= math.sqrt(from_db(self._element_gain_db + self.ap_gain_db))
        arrival = gain[..., None] * path.line(self.num_antennas)
        return arrival.mT * path.surface(self.num_elements).conj()


def _rows(gains: Complex, departures: Complex, arrivals: Complex) -> Complex:
    """Sum paths (..., K, L) with responses (..., K, L, N_u) and (..., K, L, any) into rows."""
    matrices = (gains[..., None] * departures.conj()).mT @ arrivals
    return matrices.reshape(*matrices.shape[:-3], -1, matrices.shape[-1])
