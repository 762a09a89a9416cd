"""The global optimum without a surface: Algorithm 1 of Fang, Zou, Zhu, Shi and Zhou.

"Optimal Receive Beamforming for Over-the-Air Computation" minimises ‖m‖² subject to |x_k| ≥ 1,
where x_k = mᴴh_k. A node confines the arguments of some x_k to arcs.
"""

import heapq
import math
import time
from typing import Annotated, Literal

import numpy as np

from ris_baselines.numerics.least_norm import least_norm
from ris_baselines.numerics.scaling import exactly_normalized
from ris_baselines.solution import Result, Status
from ris_gym import Instance
from ris_gym.arrays import Complex, Real, abs_squared, complex_normal
from ris_gym.checks import Count, Range, Tolerance
from ris_gym.compiled import kernel
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirComp, AirCompDesign

Seconds = Annotated[float, Range(0)]

_CERTIFIED = 1e-5
"""The largest relative gap between the bounds at which a design is called optimal."""


def bnb(
    system: AirComp,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    rule: Literal["corrected", "paper"] = "corrected",
    tolerance: Tolerance = _CERTIFIED,
    max_iterations: Count = 200_000,
    max_seconds: Seconds | None = None,
) -> Result:
    """Branch and bound, until the MSE is within a relative `tolerance` of the optimum.

    At a limit, on branchings or on seconds, it returns its best design so far. The history has
    `"cost"` and `"lower_bound"`, at the root and after each branching.

    The status is `OPTIMAL` only if they end within a relative 1e-5, and never with `rule="paper"`.
    That has the first bound and eq. 9 as printed, so its history has a `"claimed_bound"` instead.
    """
    deadline = time.perf_counter() + (math.inf if max_seconds is None else max_seconds)
    links, scale = exactly_normalized(instance.links)
    norms = np.linalg.norm(links.direct, axis=1)
    directions = np.ascontiguousarray(links.direct / norms[:, None])
    best = complex_normal(rng, system.num_antennas) if start is None else start.beamformer
    best = np.array(best, dtype=complex)
    upper = float(
        abs_squared(best).sum() / (abs_squared(links.direct @ best.conj()).min() + 1e-200)
    )

    printed = rule == "paper"
    if printed:
        gains, root = abs_squared(links.direct @ best.conj()), np.empty((0, 3))
        # Its loop tests at the end, so a start that ties all gains is branched too.
        lower = min(abs_squared(best).sum() / (gains.max() + 1e-200), upper / (1 + 2 * tolerance))
        device = int(gains.argmin())
    else:
        # That first lower bound, from a random m, is not a bound. Here the weakest device's
        # argument is fixed at 0, which removes the common phase and gives max_k 1/‖h_k‖².
        root = np.array([[norms.argmin(), 0.0, 0.0]])
        lower, upper, device = relax(directions, norms, root, upper, best, False)
    nodes = [(lower, 0, device, root)]
    uppers, lowers, status = [upper], [min(lower, upper)], Status.CONVERGED
    while upper > lowers[-1] * (1 + tolerance):
        if len(uppers) > max_iterations or time.perf_counter() > deadline:
            status = Status.ITERATION_LIMIT if len(uppers) > max_iterations else Status.TIME_LIMIT
            break
        parent, _, device, arcs = heapq.heappop(nodes)
        for side, child in enumerate(halves(arcs, device)):
            lower, upper, device = relax(directions, norms, child, upper, best, printed)
            if lower < upper:
                bound = lower if printed else max(lower, parent)
                heapq.heappush(nodes, (bound, 2 * len(uppers) + side, device, child))
        uppers.append(upper)
        lowers.append(min(nodes[0][0], upper) if nodes else upper)

    costs, bounds = np.minimum(np.array([uppers, lowers]) / (system.snr * scale**2), MAX_MSE)
    design = system.complete(instance, {"beamformer": best / np.linalg.norm(best)})
    if printed:
        return Result(design, status, {"cost": costs, "claimed_bound": bounds})
    if status is Status.CONVERGED and upper <= lowers[-1] * (1 + _CERTIFIED):
        status = Status.OPTIMAL
    return Result(design, status, {"cost": costs, "lower_bound": bounds})


@kernel
def halves(arcs: Real, device: int) -> tuple[Real, Real]:
    """The two nodes that share a device's arc (eq. 13). Each row is a device and its arc's ends."""
    row = 0
    while row < len(arcs) and arcs[row, 0] != device:
        row += 1
    left = np.empty((max(len(arcs), row + 1), 3))
    left[row, 0], left[row, 1], left[row, 2] = device, 0.0, 2 * math.pi
    for i in range(len(arcs)):
        left[i, 0], left[i, 1], left[i, 2] = arcs[i, 0], arcs[i, 1], arcs[i, 2]
    right = left.copy()
    left[row, 2] = right[row, 1] = (left[row, 1] + left[row, 2]) / 2
    return left, right


@kernel
def relax(
    directions: Complex, norms: Real, arcs: Real, upper: float, best: Complex, printed: bool
) -> tuple[float, float, int]:
    """Solve a node's convex relaxation (eq. 11), and scale its answer to a design (eq. 12).

    Args:
        directions: The channels at unit norm, shape (K, M).
        norms: Their norms.
        arcs: The node; see `halves`. No arc is longer than π.
        upper: The best value so far.
        best: The beamformer of that value. A better one overwrites it.
        printed: Whether eq. 9 is taken as printed.

    Returns:
        The node's lower bound, the new best value, and the device with the smallest |x_k|.
    """
    antennas = directions.shape[1]
    rows, levels = np.empty((3 * len(arcs), 2 * antennas)), np.zeros(3 * len(arcs))
    for i in range(len(arcs)):
        device, low, high = int(arcs[i, 0]), arcs[i, 1], arcs[i, 2]
        # The chord's normal has unit length. The paper's eq. 9 has a shorter one, which moves
        # the chord out to the tangent, and so cuts off feasible points.
        reach = math.cos((high - low) / 2)
        levels[3 * i] = (1.0 if printed and reach > 1e-9 else reach) / norms[device]
        for j, angle in enumerate(((low + high) / 2, low + math.pi / 2, high - math.pi / 2)):
            turn = complex(math.cos(angle), -math.sin(angle))
            for m in range(antennas):
                entry = directions[device, m] * turn
                rows[3 * i + j, 2 * m], rows[3 * i + j, 2 * m + 1] = entry.real, entry.imag
    lower, point = least_norm(rows, levels, upper)

    weakest, smallest, energy = 0, np.inf, 0.0
    for k in range(len(norms)):
        scalar = 0j
        for m in range(antennas):
            scalar += directions[k, m] * complex(point[2 * m], -point[2 * m + 1])
        gain = (scalar.real**2 + scalar.imag**2) * norms[k] ** 2
        if gain < smallest:
            weakest, smallest = k, gain
    for value in point:
        energy += value**2
    if energy < upper * smallest:
        upper = energy / smallest
        for m in range(antennas):
            best[m] = complex(point[2 * m], point[2 * m + 1])
    return lower, upper, weakest
