import numpy as np
import pytest

from ris_baselines import descent
from ris_baselines.aircomp import compiled_descent, soft_minimum
from ris_gym.arrays import complex_normal
from support_aircomp import SMALL, SMALL_RIS, draw


@pytest.mark.parametrize(("sharpness", "cushion"), [(1.0, 0.0), (2.5, 0.7), (60.0, 0.0)])
@pytest.mark.parametrize(("k", "m", "n"), [(1, 1, 1), (7, 3, 37), (40, 5, 0)])
def test_the_kernel_has_the_value_and_gradient_of_plain_numpy(k, m, n, sharpness, cushion):
    rng = np.random.default_rng(0)
    devices, ris_ap = complex_normal(rng, k, n + m), complex_normal(rng, m, n)

    def plain(x):
        beamformer = x[n : n + m] + 1j * x[n + m :]
        channels = devices[:, n:] + (devices[:, :n] * np.exp(1j * x[:n])) @ ris_ap.T
        gains = np.abs(channels @ beamformer.conj()) ** 2 / np.linalg.norm(beamformer) ** 2
        smooth = np.logaddexp.reduce(-sharpness * np.log(gains + cushion)) / sharpness
        return smooth, -np.log(gains.min())

    point, gradient = 10 * rng.standard_normal(n + 2 * m), np.empty(n + 2 * m)
    split = [np.array([array.real, array.imag]) for array in (devices, ris_ap)]
    work = np.empty((4, 2, max(k, n + m)))
    found = soft_minimum.evaluate(*split, point, sharpness, cushion, gradient, work)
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
    fast, slow = compiled_descent.descend(*arguments), descent.descend_in_numpy(*arguments)
    scores = [descent.scores(system, instance, found.points) for found in (fast, slow)]
    assert scores[0].min() == pytest.approx(scores[1].min(), abs=0.005)
    assert 10 * np.log10(fast.costs[-1]) == pytest.approx(scores[0].min(), abs=0.005)
    assert fast.costs[0] == pytest.approx(slow.costs[0], rel=1e-5)
    assert fast.converged
    for name in starts:
        assert (starts[name] == before[name]).all()
        assert (fast.points[name] == before[name]).all() == (name not in free)
