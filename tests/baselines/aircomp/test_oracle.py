import dataclasses

import numpy as np
import pytest
from hypothesis import given

from ris_baselines import Status, lower_bound, solve
from ris_gym import AirComp, RISAirComp
from support_aircomp import SMALL, SMALL_RIS, draw, lone_device_mse, odd_problems, random_design


def test_the_ris_oracle_is_within_0_05_db_of_64_starts_and_0_45_db_of_the_bound():
    system, excess, distance = RISAirComp(), [], []
    for seed in range(20):
        instance = draw(system, seed)
        oracle = solve(system, instance)
        excess.append(oracle.score_db - solve(system, instance, "quasi-newton", starts=64).score_db)
        distance.append(10 * np.log10(oracle.cost / lower_bound(system, instance)))
        assert oracle.status is Status.CONVERGED
    assert np.mean(excess) < 0.05
    assert min(distance) > 0
    assert np.mean(distance) < 0.45


def test_with_a_dead_surface_and_many_devices_the_race_finds_the_certified_optimum():
    plain = AirComp(num_devices=30, num_antennas=3, direct_rician_factor=0)
    system = RISAirComp(num_devices=30, num_antennas=3, num_elements=1, noise_dbm=-100)
    for seed in range(4):
        direct = draw(plain, seed).direct
        dead = system.instance(direct=direct, device_ris=np.zeros((30, 1)), ris_ap=np.ones((3, 1)))
        optimum = solve(plain, plain.instance(direct=direct), "bnb").cost
        assert solve(system, dead).cost == pytest.approx(optimum, rel=1e-3)


def test_a_start_is_never_made_worse():
    system = RISAirComp(num_devices=40, num_antennas=4, num_elements=8)
    instance = draw(system)
    good = solve(system, instance)
    again = solve(system, instance, start=good.design, starts=1, max_iterations=1)
    assert again.cost <= good.cost * (1 + 1e-12)


@pytest.mark.parametrize("base", [AirComp, RISAirComp])
def test_a_subclass_gets_the_oracle_of_its_own_cost_and_no_certificate(base):
    class FirstDeviceOnly(base):
        def cost(self, instance, design):
            return np.exp(self.linearize(instance, self.point(instance, design)).log_terms[..., 0])

        def linearize(self, instance, point):
            full = super().linearize(instance, point)
            gradients = {name: value[..., :1, :] for name, value in full.gradients.items()}
            return dataclasses.replace(full, log_terms=full.log_terms[..., :1], gradients=gradients)

    system = FirstDeviceOnly(num_devices=4, num_antennas=3)
    instance = draw(system)
    solution = solve(system, instance, starts=2)
    channel = instance.links.combined(solution.design.phases)[0]
    assert solution.cost == pytest.approx(1 / (system.snr * np.linalg.norm(channel) ** 2), 1e-4)
    assert solution.status is Status.CONVERGED
    with pytest.raises(ValueError, match="No lower bound"):
        lower_bound(system, instance)


@given(odd_problems(surface=True) | odd_problems(surface=False))
def test_no_design_is_under_the_bound(problem):
    system, instance = problem
    bound, rng = lower_bound(system, instance), np.random.default_rng(0)
    costs = [solve(system, instance, name).cost for name in ("oracle", "quasi-newton")]
    costs += [system.cost(instance, random_design(system, instance, rng)) for _ in range(5)]
    assert min(costs) / 10 < bound <= min(costs)


@pytest.mark.parametrize("base", [SMALL, SMALL_RIS], ids=["AirComp", "RISAirComp"])
def test_the_bound_is_exact_for_one_device_and_one_antenna(base):
    system = dataclasses.replace(base, num_devices=1, num_antennas=1)
    instance = draw(system)
    assert 1 - 1e-8 < lower_bound(system, instance) / lone_device_mse(system, instance) <= 1


def test_scalars_that_do_not_invert_the_channel_gain_a_factor_of_one_plus_the_bound():
    system = AirComp(num_devices=1, noise_dbm=-50)
    instance = draw(system)
    bound, design = lower_bound(system, instance), solve(system, instance).design
    factors = design.denoising_factor * np.geomspace(1, 100, 2001)
    costs = [
        system.cost(instance, dataclasses.replace(design, denoising_factor=f)) for f in factors
    ]
    assert min(costs) == pytest.approx(bound / (1 + bound), rel=1e-4)
