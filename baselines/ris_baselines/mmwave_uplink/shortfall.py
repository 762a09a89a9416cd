"""The best score where no design meets every deadline.

Exact powers clipped at the cap leave one user with all of the shortfall. If every user gives way a
little, interference falls and the largest shortfall is far smaller.
"""

import dataclasses

import numpy as np

from ris_baselines import descent
from ris_gym import tree
from ris_gym.arrays import from_db
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkDesign, UplinkInstance, power_control
from ris_gym.systems.mmwave_uplink.scoring import MAX_SHORTFALL_DB
from ris_gym.systems.mmwave_uplink.system import BEAMS
from ris_gym.systems.records import Point

_ROUNDS = 3
_ZOOMS = 4
_TRIALS = 17
_SHARPNESS = (16.0, 200.0)


def spread(system: MmWaveUplink, instance: UplinkInstance, design: UplinkDesign) -> UplinkDesign:
    """Alternate between the best common shortfall and phases that suit the lowered targets."""
    point = system.point(instance, design)
    candidates = [point]
    free = descent.all_but_phases(system) if system.phase_bits else list(system.steered_blocks)
    for _ in range(_ROUNDS):
        point, shortfall = _best_shortfall(system, instance, point)
        candidates.append(point)
        if system.power_cap_dbm is None:
            break
        # Under a cap that stays out of reach, the descent lowers the largest power.
        tight = dataclasses.replace(system, power_cap_dbm=max(system.power_cap_dbm - 1, -300))
        efficiency = np.log1p(system.sinr_targets(instance) * from_db(-shortfall))
        nats = efficiency * system.bandwidth_hz * system.deadline_s
        eased = dataclasses.replace(instance, data_nats=nats)
        point = tree.take(
            descent.descend(tight, eased, tree.stack([point]), free, _SHARPNESS).points, 0
        )
    candidates.append(_best_shortfall(system, instance, point)[0])
    return descent.best_design(system, instance, tree.stack(candidates))  # type: ignore[return-value]


def _best_shortfall(
    system: MmWaveUplink, instance: UplinkInstance, point: Point
) -> tuple[Point, float]:
    """The point with the powers that miss all targets by the same, best-scoring number of dB."""
    points, targets = tree.repeat(point, _TRIALS), system.sinr_targets(instance)
    channels = system.channels(instance, system.mounts["phases"].setting(points), point.get(BEAMS))
    low, high = 0.0, MAX_SHORTFALL_DB
    for _ in range(_ZOOMS):
        shortfalls = np.linspace(low, high, _TRIALS)[:, None]
        offsets = power_control.exact_offsets(
            channels, targets * from_db(-shortfalls), system.noise
        )
        # Within the limits of an action, so that a policy can reach them.
        points["powers"] = system.blocks["powers"].move(offsets, -shortfalls[..., None])
        best = int(descent.scores(system, instance, points).argmin())
        low, high = shortfalls[max(best - 1, 0), 0], shortfalls[min(best + 1, _TRIALS - 1), 0]
    return tree.copy(tree.take(points, best)), float(shortfalls[best, 0])
