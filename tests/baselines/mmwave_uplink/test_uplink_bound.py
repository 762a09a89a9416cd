import dataclasses

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import support_uplink as plain
from ris_baselines import lower_bound, solve
from ris_gym import Links
from ris_gym.arrays import from_db, to_db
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
    ("system", "limit_db"), [(MmWaveUplink(), 0.6), (crowded(power_cap_dbm=None), 3.5)]
)
def test_the_bound_is_near_the_oracle(system, limit_db):
    instances = [draw(system, seed) for seed in range(8)]
    gaps = [to_db(solve(system, each).cost / lower_bound(system, each)) for each in instances]
    assert 0 < np.mean(gaps) < limit_db


def test_the_bound_is_finite_where_no_design_is_feasible():
    system = crowded(data_range_nats=(1e18, 1e18))
    assert 0 < lower_bound(system, draw(system)) < np.inf
