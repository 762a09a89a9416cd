"""What the baselines' steps have in common."""

from collections.abc import Callable

import numpy as np

from ris_baselines.pilots.costs import solve_blocks
from ris_baselines.pilots.prior import Prior
from ris_gym import tree
from ris_gym.arrays import Complex
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received

Chooser = Callable[[Received], Point]
"""From a batch's pilots to the blocks' values for its next step: one for each, or for all."""


def after_opening(opening: Point, choose: Chooser) -> Chooser:
    """Fixed patterns for as many slots as there are of them, and then `choose`."""
    count = len(next(iter(opening.values())))
    return lambda received: (
        tree.take(opening, received.slots) if received.slots < count else choose(received)
    )


def completed(prior: Prior, received: Received, best: Point, channels: Complex) -> Point:
    """The last action's blocks, from `Found.best` and the draws of the channels under it."""
    point = {k: v[:, 0, 0] if k in prior.cost.blocks else v[:, 0] for k, v in best.items()}
    return _with_best_levels(prior, received, point, channels[:, 0, 0])


def with_other_blocks(prior: Prior, received: Received, pattern: Point, channels: Complex) -> Point:
    """The pattern, and all other blocks as they are best for channels (B, K, M)."""
    point = pattern | solve_blocks(prior.cost, received.demands, channels)
    return _with_best_levels(prior, received, point, channels)


def _with_best_levels(prior: Prior, received: Received, point: Point, channels: Complex) -> Point:
    """With `control="all"`, add the shares and powers that are best for channels (B, K, M)."""
    sounding, count = prior.sounding, len(received)
    system = sounding.system
    if sounding.controls.blocks.keys() <= point.keys():
        return point
    links = tree.repeat(system.template.links, count)
    direct = channels.astype(complex) * sounding.gain**0.5
    instances = sounding.instances(received.demands, direct, 0 * links.device_ris, links.ris_ap)
    start = system.start(np.ones((count, system.num_coordinates), complex))
    return point | system.linearize(instances, start | point).best
