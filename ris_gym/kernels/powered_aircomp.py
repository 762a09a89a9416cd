"""The compiled step of `PoweredAirComp`."""

import numpy as np

from ris_gym.arrays import Real, abs_squared, to_db
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.aircomp import steer
from ris_gym.kernels.links import Arrays, combined, contiguous, set_phasors
from ris_gym.kernels.products import (
    ADD,
    CONJUGATE,
    SET,
    elementwise,
    matrix_vector,
    prefetch,
    vector_matrix,
)
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.inner import Schedule, lowest
from ris_gym.systems.powered_aircomp import SMALLEST_GAIN, PoweredAirComp, PoweredInstance
from ris_gym.systems.records import Assessment, Linearization, Point

STEERED = ("uplink_phases", "downlink_phases", "beamformer")


class Kernel(StepKernel):
    """Forms the downlink's channels once a step, and neither the beams nor a gradient per term."""

    def __init__(self, system: PoweredAirComp, instance: PoweredInstance) -> None:
        super().__init__(system, instance)
        self._links = contiguous(instance.uplink), contiguous(instance.downlink)
        self._snrs = np.ascontiguousarray(system.snr * instance.harvest_gain)

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        values = tuple(point[name] for name in STEERED)
        gradients = tuple(np.empty((len(v), 1, v.shape[1]), dtype=complex) for v in values)
        best, cost = np.empty(self._snrs.shape), np.empty(len(self._snrs))
        _evaluate(*self._links, self._snrs, values, point["power_shares"], cost, best, gradients)
        cost_db = to_db(cost)
        assessment = Assessment(cost, cost_db, cost_db, np.ones(len(cost), dtype=bool))
        if not len(sharpness):
            return assessment, self.system.linearize(self.instance, point)
        pooled = dict(zip(STEERED, gradients, strict=True))
        return assessment, Linearization(best[:, :0], pooled, {"power_shares": best})

    def respond(self, point: Point, schedule: Schedule) -> Point:
        actual = self.system.snap(point)
        channels = combined(*self._links[0], actual["uplink_phases"])
        harvests = abs_squared(combined(*self._links[1], actual["downlink_phases"])).sum(-1)
        snrs = self._snrs * np.maximum(harvests, SMALLEST_GAIN)
        offsets, ends, costs = -np.log(snrs), [], []
        for run in schedule:
            steps = np.minimum(run, (1, np.inf, np.inf))  # A sum is the norm of order 1.
            beamformers, logs = steer(channels, offsets, SMALLEST_GAIN, point["beamformer"], steps)
            terms = np.exp(np.minimum(logs, np.log(MAX_MSE)))
            costs.append(terms.sum(-1))
            ends.append({"beamformer": beamformers, "power_shares": terms / costs[-1][:, None]})
        return point | lowest(ends, costs)


@kernel
def _evaluate(
    uplink: Arrays,
    downlink: Arrays,
    snrs: Real,
    values: tuple,
    shares: Real,
    cost: Real,
    best: Real,
    gradients: tuple,
) -> None:
    turns = np.empty((2, values[0].shape[1]), np.complex128)
    for i in range(len(snrs)):
        set_phasors(values[0][i], turns[0])
        set_phasors(values[1][i], turns[1])
        total = total_and_gradients(
            (uplink[0][i], uplink[1][i], uplink[2][i]),
            (downlink[0][i], downlink[1][i], downlink[2][i]),
            snrs[i],
            (turns[0], turns[1], values[2][i]),
            best[i],
            (gradients[0][i, 0], gradients[1][i, 0], gradients[2][i, 0]),
        )
        largest = 0.0
        for k in range(best.shape[1]):
            largest = max(largest, best[i, k] / shares[i, k])
            best[i, k] /= total
        cost[i] = min(largest, MAX_MSE)


@kernel
def total_and_gradients(
    uplink: Arrays, downlink: Arrays, snrs: Real, values: tuple, terms: Real, gradients: Arrays
) -> float:
    """Σt_k for one instance. Fills in the t_k, and the gradients of log Σt_k.

    Args:
        uplink: Its links.
        downlink: Its links.
        snrs: ζ_k·P_max / σ².
        values: The uplink's coefficients, the downlink's, and the beamformer.
        terms: Shape (K,).
        gradients: By those three.
    """
    (direct, device_ris, ris_ap), (down_direct, down_device_ris, down_ris_ap) = uplink, downlink
    uplink_turns, downlink_turns, beamformer = values
    by_uplink, by_downlink, by_beamformer = gradients
    through, paths = np.empty_like(by_uplink), np.empty_like(by_uplink)
    row, slopes = np.empty_like(beamformer), np.empty(len(terms), np.complex128)

    energy = total = 0.0
    for i, entry in enumerate(beamformer):
        row[i] = entry.conjugate()
        energy += entry.real**2 + entry.imag**2
    vector_matrix(row, ris_ap, through, SET)
    elementwise(through, uplink_turns, paths, SET)
    matrix_vector(device_ris, paths, slopes, SET)
    matrix_vector(direct, row, slopes, ADD)

    for n in range(len(paths)):
        by_downlink[n] = 0
    for k in range(len(terms)):
        elementwise(down_device_ris[k], downlink_turns, paths, SET)
        prefetch(ris_ap, k, len(terms))
        prefetch(direct, k, len(terms))
        matrix_vector(down_ris_ap, paths, row, SET)
        prefetch(device_ris, k, len(terms))
        harvest = 0.0
        for i in range(len(row)):
            row[i] = channel = row[i] + down_direct[k, i]
            harvest += channel.real**2 + channel.imag**2
        harvest = max(harvest, SMALLEST_GAIN)
        snr = snrs[k] * harvest
        gain = max(slopes[k].real ** 2 + slopes[k].imag ** 2, energy / (snr * MAX_MSE))
        terms[k] = term = energy / (snr * gain)
        total += term
        slopes[k] = _scaled_conjugate(slopes[k], -2 * term / gain)
        for i in range(len(row)):
            row[i] = _scaled_conjugate(row[i], -2 * term / harvest)
        prefetch(down_ris_ap, k, len(terms))
        vector_matrix(row, down_ris_ap, paths, SET)
        elementwise(down_device_ris[k], paths, by_downlink, ADD)

    for n in range(len(paths)):
        by_downlink[n] = _scaled_conjugate(by_downlink[n], 1 / total)
    for k in range(len(terms)):
        slopes[k] *= 1 / total
    for i in range(len(row)):
        by_beamformer[i] = beamformer[i] * (2 / energy)
    vector_matrix(slopes, direct, by_beamformer, ADD)
    vector_matrix(slopes, device_ris, paths, SET)
    elementwise(paths, through, by_uplink, CONJUGATE)
    elementwise(paths, uplink_turns, paths, SET)
    matrix_vector(ris_ap, paths, by_beamformer, ADD)
    return total


@kernel
def _scaled_conjugate(value: complex, factor: float) -> complex:
    return complex(factor * value.real, -factor * value.imag)
