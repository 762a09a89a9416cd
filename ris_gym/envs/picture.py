"""Drawing a scene. Importing this module imports Matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ris_gym.arrays import Real, wrap
from ris_gym.channels.propagation import near_square
from ris_gym.tasks.scene import Scene

BLUE, ORANGE, INK, GREY = "#0072b2", "#d55e00", "#222222", "#777777"

_MARKERS: dict[str, dict[str, Any]] = {
    "devices": {"marker": "o", "color": BLUE, "markersize": 4},
    "access point": {"marker": "^", "color": INK, "markersize": 9},
    "surface": {"marker": "s", "color": ORANGE, "markersize": 8},
}
_PHASE_TICKS = {-np.pi: "−π", 0.0: "0", np.pi: "π"}


def picture(
    scene: Scene, episode: Sequence[Scene] = (), oracle_db: float | None = None
) -> NDArray[np.uint8]:
    """An RGB image of shape (480, 720, 3).

    Args:
        scene: What to draw.
        episode: Other scenes that the axes should fit too, so that they hold still in a film.
        oracle_db: A score to draw as a line.
    """
    figure = Figure(figsize=(7.2, 4.8), dpi=100, facecolor="white")
    title = f"{scene.name}: {scene.status}"
    figure.text(0.03, 0.98, title, va="top", size=11, parse_math=False)
    if scene.positions:
        width = 0.38 if scene.phases else 0.87
        draw_map(_panel(figure, (0.1, 0.59, width, 0.3)), scene.positions)
    if scene.phases:
        _draw_phases(figure, scene.phases, left=0.54 if scene.positions else 0.1)
    height = 0.31 if scene.positions or scene.phases else 0.75
    scenes = [scene, *episode]
    draw_devices = _draw_readout if scene.timeline is None else _draw_timeline
    draw_devices(_panel(figure, (0.1, 0.1, 0.38, height)), scene, scenes)
    _draw_scores(_panel(figure, (0.59, 0.1, 0.38, height)), scene, scenes, oracle_db)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def draw_map(axes: Axes, positions: dict[str, Real]) -> None:
    """The view from above."""
    for name, places in positions.items():
        x, y = np.atleast_2d(places)[:, :2].T
        style = _MARKERS.get(name, {"marker": "D", "color": GREY})
        axes.plot(x, y, linestyle="", label=name.replace("$", r"\$"), **style)
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel("x (m)", size=9, labelpad=1)
    axes.set_ylabel("y (m)", size=9)
    place: dict[str, Any] = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 0.98),
        "handletextpad": 0.1,
    }
    axes.legend(ncols=len(positions), frameon=False, fontsize=8, columnspacing=1, **place)


def _panel(figure: Figure, box: tuple[float, float, float, float]) -> Axes:
    axes = figure.add_axes(box)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _draw_phases(figure: Figure, surfaces: dict[str, Real], left: float) -> None:
    width = (0.92 - left) / len(surfaces)
    for index, (name, phases) in enumerate(surfaces.items()):
        axes = figure.add_axes((left + index * width, 0.57, width - 0.02, 0.3))
        grid = wrap(phases).reshape(near_square(len(phases))).T
        aspect: Any = "equal" if grid.shape[1] <= 8 * grid.shape[0] else "auto"
        image = axes.imshow(
            grid, "twilight", vmin=-np.pi, vmax=np.pi, aspect=aspect, interpolation="nearest"
        )
        axes.set(xticks=[], yticks=[])
        axes.set_title(name, size=9, parse_math=False)
    scale = figure.colorbar(image, cax=figure.add_axes((0.92, 0.57, 0.015, 0.3)))
    scale.set_ticks(list(_PHASE_TICKS), labels=list(_PHASE_TICKS.values()), size=8)


def _draw_readout(axes: Axes, scene: Scene, scenes: Sequence[Scene]) -> None:
    values = np.concatenate([other.values for other in scenes])
    low, high = _limits(np.append(values, min(values.min(), 0)))
    devices = np.arange(len(scene.values))
    axes.vlines(devices, low, scene.values, color=BLUE, alpha=0.35)
    axes.plot(devices, scene.values, "o", color=BLUE, markersize=5 if len(devices) < 50 else 2)
    axes.set(xlim=(-0.7, len(devices) - 0.3), ylim=(low, high))
    _name(axes, scene.label, "device")


def _draw_timeline(axes: Axes, scene: Scene, scenes: Sequence[Scene]) -> None:
    """A lane for each device, all on one scale, and shaded while it is marked."""
    assert scene.timeline is not None
    values, marked = scene.timeline.values, scene.timeline.marked
    top = max(1.0, *(other.timeline.values.max() for other in scenes if other.timeline))
    edges = np.arange(len(values) + 1)
    for device in range(values.shape[1]):
        floor = device - 0.45
        axes.stairs(floor + 0.9 * marked[:, device], edges, baseline=floor, fill=True, color="#ddd")
        heights = floor + 0.9 * values[:, device] / top
        axes.stairs(heights, edges, baseline=floor, fill=True, color=BLUE)
    axes.set(xlim=(0, scene.horizon + 1), ylim=(-0.5, values.shape[1] - 0.5))
    axes.set_ylabel("device", size=9)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    _name(axes, f"{scene.label}, 0 to {top:.1f}; grey is {scene.timeline.mark}", "step")


def _draw_scores(
    axes: Axes, scene: Scene, scenes: Sequence[Scene], oracle_db: float | None
) -> None:
    shown = max((other.scores for other in scenes), key=len)
    rising = scene.merit is not None
    if oracle_db is not None:
        axes.axhline(
            scene.shown([oracle_db])[0], color=GREY, linestyle="--", linewidth=1, label="oracle"
        )
        axes.legend(loc="lower right" if rising else "upper right", frameon=False, fontsize=8)
        shown = np.append(shown, oracle_db)
    curve, (name, unit) = scene.shown(scene.scores), scene.figure
    axes.plot(curve, color=ORANGE, marker="o", markersize=4, markevery=[-1], clip_on=False)
    axes.set(xlim=(0, scene.horizon), ylim=_limits(scene.shown(shown)))
    _name(axes, f"{name} ({unit}); {'higher' if rising else 'lower'} is better", "step")


def _name(axes: Axes, title: str, counted: str) -> None:
    axes.set_title(title, size=9, parse_math=False)
    axes.ticklabel_format(useOffset=False)
    axes.set_xlabel(counted, size=9)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _limits(values: Real) -> tuple[float, float]:
    values = np.zeros(1) if np.isnan(values).all() else values[~np.isnan(values)]
    margin = 0.1 * max(np.ptp(values), 1.0)
    return values.min() - margin, values.max() + margin
