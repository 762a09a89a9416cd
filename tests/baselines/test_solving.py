import dataclasses

import numpy as np
import pytest

from ris_baselines import Status, lower_bound, register_solver, solve, solve_batch, solver_names
from ris_gym import AirComp
from support_aircomp import SMALL, SMALL_RIS, draw


def first_antenna(system, instance, rng, start, *, boost: float = 1.0):
    design = system.design(instance, beamformer=np.eye(system.num_antennas)[0])
    return dataclasses.replace(design, transmit_scalars=boost * design.transmit_scalars)


@pytest.fixture
def mine():
    class Mine(AirComp):
        pass

    register_solver("first-antenna", Mine, first_antenna)
    return Mine(num_devices=3, num_antennas=2)


def test_a_users_solver_is_evaluated_by_the_system(mine):
    instance = draw(mine)
    solution = solve(mine, instance, "first-antenna")
    expected = 1 / (mine.snr * np.abs(instance.direct[:, 0]).min() ** 2)
    assert solution.cost == pytest.approx(expected)
    assert solution.score_db == pytest.approx(10 * np.log10(expected))
    assert solution.history["cost"] == pytest.approx([expected])
    assert solution.status is Status.CONVERGED


def test_a_design_over_its_power_limit_is_marked_infeasible(mine):
    assert solve(mine, draw(mine), "first-antenna", boost=2).status is Status.INFEASIBLE


def test_a_subclass_inherits_solvers_and_may_replace_them_for_itself_alone(mine):
    register_solver("bnb", type(mine), first_antenna)
    assert set(solver_names(mine)) - set(solver_names(SMALL)) == {"first-antenna"}
    assert solve(mine, draw(mine), "bnb").status is Status.CONVERGED
    assert solve(SMALL, draw(SMALL), "bnb").status is Status.OPTIMAL


def test_a_shipped_solver_cannot_be_replaced_and_a_solver_needs_a_system_class():
    with pytest.raises(ValueError, match="already has a solver 'bnb'"):
        register_solver("bnb", AirComp, first_antenna)
    with pytest.raises(ValueError, match="system_class must be a subclass"):
        register_solver("mine", SMALL, first_antenna)


def test_each_system_lists_only_the_solvers_that_fit_it():
    plain, aided = set(solver_names(SMALL)), set(solver_names(SMALL_RIS))
    assert plain - aided == {"bnb", "sdr-sca"}
    assert aided - plain == {"random-phases", "no-ris"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "mirror-prox"}, "Did you mean 'sca-mirror-prox'"),
        ({"solver": "no-ris"}, "Unknown AirComp solver 'no-ris'"),
        ({"solver": "bnb", "tolerence": 0.1}, "Did you mean 'tolerance'"),
        ({"solver": "bnb", "max_seconds": -1}, "max_seconds must be a finite number of at least 0"),
        ({"solver": "sca-mirror-prox", "rule": "papr"}, "Did you mean 'paper'"),
        ({"max_iterations": 0}, "max_iterations must be a whole number of at least 1"),
        ({"starts": 0}, "starts must be a whole number from 1"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"start": np.ones(3)}, "start must be a design"),
        ({"instance": draw(AirComp())}, r"direct must have shape \(5, 3\)"),
        ({"instance": SMALL.sample(np.random.default_rng(0), 2)}, "not a batch"),
        ({"system": "AirComp"}, "system must be a System"),
    ],
)
def test_mistakes_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"system": SMALL, "instance": draw(SMALL)} | arguments)


def test_a_start_of_other_sizes_is_refused():
    start = solve(AirComp(), draw(AirComp()), "quasi-newton").design
    with pytest.raises(ValueError, match=r"start\.beamformer must have shape \(3,\)"):
        solve(SMALL, draw(SMALL), start=start)


def test_the_bound_refuses_a_batch():
    with pytest.raises(ValueError, match="not a batch"):
        lower_bound(SMALL, SMALL.sample(np.random.default_rng(0), 2))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_gives_what_single_solves_give(workers):
    instances = SMALL_RIS.sample(np.random.default_rng(0), 3)
    solutions = solve_batch(SMALL_RIS, instances, workers=workers, seed=4)
    expected = [solve(SMALL_RIS, instances[i], seed=4).cost for i in range(3)]
    assert [solution.cost for solution in solutions] == pytest.approx(expected, rel=1e-9)
