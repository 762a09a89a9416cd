import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ris_gym import Links, tree
from ris_gym.arrays import complex_normal
from ris_gym.kernels.sensor_network import Kernel
from ris_gym.systems.checking import check_system
from ris_gym.systems.sensor_network import SensorDesign, SensorNetwork
from support_sensors import Model, random_model

ENV_ID = "ris_gym/SensorNetwork-v0"


def drawn(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    return rng, model, model.system.sample(rng)


def symbols(rng, covariance, count):
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ complex_normal(rng, len(values), count)


def test_one_scalar_sensor_has_the_mse_of_a_hand_calculation():
    system = SensorNetwork(
        num_devices=1,
        num_antennas=1,
        sensor_antennas=1,
        source_dimension=1,
        snr_db=0,
        observation_snr_db=0,
    )
    instance = system.instance(channels=[[[2j]]])
    design = system.design(instance, precoders=[[[1.0]]])
    # Signal 4, forwarded noise 4, receiver noise 1.
    assert system.cost(instance, design) == pytest.approx(5 / 9)
    assert design.receiver[0, 0] == pytest.approx(2j / 9)


def test_the_defaults_are_the_papers():
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    noises = [10 ** (-db / 10) * 0.5**lags for db in (6, 7, 8)]
    model = Model(SensorNetwork(), np.eye(3), [np.eye(3)] * 3, noises, [2, 2, 3], 10**-0.6)
    system, rng = model.system, np.random.default_rng(0)
    instance = system.sample(rng)
    design = system.complete(instance, system.start(complex_normal(rng, 36)))
    assert [h.shape for h in instance.channels] == [(4, 3), (4, 4), (4, 5)]
    assert [model.power(i, f) for i, f in enumerate(design.precoders)] == pytest.approx([2, 2, 3])
    expected = model.mse(instance.channels, design.precoders, design.receiver)
    assert system.cost(instance, design) == pytest.approx(expected)
    assert np.mean(np.abs(system.sample(rng, 2000).direct) ** 2) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_cost_and_powers_match_a_symbol_level_simulation(seed):
    (rng, model, instance), count = drawn(seed), 60_000
    precoders = model.random_precoders(rng)
    design = model.system.design(instance, precoders=precoders)
    if seed % 2:
        design = SensorDesign(design.precoders, complex_normal(rng, *design.receiver.shape))
    source = symbols(rng, model.source, count)
    sent = [
        f @ (k @ source + symbols(rng, noise, count))
        for f, k, noise in zip(precoders, model.observations, model.noises, strict=True)
    ]
    received = sum(h @ x for h, x in zip(instance.channels, sent, strict=True))
    received += np.sqrt(model.noise_power) * complex_normal(rng, *received.shape)
    errors = np.abs(design.receiver.conj().T @ received - source) ** 2
    assert model.system.cost(instance, design) == pytest.approx(errors.sum() / count, rel=0.02)
    used = [
        100 * np.sum(np.abs(x) ** 2) / count / p for x, p in zip(sent, model.powers, strict=True)
    ]
    assert model.system.readout(instance, design)[1] == pytest.approx(used, rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_the_receiver_is_wieners_and_gradients_match_finite_differences(seed):
    rng, model, instance = drawn(seed)
    precoders = model.random_precoders(rng)
    design = model.system.design(instance, precoders=precoders)
    np.testing.assert_allclose(
        design.receiver, model.wiener(instance.channels, precoders), atol=1e-6
    )
    for kept, given_one in zip(design.precoders, precoders, strict=True):
        np.testing.assert_array_equal(kept, given_one)
    check_system(model.system, seed=seed)


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_step_matches_numpy_on_general_networks(seed):
    rng, model, _ = drawn(seed)
    system = model.system
    instances, points = (
        system.sample(rng, 3),
        system.start(complex_normal(rng, 3, system.num_coordinates)),
    )
    assessment, found = Kernel(system, instances).evaluate(points, np.ones(1))
    expected = system.linearize(instances, points)
    np.testing.assert_allclose(np.log(assessment.cost), expected.log_terms[:, 0], atol=1e-9)
    np.testing.assert_allclose(
        found.gradients["precoders"], expected.gradients["precoders"], atol=1e-8
    )


def test_a_precoder_over_its_limit_is_a_violation():
    rng, model, instance = drawn(0)
    precoders = model.random_precoders(rng)
    for load, violation in [(1.0, 0.0), (1.5, 0.5)]:
        precoders[-1] *= np.sqrt(load * model.powers[-1] / model.power(-1, precoders[-1]))
        design = model.system.design(instance, precoders=precoders)
        assert model.system.violation(instance, design) == pytest.approx(violation, abs=1e-9)


def test_direct_stacks_the_transposed_channels_without_a_conjugate():
    channels = [complex_normal(np.random.default_rng(n), 4, n) for n in (3, 4, 5)]
    instance = SensorNetwork().instance(channels=channels)
    np.testing.assert_array_equal(instance.direct[3:7], channels[1].T)
    np.testing.assert_array_equal(tree.stack([instance, instance])[1].channels[2], channels[2])


def test_more_or_fewer_sensors_repeat_the_settings_in_turn():
    sensors = SensorNetwork(num_devices=5).fusion.sensors
    assert [(s.antennas, s.power) for s in sensors] == [(3, 2), (4, 2), (5, 3), (3, 2), (4, 2)]
    assert SensorNetwork(num_devices=2).antenna_counts == (3, 4)
    assert SensorNetwork(sensor_antennas=2).antenna_counts == (2, 2, 2)


def test_complex_parameters_survive_json_and_pickling():
    rng, model, instance = drawn(3)
    precoders = model.random_precoders(rng)
    parameters = json.loads(json.dumps(model.system.parameters()))
    for copy in (
        gym.make(ENV_ID, **parameters).unwrapped.system,
        pickle.loads(pickle.dumps(model.system)),
    ):
        assert copy == model.system
        design = copy.design(instance, precoders=precoders)
        expected = model.mse(instance.channels, precoders, design.receiver)
        assert copy.cost(instance, design) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"snr": 3}, "Did you mean 'snr_db'"),
        ({"sensor_antennas": [2, 2, 2, 2]}, "sensor_antennas must list 1 to num_devices=3"),
        ({"sensor_antennas": []}, "sensor_antennas must list"),
        ({"sensor_antennas": [2, 0]}, "sensor_antennas must be"),
        ({"power_watts": 0}, "power_watts must be"),
        ({"source_covariance": np.eye(2)}, r"source_covariance must have shape \(3, 3\)"),
        ({"source_covariance": np.zeros((3, 3))}, "source_covariance must have an entry"),
        ({"source_covariance": np.triu(np.ones((3, 3)))}, "source_covariance must be Hermitian"),
        ({"source_covariance": np.full((3, 3), np.nan)}, "source_covariance must be"),
        (
            {"noise_covariances": [np.eye(3), -np.eye(3)]},
            r"noise_covariances\[1\] must be positive",
        ),
        ({"noise_covariances": np.eye(3)}, "noise_covariances must be"),
        ({"observation_matrices": [[[1, 0, 0], [1, 0]]]}, r"observation_matrices\[0\] must have"),
        ({"observation_matrices": [[]]}, r"observation_matrices\[0\] must have 1 to 256 rows"),
        ({"observation_matrices": [np.eye(3) * 1e200]}, "no entry larger"),
        ({"observation_matrices": [np.ones((2, 3))], "noise_correlation": 1}, "singular"),
        ({"num_devices": 4096, "source_dimension": 256}, "source_dimension make matrices"),
        ({"num_devices": 4096, "num_antennas": 1024}, "channel coefficients"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    with pytest.raises(ValueError, match=message):
        SensorNetwork(**parameters)


def test_bad_arrays_are_refused_by_name():
    system = SensorNetwork()
    good = list(system.template.channels)
    for channels, message in [
        (good[:2], "channels must list 3 matrices"),
        (7, "channels must list 3 matrices"),
        ([good[0].T, *good[1:]], r"channels\[0\] must have shape \(4, 3\)"),
        ([*good[:2], good[2] * np.nan], r"channels\[2\] must be finite"),
        ([good[0], 0 * good[1], good[2]], "Device 1 has no channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            system.instance(channels=channels)
    with pytest.raises(ValueError, match=r"precoders\[1\] must have shape \(4, 3\)"):
        system.design(system.template, precoders=[np.ones((3, 3))] * 3)
    with pytest.raises(ValueError, match=r"sensors with \(4, 4, 4\) antennas"):
        system.check(SensorNetwork(sensor_antennas=4).template)


def test_a_sensor_may_have_a_dead_antenna():
    system = SensorNetwork()
    channels = [h * (np.arange(h.shape[1]) > 0) for h in system.template.channels]
    assert not system.instance(channels=channels).direct[3].any()


def test_a_files_rows_are_dealt_out_to_the_sensors():
    links = Links(complex_normal(np.random.default_rng(0), 5, 7, 6))
    env = gym.make(ENV_ID, channel_file=links).unwrapped
    env.reset(seed=0, options={"sample": 2})
    assert (env.system.antenna_counts, env.system.num_antennas) == ((3, 4), 6)
    np.testing.assert_array_equal(env.instance.channels[1], links.direct[2, 3:].T)
    assert gym.make(ENV_ID, channel_file=links, sensor_antennas=1).unwrapped.system.num_devices == 7
    with pytest.raises(ValueError, match=r"7 rows.*sensor_antennas=2"):
        gym.make(ENV_ID, channel_file=links, sensor_antennas=2)


@pytest.mark.parametrize("task", ["refine", "oneshot"])
def test_the_receiver_is_set_from_the_estimate_and_evaluated_on_the_truth(task):
    rng, model, _ = drawn(1)
    env = gym.make(ENV_ID, **model.system.parameters(), task=task, csi_error_db=-5).unwrapped
    env.reset(seed=0)
    *_, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
    receiver = model.wiener(env.estimate.channels, env.design.precoders)
    expected = model.mse(env.instance.channels, env.design.precoders, receiver)
    assert info["cost"] == pytest.approx(expected)


@given(
    snr_db=st.floats(-300, 300),
    observation_snr_db=st.floats(-100, 100),
    log_power=st.floats(-11.9, 11.9),
    log_amplitude=st.floats(-25, 25),
    num_antennas=st.integers(1, 20),
    action=st.sampled_from([0.0, 1.0, 1e-20]),
)
def test_extreme_scales_cost_no_more_than_the_sources_variance(
    log_power, log_amplitude, action, **parameters
):
    env = gym.make(ENV_ID, task="oneshot", power_watts=10**log_power, **parameters).unwrapped
    channels = [h * 10**log_amplitude for h in env.system.template.channels]
    env.reset(seed=0, options={"instance": env.system.instance(channels=channels)})
    observation, _, _, _, info = env.step(np.full(env.action_space.shape, action))
    assert np.isfinite(observation).all()
    assert 0 < info["cost"] <= 3 * (1 + 1e-6)
