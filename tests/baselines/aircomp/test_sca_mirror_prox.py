import functools

import numpy as np
import pytest

from ris_baselines import Status, solve
from ris_gym import AirComp, RISAirComp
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
    differs = not np.allclose(*solution.history.values(), rtol=1e-9, atol=0)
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
