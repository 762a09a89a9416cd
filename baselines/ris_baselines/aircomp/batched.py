"""The quasi-Newton solver on a whole batch, as the agents' rival for equal CPU time.

`solve` spends longer on checking and pricing one instance than a short descent takes. That would
flatter policies, which share such costs over a batch.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ris_baselines.aircomp import soft_minimum
from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.tasks.designing import DesignTask

_STAGES = ((2.0, 0.6), (12.0, 0.0), (60.0, 0.0), (500.0, 0.0))
"""The sharpness and the cushion of the oracle's first four stages."""


@dataclass(frozen=True)
class BatchedQuasiNewton:
    """One descent from each episode's random start, played as a one-shot action."""

    iterations: int
    """The most evaluations in each stage."""

    env_id: ClassVar[str] = "ris_gym/RISAirComp-v0"
    settings: ClassVar[dict[str, str]] = {"task": "oneshot"}
    label: ClassVar[str] = "quasi-newton, one start, batched"

    def bind(self, env: Any) -> "_Bound":
        return _Bound(env.unwrapped.task, self.iterations)


@dataclass(frozen=True)
class _Bound:
    episodes: DesignTask
    iterations: int

    def predict(self, observations: Real) -> tuple[NDArray[Any], None]:
        links, start = self.episodes.world.estimate.links, self.episodes.point
        devices = np.concatenate([links.device_ris, links.direct], axis=-1)
        onward = abs_squared(links.ris_ap).sum(1, keepdims=True)
        energies = abs_squared(links.direct).sum(-1) + (abs_squared(links.device_ris) * onward).sum(
            -1
        )
        # In units of the weakest device's mean gain, which the cushions are relative to.
        unit = np.sqrt(energies.min(-1) / links.num_antennas)[:, None, None]
        beamformer = start["beamformer"]
        vectors = np.concatenate([start["phases"], beamformer.real, beamformer.imag], axis=1)
        for problem in zip(_planes(devices / unit), _planes(links.ris_ap), vectors, strict=True):
            for sharpness, cushion in _STAGES:
                soft_minimum.minimize(
                    *problem, True, True, sharpness, cushion, self.iterations, 1e-5
                )
        phases, real, imaginary = np.split(
            vectors, [links.num_elements, -links.num_antennas], axis=1
        )
        beamformer = real + 1j * imaginary
        beamformer /= np.linalg.norm(beamformer, axis=1, keepdims=True)
        target = {"phases": phases, "beamformer": beamformer}
        return self.episodes.controls.toward(start, target, 0), None


def _planes(values: Complex) -> Real:
    return np.stack([values.real, values.imag], axis=1)
