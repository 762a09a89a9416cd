"""The inner method of `control="phases"`, which sets everything but the phases."""

import numpy as np

from ris_gym.arrays import TINY
from ris_gym.systems.base import System
from ris_gym.systems.records import Instance, Point

Schedule = tuple[tuple[float, float], ...]
"""The sharpness and the length of each descent step."""


def _schedule(count: int, sharpness: tuple[float, float], length: tuple[float, float]) -> Schedule:
    sharpnesses, lengths = np.geomspace(*sharpness, count), np.geomspace(*length, count)
    return tuple(zip(sharpnesses.tolist(), lengths.tolist(), strict=True))


COLD = _schedule(32, sharpness=(2, 16), length=(0.6, 0.03))
WARM = _schedule(8, sharpness=(8, 24), length=(0.08, 0.01))


def respond(system: System, instance: Instance, point: Point, schedule: Schedule) -> Point:
    """Descend in the steered blocks other than phases, then take the best shares or powers."""
    free = {k: block for k, block in system.steered_blocks.items() if k not in system.phase_blocks}
    moved = system.snap(point)
    for sharpness, length in schedule if free else ():
        linearization = system.linearize(instance, moved)
        _, weights = system.pool(linearization.log_terms, sharpness)
        for name, block in free.items():
            gradient = block.pooled(weights[..., None, :], linearization.gradients[name])
            direction = block.descent(moved[name], gradient[:, 0])
            direction = direction[..., : block.width]
            norm = np.sqrt((direction**2).sum((-2, -1), keepdims=True) + TINY)
            moved[name] = block.move(moved[name], direction * (length / norm))
    if len(system.steered_blocks) < len(system.blocks):
        moved |= system.linearize(instance, moved).best
    return moved | {name: point[name] for name in system.phase_blocks}
