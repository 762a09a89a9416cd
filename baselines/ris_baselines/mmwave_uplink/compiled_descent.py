"""`descent.descend` for the uplink, on the kernel of `descent_kernel`."""

from collections.abc import Sequence

import numpy as np

from ris_baselines.descent import Descent
from ris_baselines.mmwave_uplink import descent_kernel
from ris_baselines.numerics.scaling import exactly_normalized
from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkInstance, power_control, slopes
from ris_gym.systems.mmwave_uplink.scoring import CEILING_WATTS
from ris_gym.systems.mmwave_uplink.system import BEAMS
from ris_gym.systems.records import Point

_MOST_ITERATIONS = 2**62


class Landscape:
    """One instance's pooled log power, as a function of the packed phases and beamformers."""

    def __init__(self, system: MmWaveUplink, instance: UplinkInstance, free: Sequence[str]) -> None:
        self._system, self._instance, self._free = system, instance, free
        links, scale = exactly_normalized(instance.links)
        left, right = slopes.factorize(np.array(links.ris_ap[None], order="C"))
        self._links = links.direct.copy(), links.device_ris.copy(), left[0], right[0]
        self._targets, self._unit = system.sinr_targets(instance), system.noise / scale**2
        self._movable = np.concatenate(
            [np.full(b.size * b.width, float(k in free)) for k, b in system.steered_blocks.items()]
        )
        self._traces: list[Real] = []
        self._converged = True

    def pack(self, points: Point) -> Real:
        blocks = self._system.steered_blocks.items()
        return np.concatenate([block.pack(points[name]) for name, block in blocks], axis=1)

    def descend(
        self, vectors: Real, sharpness: float, max_iterations: int, tolerance: float
    ) -> Real:
        """Move each row of `vectors` in place, and return the pooled values that they reach."""
        problem = self._links, self._targets, self._system.power_cap / self._unit
        settings = float(sharpness), min(max_iterations, _MOST_ITERATIONS), float(tolerance)
        values, traces, converged = zip(
            *(descent_kernel.minimize(*problem, row, self._movable, *settings) for row in vectors),
            strict=True,
        )
        lowest = np.full(max(map(len, traces)), np.inf)
        for trace in traces:
            np.minimum(lowest[: len(trace)], trace, out=lowest[: len(trace)])
        self._traces.append(lowest)
        self._converged = all(converged)
        return np.array(values)

    def outcome(self, vectors: Real, starts: Point) -> Descent:
        """The points for the vectors, with exact powers. `starts` supplies the fixed blocks."""
        system, points = self._system, dict(starts)
        parts = np.split(vectors, [system.num_elements], axis=1)
        for (name, block), part in zip(system.steered_blocks.items(), parts, strict=False):
            if name in self._free:
                points[name] = block.unpack(part)
        channels = tree.repeat(self._instance, len(vectors)).channels(
            points["phases"], points.get(BEAMS)
        )
        points["powers"] = power_control.exact_offsets(channels, self._targets, system.noise)
        costs = self._unit * np.minimum.accumulate(np.concatenate(self._traces))
        return Descent(points, np.where(costs < np.inf, costs, CEILING_WATTS), self._converged)


def descend(
    system: MmWaveUplink,
    instance: UplinkInstance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int,
    tolerance: float,
) -> Descent:
    landscape = Landscape(system, instance, free)
    vectors = landscape.pack(starts)
    for sharpness in schedule if free else schedule[-1:]:
        landscape.descend(vectors, sharpness, max_iterations, tolerance)
    return landscape.outcome(vectors, starts)
