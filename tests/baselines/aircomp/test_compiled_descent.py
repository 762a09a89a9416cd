import numpy as np
import pytest

from ris_baselines import descent
from ris_baselines.aircomp import objective
from ris_gym.arrays import complex_normal
from ris_gym.kernels.planar import planar
from support_aircomp import SMALL, SMALL_RIS, draw
from support_descent import descend_in_numpy


@pytest.mark.parametrize(("sharpness", "offset"), [(1.0, 0.0), (2.5, 0.7), (60.0, 0.0)])
@pytest.mark.parametrize(("k", "m", "n"), [(1, 1, 1), (7, 3, 37), (40, 5, 0)])
def test_the_kernel_has_the_value_and_gradient_of_plain_numpy(k, m, n, sharpness, offset):
    rng = np.random.default_rng(0)
    devices, ris_ap = complex_normal(rng, k, n + m), complex_normal(rng, m, n)

    def plain(x):
        beamformer = x[n::2] + 1j * x[n + 1 :: 2]
        channels = devices[:, n:] + (devices[:, :n] * np.exp(1j * x[:n])) @ ris_ap.T
        gains = np.abs(channels @ beamformer.conj()) ** 2 / np.linalg.norm(beamformer) ** 2
        smooth = np.logaddexp.reduce(-sharpness * np.log(gains + offset)) / sharpness
        return smooth, -np.log(gains.min())

    point, gradient = 10 * rng.standard_normal(n + 2 * m), np.empty(n + 2 * m)
    channels = planar(devices[None], padded=True), planar(ris_ap[None])
    ideal = (0, n, n, 0.0, 0.0, 0.0)
    own = objective.select((*channels, np.zeros(1, dtype=int), ideal, np.array([offset])), 0)
    found = objective.evaluate(own, point, sharpness, gradient)
    slopes = [(plain(point + h)[0] - plain(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    assert found == pytest.approx(plain(point), abs=1e-9)
    assert gradient == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize(
    ("system", "free"),
    [
        (SMALL, ["beamformer"]),
        (SMALL_RIS, ["phases", "beamformer"]),
        (SMALL_RIS, ["beamformer"]),
        (SMALL_RIS, ["phases"]),
        (SMALL_RIS, []),
    ],
)
def test_only_free_blocks_move_and_they_end_where_numpy_does(system, free):
    instance = draw(system, 1)
    starts = descent.starting_points(system, instance, np.random.default_rng(0), 8, None)
    before = {name: value.copy() for name, value in starts.items()}
    arguments = system, instance, starts, free, system.sharpness_schedule, 500, 1e-8
    fast, slow = descent.descend(*arguments), descend_in_numpy(*arguments)
    scores = [descent.scores(system, instance, found.points) for found in (fast, slow)]
    assert scores[0].min() == pytest.approx(scores[1].min(), abs=0.005)
    assert 10 * np.log10(fast.costs[-1]) == pytest.approx(scores[0].min(), abs=0.005)
    assert fast.costs[0] == pytest.approx(slow.costs[0], rel=1e-5)
    assert fast.converged
    for name in starts:
        assert (starts[name] == before[name]).all()
        assert (fast.points[name] == before[name]).all() == (name not in free)
