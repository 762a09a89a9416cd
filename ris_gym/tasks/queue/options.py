"""The queue's options, and the systems that it can play on."""

from dataclasses import dataclass
from typing import Annotated, Literal

from ris_gym.checks import Range
from ris_gym.overrides import changed_formulas
from ris_gym.systems.base import System
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from ris_gym.systems.mmwave_uplink.scenario import Nats, Probability
from ris_gym.systems.surfaces import CoupledStar, Star, Surface
from ris_gym.tasks.options import Options

_HONOURED = (
    *("num_devices", "num_antennas", "num_elements", "num_paths", "phase_bits", "surface"),
    *("carrier_ghz", "bandwidth_hz", "noise_dbm", "ap_gain_db", "device_gain_db"),
    *("reflection_gain_db", "ap_position", "ris_position", "device_positions", "device_region"),
    *("min_amplitude", "devices_behind"),
)
"""The uplink's parameters that take effect. Each of the others must stay at its default."""


@dataclass(frozen=True, kw_only=True)
class QueueOptions(Options):
    """`docs/systems/mmwave-queue.md` explains each."""

    ages = True
    incremental = True
    dictated = (
        *("observation", "action", "csi_error_db", "csi_delay", "switching_cost"),
        *("speed_mps", "carrier_hz", "channel_file", "downlink_file", "site"),
    )

    unused_parameters = tuple(k for k in MmWaveUplink.parameter_names() if k not in _HONOURED)

    task: str = "queue"
    control: Literal["prices", "rates", "all"] = "prices"  # type: ignore[assignment]
    horizon: Annotated[int, Range(1, 100_000)] = 64
    slot_s: Annotated[float, Range(1e-9, 1e3)] = 0.01
    correlation: Annotated[float, Range(-1, 1)] = 0.9
    arrival_probability: Probability = 0.4
    packet_nats: Nats = 1e7
    deadline_slots: Annotated[int, Range(1, 100_000)] = 6
    blockage_start: Probability = 0.2
    blockage_end: Probability = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.deadline_slots > self.horizon:
            raise ValueError(
                f"deadline_slots={self.deadline_slots} is longer than horizon={self.horizon}, so "
                "no packet could arrive in time."
            )
        if self.blockage_start == self.blockage_end == 0:
            raise ValueError(
                "blockage_start and blockage_end cannot both be 0: the chain would have no steady "
                "state. With blockage_start=0 alone users are always in sight."
            )

    @property
    def arrival_slots(self) -> int:
        """Packets arrive in this many first slots, so that all are due within the episode."""
        return self.horizon - self.deadline_slots + 1

    @property
    def blocked_share(self) -> float:
        """The steady state's chance that a user is blocked."""
        return self.blockage_start / (self.blockage_start + self.blockage_end)

    def check_motion(self) -> None:
        """Here `slot_s` stands without a speed."""

    def check_fit(self, system: System) -> None:
        name, task = type(system).__name__, f"task={self.task!r}"
        if not isinstance(system, MmWaveUplink):
            raise ValueError(f"{task} needs MmWaveUplink, not {name}.")
        for formula in sorted(changed_formulas(type(system), MmWaveUplink) - {"gradients"}):
            raise ValueError(
                f"{task} is written for the {formula} of MmWaveUplink, which {name} overrides."
            )
        for parameter in self.unused_parameters:
            given, default = getattr(system, parameter), getattr(MmWaveUplink, parameter)
            if given != default:
                raise ValueError(
                    f"{parameter}={given!r} does not apply to {task}. Leave it at {default!r}."
                )
        mount = system.mounts["phases"]
        kind = type(mount.surface)
        plain = list(mount.blocks) == ["phases"] and kind.repeat is Surface.repeat
        if not (plain or kind in (Star, CoupledStar)):
            raise ValueError(
                f"surface={system.surface!r} is not supported: {task} needs a STAR surface, or "
                "one phase and one coefficient for each element."
            )
