"""The compiled step of `PoweredAirComp`."""

import numpy as np

from ris_gym.arrays import Complex, Real, abs_squared, to_db
from ris_gym.channels.links import Links
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.aircomp import steer
from ris_gym.kernels.planar import cos_sin
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.inner import Schedule, lowest
from ris_gym.systems.powered_aircomp import SMALLEST_GAIN, PoweredAirComp, PoweredInstance
from ris_gym.systems.records import Assessment, Linearization, Point

Arrays = tuple[Complex, Complex, Complex]
"""`direct`, `device_ris` and `ris_ap`; or the gradients by the three steered blocks."""

STEERED = ("uplink_phases", "downlink_phases", "beamformer")


class Kernel(StepKernel):
    """Forms the downlink's channels once a step, and neither the beams nor a gradient per term."""

    def __init__(self, system: PoweredAirComp, instance: PoweredInstance) -> None:
        super().__init__(system, instance)
        self._links = contiguous(instance.uplink), contiguous(instance.downlink)
        self._snrs = np.ascontiguousarray(system.snr * instance.harvest_gain)

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        values = tuple(np.require(point[name], None, ["C", "W"]) for name in STEERED)
        gradients = tuple(np.empty((len(v), 1, v.shape[1]), dtype=complex) for v in values)
        terms = np.empty_like(self._snrs)
        _evaluate(*self._links, self._snrs, values, terms, gradients)
        cost = np.minimum((terms / point["power_shares"]).max(-1), MAX_MSE)
        cost_db = to_db(cost)
        assessment = Assessment(cost, cost_db, cost_db, np.ones(len(cost), dtype=bool))
        if not len(sharpness):
            return assessment, self.system.linearize(self.instance, point)
        best = {"power_shares": terms / terms.sum(-1, keepdims=True)}
        pooled = dict(zip(STEERED, gradients, strict=True))
        return assessment, Linearization(np.log(terms), pooled, best)

    def respond(self, point: Point, schedule: Schedule) -> Point:
        actual = self.system.snap(point)
        channels = self.instance.uplink.combined(actual["uplink_phases"])
        harvests = abs_squared(self.instance.downlink.combined(actual["downlink_phases"])).sum(-1)
        snrs = self._snrs * np.maximum(harvests, SMALLEST_GAIN)
        offsets, ends, costs = -np.log(snrs), [], []
        for run in schedule:
            steps = np.minimum(run, (1, np.inf, np.inf))  # A sum is the norm of order 1.
            beamformers, logs = steer(channels, offsets, SMALLEST_GAIN, point["beamformer"], steps)
            terms = np.exp(np.minimum(logs, np.log(MAX_MSE)))
            costs.append(terms.sum(-1))
            ends.append({"beamformer": beamformers, "power_shares": terms / costs[-1][:, None]})
        return point | lowest(ends, costs)


def contiguous(links: Links) -> Arrays:
    direct, device_ris, ris_ap = (np.require(a, None, ["C", "W"]) for a in vars(links).values())
    return direct, device_ris, ris_ap


@kernel
def _evaluate(
    uplink: Arrays, downlink: Arrays, snrs: Real, values: tuple, terms: Real, gradients: tuple
) -> None:
    for i in range(len(snrs)):
        total_and_gradients(
            (uplink[0][i], uplink[1][i], uplink[2][i]),
            (downlink[0][i], downlink[1][i], downlink[2][i]),
            snrs[i],
            (_turns(values[0][i]), _turns(values[1][i]), values[2][i]),
            terms[i],
            (gradients[0][i, 0], gradients[1][i, 0], gradients[2][i, 0]),
        )


@kernel
def total_and_gradients(
    uplink: Arrays, downlink: Arrays, snrs: Real, values: tuple, terms: Real, gradients: Arrays
) -> float:
    """Σt_k for one instance. Fills in the t_k, and the gradients of log Σt_k.

    The two products of K·M·N in the downlink are most of the work, so they go to BLAS.

    Args:
        uplink: Its links.
        downlink: Its links.
        snrs: ζ_k·P_max / σ².
        values: The uplink's coefficients, the downlink's, and the beamformer.
        terms: Shape (K,).
        gradients: By those three.
    """
    direct, device_ris, ris_ap = uplink
    uplink_turns, downlink_turns, beamformer = values
    by_uplink, by_downlink, by_beamformer = gradients
    num_devices, num_elements = device_ris.shape
    num_antennas = len(beamformer)

    turns, reflected = downlink_turns, np.empty_like(device_ris)
    for k in range(num_devices):
        for n in range(num_elements):
            reflected[k, n] = downlink[1][k, n] * turns[n]
    channels = np.dot(reflected, downlink[2].T)
    harvests, energy = np.empty(num_devices), 0.0
    for k in range(num_devices):
        harvest = 0.0
        for i in range(num_antennas):
            channel = channels[k, i] + downlink[0][k, i]
            channels[k, i] = channel.conjugate()
            harvest += channel.real**2 + channel.imag**2
        harvests[k] = max(harvest, SMALLEST_GAIN)

    turns, conjugate = uplink_turns, np.empty_like(beamformer)
    for i in range(num_antennas):
        conjugate[i] = beamformer[i].conjugate()
        energy += beamformer[i].real ** 2 + beamformer[i].imag ** 2
    through = np.dot(conjugate, ris_ap)
    weights = np.dot(device_ris, through * turns) + np.dot(direct, conjugate)
    total = 0.0
    for k in range(num_devices):
        snr = snrs[k] * harvests[k]
        gain = max(weights[k].real ** 2 + weights[k].imag ** 2, energy / (snr * MAX_MSE))
        terms[k] = energy / (snr * gain)
        weights[k] = weights[k].conjugate() * (-2 / gain)
        total += terms[k]

    np.dot(channels, downlink[2], reflected)
    for n in range(num_elements):
        by_downlink[n] = 0
    for k in range(num_devices):
        weights[k] *= terms[k] / total
        factor = -2 * (terms[k] / total) / harvests[k]
        for n in range(num_elements):
            product = downlink[1][k, n] * reflected[k, n]
            by_downlink[n] += complex(factor * product.real, -factor * product.imag)
    mixed = np.dot(weights, device_ris)
    for n in range(num_elements):
        by_uplink[n] = (mixed[n] * through[n]).conjugate()
        mixed[n] *= turns[n]
    by_surface, by_direct = np.dot(ris_ap, mixed), np.dot(weights, direct)
    for i in range(num_antennas):
        by_beamformer[i] = by_surface[i] + by_direct[i] + beamformer[i] * (2 / energy)
    return total


@kernel
def _turns(phases: Real) -> Complex:
    turns = np.empty(len(phases), dtype=np.complex128)
    for n in range(len(phases)):
        cosine, sine = cos_sin(phases[n])
        turns[n] = complex(cosine, sine)
    return turns
