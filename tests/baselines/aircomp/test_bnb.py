import dataclasses

import cvxpy as cp
import numpy as np
import pytest

from ris_baselines import Status, solve
from ris_baselines.aircomp.bnb import halves, relax
from ris_gym import AirComp
from ris_gym.arrays import complex_normal
from support_aircomp import draw

HARD = AirComp(direct_rician_factor=0, num_devices=8, num_antennas=6)


@pytest.mark.parametrize("name", ["bnb", "oracle"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_close_in_to_a_relative_1e_5(name, seed):
    solution = solve(AirComp(), draw(AirComp(), seed), name)
    upper, lower = solution.history["cost"], solution.history["lower_bound"]
    assert solution.status is Status.OPTIMAL
    assert lower[-1] <= solution.cost * (1 + 1e-12) <= lower[-1] * (1 + 1.0001e-5)
    assert upper[-1] == pytest.approx(solution.cost, rel=1e-10)
    assert (np.diff(upper) <= 0).all()
    assert (np.diff(lower) >= 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_two_antennas_agree_with_brute_force(seed):
    system = AirComp(num_devices=7, num_antennas=2, direct_rician_factor=0)
    instance = draw(system, seed)
    centre, reach = np.array([np.pi / 4, 0]), np.array([np.pi / 4, np.pi])
    for _ in range(3):
        tilt, turn = np.meshgrid(*np.linspace(centre - reach, centre + reach, 301).T)
        beams = np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)], -1)
        gains = (np.abs(beams.conj() @ instance.direct.T) ** 2).min(-1)
        centre, reach = np.array([tilt.flat[gains.argmax()], turn.flat[gains.argmax()]]), reach / 15
    brute = 1 / (system.snr * gains.max())
    solution = solve(system, instance, "bnb")
    assert solution.history["lower_bound"][-1] <= brute
    assert solution.cost == pytest.approx(brute, rel=2e-4)


def test_nodes_agree_with_cvxpy():
    rng, feasible = np.random.default_rng(0), []
    for _ in range(24):
        channels = complex_normal(rng, 6, 3)
        norms, arcs = np.linalg.norm(channels, axis=1), np.array([[0.0, 0.0, 0.0]])
        for device in rng.integers(1, 6, size=rng.integers(1, 14)):
            arcs = halves(arcs, int(device))[rng.integers(2)]
        conjugate, constraints = cp.Variable(3, complex=True), []
        for device, low, high in arcs:
            x = channels[int(device)] @ conjugate
            constraints += [
                cp.real(x * np.exp(-0.5j * (low + high))) >= np.cos((high - low) / 2),
                cp.imag(x * np.exp(-1j * low)) >= 0,
                cp.imag(x * np.exp(-1j * high)) <= 0,
            ]
        expected = cp.Problem(cp.Minimize(cp.norm(conjugate)), constraints).solve("CLARABEL") ** 2
        lower, _, _ = relax(
            channels / norms[:, None], norms, arcs, np.inf, np.zeros(3, complex), False
        )
        feasible.append(np.isfinite(expected))
        assert lower == pytest.approx(expected, rel=1e-6) if feasible[-1] else lower > 1e9
    assert any(feasible)
    assert not all(feasible)


def test_the_first_bound_is_that_of_the_weakest_device_alone():
    instance = draw(HARD)
    weakest = (np.abs(instance.direct) ** 2).sum(1).min()
    first = solve(HARD, instance, "bnb", max_iterations=1).history["lower_bound"][0]
    assert first == pytest.approx(1 / (HARD.snr * weakest))


@pytest.mark.parametrize(
    ("name", "limit", "status", "branchings"),
    [
        ("bnb", {"max_iterations": 20}, Status.ITERATION_LIMIT, 20),
        ("oracle", {"max_iterations": 20}, Status.ITERATION_LIMIT, 20),
        ("bnb", {"max_seconds": 0}, Status.TIME_LIMIT, 0),
    ],
)
def test_a_limit_ends_the_search_with_its_status_and_a_true_bound(name, limit, status, branchings):
    instance = draw(HARD)
    optimum, cut = solve(HARD, instance, "bnb"), solve(HARD, instance, name, **limit)
    assert cut.status is status
    assert len(cut.history["cost"]) == branchings + 1
    assert cut.history["lower_bound"][-1] < optimum.cost <= cut.cost * (1 + 1e-5)


def test_a_looser_tolerance_needs_fewer_branchings():
    loose, tight = (solve(HARD, draw(HARD), "bnb", tolerance=t) for t in (0.1, 1e-5))
    assert len(loose.history["cost"]) < len(tight.history["cost"])
    assert loose.cost <= 1.1 * tight.cost


def test_the_start_is_the_first_upper_bound_and_is_left_unchanged():
    instance = draw(HARD)
    start = solve(HARD, instance, "sca-mirror-prox", rule="paper")
    before = start.design.beamformer.copy()
    solution = solve(HARD, instance, "bnb", start=start.design)
    assert solution.history["cost"][0] == pytest.approx(start.cost)
    assert (start.design.beamformer == before).all()


def test_a_loose_tolerance_is_no_certificate():
    instance = draw(HARD, 0)
    loose, tight = (solve(HARD, instance, "bnb", tolerance=value) for value in (1.0, 1e-7))
    assert loose.cost > 1.001 * tight.cost
    assert (loose.status, tight.status) == (Status.CONVERGED, Status.OPTIMAL)


def test_a_subclass_with_another_cost_gets_neither_a_certificate_nor_a_bound():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Halved(AirComp):
        def cost(self, instance, design):
            return super().cost(instance, design) / 2

    solution = solve(Halved(), draw(Halved(), 0), "bnb")
    assert solution.status is Status.CONVERGED
    assert "lower_bound" not in solution.history


def test_as_printed_it_claims_a_bound_above_the_optimum_and_no_certificate():
    system, excesses = AirComp(num_devices=8, num_antennas=4), []
    for seed in range(6):
        instance = draw(system, seed)
        printed, optimum = solve(system, instance, "bnb", rule="paper"), solve(system, instance)
        assert printed.status is Status.CONVERGED
        assert "lower_bound" not in printed.history
        assert printed.cost >= optimum.history["lower_bound"][-1]
        excesses.append(printed.history["claimed_bound"][-1] / optimum.cost)
    assert max(excesses) > 1.01


def test_as_printed_a_quarter_circle_is_cut_at_its_tangent():
    """For one device with h = 1, ‖m‖² is the squared distance of the cut from the origin."""
    given = np.ones((1, 1), complex), np.ones(1), np.array([[0, 0, np.pi / 2]]), np.inf
    bounds = [relax(*given, np.zeros(1, complex), printed)[0] for printed in (False, True)]
    assert bounds == pytest.approx([0.5, 1.0])
