"""`bnb` against the same search in Python, with SciPy's `nnls` for its nodes."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import nnls

from benchmarks.harness import Figure, cpu_seconds, speedup
from ris_baselines import solve
from ris_gym import AirComp, Instance
from ris_gym.arrays import Complex, Real, abs_squared

COUNT = 10
_NORMALS = np.array([[0.5, 1, 0], [0.5, 0, 1]])
_TURNS = np.array([0, np.pi / 2, -np.pi / 2])


def relaxed(channels: Complex, devices: list[int], arcs: Real) -> Complex | None:
    """A node's beamformer, by Lawson and Hanson's reduction, or `None` if it has none."""
    rows = channels[devices, None] * np.exp(-1j * (arcs @ _NORMALS + _TURNS))[..., None]
    matrix = np.zeros((len(devices), 3, 2 * channels.shape[1] + 1))
    matrix[..., :-1] = rows.view(float)
    matrix[:, 0, -1] = np.cos((arcs[:, 1] - arcs[:, 0]) / 2)
    matrix = matrix.reshape(3 * len(devices), -1)
    target = np.zeros(matrix.shape[1])
    target[-1] = 1
    weights, distance = nnls(matrix.T, target)
    return None if distance < 1e-6 else (weights @ matrix)[:-1].view(complex) / distance**2


def scipy_bnb(system: AirComp, instance: Instance) -> float:
    """The optimal MSE, to a relative 1e-5."""
    scale = np.linalg.norm(instance.direct, axis=1)
    channels, order = instance.direct / scale.min(), itertools.count()
    upper, nodes = np.inf, []
    children = [([int(scale.argmin())], np.zeros((1, 2)))]
    while True:
        for devices, arcs in children:
            beamformer = relaxed(channels, devices, arcs)
            if beamformer is not None:
                lower = np.vdot(beamformer, beamformer).real
                gains = abs_squared(channels @ beamformer.conj())
                upper = min(upper, lower / gains.min())
                if lower < upper:
                    heapq.heappush(nodes, (lower, next(order), int(gains.argmin()), devices, arcs))
        if not nodes or upper <= nodes[0][0] * (1 + 1e-5):
            return upper / (system.snr * scale.min() ** 2)
        _, _, device, devices, arcs = heapq.heappop(nodes)
        if device not in devices:
            devices, arcs = [*devices, device], np.vstack([arcs, (0, 2 * np.pi)])
        row, left, right = devices.index(device), arcs.copy(), arcs.copy()
        left[row, 1] = right[row, 0] = (arcs[row, 0] + arcs[row, 1]) / 2
        children = [(devices, left), (devices, right)]


def measure() -> Iterator[Figure]:
    system = AirComp()
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(COUNT)]

    def ours() -> list[float]:
        return [solve(system, instance, "bnb").cost for instance in instances]

    def theirs() -> list[float]:
        return [scipy_bnb(system, instance) for instance in instances]

    np.testing.assert_allclose(ours(), theirs(), rtol=2e-5)
    fast, slow = cpu_seconds(ours, theirs, warm_up=False)
    yield speedup("`bnb`", "The same search with SciPy's `nnls`", fast / COUNT, slow / COUNT, 5)
