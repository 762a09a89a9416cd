import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import support_uplink as plain
from ris_gym import tree
from ris_gym.arrays import complex_normal, to_db, to_dbm
from ris_gym.systems.mmwave_uplink import MmWaveUplink, power_control
from support_uplink import crowded, draw, random_point

SYSTEMS = {
    "paper": MmWaveUplink(),
    "crowded": crowded(),
    "antennas": crowded(num_device_antennas=3, num_elements=7),
    "spare antennas": crowded(num_devices=3, num_antennas=5, data_range_nats=(3e7, 6e7)),
    "ones": MmWaveUplink(num_devices=1, num_antennas=1, num_elements=1),
}
each_system = pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)


def exact_design(system, instance, seed=0):
    return system.design(instance, **random_point(system, seed) | {"powers": None})


@each_system
def test_latencies_agree_with_a_simulation_of_symbols(system):
    # A demand that puts the SINR near one, where a simulation resolves it.
    system = dataclasses.replace(system, data_range_nats=(1e7, 2e7), power_cap_dbm=None)
    instance, rng, count = draw(system), np.random.default_rng(1), 40_000
    exact = exact_design(system, instance)
    design = dataclasses.replace(
        exact, powers=exact.powers * rng.uniform(0.5, 2, len(exact.powers))
    )
    rows = plain.channels(instance, design.phases, design.transmit_beamformers)
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=(count, len(rows))))
    sent = symbols * np.sqrt(design.powers)
    noise = complex_normal(rng, count, rows.shape[1]) * np.sqrt(plain.noise_watts(system))
    estimates = (sent @ rows + noise) @ design.detectors.conj().T
    gains = (estimates * symbols.conj()).mean(0)
    sinrs = np.abs(gains) ** 2 / (np.abs(estimates - gains * symbols) ** 2).mean(0)

    assessment = system.assess(instance, design)
    simulated = instance.data_nats / (system.bandwidth_hz * np.log1p(sinrs))
    np.testing.assert_allclose(assessment.details["latency_s"], simulated, rtol=0.05)
    assert assessment.cost == pytest.approx((np.abs(sent) ** 2).mean(0).sum())


@each_system
def test_exact_powers_are_the_limit_of_the_papers_iteration(system):
    system = dataclasses.replace(system, power_cap_dbm=None)
    for seed in range(3):
        instance = draw(system, seed)
        design = exact_design(system, instance, seed)
        rows = plain.channels(instance, design.phases, design.transmit_beamformers)
        noise = plain.noise_watts(system)
        least = plain.least_powers(rows, plain.targets(system, instance), noise)
        np.testing.assert_allclose(design.powers, least, rtol=1e-8)
        detectors = plain.mvdr(rows, least, noise)
        np.testing.assert_allclose(design.detectors, detectors, atol=1e-7 * np.abs(detectors).max())
        np.testing.assert_allclose(plain.latencies(system, instance, design), 0.05, rtol=1e-8)


@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (6, 4), (9, 2), (12, 8)])
@pytest.mark.parametrize("load", [0.5, 0.99, 0.9999, 1.0001, 1.2])
def test_powers_are_finite_exactly_when_the_load_is_below_the_antennas(users, antennas, load):
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, 50, users, antennas) * 10 ** rng.uniform(-7, -3, (50, users, 1))
    share = load * antennas / users
    targets = np.full(users, share / (1 - share))
    exact = power_control.exact_powers(channels, targets, 1e-12)
    assert (exact.finite == (load < 1)).all()
    if load < 1:
        sinrs = power_control.sinrs(channels, exact.powers, exact.detectors, 1e-12)
        np.testing.assert_allclose(sinrs / targets, 1, rtol=1e-6)


@pytest.mark.parametrize(("target", "finite"), [(0.9, True), (1.0, False), (1.1, False)])
def test_users_with_one_direction_share_a_single_dimension(target, finite):
    channels = np.outer([1, 2j], [1, 1j, -1, 2])
    exact = power_control.exact_powers(channels, np.full(2, target), 1.0)
    assert exact.finite == finite
    if finite:
        np.testing.assert_allclose(exact.powers, target / (1 - target) / np.array([7, 28]))


@each_system
def test_gradients_agree_with_finite_differences(system):
    instance, point, rng = draw(system), random_point(system), np.random.default_rng(2)
    gradients = system.linearize(instance, point).gradients
    for name, block in system.steered_blocks.items():
        vector = block.pack(point[name])
        direction = rng.standard_normal(vector.shape)
        high, low = (
            system.linearize(instance, point | {name: block.unpack(vector + step * direction)})
            for step in (1e-5, -1e-5)
        )
        slopes = [block.chain(vector, gradient) @ direction for gradient in gradients[name]]
        np.testing.assert_allclose(slopes, (high.log_terms - low.log_terms) / 2e-5, atol=1e-5)


@pytest.mark.parametrize("sharpness", [1, 16, 200])
def test_pooled_weights_are_the_derivatives_of_the_pooled_value(sharpness):
    system = crowded()
    logs = np.log(system.power_cap) + np.array([0.01, -0.01, -0.1, -1, -2, -3])
    steps = 1e-7 * np.eye(6)
    high, low = (system.pool(logs + step, sharpness)[0] for step in (steps, -steps))
    value, weights = system.pool(logs, sharpness)
    np.testing.assert_allclose(weights, (high - low) / 2e-7, atol=1e-6)
    assert (value == pytest.approx(np.log(np.exp(logs).sum()))) == (sharpness == 1)


@given(
    seed=st.integers(0, 10_000),
    cap=st.sampled_from([None, 15.0, 23.0, 30.0]),
    load=st.sampled_from([1e3, 1e7, 1.7e7, 4e7]),
    spread_db=st.sampled_from([0.003, 0.3, 10.0]),
)
def test_missing_a_deadline_never_pays(seed, cap, load, spread_db):
    system = crowded(power_cap_dbm=cap, data_range_nats=(load, 2 * load), num_elements=10)
    instance, count = draw(system, seed), 64
    instances = tree.repeat(instance, count)
    points = random_point(system, seed, count)
    linearization = system.linearize(instances, points)
    exact = system.assess(instances, system.complete(instances, points | linearization.best))
    errors = spread_db * np.random.default_rng(seed).normal(-0.5, 1, (count, 6))
    offsets = {"powers": linearization.best["powers"] + errors}
    tried = system.assess(instances, system.complete(instances, points | offsets))

    missed = ~tried.feasible
    assert missed.any()
    assert np.isfinite(tried.score_db).all()
    assert (tried.score_db > exact.cost_db + 1)[missed & exact.feasible].all()
    if cap is None:
        # Here the phases cannot decide whether any design is feasible.
        assert exact.feasible.all() or not (exact.feasible | tried.feasible).any()
    else:
        costliest = cap + to_db(system.num_devices)
        assert (tried.score_db > costliest + 1)[missed & ~exact.feasible].all()


def lone_user(**changes):
    """A user whose exact power is 1 mW at phase 0."""
    system = MmWaveUplink(
        num_devices=1, num_antennas=1, num_elements=1, noise_dbm=0, bandwidth_hz=1, **changes
    )
    arrays = {"direct": [[0.5]], "device_ris": [[1]], "ris_ap": [[0.5]]}
    return system, system.instance(**arrays, data_nats=[0.05 * np.log(2)])


@pytest.mark.parametrize(
    ("changes", "sent_dbm", "score_db", "feasible"),
    [
        ({}, 3, 3, True),
        ({}, -0.0009, -0.0009, True),
        ({}, -0.0011, 1.0033, False),
        ({}, -2, 7, False),
        ({}, -25, 31, False),
        ({"miss_charge_db": 0.5, "shortfall_weight": 2}, -2, 4.5, False),
        ({"power_cap_dbm": 2}, 3, 4, False),
        ({"power_cap_dbm": -1}, -1, 4, False),
    ],
)
def test_scores_match_a_hand_calculation(changes, sent_dbm, score_db, feasible):
    system, instance = lone_user(**changes)
    design = system.design(instance, phases=[0], powers=[10 ** (sent_dbm / 10) / 1000])
    assessment = system.assess(instance, design)
    assert (assessment.cost_db, assessment.score_db) == pytest.approx((sent_dbm, score_db))
    assert assessment.feasible == feasible == (system.violation(instance, design) == 0)


def test_silence_and_a_cancelled_channel_have_finite_scores_and_latencies():
    system, instance = lone_user()
    cancelled = system.instance(direct=[[-1]], device_ris=[[1]], ris_ap=[[1]], data_nats=[1])
    for case, powers in [(instance, [0]), (cancelled, [1]), (cancelled, None)]:
        assessment = system.assess(case, system.design(case, phases=[0], powers=powers))
        assert not assessment.feasible
        assert 31 <= assessment.score_db < np.inf
        assert assessment.details["latency_s"] == pytest.approx([1e30])


def test_where_no_powers_will_do_the_score_starts_at_the_ceiling_and_nothing_is_observed():
    system = crowded(data_range_nats=(5e7, 5e7))
    instance, point = draw(system), random_point(system)
    assert 101 < system.assess(instance, system.complete(instance, point)).score_db <= 131
    linearization = system.linearize(instance, point)
    assert not linearization.gradients["phases"].any()
    assert not linearization.features["powers"][:, 1].any()
    np.testing.assert_array_equal(linearization.best["powers"], point["powers"])


def test_features_are_the_sinr_margin_and_the_headroom():
    system, instance = lone_user(power_cap_dbm=5)
    point = {"phases": np.zeros(1), "powers": np.array([2.0])}
    features = system.linearize(instance, point).features["powers"]
    np.testing.assert_allclose(features, [[np.arcsinh(2), np.tanh(0.5)]])


@each_system
def test_point_is_the_inverse_of_complete(system):
    system = dataclasses.replace(system, power_cap_dbm=None)
    instance = draw(system)
    point = random_point(system) | {"powers": np.linspace(-2, 40, system.num_devices)}
    for name, value in system.point(instance, system.complete(instance, point)).items():
        np.testing.assert_allclose(value, point[name], atol=1e-10)


def test_an_action_stops_at_the_cap_but_a_users_watts_are_taken_as_given():
    system = crowded()
    instance, point = draw(system), random_point(system) | {"powers": np.full(6, 60.0)}
    np.testing.assert_allclose(to_dbm(system.complete(instance, point).powers), 23)
    design = system.design(instance, phases=point["phases"], powers=np.full(6, 2.0))
    assert system.cost(instance, design) == 12
    assert system.violation(instance, design) == pytest.approx(2 / 10**-0.7 - 1)


@pytest.mark.parametrize("antennas", [1, 3])
def test_an_instance_is_rebuilt_from_its_own_arrays(antennas):
    system = crowded(num_device_antennas=antennas)
    drawn, trailing = draw(system), (antennas,) * (antennas > 1)
    assert (drawn.direct.shape, drawn.device_ris.shape) == ((6, 4, *trailing), (6, 40, *trailing))
    names = ("direct", "device_ris", "ris_ap", "data_nats")
    rebuilt = system.instance(**{name: getattr(drawn, name) for name in names})
    for name, array in drawn.arrays().items():
        np.testing.assert_array_equal(rebuilt.arrays()[name], array)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"carrier_ghz": 60}, "carrier_ghz must be one of 28, 73"),
        ({"blockage_probability": 1.5}, "blockage_probability must be"),
        ({"blockage_probability": [0, 1, 1]}, "one for each of num_devices=2"),
        ({"data_range_nats": (2, 1)}, r"data_range_nats must be \(least, most\)"),
        ({"deadline_s": 0}, "deadline_s must be"),
        ({"power_cap": 23}, "Did you mean 'power_cap_dbm'"),
        ({"num_antennas": 1024, "num_elements": 16384}, "the limit is"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    with pytest.raises(ValueError, match=message):
        MmWaveUplink(**parameters)


def test_bad_arrays_are_refused_by_name():
    system = crowded(num_device_antennas=2)
    instance = draw(system)
    arrays = {name: getattr(instance, name) for name in ("direct", "device_ris", "ris_ap")}
    for data, message in [(np.zeros(6), "from"), (np.ones(5), "shape"), (np.ones(6) * 1j, "real")]:
        with pytest.raises(ValueError, match=f"data_nats must .*{message}"):
            system.instance(**arrays, data_nats=data)
    with pytest.raises(ValueError, match="Missing array 'data_nats'"):
        system.instance(**arrays)
    free = random_point(system) | {"powers": np.ones(6)}
    for name, value in [("powers", -np.ones(6)), ("transmit_beamformers", np.zeros((6, 2)))]:
        with pytest.raises(ValueError, match=f"{name} must"):
            system.design(instance, **free | {name: value})


def test_a_user_needs_a_path_from_only_one_of_its_antennas():
    system = MmWaveUplink(num_antennas=1, num_elements=1, num_device_antennas=2)
    arrays = {"device_ris": np.zeros((2, 1, 2)), "ris_ap": [[1]], "data_nats": [1, 1]}
    assert system.instance(direct=[[[1, 0]], [[0, 1]]], **arrays).direct.shape == (2, 1, 2)
    with pytest.raises(ValueError, match="Device 1 has no channel"):
        system.instance(direct=[[[1, 0]], [[0, 0]]], **arrays)


def test_a_region_that_listed_positions_override_is_warned_of():
    region = ((0, 10), (5, 20))
    with pytest.warns(UserWarning, match="device_region has no effect"):
        MmWaveUplink(device_region=region)
    system = MmWaveUplink(device_region=region, device_positions=())
    devices = system.positions(np.full(system.draw_sizes[0], 0.5))["devices"]
    np.testing.assert_allclose(devices, [[2.5, 15]] * 2)
