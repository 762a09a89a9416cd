"""What `sdr`, `dc` and their relatives do on all three AirComp systems."""

import dataclasses
import warnings

import numpy as np
import pytest

from ris_baselines import SlowSolverWarning, Status, solve
from ris_baselines.numerics import lifting
from ris_gym import AirComp, Links, PoweredAirComp, RISAirComp

DIRECT = AirComp(num_devices=12, num_antennas=4, direct_rician_factor=0)
AIDED = RISAirComp(num_devices=5, num_antennas=3, num_elements=6)
POWERED = PoweredAirComp(num_devices=4, num_antennas=3, num_elements=5)
ALTERNATING = [(AIDED, "sdr"), (AIDED, "dc")]
ALTERNATING += [(POWERED, name) for name in ("sdr", "dc", "sdr-epa", "dc-epa")]
ALL = [(DIRECT, "sdr"), (DIRECT, "dc"), (DIRECT, "sdr-sca"), *ALTERNATING]
QUICK = {"backend": "interior-point"}


def cases(pairs):
    ids = [f"{type(system).__name__}-{name}" for system, name in pairs]
    return pytest.mark.parametrize(("system", "name"), pairs, ids=ids)


def sample(system, seed=0):
    return system.sample(np.random.default_rng(seed))


@cases(ALL)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_rescaling_channels_and_noise_together_changes_nothing(system, name, factor):
    instance = sample(system)

    def rescaled(links):
        if not links.has_ris:
            return Links(links.direct * factor)
        return Links(links.direct * factor, links.device_ris * factor, links.ris_ap)

    decibels = 20 * np.log10(factor) * len(instance.all_links())
    other = dataclasses.replace(system, noise_dbm=system.noise_dbm + decibels)
    expected = solve(system, instance, name, max_iterations=3)
    found = solve(other, instance.map_links(rescaled), name, max_iterations=3)
    assert found.cost == pytest.approx(expected.cost, rel=1e-9)
    for block in system.blocks:
        np.testing.assert_allclose(getattr(found.design, block), getattr(expected.design, block))


@cases(ALTERNATING)
@pytest.mark.parametrize("phase_step", ["optimize", "feasibility"])
def test_the_history_never_rises_and_ends_at_the_cost(system, name, phase_step):
    solution = solve(system, sample(system), name, phase_step=phase_step, **QUICK)
    costs = solution.history["cost"]
    assert (np.diff(costs) <= 0).all()
    assert costs[-1] == pytest.approx(solution.cost)
    first = solve(system, sample(system), name, phase_step=phase_step, max_iterations=1, **QUICK)
    assert first.cost == pytest.approx(costs[0], rel=1e-5)
    assert first.status is (Status.ITERATION_LIMIT if len(costs) > 1 else Status.CONVERGED)


@cases(ALL)
def test_a_start_is_never_made_worse(system, name):
    instance = sample(system)
    start = solve(system, instance, "dc-epa" if "epa" in name else "quasi-newton", seed=1)
    solution = solve(system, instance, name, start=start.design, max_iterations=1, **QUICK)
    assert solution.cost <= start.cost * (1 + 1e-6)


@cases(ALL)
def test_both_backends_end_at_the_same_cost(system, name):
    instance = sample(system)
    expected = solve(system, instance, name, max_iterations=2, **QUICK).score_db
    found = solve(system, instance, name, max_iterations=2).score_db
    assert found == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("backend", ["scs", "interior-point"])
@pytest.mark.parametrize("kind", [AirComp, RISAirComp, PoweredAirComp])
def test_dc_ends_at_rank_one_where_the_relaxation_does_not(kind, backend):
    own = {"direct_rician_factor": 0} if kind is AirComp else {"num_elements": 8}
    system = kind(num_devices=24, num_antennas=6, **own)
    instance, options = sample(system), {"max_iterations": 2, "backend": backend}
    assert solve(system, instance, "sdr", **options).history["rank_defect"].max() > 0.01
    assert solve(system, instance, "dc", **options).history["rank_defect"].max() <= 1e-5


@pytest.mark.parametrize("backend", ["scs", "interior-point"])
@pytest.mark.parametrize("system", [AIDED, POWERED], ids=["aided", "powered"])
@pytest.mark.parametrize(("direct", "surface"), [(0, 1), (1, 0)])
def test_dc_ends_at_rank_one_when_a_path_is_blocked(system, backend, direct, surface):
    instance = sample(system).map_links(
        lambda links: Links(links.direct * direct, links.device_ris, links.ris_ap * surface)
    )
    solution = solve(system, instance, "dc", backend=backend, max_iterations=2)
    assert solution.history["rank_defect"].max() <= 1e-5


@pytest.mark.parametrize("name", ["sdr", "dc", "sdr-sca"])
def test_one_device_gets_its_matched_filter(name):
    system = AirComp(num_devices=1, num_antennas=5)
    instance = sample(system)
    expected = 1 / (system.snr * np.linalg.norm(instance.direct) ** 2)
    assert solve(system, instance, name).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["sdr", "dc", "sdr-epa", "dc-epa"])
def test_one_device_and_one_antenna_get_every_path_in_phase(name):
    system = PoweredAirComp(num_devices=1, num_antennas=1, num_elements=6)
    instance = sample(system)
    up, down = (
        abs(links.direct).sum() + abs(links.device_ris * links.ris_ap).sum()
        for links in (instance.uplink, instance.downlink)
    )
    expected = 1 / (system.snr * instance.harvest_gain[0] * (up * down) ** 2)
    assert solve(system, instance, name).cost == pytest.approx(expected, rel=1e-3)


def test_sca_improves_on_sdr_and_comes_near_the_certified_optimum():
    gaps = []
    for seed in range(8):
        instance = sample(DIRECT, seed)
        relaxed, refined = (solve(DIRECT, instance, name, **QUICK) for name in ("sdr", "sdr-sca"))
        assert refined.history["cost"][0] == pytest.approx(relaxed.cost, rel=1e-5)
        optimum = solve(DIRECT, instance, "bnb").score_db
        gaps.append([relaxed.score_db - optimum, refined.score_db - optimum])
    relaxed_gap, refined_gap = np.mean(gaps, axis=0)
    assert np.min(gaps) > -1e-4
    assert refined_gap < 0.3 * relaxed_gap


@cases([(AIDED, "sdr"), (AIDED, "dc"), (POWERED, "sdr"), (POWERED, "dc")])
def test_small_systems_are_solved_about_as_well_as_by_quasi_newton(system, name):
    gaps = [
        solve(system, instance, name, **QUICK).score_db
        - solve(system, instance, "quasi-newton").score_db
        for instance in (sample(system, seed) for seed in range(4))
    ]
    assert np.mean(gaps) < 0.2


def test_the_papers_sdr_gives_up_early_where_its_dc_goes_on():
    system = PoweredAirComp(num_devices=8, num_antennas=6, num_elements=12)
    instance, options = sample(system), {"phase_step": "feasibility", **QUICK}
    relaxed, exact = (solve(system, instance, name, **options) for name in ("sdr-epa", "dc-epa"))
    assert len(relaxed.history["cost"]) < len(exact.history["cost"])
    assert exact.cost < relaxed.cost


@pytest.mark.parametrize("name", ["sdr-epa", "dc-epa"])
@pytest.mark.parametrize("phase_bits", [None, 1])
def test_equal_shares_stay_equal_on_a_grid_too(name, phase_bits):
    system = dataclasses.replace(POWERED, phase_bits=phase_bits)
    instance = sample(system)
    design = solve(system, instance, name, **QUICK).design
    np.testing.assert_array_equal(design.power_shares, 0.25)
    assert system.violation(instance, design) == 0


def test_one_run_leaves_no_trace_in_the_next():
    first = solve(AIDED, sample(AIDED), "sdr", max_iterations=2)
    solve(AIDED, sample(AIDED, 1), "dc", max_iterations=2)
    assert solve(AIDED, sample(AIDED), "sdr", max_iterations=2).cost == first.cost


def test_a_failed_sdp_is_reported_with_the_last_good_design(monkeypatch):
    monkeypatch.setattr(lifting, "new_solver", lambda backend: lambda programme, cost_matrix: None)
    instance = sample(AIDED)
    start = solve(AIDED, instance, "random-phases")
    solution = solve(AIDED, instance, "dc", start=start.design)
    assert solution.status is Status.FAILED
    assert solution.cost == pytest.approx(start.cost)


@pytest.mark.parametrize("name", ["sdr", "dc"])
def test_the_dense_size_is_warned_of_and_a_huge_one_refused_before_any_work(name, monkeypatch):
    monkeypatch.delattr(lifting, "new_solver")
    dense, huge = RISAirComp(num_devices=200, num_elements=50), RISAirComp(num_elements=1024)
    with warnings.catch_warnings(action="error"), pytest.raises(SlowSolverWarning, match=name):
        solve(dense, sample(dense), name)
    with pytest.raises(ValueError, match=r"1025 × 1025.*gigabytes"):
        solve(huge, sample(huge), name)


def test_the_default_phase_step_is_no_worse_than_the_papers():
    system = RISAirComp(num_devices=10, num_antennas=15, num_elements=20)
    gains = [
        solve(system, instance, "sdr", phase_step="feasibility", **QUICK).score_db
        - solve(system, instance, "sdr", **QUICK).score_db
        for instance in (sample(system, seed) for seed in range(8))
    ]
    assert np.mean(gains) > 0


@pytest.mark.parametrize("backend", ["scs", "interior-point"])
def test_dc_gives_orthogonal_devices_their_closed_form(backend):
    system = AirComp(num_devices=3, num_antennas=3)
    instance = system.instance(direct=1e-5 * np.diag([1.0, 2.0, 1.5]))
    expected = (1 + 1 / 4 + 1 / 2.25) * 1e10 / system.snr
    assert solve(system, instance, "dc", backend=backend).cost == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["sdr", "dc"])
def test_a_set_number_of_alternations_is_run_whatever_they_gain(name):
    options = {"phase_step": "feasibility", "tolerance": 0.5, **QUICK}
    free = solve(AIDED, sample(AIDED), name, **options)
    held = solve(AIDED, sample(AIDED), name, alternations=7, **options)
    assert len(free.history["cost"]) < len(held.history["cost"]) == 7
    assert held.cost <= free.cost * (1 + 1e-9)


def test_the_threshold_is_an_absolute_fall_of_the_mse():
    whole = solve(POWERED, sample(POWERED), "dc", tolerance=0, max_iterations=6, **QUICK)
    falls = -np.diff(whole.history["cost"])
    cut = solve(POWERED, sample(POWERED), "dc", threshold=np.sqrt(falls[0] * falls[1]), **QUICK)
    assert falls[0] > falls[1] > 0
    assert len(cut.history["cost"]) == 3


def test_the_proximal_term_takes_effect_or_is_refused():
    instance = sample(DIRECT)
    plain, damped = (solve(DIRECT, instance, "dc", proximal=weight) for weight in (0, 50))
    assert damped.cost != plain.cost
    assert damped.history["rank_defect"].max() < 1e-3
    for name, options in [("sdr", {}), ("dc", QUICK)]:
        with pytest.raises(ValueError, match="proximal needs"):
            solve(POWERED, sample(POWERED), name, proximal=1, **options)
