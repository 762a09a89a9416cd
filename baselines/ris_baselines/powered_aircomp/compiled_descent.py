"""`descent.descend` for the powered system: compiled L-BFGS on log Σt_k."""

import math
from collections.abc import Sequence

import numpy as np

from ris_baselines.descent import Descent
from ris_baselines.numerics import lbfgs_stepper
from ris_baselines.numerics.scaling import normalized
from ris_gym import tree
from ris_gym.arrays import Real
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.kernels.powered_aircomp import STEERED, Arrays, contiguous, total_and_gradients
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.powered_aircomp import PoweredAirComp, PoweredInstance
from ris_gym.systems.records import Point

_MOST_ITERATIONS = 2**62


def descend(
    system: PoweredAirComp,
    instance: PoweredInstance,
    starts: Point,
    free: Sequence[str],
    schedule: Sequence[float],
    max_iterations: int,
    tolerance: float,
) -> Descent:
    """The cost is smooth as it is, so there is one stage whatever the `schedule`."""
    uplink, uplink_scale = normalized(instance.uplink)
    downlink, downlink_scale = normalized(instance.downlink)
    weakest = instance.harvest_gain.min()
    problem = contiguous(uplink), contiguous(downlink), instance.harvest_gain / weakest
    blocks = [system.steered_blocks[name] for name in STEERED]
    parts = [block.pack(starts[name]) for name, block in zip(STEERED, blocks, strict=True)]
    lengths = [part.shape[1] for part in parts]
    vectors = np.ascontiguousarray(np.concatenate(parts, axis=1))
    movable = np.repeat([float(name in free) for name in STEERED], lengths)
    limits = min(max_iterations, _MOST_ITERATIONS), float(tolerance)
    runs = [_minimize(*problem, vector, movable, *limits) for vector in vectors]

    points, ends = dict(starts), np.split(vectors, np.cumsum(lengths)[:-1], axis=1)
    for name, block, end in zip(STEERED, blocks, ends, strict=True):
        if name in free:
            points[name] = block.unpack(end)
    points |= system.linearize(tree.repeat(instance, len(vectors)), points).best
    lowest = np.full(max(len(totals) for totals, _ in runs), np.inf)
    for totals, _ in runs:
        lowest[: len(totals)] = np.minimum(lowest[: len(totals)], totals)
    unit = 1 / (system.snr * weakest * (uplink_scale * downlink_scale) ** 2)
    costs = np.minimum(unit * np.minimum.accumulate(lowest), MAX_MSE)
    return Descent(points, costs, all(converged for _, converged in runs))


@kernel
def _minimize(
    uplink: Arrays,
    downlink: Arrays,
    snrs: Real,
    vector: Real,
    movable: Real,
    max_iterations: int,
    tolerance: float,
) -> tuple[Real, bool]:
    """Move the packed blocks in place. Returns Σt_k after each evaluation, and convergence."""
    antennas, elements = uplink[2].shape
    beamformer = np.empty(antennas, dtype=np.complex128)
    by_uplink, by_downlink = np.empty_like(uplink[2][0]), np.empty_like(uplink[2][0])
    by_beamformer = np.empty_like(beamformer)
    terms, gradient = np.empty(len(snrs)), np.empty(len(vector))
    search = lbfgs_stepper.begin(vector)
    trial, totals = search.trial, [np.inf][:0]
    values = trial[:elements], trial[elements : 2 * elements], beamformer
    for _ in range(max_iterations + 1):
        for i in range(antennas):
            beamformer[i] = complex(trial[2 * (elements + i)], trial[2 * (elements + i) + 1])
        total = total_and_gradients(
            uplink, downlink, snrs, values, terms, (by_uplink, by_downlink, by_beamformer)
        )
        for n in range(2 * elements):
            by_turn = by_uplink[n] if n < elements else by_downlink[n - elements]
            cosine, sine = cos_sin(trial[n])
            gradient[n] = (by_turn.imag * cosine - by_turn.real * sine) * movable[n]
        for i in range(antennas):
            at = 2 * (elements + i)
            gradient[at] = by_beamformer[i].real * movable[at]
            gradient[at + 1] = by_beamformer[i].imag * movable[at]
        accepted, done = lbfgs_stepper.advance(search, math.log(total), gradient, tolerance)
        totals.append(total if accepted else np.inf)
        if done:
            return np.array(totals), True
    return np.array(totals), False
