from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

from ris_baselines import Status, solve
from ris_gym.systems.sensor_network import SensorNetwork
from support_sensors import random_model

CLOSED_FORM = ["bcd", "bcd-layered", "bcd-proximal", "bcd-approximate", "bcd-approximate-proximal"]


def started(seed, **sizes):
    rng = np.random.default_rng(seed)
    model = random_model(rng, **sizes)
    instance = model.system.sample(rng)
    return model, instance, model.system.design(instance, precoders=model.random_precoders(rng))


def subproblem(model, channels, precoders, receiver, i, solver):
    """A, b and E of eqs. 16, 24 and 25, with columns stacked."""
    d, others = channels[i].conj().T @ receiver, list(precoders)
    if solver != "bcd-approximate":
        others[i] = 0 * others[i]
    rest = np.eye(len(model.source)) - receiver.conj().T @ model.transfer(channels, others)
    b = (d @ rest @ model.source @ model.observations[i].conj().T).ravel("F")
    columns = model.noises[i] if solver == "bcd-approximate" else model.covariance(i)
    a = np.kron(columns.T, d @ d.conj().T)
    if solver == "bcd-proximal":
        a, b = a + np.eye(len(b)), b + precoders[i].ravel("F")
    return a, b, np.kron(model.covariance(i).T, np.eye(len(d)))


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))).conj().T


def by_bisection(a, b, e, power):
    """Algorithm 2 in plain NumPy."""
    whiten = np.linalg.inv(root(e))
    values, vectors = np.linalg.eigh(whiten.conj().T @ a @ whiten)
    p, null = vectors.conj().T @ whiten.conj().T @ b, values < 1e-12 * values[-1]
    values[null] = 0
    if np.linalg.norm(p[null]) < 1e-7 * np.linalg.norm(p):
        p[null] = 0
    low, high = 0, np.linalg.norm(p) / np.sqrt(power)
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.sum(np.abs(p / (values + middle)) ** 2) > power else (low, middle)
        )
    return whiten @ vectors @ (p / (values + high))


@pytest.mark.parametrize("solver", ["bcd", "bcd-proximal", "bcd-approximate"])
def test_the_closed_form_update_agrees_with_cvxpy(solver):
    deficient, slack = 0, 0
    for seed in range(30):
        model, instance, start = started(seed)
        found = solve(model.system, instance, solver, start=start, max_iterations=1).design
        a, b, e = subproblem(model, instance.channels, start.precoders, start.receiver, 0, solver)
        f, ours = cp.Variable(len(b), complex=True), found.precoders[0].ravel("F")
        objective = cp.sum_squares(root(a) @ f) - 2 * cp.real(b.conj() @ f)
        limit = cp.norm(root(e) @ f) <= np.sqrt(model.powers[0])
        best = cp.Problem(cp.Minimize(objective), [limit]).solve(solver=cp.CLARABEL)
        assert (ours.conj() @ a @ ours - 2 * b.conj() @ ours).real == pytest.approx(best, abs=1e-6)
        load = model.power(0, found.precoders[0]) / model.powers[0]
        assert load <= 1 + 1e-9
        slack += load < 0.99
        deficient += np.linalg.matrix_rank(a, 1e-9) < len(a)
    assert 0 < slack < 30
    assert deficient >= 10 or solver == "bcd-proximal"


@pytest.mark.parametrize("solver", CLOSED_FORM[:4])
@pytest.mark.parametrize("seed", range(6))
def test_iterations_follow_the_papers_order_of_least_power_updates(solver, seed):
    model, instance, start = started(seed, snr_db=5)
    channels, precoders, receiver = instance.channels, list(start.precoders), start.receiver
    costs, layered = [model.mse(channels, precoders, receiver)], solver == "bcd-layered"
    for _ in range(2):
        for i in list(range(len(precoders))) * (2 if layered else 1):
            problem = subproblem(model, channels, precoders, receiver, i, solver)
            precoders[i] = by_bisection(*problem, model.powers[i]).reshape(
                precoders[i].shape, order="F"
            )
            if not layered:
                receiver = model.wiener(channels, precoders)
        receiver = model.wiener(channels, precoders)
        costs.append(model.mse(channels, precoders, receiver))
    found = solve(model.system, instance, solver, start=start, max_iterations=2, tolerance=0)
    np.testing.assert_allclose(found.history["cost"], costs, rtol=1e-5)
    for ours, expected in zip(found.design.precoders, precoders, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-4)


@pytest.mark.parametrize("solver", CLOSED_FORM[:3])
def test_exact_updates_never_raise_the_mse(solver):
    for seed in range(60):
        model, instance, start = started(seed, snr_db=[-20, 5, 30, 60][seed % 4])
        found = solve(model.system, instance, solver, start=start, max_iterations=60, tolerance=0)
        costs = found.history["cost"]
        assert (np.diff(costs) <= 1e-9 * costs[1:]).all()
        assert found.cost == pytest.approx(costs[-1])
        assert model.system.violation(instance, found.design) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_cone_program_finds_what_many_sweeps_find(seed):
    model, instance, start = started(seed, count=3, snr_db=0)
    system = model.system
    joint = solve(system, instance, "bcd-two-block", start=start, max_iterations=1)
    swept = solve(system, instance, "bcd-layered", start=start, max_iterations=1, sweeps=5000)
    mses = [
        model.mse(instance.channels, s.design.precoders, start.receiver) for s in (joint, swept)
    ]
    assert mses[0] == pytest.approx(mses[1], rel=1e-5)
    assert mses[0] < system.cost(instance, start)


def test_two_block_descends_to_the_oracles_cost():
    system = SensorNetwork(num_devices=2, source_dimension=1, snr_db=-5)
    found = solve(system, system.template, "bcd-two-block")
    assert found.status is Status.CONVERGED
    assert (np.diff(found.history["cost"]) <= 0).all()
    assert found.cost == pytest.approx(solve(system, system.template).cost, rel=1e-4)


def test_a_program_too_large_to_cache_gives_the_same_steps(monkeypatch):
    cached, fresh = SensorNetwork(), SensorNetwork()
    expected = solve(cached, cached.template, "bcd-two-block", max_iterations=2)
    monkeypatch.setattr("ris_baselines.sensor_network.two_block._MAX_CACHE", 0)
    found = solve(fresh, cached.template, "bcd-two-block", max_iterations=2)
    np.testing.assert_allclose(found.history["cost"], expected.history["cost"], rtol=1e-4)


def test_two_block_refuses_a_program_that_would_take_hours():
    system = SensorNetwork(num_devices=300)
    with pytest.raises(ValueError, match="Use the solver 'bcd'"):
        solve(system, system.template, "bcd-two-block")


def test_the_mixed_method_turns_proximal_after_ten_iterations():
    system = SensorNetwork()
    instance, exact = system.template, {"tolerance": 0}
    mixed = solve(system, instance, "bcd-approximate-proximal", max_iterations=15, **exact)
    first = solve(system, instance, "bcd-approximate", max_iterations=10, **exact)
    rest = solve(system, instance, "bcd-proximal", start=first.design, max_iterations=5, **exact)
    expected = [*first.history["cost"], *rest.history["cost"][1:]]
    np.testing.assert_allclose(mixed.history["cost"], expected)


@pytest.mark.parametrize("solver", [*CLOSED_FORM, "bcd-two-block"])
def test_a_start_over_the_limits_gives_a_feasible_design(solver):
    system = SensorNetwork()
    instance = system.template
    loud = [10 * f for f in solve(system, instance).design.precoders]
    start = system.design(instance, precoders=loud)
    found = solve(system, instance, solver, start=start, max_iterations=2)
    assert system.violation(instance, found.design) == 0


@pytest.mark.parametrize("solver", [*CLOSED_FORM, "bcd-two-block", "oracle"])
def test_path_loss_that_the_snr_makes_up_for_changes_nothing(solver):
    near, far = SensorNetwork(), SensorNetwork(snr_db=6 + 140)
    faint = far.instance(channels=[1e-7 * h for h in near.template.channels])
    options = {} if solver == "oracle" else {"max_iterations": 5}
    expected = solve(near, near.template, solver, **options).cost
    assert solve(far, faint, solver, **options).cost == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("solver", [*CLOSED_FORM, "oracle"])
@pytest.mark.parametrize("snr_db", [-300, -100, 150, 300])
def test_extreme_snrs_give_feasible_designs_no_worse_than_silence(solver, snr_db):
    system = SensorNetwork(snr_db=snr_db, num_antennas=14)
    found = solve(system, system.template, solver, max_iterations=30)
    assert found.status in (Status.CONVERGED, Status.ITERATION_LIMIT)
    assert 0 < found.cost <= 3 + 1e-9


@pytest.mark.parametrize(
    ("solver", "reference"),
    list(zip(["bcd", *CLOSED_FORM[2:]], [0.2219, 0.2312, 0.2207, 0.2223], strict=True)),
)
def test_mean_mse_matches_an_independent_implementation(solver, reference):
    system = SensorNetwork()
    instances = system.sample(np.random.default_rng(1), 60)
    costs = [
        solve(system, instances[i], solver, seed=i, max_iterations=100).cost for i in range(60)
    ]
    assert np.mean(costs) == pytest.approx(reference, abs=0.003)


def test_threads_do_not_share_a_cone_program():
    system = SensorNetwork()
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(4)]

    def cost(instance):
        return solve(system, instance, "bcd-two-block", max_iterations=15).cost

    alone = list(map(cost, instances))
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(list(pool.map(cost, instances)), alone, rtol=1e-6)


@pytest.mark.parametrize("solver", ["bcd", "bcd-proximal", "bcd-approximate"])
def test_any_essentially_cyclic_order_is_followed(solver):
    model, instance, start = started(3, count=3, snr_db=5)
    channels, precoders, receiver = instance.channels, list(start.precoders), start.receiver
    order = [2, "G", 0, 1, "G", 2, "G", 1, 0, "G"]
    for step in order * 2:
        if step == "G":
            receiver = model.wiener(channels, precoders)
            continue
        problem = subproblem(model, channels, precoders, receiver, step, solver)
        found = by_bisection(*problem, model.powers[step])
        precoders[step] = found.reshape(precoders[step].shape, order="F")
    ours = solve(model.system, instance, solver, start=start, order=order, max_iterations=2)
    assert ours.cost == pytest.approx(model.mse(channels, precoders, receiver), rel=1e-5)


@pytest.mark.parametrize("order", [[0, 1, "G"], [0, 1, 2], [0, 1, 2, 3, "G"], ["G", 0, 1, 2], []])
def test_an_order_that_is_not_a_whole_period_is_refused(order):
    system = SensorNetwork()
    with pytest.raises(ValueError, match="order must"):
        solve(system, system.template, "bcd", order=order)


@pytest.mark.parametrize("solver", CLOSED_FORM)
def test_bisection_finds_newtons_multiplier(solver):
    for seed in range(10):
        model, instance, start = started(seed)
        newton, bisection = (
            solve(model.system, instance, solver, start=start, max_iterations=3, multiplier=name)
            for name in ("newton", "bisection")
        )
        np.testing.assert_allclose(bisection.history["cost"], newton.history["cost"], rtol=1e-7)


def test_an_inner_loop_that_runs_to_convergence_solves_the_cone_program():
    model, instance, start = started(0, count=3, snr_db=0)

    def mse(name, **options):
        found = solve(model.system, instance, name, start=start, max_iterations=1, **options)
        return model.mse(instance.channels, found.design.precoders, start.receiver)

    joint = mse("bcd-two-block")
    assert mse("bcd-layered", sweeps=None, tolerance=1e-9) == pytest.approx(joint, rel=1e-5)
    assert mse("bcd-layered", sweeps=None, tolerance=1e-2) > joint * (1 + 1e-5)
