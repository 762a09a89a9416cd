import functools

import numpy as np
import pytest

from ris_baselines import Status, solve
from ris_baselines.aircomp.sca_mirror_prox import _evaluated, _tangents
from ris_gym import AirComp, RISAirComp
from ris_gym.arrays import complex_normal
from support_aircomp import SMALL_RIS, draw, random_design

run = functools.partial(solve, solver="sca-mirror-prox")


@pytest.mark.parametrize("system", [RISAirComp(), AirComp()], ids=["RISAirComp", "AirComp"])
def test_it_ends_within_1_db_of_the_oracle_and_ahead_of_the_papers_rule(system):
    instances = [draw(system, seed) for seed in range(20)]
    oracle, corrected, paper = (
        np.mean([method(system, instance).score_db for instance in instances])
        for method in (solve, run, functools.partial(run, rule="paper"))
    )
    assert oracle < corrected < min(oracle + 1, paper)


@pytest.mark.parametrize("rule", ["corrected", "paper"])
def test_the_relaxed_cost_never_rises_and_the_best_projection_is_returned(rule):
    solution = run(SMALL_RIS, draw(SMALL_RIS), rule=rule)
    assert (np.diff(np.log(solution.history["relaxed_cost"])) < 1e-12).all()
    assert solution.cost == pytest.approx(solution.history["cost"].min(), rel=1e-6)
    differs = not np.allclose(
        solution.history["cost"], solution.history["relaxed_cost"], rtol=1e-9, atol=0
    )
    assert differs == (rule == "paper")


def test_it_begins_at_the_start_and_stops_at_the_limit():
    instance = draw(SMALL_RIS)
    start = random_design(SMALL_RIS, instance, np.random.default_rng(0))
    solution = run(SMALL_RIS, instance, start=start, max_iterations=2)
    assert solution.history["cost"][0] == pytest.approx(SMALL_RIS.cost(instance, start), rel=1e-5)
    assert len(solution.history["cost"]) == 3
    assert solution.status is Status.ITERATION_LIMIT


def test_a_random_surface_keeps_its_phases():
    instance = draw(SMALL_RIS)
    start = random_design(SMALL_RIS, instance, np.random.default_rng(0))
    solution = run(SMALL_RIS, instance, start=start, surface="random")
    assert solution.design.phases == pytest.approx(start.phases)
    assert solution.cost < SMALL_RIS.cost(instance, start)


def test_an_absent_surface_gives_the_design_of_the_direct_links():
    instance, plain = draw(SMALL_RIS), AirComp(num_devices=4, num_antennas=3, noise_dbm=-90)
    solution = run(SMALL_RIS, instance, surface="absent")
    assert solution.design.phases is None
    assert solution.cost == pytest.approx(run(plain, plain.instance(direct=instance.direct)).cost)


def test_a_tangent_lies_above_minus_the_gain_by_the_square_of_the_move():
    rng = np.random.default_rng(0)
    rows, constants, x, other = (
        complex_normal(rng, *shape) for shape in [(4, 3), (4,), (3,), (3,)]
    )
    slopes, offsets, smallest = _tangents(rows, constants, x)
    excess = (
        slopes @ np.r_[other.real, other.imag] + offsets + np.abs(constants + rows @ other) ** 2
    )
    assert excess == pytest.approx(np.abs(rows @ (other - x)) ** 2)
    assert smallest == pytest.approx(np.abs(constants + rows @ x).min() ** 2)


@pytest.mark.parametrize(
    ("discs", "relaxed", "expected"),
    [(True, True, [0.3, 0.4j, 0]), (True, False, [1, 1j, 1]), (False, True, [0.6, 0.8j, 0])],
)
def test_an_answer_is_moved_outward_unless_its_discs_are_relaxed(discs, relaxed, expected):
    rows, constants = np.array([[1, 2j, 3], [4, 5, 6j]]), np.array([1j, 1])
    x, gain = _evaluated(rows, constants, np.array([0.3, 0, 0, 0, 0.4, 0]), discs, relaxed)
    assert x == pytest.approx(expected)
    assert gain == pytest.approx(np.abs(constants + rows @ expected).min() ** 2)


def test_under_the_papers_rule_the_mse_of_200_devices_falls_with_the_antennas():
    def mean(antennas, **options):
        system = AirComp(num_devices=200, num_antennas=antennas, direct_rician_factor=0)
        scores = [run(system, draw(system, s), rule="paper", **options).score_db for s in range(3)]
        return np.mean(scores)

    # Four times the antennas collect 6 dB more.
    assert mean(40) < mean(10) - 4
    assert mean(10) < mean(10, inner_tolerance=1e-4) - 1


def test_exact_convex_steps_end_where_tightly_solved_ones_do():
    instance = draw(SMALL_RIS)
    exact = run(SMALL_RIS, instance, rule="paper", convex_solver="interior-point")
    tight = run(SMALL_RIS, instance, rule="paper", inner_tolerance=1e-12)
    assert exact.score_db == pytest.approx(tight.score_db, abs=0.1)
    with pytest.raises(ValueError, match="inner_tolerance"):
        run(SMALL_RIS, instance, convex_solver="interior-point", inner_tolerance=1e-6)
