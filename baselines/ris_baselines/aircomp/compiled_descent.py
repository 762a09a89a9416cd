"""`descent.descend` for the AirComp systems, on the kernel of `soft_minimum`."""

from collections.abc import Sequence

import numpy as np

from ris_baselines.aircomp import soft_minimum
from ris_baselines.descent import Descent
from ris_baselines.numerics.scaling import normalized
from ris_gym import Instance, Links
from ris_gym.arrays import Complex, Real, abs_squared, wrap
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirCompBase
from ris_gym.systems.records import Point

_MOST_ITERATIONS = 2**62


class Race:
    """Starts that descend in stages, and can be thinned out between stages.

    Args:
        system: The system.
        links: One instance's channels.
        starts: A batch of points.
        free: The blocks that may move.
    """

    def __init__(
        self, system: AirCompBase, links: Links, starts: Point, free: Sequence[str]
    ) -> None:
        links, scale = normalized(links)
        self._unit = 1 / (system.snr * scale**2)
        self._weakest = _weakest_mean_gain(links)
        self._starts, self._free = starts, free
        beamformers = starts["beamformer"]
        parts = [beamformers.real, beamformers.imag]
        if "phases" in free:
            parts.insert(0, starts["phases"])
            devices = np.concatenate([links.device_ris, links.direct], axis=1)
            self._devices, self._ris_ap = [_split(devices)] * len(beamformers), _split(links.ris_ap)
        else:
            self._devices = _fixed_channels(links, starts.get("phases"), len(beamformers))
            self._ris_ap = np.empty((2, links.num_antennas, 0))
        self._vectors = np.ascontiguousarray(np.concatenate(parts, axis=1))
        self._values = np.zeros(len(beamformers))
        self._running = list(range(len(beamformers)))
        self._traces: list[Real] = []
        self._converged = True

    def run(
        self, sharpness: float, max_iterations: int, tolerance: float, cushions: Real | None = None
    ) -> None:
        """One stage for each running start. Each may have a cushion, in weakest mean gains."""
        settings = "phases" in self._free, "beamformer" in self._free, float(sharpness)
        limits = min(max_iterations, _MOST_ITERATIONS), float(tolerance)
        lowest, self._converged = np.empty(0), True
        for i in self._running:
            cushion = 0.0 if cushions is None else cushions[i] * self._weakest
            self._values[i], trace, converged = soft_minimum.minimize(
                self._devices[i],
                self._ris_ap,
                self._vectors[i],
                *settings,
                cushion,
                *limits,
            )
            self._converged &= converged
            if len(trace) > len(lowest):
                lowest, trace = trace, lowest
            np.minimum(lowest[: len(trace)], trace, out=lowest[: len(trace)])
        self._traces.append(lowest)

    def keep(self, count: int, margin: float = np.inf) -> None:
        """Go on with at most `count` starts, none more than `margin` above the best's log cost."""
        values = self._values.tolist()
        ranked = sorted(self._running, key=values.__getitem__)[:count]
        self._running = [i for i in ranked if values[i] <= values[ranked[0]] + margin]

    def outcome(self) -> Descent:
        """Where the starts that are still running stand."""
        points = {name: value[self._running] for name, value in self._starts.items()}
        elements, vectors = self._ris_ap.shape[2], self._vectors[self._running]
        if "phases" in self._free:
            points["phases"] = wrap(vectors[:, :elements])
        if "beamformer" in self._free:
            parts = vectors[:, elements:].reshape(len(vectors), 2, -1)
            beamformers = parts[:, 0] + 1j * parts[:, 1]
            points["beamformer"] = beamformers / np.linalg.norm(beamformers, axis=1, keepdims=True)
        costs = self._unit * np.exp(np.minimum.accumulate(np.concatenate(self._traces)))
        return Descent(points, np.minimum(costs, MAX_MSE), self._converged)


def descend(
    system: AirCompBase,
    instance: Instance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int,
    tolerance: float,
) -> Descent:
    race = Race(system, instance.links, starts, free)
    for sharpness in schedule:
        race.run(sharpness, max_iterations, tolerance)
    return race.outcome()


def _weakest_mean_gain(links: Links) -> float:
    """The lowest of the devices' gains, each averaged over random designs."""
    energies = abs_squared(links.direct).sum(1)
    if links.has_ris:
        energies += abs_squared(links.device_ris) @ abs_squared(links.ris_ap).sum(0)
    return float(energies.min()) / links.num_antennas


def _fixed_channels(links: Links, phases: Real | None, count: int) -> list[Real]:
    """Each start's combined channel. Starts with the same phases share one array."""
    if phases is None:
        return [_split(links.direct)] * count
    distinct = {row.tobytes(): row for row in phases}
    channels = {key: _split(links.combined(row)) for key, row in distinct.items()}
    return [channels[row.tobytes()] for row in phases]


def _split(values: Complex) -> Real:
    return np.array([values.real, values.imag], order="C")
