"""Draw the picture on each system's page: `python docs/draw_geometry.py`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ris_gym import SensorNetwork, System
from ris_gym.envs.picture import BLUE, GREY, INK, ORANGE, draw_map
from ris_gym.envs.registry import configure_id

PAGES = {
    "aircomp": ["AirComp"],
    "ris-aircomp": ["RISAirComp"],
    "powered-aircomp": ["PoweredAirComp"],
    "sensor-network": ["SensorNetwork"],
    "mmwave-uplink": ["MmWaveUplink", "MmWaveUplinkCrowded"],
    "downlink": ["DownlinkSumRate"],
}
SPREAD_DRAWS = 300


def draw_geometry(axes: Axes, system: System) -> None:
    """One draw with its links, over the region that many draws cover."""
    slow = np.random.default_rng(0).random((SPREAD_DRAWS, system.draw_sizes[0]))
    region = system.positions(slow)["devices"][..., :2].reshape(-1, 2)
    axes.plot(*region.T, "o", color="#e3eff7", markersize=6)
    places = system.positions(slow[0])
    devices, access_point = places["devices"][:, :2], places["access point"][:2]
    links = [(device, access_point, GREY, 0.4) for device in devices]
    if "surface" in places:
        surface = places["surface"][:2]
        links += [(device, surface, ORANGE, 0.4) for device in devices]
        links.append((surface, access_point, ORANGE, 1.5))
    for start, end, colour, width in links:
        axes.plot(*np.transpose([start, end]), color=colour, linewidth=width)
    draw_map(axes, places)
    axes.spines[["top", "right"]].set_visible(False)


def draw_signal_flow(axes: Axes, system: SensorNetwork) -> None:
    """The sensor network has no positions, so it is drawn as a block diagram."""

    def box(x: float, y: float, text: str, colour: str) -> Any:
        frame = {"boxstyle": "round,pad=0.5", "facecolor": "white", "edgecolor": colour}
        return axes.text(x, y, text, ha="center", va="center", size=9, bbox=frame)

    def arrow(start: Any, end: Any, label: str = "") -> None:
        ends = {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
        style = {"arrowstyle": "->", "color": GREY, **ends}
        axes.annotate("", end.get_position(), start.get_position(), arrowprops=style)
        middle = np.mean([start.get_position(), end.get_position()], axis=0)
        blank = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(*middle, label, ha="center", va="center", size=9, bbox=blank, zorder=4)

    source = box(0.05, 0.5, "source $s$", INK)
    centre = box(0.76, 0.5, f"fusion centre\n{system.num_antennas} antennas, $G^H$", ORANGE)
    arrow(centre, box(0.97, 0.5, r"$\hat{s}$", INK))
    counts = system.template.antenna_counts
    for i, (count, y) in enumerate(zip(counts, np.linspace(0.88, 0.12, len(counts)), strict=True)):
        sensor = box(0.38, y, f"sensor {i + 1}\n{count} antennas, $F_{i + 1}$", BLUE)
        arrow(source, sensor, f"$K_{i + 1}s + n_{i + 1}$")
        arrow(sensor, centre, f"$H_{i + 1}$")
    axes.set_axis_off()


def main() -> None:
    for page, names in PAGES.items():
        figure = Figure(figsize=(7.2, 3.2), layout="constrained")
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            system, _ = configure_id(name)
            if isinstance(system, SensorNetwork):
                draw_signal_flow(axes, system)
            else:
                draw_geometry(axes, system)
                axes.set_title(f"{name}-v0, from above", size=10, pad=22)
        figure.savefig(Path(__file__).parent / "images" / f"geometry-{page}.png", dpi=100)


if __name__ == "__main__":
    main()
