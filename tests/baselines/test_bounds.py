import dataclasses

import numpy as np
import pytest

from ris_baselines import lower_bound, solve
from ris_experiments import compare
from ris_gym import AirComp, PoweredAirComp, RISAirComp


def costs_with_a_larger_denoising_factor(system):
    """The bound, and the oracle's MSE as η grows, at an SNR where inversion gives an MSE of 1."""
    instance = system.sample(np.random.default_rng(0))
    noise_dbm = system.noise_dbm - solve(system, instance).score_db
    system = dataclasses.replace(system, noise_dbm=noise_dbm)
    design = solve(system, instance).design
    factors = design.denoising_factor * np.linspace(1, 6, 101)
    designs = [dataclasses.replace(design, denoising_factor=factor) for factor in factors]
    assert all(system.violation(instance, each) == 0 for each in designs)
    return lower_bound(system, instance), [system.cost(instance, each) for each in designs]


@pytest.mark.parametrize("devices", [1, 3])
@pytest.mark.parametrize(
    ("kind", "sizes"),
    [(AirComp, {}), (RISAirComp, {"num_elements": 3}), (PoweredAirComp, {"num_elements": 3})],
)
def test_designs_that_do_not_invert_go_below_b_but_not_below_b_over_1_plus_b(kind, sizes, devices):
    bound, costs = costs_with_a_larger_denoising_factor(
        kind(num_devices=devices, num_antennas=2, **sizes)
    )
    assert bound / (1 + bound) <= min(costs) < bound <= costs[0]


def test_one_device_reaches_b_over_1_plus_b():
    bound, costs = costs_with_a_larger_denoising_factor(AirComp(num_devices=1))
    assert min(costs) == pytest.approx(bound / (1 + bound), rel=1e-4)


@pytest.mark.parametrize(("name", "limited"), [("AirComp", True), ("MmWaveUplink", False)])
def test_a_report_says_which_designs_its_bound_covers(name, limited):
    notes = compare(name, episodes=2, verbose=False).to_markdown()
    assert "proven lower bound" in notes
    assert ("invert the true channel" in notes) == limited
