import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import support_uplink as plain
from ris_baselines import Status, descent, solve
from ris_baselines.mmwave_uplink import admm, alternation, ccmo, sdr
from ris_baselines.numerics import lifting
from ris_gym import tree
from ris_gym.arrays import complex_normal, to_db, to_dbm
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from support_descent import descend_in_numpy
from support_uplink import crowded, draw

PAPERS = ["admm", "ccmo", "sdr"]
SOLVERS = [*PAPERS, "quasi-newton", "oracle", "random-phases", "no-ris"]


def brief(name):
    return {"max_iterations": 4, "reweightings": 1} if name in PAPERS else {}


@pytest.mark.parametrize("name", [*PAPERS, "quasi-newton", "oracle"])
@pytest.mark.parametrize("blockage", [0, 1])
def test_one_user_comes_within_005_db_of_the_closed_form(name, blockage):
    elements = 10 if name == "sdr" else 40
    system = MmWaveUplink(num_devices=1, num_elements=elements, blockage_probability=blockage)
    for seed in range(4):
        instance = draw(system, seed)
        gap = to_db(solve(system, instance, name).cost / plain.one_user_optimum(system, instance))
        assert -1e-6 < gap < 0.05


@pytest.mark.parametrize("name", ["admm", "sdr"])
def test_a_common_turn_frees_a_start_that_opposes_a_nearly_orthogonal_direct_path(name):
    system = MmWaveUplink(num_devices=1, num_antennas=2, num_elements=5)
    instance = system.instance(
        direct=[[3, -2.7]], device_ris=np.ones((1, 5)), ris_ap=np.ones((2, 5)), data_nats=[5000]
    )
    start = system.design(instance, phases=np.full(5, 3.1), powers=None)
    turned, stuck = (
        to_db(solve(system, instance, name, start=start, common_turn=flag).cost)
        - to_db(plain.one_user_optimum(system, instance))
        for flag in (True, False)
    )
    assert turned < 0.01 < 0.1 < stuck


@pytest.mark.parametrize("name", [*PAPERS, "oracle"])
def test_a_user_with_several_antennas_ends_on_its_strongest_mode(name):
    system = MmWaveUplink(num_devices=1, num_device_antennas=3, num_elements=5, num_antennas=4)
    instance = plain.scattered(system)
    solution = solve(system, instance, name)
    matrix = instance.links.combined(solution.design.phases)
    least = plain.targets(system, instance)[0] * system.noise / np.linalg.norm(matrix, 2) ** 2
    assert to_db(solution.cost / least) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("changes", [{}, {"num_device_antennas": 2}, {"phase_bits": 1}])
def test_a_design_is_reported_feasible_exactly_when_it_meets_each_deadline(name, changes):
    statuses = set()
    for cap in (10, 50):
        system = crowded(num_elements=5, power_cap_dbm=cap, **changes)
        instance = draw(system, 1)
        solution = solve(system, instance, name, **brief(name))
        on_time = plain.latencies(system, instance, solution.design).max() <= 0.05 * 1.0003
        assert on_time == (solution.status is not Status.INFEASIBLE)
        assert to_dbm(solution.design.powers).max() <= cap + 1e-9
        assert (solution.score_db > cap + to_db(6) + 1) == (not on_time)
        statuses.add(on_time)
    assert statuses == {True, False}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("nats", [5e7, 1e18])
def test_impossible_demands_are_infeasible_without_iterating(name, nats):
    system = crowded(data_range_nats=(nats, nats), power_cap_dbm=None)
    solution = solve(system, draw(system), name)
    assert solution.status is Status.INFEASIBLE
    assert 101 < solution.score_db < np.inf
    assert len(solution.history["cost"]) <= 2
    assert np.isfinite(solution.history["cost"]).all()


@pytest.mark.parametrize("name", PAPERS)
def test_the_best_iterate_is_returned_and_a_start_is_never_made_worse(name):
    system = crowded(num_elements=10, power_cap_dbm=None)
    instance = draw(system)
    solution = solve(system, instance, name, max_iterations=3, tolerance=0)
    assert len(solution.history["cost"]) == 4
    assert solution.cost == pytest.approx(solution.history["cost"].min())
    assert solution.score_db == pytest.approx(solution.history["score_db"].min())
    assert solution.cost < solution.history["cost"][0]
    best = solve(system, instance)
    assert (
        solve(system, instance, name, start=best.design, max_iterations=2).cost
        <= best.cost * 1.000001
    )


def test_the_printed_sign_and_a_fully_solved_surrogate_both_cost_power():
    for system, name, option in [
        (MmWaveUplink(num_devices=1), "admm", {"printed_sign": True, "common_turn": False}),
        (MmWaveUplink(), "ccmo", {"steps": None}),
    ]:
        losses = [
            solve(system, draw(system, seed), name, max_iterations=20, **option).score_db
            - solve(system, draw(system, seed), name, max_iterations=20).score_db
            for seed in range(8)
        ]
        assert np.mean(losses) > 0.3


@pytest.mark.parametrize("name", ["oracle", "quasi-newton", "ccmo", "admm"])
def test_a_cap_that_the_least_total_breaks_is_met_by_spending_more(name):
    # Two users in different directions compete for the surface, and the second is weaker.
    sizes = {"num_antennas": 1, "num_elements": 16}
    free = MmWaveUplink(**sizes)
    instance = free.instance(
        direct=np.zeros((2, 1)),
        device_ris=[[1e-3], [6e-4]] * np.exp(1j * np.outer([0.5, 2.1], np.arange(16))),
        ris_ap=np.full((1, 16), 1e-3),
        data_nats=[5000, 5000],
    )
    least = solve(free, instance)
    cap = to_dbm(least.design.powers.max()) - 0.2
    system = MmWaveUplink(**sizes, power_cap_dbm=cap)
    capped = solve(system, instance, name, start=least.design)
    assert capped.status is not Status.INFEASIBLE
    assert capped.cost > least.cost
    if name in PAPERS:
        unweighted = solve(system, instance, name, start=least.design, reweightings=0)
        assert unweighted.status is Status.INFEASIBLE
    else:
        assert to_dbm(capped.design.powers.max()) == pytest.approx(cap, abs=0.02)


def test_where_nothing_is_feasible_no_nearby_powers_score_better_than_the_oracles():
    system = crowded(power_cap_dbm=18)
    instance = draw(system, 1)
    found, clipped = (solve(system, instance, name) for name in ("oracle", "quasi-newton"))
    assert found.status is clipped.status is Status.INFEASIBLE
    assert found.score_db < clipped.score_db - 0.1
    points = tree.repeat(system.point(instance, found.design), 500)
    points["powers"] = points["powers"] + np.random.default_rng(0).normal(0, 0.2, (500, 6))
    assert descent.scores(system, instance, points).min() > found.score_db - 0.01


@pytest.mark.parametrize("cap", [None, 0.0])
def test_the_oracle_is_no_worse_than_a_grid_over_two_phases(cap):
    system = crowded(num_elements=2, num_devices=3, num_antennas=2, power_cap_dbm=cap)
    angles = np.stack(np.meshgrid(*[np.linspace(-np.pi, np.pi, 60)] * 2), -1).reshape(-1, 2)
    for seed in range(4):
        instance = plain.scattered(system, seed, scale=1e-4)
        instances = tree.repeat(instance, len(angles))
        grid = system.assess(instances, system.design(instances, phases=angles, powers=None))
        assert solve(system, instance).score_db <= grid.score_db.min() + 0.01


@pytest.mark.parametrize("changes", [{}, {"num_device_antennas": 2}, {"num_antennas": 9}])
@pytest.mark.parametrize("source", [draw, plain.scattered])
def test_the_compiled_descent_takes_the_steps_of_the_numpy_one(changes, source):
    system = crowded(num_elements=8, power_cap_dbm=15, **changes)
    instance = source(system)
    starts = descent.starting_points(system, instance, np.random.default_rng(0), 1, None)
    for free in (list(system.steered_blocks), descent.all_but_phases(system)):
        compiled, numpy = (
            method(system, instance, starts, free, (16.0,), 6, 0.0)
            for method in (descent.descend, descend_in_numpy)
        )
        np.testing.assert_allclose(compiled.costs, numpy.costs, rtol=1e-5)
        for name, value in numpy.points.items():
            np.testing.assert_allclose(compiled.points[name], value, atol=1e-4)


def subproblem(system, instance):
    """The first that the loop poses, and the phases that it is posed at."""
    posed = []
    rng = np.random.default_rng(0)
    alternation.alternate(system, instance, rng, None, lambda *given: posed.append(given), 1, 0, 0)
    return posed[0]


def test_at_exact_powers_every_latency_residual_is_zero():
    system = crowded(num_device_antennas=2)
    problem, phases = subproblem(system, draw(system))
    gains = np.abs(problem.paths @ np.append(np.exp(1j * phases), 1)) ** 2
    residuals = (problem.residual_weights * gains).sum(1)
    np.testing.assert_allclose(residuals, problem.targets * problem.noises, rtol=1e-6)


def test_the_relaxation_has_the_value_of_the_papers_programme():
    system = crowded(num_elements=4, num_devices=3)
    problem, _ = subproblem(system, plain.scattered(system))
    matrices = np.einsum(
        "kj,kjm,kjn->kmn", problem.residual_weights, problem.paths.conj(), problem.paths
    )
    lifted, slack = cp.Variable((5, 5), hermitian=True), cp.Variable(3, nonneg=True)
    floors = problem.targets * problem.noises
    met = [cp.real(cp.trace(matrices[k] @ lifted)) >= floors[k] + slack[k] for k in range(3)]
    value = cp.Problem(
        cp.Maximize(cp.sum(slack)), [lifted >> 0, cp.diag(lifted) == 1, *met]
    ).solve()
    ours = lifting.new_solver("scs")(*sdr.relaxation(problem))
    residuals = np.einsum("kmn,nm->k", matrices, ours).real - floors
    assert residuals.min() > -1e-3
    assert residuals.sum() == pytest.approx(value, rel=5e-3)


def test_ccmo_steps_rise_to_a_stationary_point_of_the_quadratic_form():
    rng = np.random.default_rng(0)
    paths, weights = complex_normal(rng, 9, 7), rng.normal(size=9)
    form, start = (paths.conj().T * weights) @ paths, np.exp(1j * rng.uniform(0, 6, 6))
    ends = [
        np.append(ccmo.ascend(paths, weights, start, n, 2.0, 0.0, 1e-9), 1)
        for n in (0, 1, 2, 3, 5000)
    ]
    assert (np.diff([np.vdot(end, form @ end).real for end in ends]) > 0).all()
    np.testing.assert_allclose(np.abs(ends), 1)
    np.testing.assert_allclose((ends[-1].conj() * (form @ ends[-1])).imag[:-1], 0, atol=0.01)


@pytest.mark.parametrize(("power", "radius"), [(2, 1.0), (-2, np.inf)])
def test_admms_inner_minima_agree_with_scipy(power, radius):
    rng = np.random.default_rng(0)
    paths, couplings = 0.3 * complex_normal(rng, 4, 4), rng.uniform(0.1, 1, (2, 2))
    floors, factors, centre = np.array([0.2, 0.4]), np.array([0.5, 0.3]), 2 * complex_normal(rng, 3)

    def objective(pairs):
        theta = pairs[:3] + 1j * pairs[3:]
        levels = (couplings * np.abs(paths @ np.append(theta, 1)).reshape(2, 2) ** 2).sum(
            1
        ) + floors
        return factors @ levels**power + 0.4 * np.linalg.norm(theta - centre) ** 2

    start = centre / np.abs(centre)
    inside = {"type": "ineq", "fun": lambda x: min(radius, 100) ** 2 - x[:3] ** 2 - x[3:] ** 2}
    expected = minimize(objective, np.r_[start.real, start.imag], constraints=inside, tol=1e-12).x
    found = admm.proximal(paths, couplings, floors, factors, power, 0.8, centre, start, radius)
    np.testing.assert_allclose(np.r_[found.real, found.imag], expected, atol=1e-4)


def test_a_fixed_step_is_eqs_52_to_55():
    system = MmWaveUplink(num_elements=10)
    instance = draw(system)
    problem, phases = subproblem(system, instance)
    form = np.einsum(
        "kj,kjm,kjn->mn", problem.residual_weights, problem.paths.conj(), problem.paths
    )
    theta = np.exp(1j * phases)
    gradient = -2 * (form @ np.append(theta, 1))[:-1]
    gradient -= (gradient.conj() * theta).real * theta
    moved = theta - 0.5 * gradient / np.linalg.eigvalsh(form[:-1, :-1])[-1]
    found = solve(system, instance, "ccmo", fixed_step=0.5, loop="nested", max_iterations=1)
    np.testing.assert_allclose(np.exp(1j * found.design.phases), moved / np.abs(moved), atol=1e-9)


def test_the_nested_loop_steps_its_powers_by_eq_18_and_returns_its_last_phases():
    system = crowded(num_elements=5, power_cap_dbm=None)
    instance, posed = draw(system), []
    best = solve(system, instance).design

    def update(problem, phases):
        posed.append(problem)
        return best.phases + 1

    rng = np.random.default_rng(0)
    result = alternation.alternate(system, instance, rng, best, update, 2, 0, 0, "nested")
    gains = np.abs(posed[0].paths @ np.append(np.exp(1j * (best.phases + 1)), 1)) ** 2
    others = gains @ best.powers - gains.diagonal() * best.powers
    noises = system.noise * np.linalg.norm(best.detectors, axis=1) ** 2
    expected = plain.targets(system, instance) * (others + noises) / gains.diagonal()
    np.testing.assert_allclose(posed[1].powers * posed[1].total, expected, rtol=1e-4)
    assert system.cost(instance, result.design) == pytest.approx(result.history["cost"][-1])
    assert result.history["cost"][-1] > result.history["cost"][0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("admm", {"inner_tolerance": 1e-5}),
        ("admm", {"loop": "nested"}),
        ("ccmo", {"steps": None, "loop": "nested"}),
        ("sdr", {"backend": "interior-point"}),
        ("sdr", {"backend": "interior-point", "phase_step": "feasibility", "samples": 0}),
    ],
)
def test_the_printed_forms_reach_the_closed_form_for_one_user(name, options):
    system = MmWaveUplink(num_devices=1, num_elements=10)
    instance = draw(system)
    found = solve(system, instance, name, **options)
    assert to_db(found.cost / plain.one_user_optimum(system, instance)) < 0.05


@pytest.mark.parametrize(("name", "options"), [("admm", {}), ("ccmo", {"steps": None})])
def test_a_tighter_inner_tolerance_gains_more_in_a_round(name, options):
    system = MmWaveUplink(num_devices=1)
    loose, tight = (
        solve(system, draw(system), name, inner_tolerance=own, max_iterations=1, **options).cost
        for own in (1, 1e-6)
    )
    assert tight < 0.99 * loose
