"""What is shown of one episode, and showing it as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_gym.arrays import Mask, Real, from_db, from_dbm
from ris_gym.systems.merit import Merit

_ARROWS = "→↗↑↖←↙↓↘"
_BARS = "▁▂▃▄▅▆▇█"
_LONGEST_ROW = 64


@dataclass(frozen=True, eq=False)
class Timeline:
    """The devices' values at the start and after each step, and when each was in some state.

    Attributes:
        values: Shape (steps + 1, K), none negative.
        marked: Of the same shape.
        mark: What the state is called.
    """

    values: Real
    marked: Mask
    mark: str


@dataclass(frozen=True, eq=False)
class Scene:
    """One slot at one moment.

    Attributes:
        name: The system's.
        positions: As `System.positions` gives them; none if the instance has no geometry.
        phases: Radians, for each block of phases.
        label: What the `values` are.
        values: One for each device, on the true channel.
        scores: At the start and after each step so far, or NaN where there is none.
        unit: Of the scores.
        horizon: The number of steps in the whole episode.
        feasible: Whether the design meets every demand.
        timeline: If given, a picture shows it in place of the present `values`.
        merit: The system's figure of merit, which is then shown in place of the scores.
    """

    name: str
    positions: dict[str, Real]
    phases: dict[str, Real]
    label: str
    values: Real
    scores: Real
    unit: str
    horizon: int
    feasible: bool
    timeline: Timeline | None = None
    merit: Merit | None = None

    def shown(self, scores: Any) -> Any:
        """Scores as they are drawn."""
        to_cost = from_dbm if self.unit == "dBm" else from_db
        return scores if self.merit is None else self.merit.of_cost(to_cost(np.asarray(scores)))

    @property
    def figure(self) -> tuple[str, str]:
        """The name and the unit of what is `shown`."""
        return ("score", self.unit) if self.merit is None else (self.merit.name, self.merit.unit)

    @property
    def status(self) -> str:
        missed = "" if self.feasible else " (infeasible)"
        step = f"step {len(self.scores) - 1} of {self.horizon}"
        name, unit = self.figure
        if np.isnan(self.scores[-1]):
            return f"{step}, no {name} yet"
        return f"{step}, {name} {self.shown(self.scores)[-1]:.2f} {unit}{missed}"


def as_text(scene: Scene) -> str:
    """A line for each panel of the picture. Long rows are cut short."""
    lines = [f"{scene.name}: {scene.status}"]
    for name, places in scene.positions.items():
        pairs = [f"({x:.0f}, {y:.0f})" for x, y in np.atleast_2d(places)[:, :2]]
        lines.append(f"{name} (m): {_row(pairs, ' ', 10)}")
    for name, phases in scene.phases.items():
        eighths = np.rint(phases * 4 / np.pi).astype(int) % 8
        lines.append(f"{name}: {_row([_ARROWS[i] for i in eighths], '', _LONGEST_ROW)}")
    lines.append(f"{scene.label}: {_row([f'{value:.1f}' for value in scene.values], ' ', 20)}")
    if scene.timeline is not None:
        marks = ["yes" if marked else "no" for marked in scene.timeline.marked[-1]]
        lines.append(f"{scene.timeline.mark}: {_row(marks, ' ', 20)}")
    if len(recent := scene.shown(scene.scores)[~np.isnan(scene.scores)][-_LONGEST_ROW:]):
        heights = np.rint(7 * (recent - recent.min()) / (np.ptp(recent) or 1)).astype(int)
        lines.append(f"{scene.figure[0]} so far: {''.join(_BARS[height] for height in heights)}")
    return "\n".join(lines) + "\n"


def _row(items: list[str], separator: str, most: int) -> str:
    rest = f" … and {len(items) - most} more" if len(items) > most else ""
    return separator.join(items[:most]) + rest
