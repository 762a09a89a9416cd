import dataclasses

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import support_uplink as plain
from ris_baselines import lower_bound, solve
from ris_baselines.mmwave_uplink import sectors
from ris_baselines.running.evaluation import load_cases
from ris_gym import Links
from ris_gym.arrays import complex_normal, from_db, to_db
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from support_uplink import crowded, draw


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    users=st.integers(1, 7),
    antennas=st.integers(1, 6),
    elements=st.sampled_from([1, 3, 13, 40]),
    device_antennas=st.sampled_from([1, 1, 1, 2]),
    load=st.floats(0.001, 0.9),
    direct_scale=st.sampled_from([1e-3, 1, 1, 100]),
    scale=st.sampled_from([1e-8, 1, 1e6]),
    source=st.sampled_from([draw, draw, draw, plain.scattered]),
)
@example(0, 4, 2, 40, 1, 0.8, 1e-3, 1, draw)
def test_no_feasible_design_costs_less_than_the_bound(
    seed, users, antennas, elements, device_antennas, load, direct_scale, scale, source
):
    nats = -np.log1p(-load * min(antennas / users, 1)) * 2.5e7
    system = crowded(
        num_devices=users,
        num_antennas=antennas,
        num_elements=elements,
        num_device_antennas=device_antennas,
        data_range_nats=(nats / 2, nats),
        power_cap_dbm=None,
    )
    instance = source(system, seed).map_links(
        lambda old: Links(old.direct * direct_scale * scale, old.device_ris, old.ris_ap * scale)
    )
    best = solve(system, instance).design
    thrifty = dataclasses.replace(best, powers=best.powers * from_db(-0.00099))
    assert system.violation(instance, thrifty) == 0
    assert 0 < lower_bound(system, instance) <= system.cost(instance, thrifty)


def test_for_one_user_the_bound_is_the_closed_form_less_the_tolerance():
    system = MmWaveUplink(num_devices=1)
    instance = draw(system)
    gap = to_db(lower_bound(system, instance) / plain.one_user_optimum(system, instance))
    assert gap == pytest.approx(-0.001, abs=1e-5)


@pytest.mark.parametrize(
    ("system", "limit_db"), [(MmWaveUplink(), 0.02), (crowded(power_cap_dbm=None), 3.5)]
)
def test_the_bound_is_near_the_oracle(system, limit_db):
    instances = [draw(system, seed) for seed in range(8)]
    gaps = [to_db(solve(system, each).cost / lower_bound(system, each)) for each in instances]
    assert 0 < np.mean(gaps) < limit_db


@pytest.mark.parametrize(("users", "elements"), [(2, 1), (2, 2), (3, 2)])
def test_sectors_never_pass_the_least_cost_of_a_fine_grid_and_mostly_meet_it(
    users, elements, monkeypatch
):
    # With so few elements a coefficient may be best inside the circle, and the search never ends.
    monkeypatch.setattr(sectors, "_WORK", 3e5)
    circle = np.exp(2j * np.pi * np.arange(160) / 160)
    grid = np.stack(np.meshgrid(*[circle] * elements), -1).reshape(-1, elements)
    rng, gaps = np.random.default_rng(0), []
    for floor in [1, 0.1, 0.01] * 3:
        needs, floors, sizes = 10 ** rng.uniform(-1, 1, (3, users)) * [[1], [floor], [1]]
        offsets, paths = sizes * complex_normal(rng, users), complex_normal(rng, users, elements)
        least = (needs / (floors + abs(offsets + grid @ paths.T) ** 2)).sum(1).min()
        gaps.append(to_db(least / sectors.Sectors(needs, floors, offsets, paths).bound()))
    assert 0 <= min(gaps) <= np.median(gaps) < 0.01


def test_no_point_of_a_box_costs_less_than_its_bound_whatever_the_multipliers():
    rng = np.random.default_rng(0)
    offsets, paths = complex_normal(rng, 2), complex_normal(rng, 2, 2)
    problem = sectors.Sectors(np.array([1.0, 3.0]), np.array([0.1, 2.0]), offsets, paths)
    points = offsets + np.exp(2j * np.pi * rng.random((5000, 2))) @ paths.T
    costs = ([1, 3] / ([0.1, 2] + abs(points) ** 2)).sum(1)
    # Each point lies at the edge of a sector around it, where the relaxation has least room.
    widths, below, above = rng.random((3, 5000, 2)) ** 3
    centres, radii = np.angle(points) + widths * rng.choice([-1, 1], widths.shape), abs(points)
    sides = centres, widths, radii * (1 - below), radii * (1 + above)
    boxes = sectors._Boxes(*sides, rng.exponential(size=(5000, 2)), np.ones(5000), np.zeros(5000))
    for _ in range(5):
        boxes = problem._tightened(boxes)
        assert (boxes.bound <= costs).all()
    assert (boxes.bound > 0.999 * costs).any()


def test_the_bound_is_under_and_near_the_best_of_all_phases_of_two_elements():
    system = MmWaveUplink(num_elements=2, reflection_gain_db=30)
    angles = np.linspace(-np.pi, np.pi, 90, endpoint=False)
    phases = np.stack(np.meshgrid(angles, angles), -1).reshape(-1, 2)
    for seed in range(6):
        instance = draw(system, seed)
        channels, goals = instance.links.combined(phases), plain.targets(system, instance)
        best = channels[(goals / (abs(channels) ** 2).sum(-1)).sum(1).argmin()]
        least = plain.least_powers(best, goals, plain.noise_watts(system)).sum()
        assert 0 < to_db(least / lower_bound(system, instance)) < 0.02


def test_every_frozen_test_instance_is_proven_within_a_fiftieth_of_a_decibel():
    cases = load_cases("MmWaveUplink")
    batch, _ = next(cases.instances())
    assert (cases.oracle_db - cases.bound_db).max() < 0.02
    for case in (0, 4):
        found = cases.system.cost_to_db(lower_bound(cases.system, batch[case]))
        assert found == pytest.approx(cases.bound_db[case], abs=sectors.TOLERANCE_DB)


def test_the_bound_is_finite_where_no_design_is_feasible():
    system = crowded(data_range_nats=(1e18, 1e18))
    assert 0 < lower_bound(system, draw(system)) < np.inf
