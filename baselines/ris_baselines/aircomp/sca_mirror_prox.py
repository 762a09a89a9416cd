"""Alternating SCA with Mirror-Prox inside: Algorithm 1 of Fang, Jiang, Shi, Zhou, Chen, Letaief.

Equation numbers are those of "Over-the-Air Computation via Reconfigurable Intelligent Surface".
The code holds w = conj(m), in which mᴴh_k is linear, as it is in the reflections v.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ris_baselines import stalling
from ris_baselines.numerics.minimax import minimax
from ris_baselines.numerics.mirror_prox import mirror_prox
from ris_baselines.numerics.scaling import normalized
from ris_baselines.solution import Result, Status
from ris_gym import Instance, Links
from ris_gym.arrays import TINY, Complex, Real, abs_squared, complex_normal
from ris_gym.checks import Count, Tolerance
from ris_gym.compiled import kernel
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirCompBase, AirCompDesign

_ALIGNMENTS = 5
_UNIT = 0.99


@dataclass(frozen=True)
class _Rule:
    """When each of the three loops stops, and what it hands on.

    Attributes:
        distance: Mirror-Prox stops at a step of this Bregman distance.
        steps: Or after so many steps.
        steps_per_device: Or after so many for each device, counting at least ten.
        approximations: The most SCA steps for one block before the other has its turn.
        memory: How much of the last run's dual weights the next one starts from. Without any, it
            starts from weights in proportion to the devices' inverse gains.
        patience: The alternations in a row that must fail to gain `tolerance`.
        relaxed: Whether the reflections may stay inside the unit circle until the end.
        exact: Whether an interior-point method takes the place of Mirror-Prox.
    """

    distance: float
    steps: int
    steps_per_device: int
    approximations: int
    memory: float
    patience: int
    relaxed: bool
    exact: bool = False


# The paper leaves open both starting points, and gives one threshold for its three loops. From
# a random start, or with that 1e-5 for Mirror-Prox, it stalls several dB short with many devices.
# Still, a block that is solved to the end leaves a tie between devices that the other cannot
# break, and a projection that is left to the end loses up to 1 dB more.
_RULES = {
    "corrected": _Rule(
        distance=1e-8,
        steps=500,
        steps_per_device=25,
        approximations=1,
        memory=0.999,
        patience=5,
        relaxed=False,
    ),
    "paper": _Rule(
        distance=1e-7,
        steps=10_000,
        steps_per_device=1000,
        approximations=200,
        memory=0.0,
        patience=1,
        relaxed=True,
    ),
}


def sca_mirror_prox(
    system: AirCompBase,
    instance: Instance,
    rng: np.random.Generator,
    start: AirCompDesign | None,
    *,
    rule: Literal["corrected", "paper"] = "corrected",
    surface: Literal["optimized", "random", "absent"] = "optimized",
    convex_solver: Literal["mirror-prox", "interior-point"] = "mirror-prox",
    inner_tolerance: Tolerance | None = None,
    tolerance: Tolerance = 1e-5,
    max_iterations: Count = 200,
) -> Result:
    """Raise the smallest gain by the phases and by the beamformer in turn.

    `rule="paper"` is Algorithm 1 as printed. `inner_tolerance` is the threshold of Algorithm 2, and
    `convex_solver="interior-point"` solves each step exactly instead, as in Section III-D. A
    `surface` that is "random" (or at the phases of `start`) or "absent" gives the paper's two
    baselines. The history has the MSE at the start and after each alternation: `"relaxed_cost"`
    with |v_n| ≤ 1, and `"cost"` after the projection to |v_n| = 1; and `"inside"`, the number of
    reflections under 0.99 before it. The corrected rule projects at once.
    """
    loops = dataclasses.replace(_RULES[rule], exact=convex_solver == "interior-point")
    if inner_tolerance is not None:
        if loops.exact:
            raise ValueError("inner_tolerance is Mirror-Prox's, and convex_solver replaces that.")
        loops = dataclasses.replace(loops, distance=inner_tolerance)
    links, scale = normalized(instance.links)
    if surface == "absent":
        system.check_reachable(Links(instance.direct))
        links, scale = normalized(Links(instance.direct))
    steered = links.has_ris and surface == "optimized"
    inside = steered and loops.relaxed
    w, v = _starting_point(links, rng, start)
    if start is None:
        w, v = _aligned(links, w, v, steered)
    phase_block = _Block(links.num_devices, True, loops, tolerance)
    beam_block = _Block(links.num_devices, False, loops, tolerance)

    relaxed = [_smallest_gain(links, w, v)]
    projected, within, best, idle = [relaxed[0]], [0], (w, v), 0
    while idle < loops.patience and len(relaxed) <= max_iterations:
        if steered:
            v = phase_block.improved(links.device_ris * (w @ links.ris_ap), links.direct @ w, v)
        w = beam_block.improved(_channels(links, v), np.zeros(links.num_devices, complex), w)
        relaxed.append(_smallest_gain(links, w, v))
        projected.append(_smallest_gain(links, w, _on_circle(v)) if inside else relaxed[-1])
        within.append(int((np.abs(v) < _UNIT).sum()))
        idle = 0 if relaxed[-1] > relaxed[-2] * (1 + tolerance) else idle + 1
        if projected[-1] > max(projected[:-1]):
            best = w, v

    point = {"beamformer": best[0].conj(), "phases": np.angle(best[1]) if links.has_ris else None}
    snrs = np.array([projected, relaxed]) * system.snr * scale**2
    costs, relaxed_costs = 1 / np.maximum(snrs, 1 / MAX_MSE)
    status = Status.CONVERGED if idle >= loops.patience else Status.ITERATION_LIMIT
    history = {"cost": costs, "relaxed_cost": relaxed_costs, "inside": within}
    result = Result(system.complete(instance, point), status, history)
    if surface == "absent" and instance.links.has_ris:
        return _checked_without_surface(system, instance, result)
    return stalling.checked(system, instance, result, None if steered else ["beamformer"])


def _checked_without_surface(system: AirCompBase, instance: Instance, result: Result) -> Result:
    links = dataclasses.replace(instance.links, ris_ap=0 * instance.links.ris_ap)
    dark = instance.map_links(lambda _: links)
    point = {"beamformer": result.design.beamformer, "phases": np.zeros(links.num_elements)}
    found = Result(system.complete(dark, point), result.status)
    status = stalling.checked(system, dark, found, ["beamformer"]).status
    return dataclasses.replace(result, status=status)


class _Block:
    """Successive convex approximation of max over x of min_k |constants_k + rows_k·x|²."""

    def __init__(self, devices: int, discs: bool, rule: _Rule, tolerance: float) -> None:
        self._discs, self._rule, self._tolerance = discs, rule, tolerance
        self._weights = np.full(devices, 1 / devices)

    def improved(self, rows: Complex, constants: Complex, x: Complex) -> Complex:
        """A point that is no worse than x."""
        rule, devices = self._rule, len(rows)
        steps = min(rule.steps, rule.steps_per_device * max(devices, 10))
        rows = np.ascontiguousarray(rows)
        for _ in range(rule.approximations):
            slopes, offsets, before = _tangents(rows, constants, x)
            if rule.exact:
                parts = minimax(slopes, offsets, self._discs)
            else:
                weights = self._first_weights(constants + rows @ x)
                first = np.concatenate([x.real, x.imag])
                parts, self._weights = mirror_prox(
                    slopes, offsets, first, weights, self._discs, rule.distance, steps
                )
            trial, after = _evaluated(rows, constants, parts, self._discs, rule.relaxed)
            # Mirror-Prox is inexact, so its answer can be worse than the point that it left.
            if after > before:
                x = trial
            if not after > before * (1 + self._tolerance):
                break
        return x

    def _first_weights(self, scalars: Complex) -> Real:
        memory = self._rule.memory
        if memory:
            return memory * self._weights + (1 - memory) / len(scalars)
        inverse_gains = 1 / np.maximum(abs_squared(scalars), 1e-100)
        return inverse_gains / inverse_gains.sum()


@kernel
def _tangents(rows: Complex, constants: Complex, x: Complex) -> tuple[Real, Real, float]:
    """The planes that touch each −|s_k|² at x from above (eqs. 19 and 25), and min_k |s_k|²."""
    count, size = rows.shape
    slopes, offsets, smallest = np.empty((count, 2 * size)), np.empty(count), np.inf
    for k in range(count):
        scalar = _scalar(rows, constants, x, k)
        gain = scalar.real**2 + scalar.imag**2
        offsets[k] = gain - 2 * (scalar.conjugate() * constants[k]).real
        smallest = min(smallest, gain)
        for i in range(size):
            slope = -2 * scalar * rows[k, i].conjugate()
            slopes[k, i], slopes[k, size + i] = slope.real, slope.imag
    return slopes, offsets, smallest


@kernel
def _evaluated(
    rows: Complex, constants: Complex, parts: Real, discs: bool, relaxed: bool
) -> tuple[Complex, float]:
    """Mirror-Prox's answer, moved out to its sphere or circles, and its min_k |s_k|²."""
    size, energy, smallest = rows.shape[1], 0.0, np.inf
    x = np.empty(size, dtype=np.complex128)
    for part in parts:
        energy += part**2
    for i in range(size):
        x[i] = complex(parts[i], parts[size + i])
        if not (discs and relaxed):
            norm = math.sqrt(parts[i] ** 2 + parts[size + i] ** 2 if discs else energy)
            x[i] = x[i] * (1 / norm) if norm > 0 else 1 / math.sqrt(1 if discs else size)
    for k in range(len(rows)):
        scalar = _scalar(rows, constants, x, k)
        smallest = min(smallest, scalar.real**2 + scalar.imag**2)
    return x, smallest


@kernel
def _scalar(rows: Complex, constants: Complex, x: Complex, k: int) -> complex:
    scalar = constants[k]
    for i in range(len(x)):
        scalar += rows[k, i] * x[i]
    return scalar


def _starting_point(
    links: Links, rng: np.random.Generator, start: AirCompDesign | None
) -> tuple[Complex, Complex]:
    if start is None:
        v = _on_circle(complex_normal(rng, links.num_elements))
        return _unit(complex_normal(rng, links.num_antennas)), v
    phases = start.phases if links.has_ris and start.phases is not None else np.empty(0)
    return _unit(start.beamformer.conj()), np.exp(1j * phases)


def _aligned(links: Links, w: Complex, v: Complex, steered: bool) -> tuple[Complex, Complex]:
    """A start that serves the sum of the gains, each relative to its channel's strength.

    It takes power steps from the random start. An exact dominant direction could leave a device
    unheard, where every tangent plane is flat.
    """
    for _ in range(_ALIGNMENTS):
        channels = _channels(links, v)
        weights = 1 / (abs_squared(channels).sum(1) + TINY)
        for _ in range(_ALIGNMENTS):
            w = _unit((weights * (channels @ w)) @ channels.conj())
        if steered:
            rows = links.device_ris * (w @ links.ris_ap)
            v = _on_circle((weights * (channels @ w)) @ rows.conj())
    return w, v


def _channels(links: Links, v: Complex) -> Complex:
    return links.direct + (links.device_ris * v) @ links.ris_ap.T if links.has_ris else links.direct


def _smallest_gain(links: Links, w: Complex, v: Complex) -> float:
    scalars = links.direct @ w
    if links.has_ris:
        scalars += links.device_ris @ (v * (w @ links.ris_ap))
    return float(abs_squared(scalars).min())


def _on_circle(v: Complex) -> Complex:
    return np.exp(1j * np.angle(v))


def _unit(w: Complex) -> Complex:
    return w / np.linalg.norm(w)
