import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_gym import Downlink
from ris_gym.arrays import complex_normal
from support_envs import assert_same, random_actions

ID = "ris_gym/DownlinkSumRate-v0"


def random_design(system, instance, rng, share=1.0):
    precoders = complex_normal(rng, system.num_devices, system.num_antennas)
    precoders *= np.sqrt(share * 0.1) / np.linalg.norm(precoders)
    phases = rng.uniform(-np.pi, np.pi, system.num_elements)
    return system.design(instance, phases=phases, precoders=precoders)


@pytest.mark.parametrize("users", [1, 3])
def test_rates_are_those_of_a_symbol_level_simulation(users):
    system, rng = Downlink(num_devices=users, noise_dbm=-95), np.random.default_rng(users)
    instance = system.sample(rng)
    design = random_design(system, instance, rng)
    symbols = np.exp(1j * np.pi / 2 * rng.integers(4, size=(users, 200_000)))
    sent = design.precoders.T @ symbols
    paths = instance.device_ris * np.exp(1j * design.phases) @ instance.ris_ap.T
    received = (instance.direct + paths) @ sent + 10**-6.25 * complex_normal(rng, *symbols.shape)
    gains = (received * symbols.conj()).mean(1)
    sinrs = abs(gains) ** 2 / (abs(received - gains[:, None] * symbols) ** 2).mean(1)
    details = system.assess(instance, design).details
    np.testing.assert_allclose(details["user_rates"], np.log2(1 + sinrs), rtol=0.01, atol=2e-3)
    assert 1 / system.cost(instance, design) == pytest.approx(np.log2(1 + sinrs).sum(), rel=0.01)


@pytest.mark.parametrize(
    ("parameters", "rate"),
    [({}, 3), ({"weights": (3, 0.5)}, 4), ({"objective": "min"}, 1), ({"weights": (3, 0)}, 3)],
)
def test_the_rate_matches_a_calculation_by_hand(parameters, rate):
    sizes = {"num_devices": 2, "num_antennas": 2, "num_elements": 1}
    system = Downlink(**sizes, power_dbm=40, noise_dbm=30, **parameters)
    instance = system.instance(
        direct=[[1, 1j], [0, 3**0.5]], device_ris=[[1], [0]], ris_ap=[[1j], [0]]
    )
    # The channels are (2, j) and (0, √3), so the SINRs are 2 / (1 + 1) and 3 / (0 + 1).
    design = system.design(instance, phases=[-np.pi / 2], precoders=[[0.5**0.5, 0], [0, 1]])
    details = system.assess(instance, design).details
    np.testing.assert_allclose(details["user_rates"], [1, 2])
    assert details["rate"] == pytest.approx(rate)


@pytest.mark.parametrize("objective", ["sum", "min"])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (3, 5, 7), (4, 2, 3)])
def test_it_passes_the_checks_of_any_system(sizes, objective):
    users, antennas, elements = sizes
    sized = {"num_devices": users, "num_antennas": antennas, "num_elements": elements}
    ris_gym.check_system(Downlink(**sized, objective=objective, weights=np.arange(users) + 0.5))


@pytest.mark.parametrize("observation", ["gradient", "sensitivities"])
def test_the_compiled_step_equals_numpy_for_the_smallest_weighted_rate(observation):
    settings = {"objective": "min", "weights": [1, 2, 0.5], "observation": observation}

    class Plain(Downlink):
        def cost(self, instance, design):
            return super().cost(instance, design)

        def linearize(self, instance, point):
            return super().linearize(instance, point)

    compiled = gym.make_vec(ID, 3, **settings)
    plain = gym.make_vec(ID, 3, system=Plain(), **settings)
    assert type(compiled.task.arithmetic) is not type(plain.task.arithmetic)
    assert_same(compiled.reset(seed=0), plain.reset(seed=0), 1e-4)
    for action in random_actions(plain, 3):
        assert_same(compiled.step(action), plain.step(action), 1e-4)


@pytest.mark.parametrize(("direct", "share"), [(0, 1), (4, 1), (8, 0.25), (4e6, 1e-12)])
def test_a_user_is_marked_as_far_from_the_surface_only_as_much_as_the_surface_matters(
    direct, share
):
    # Two elements in phase give user 0 an amplitude of 4, and user 1 half of that.
    system = Downlink(num_devices=2, num_antennas=1, num_elements=2)
    links = ris_gym.Links([[direct], [0]], [[2, 2j], [1, -1]], [[1, 1j]])
    found = system.features(links)["precoders"][:, 0]
    np.testing.assert_allclose(found, [0, share * (0.25**4 - 1)], rtol=1e-6, atol=1e-20)


def test_lower_power_is_reachable_and_the_limit_is_never_passed():
    env = gym.make(ID, task="oneshot")
    for size, watts in [(0, 0), (0.1, 0.1 * 48 * 0.01), (1, 0.1)]:
        env.reset(seed=0)
        *_, info = env.step(np.full(env.action_space.shape, size))
        assert np.linalg.norm(env.unwrapped.design.precoders) ** 2 == pytest.approx(watts)
        assert np.isfinite(info["score_db"])
        assert (info["rate"] > 0) == (size > 0)


def test_a_design_over_the_power_limit_is_a_violation():
    system, rng = Downlink(), np.random.default_rng(0)
    instance = system.sample(rng)
    assert system.violation(instance, random_design(system, instance, rng, 1.0)) == 0
    assert system.violation(instance, random_design(system, instance, rng, 1.5)) == pytest.approx(
        0.5
    )


def test_the_default_layout_has_the_published_geometry_and_path_losses():
    system = Downlink()
    instances = system.sample(np.random.default_rng(0), 400)
    users = system.positions(instances.origin.slow)["devices"]
    np.testing.assert_allclose(users.min((0, 1)), [5, -35, -20], atol=0.3)
    np.testing.assert_allclose(users.max((0, 1)), [35, 35, -20], atol=0.3)
    to_ap, to_surface = (
        np.linalg.norm(users - [100, -100, 0], axis=-1),
        np.linalg.norm(users, axis=-1),
    )
    for links, loss_db in [
        (instances.direct, 32.6 + 36.7 * np.log10(to_ap[..., None])),
        (instances.device_ris, 30 + 22 * np.log10(to_surface[..., None])),
        (instances.ris_ap, 30 + 22 * np.log10(100 * 2**0.5)),
    ]:
        assert (abs(links) ** 2 * 10 ** (loss_db / 10)).mean() == pytest.approx(1, abs=0.03)

    across, up = np.divmod(np.arange(100), 10)
    unit = users / to_surface[..., None]
    sight = np.exp(1j * np.pi * (across * unit[..., [1]] + up * unit[..., [2]]))
    fading = instances.device_ris * 10 ** (1.5 + 1.1 * np.log10(to_surface[..., None]))
    assert (fading * sight.conj()).mean() == pytest.approx((10 / 11) ** 0.5, abs=0.01)
    sight = np.exp(1j * np.pi * 0.5**0.5 * (across - np.arange(8)[:, None]))
    fading = instances.ris_ap * 10 ** (1.5 + 1.1 * np.log10(100 * 2**0.5))
    assert (fading * sight.conj()).mean() == pytest.approx((10 / 11) ** 0.5, abs=0.01)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"weights": [1, 1]}, "weights must have one entry for each of num_devices=3"),
        ({"weights": [1, -1, 1]}, "weights must be a list"),
        ({"weights": [1, np.nan, 1]}, "weights must be a list"),
        ({"weights": 1}, "weights must be a list"),
        ({"weights": [0, 0, 0]}, "weights must be at least 1e-12 for some user"),
        ({"weights": [1, 0, 1], "objective": "min"}, "weights must be at least 1e-12 for every"),
        ({"objective": "max"}, "objective must be one of 'sum', 'min'"),
        ({"observation": "sensitivities"}, "needs a cost with a term per device"),
    ],
)
def test_bad_weights_and_objectives_are_refused_by_name(parameters, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, **parameters)
