"""The uplink's formulas in plain NumPy, for one instance, written apart from the product's."""

import numpy as np

from ris_gym.arrays import complex_normal
from ris_gym.systems.mmwave_uplink import CROWDED, MmWaveUplink


def crowded(**changes):
    return MmWaveUplink(**CROWDED | changes)


def draw(system, seed=0, count=None):
    return system.sample(np.random.default_rng(seed), count)


def random_point(system, seed=0, *batch):
    noise = complex_normal(np.random.default_rng(seed), *batch, system.num_coordinates)
    return system.start(noise)


def scattered(system, seed=0, scale=1e-5):
    """An instance whose `ris_ap` has full rank."""
    rng, like = np.random.default_rng(seed), draw(system, seed)
    return system.instance(
        direct=scale * complex_normal(rng, *like.direct.shape),
        device_ris=scale * complex_normal(rng, *like.device_ris.shape),
        ris_ap=0.3 * complex_normal(rng, *like.ris_ap.shape),
        data_nats=like.data_nats,
    )


def noise_watts(system):
    return 10 ** (system.noise_dbm / 10) / 1000


def targets(system, instance):
    return np.exp(instance.data_nats / (system.bandwidth_hz * system.deadline_s)) - 1


def channels(instance, phases, beams=None):
    surface = instance.ris_ap @ np.diag(np.exp(1j * phases)) if phases is not None else 0
    rows = []
    for k, (direct, incident) in enumerate(zip(instance.direct, instance.device_ris, strict=True)):
        channel = direct if phases is None else direct + surface @ incident
        rows.append(channel if beams is None else channel @ beams[k])
    return np.array(rows)


def latencies(system, instance, design):
    rows = channels(instance, design.phases, design.transmit_beamformers)
    found = []
    for k, detector in enumerate(design.detectors):
        received = design.powers * np.abs(rows @ detector.conj()) ** 2
        others = np.delete(received, k).sum() + noise_watts(system) * np.linalg.norm(detector) ** 2
        found.append(instance.data_nats[k] / (system.bandwidth_hz * np.log1p(received[k] / others)))
    return np.array(found)


def mvdr(rows, powers, noise):
    """Eq. 22 as printed, with the user's own signal left out of the covariance."""
    detectors = []
    for k, row in enumerate(rows):
        others = np.delete(rows, k, axis=0) * np.sqrt(np.delete(powers, k))[:, None]
        whitened = np.linalg.solve(others.T @ others.conj() + noise * np.eye(len(row)), row)
        detectors.append(whitened / np.vdot(row, whitened))
    return np.array(detectors)


def least_powers(rows, goals, noise):
    """Eq. 18 from zero, which rises to the least powers."""
    powers = np.zeros(len(rows))
    for _ in range(20_000):
        detectors = mvdr(rows, powers, noise)
        leaks = np.abs(detectors.conj() @ rows.T) ** 2 * (1 - np.eye(len(rows)))
        raised = goals * (leaks @ powers + noise * np.linalg.norm(detectors, axis=1) ** 2)
        if np.allclose(raised, powers, rtol=1e-12, atol=0):
            return raised
        powers = raised
    raise AssertionError("The powers did not settle.")


def one_user_optimum(system, instance):
    """The closed form for a `ris_ap` of rank one, in watts."""
    left, values, right = np.linalg.svd(instance.ris_ap)
    direct, reach = instance.direct[0], np.abs(values[0] * right[0] * instance.device_ris[0]).sum()
    gain = np.linalg.norm(direct) ** 2 + reach**2 + 2 * reach * abs(np.vdot(left[:, 0], direct))
    return targets(system, instance)[0] * noise_watts(system) / gain
