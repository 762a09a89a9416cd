"""The options of the pilots task."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from ris_gym import limits
from ris_gym.arrays import from_db
from ris_gym.checks import Range
from ris_gym.systems.base import System
from ris_gym.systems.parameters import Decibels
from ris_gym.tasks.options import Options


@dataclass(frozen=True, kw_only=True)
class PilotsOptions(Options):
    """`docs/systems/pilots.md` explains each. The horizon follows from the slots.

    Attributes:
        pilot_slots: The number of pilot steps, each under one pattern of the surface.
        pilot_power_dbm: Each device's pilot power.
        pilot_noise_dbm: The noise on each pilot symbol. `None` is the system's `noise_dbm`.
        coherence_symbols: If given, a rate is charged for the share of these that pilots take.
    """

    reveals_channel = False
    dictated = ("observation", "csi_error_db")

    control: Literal["all", "phases"] = "phases"
    observation: Literal["pilots"] = "pilots"  # type: ignore[assignment]
    horizon: ClassVar[Any] = property(lambda self: self.pilot_slots + 1)  # type: ignore[misc]

    pilot_slots: Annotated[int, Range(1, limits.MAX_PILOT_SLOTS)] = 8
    pilot_power_dbm: Decibels = 27.0
    pilot_noise_dbm: Decibels | None = None
    coherence_symbols: Annotated[int, Range(2, 10**12)] | None = None

    @property
    def has_shared_policy(self) -> bool:
        return False

    def check_fit(self, system: System) -> None:
        name, links = type(system).__name__, system.template.all_links()
        if not (system.surface_blocks and links["links"].has_ris):
            raise ValueError(f"task={self.task!r} needs a surface, and {name} has none.")
        if len(links) > 1:
            raise ValueError(
                f"task={self.task!r} needs one set of links, and {name} also has "
                f"{', '.join(sorted(links.keys() - {'links'}))}, which no pilot measures."
            )
        if not system.mounts and len(system.surface_blocks) > 1:
            raise ValueError(f"task={self.task!r} needs one block of phases; {name} has more.")
        if self.pilot_noise_dbm is None and not hasattr(system, "noise_dbm"):
            raise ValueError(
                f"pilot_noise_dbm is needed, since {name} has no noise_dbm. If its channels are "
                "scaled to a noise power of one, give pilot_noise_dbm=30."
            )
        if self.coherence_symbols is not None:
            self._check_coherence(system)
        super().check_fit(system)

    def noise_variance(self, system: Any) -> float:
        """σ²/(K·P): the noise that is left on each received channel after K orthogonal symbols."""
        noise_dbm = system.noise_dbm if self.pilot_noise_dbm is None else self.pilot_noise_dbm
        return from_db(noise_dbm - self.pilot_power_dbm) / system.template.links.num_devices

    def data_share(self, system: System) -> float:
        """The share of the coherence time that the pilots leave for data."""
        if self.coherence_symbols is None:
            return 1.0
        return 1 - self.pilot_slots * system.template.links.num_devices / self.coherence_symbols

    def _check_coherence(self, system: System) -> None:
        point = system.start(np.ones(system.num_coordinates, dtype=complex))
        found = system.assess(system.template, system.complete(system.template, point))
        if not np.isclose(found.cost * found.details.get("rate", 0), 1, rtol=1e-4):
            raise ValueError(
                "coherence_symbols charges a rate, so it needs a cost that is one over the 'rate' "
                f"in info. That of {type(system).__name__} is not."
            )
        if self.data_share(system) <= 0:
            taken = self.pilot_slots * system.template.links.num_devices
            raise ValueError(
                f"coherence_symbols={self.coherence_symbols} leaves none for data: "
                f"pilot_slots={self.pilot_slots} take {taken}."
            )
