import dataclasses

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

from ris_gym import Links, PoweredAirComp, tree
from ris_gym.arrays import complex_normal
from ris_gym.channels import estimation
from support_powered import drawn, random_point

ID = "ris_gym/PoweredAirComp-v0"
SIZES = [(4, 3, 5), (1, 1, 1), (1, 4, 2), (5, 1, 3)]


def simulated_mse(system, instance, design, count=200_000):
    """Charge each device with a modulated beam, then send symbols through each path."""
    rng = np.random.default_rng(7)
    down, up = instance.downlink, instance.uplink
    received = 10 ** (system.noise_dbm / 20 - 1.5) * complex_normal(rng, system.num_antennas, count)
    symbols = complex_normal(rng, system.num_devices, count)
    for k, asked in enumerate(design.transmit_scalars):
        radiated = np.outer(design.energy_beams[k], np.exp(2j * np.pi * rng.random(100)))
        reflected = np.exp(1j * design.downlink_phases)[:, None] * (down.ris_ap.T @ radiated)
        arriving = down.direct[k] @ radiated + down.device_ris[k] @ reflected
        stored = instance.harvest_gain[k] * np.mean(np.abs(arriving) ** 2)
        sent = asked * min(1, np.sqrt(stored) / abs(asked)) * symbols[k]
        surface = np.outer(np.exp(1j * design.uplink_phases) * up.device_ris[k], sent)
        received += np.outer(up.direct[k], sent) + up.ris_ap @ surface
    estimate = design.beamformer.conj() @ received / np.sqrt(design.denoising_factor)
    return np.mean(np.abs(estimate - symbols.sum(0)) ** 2)


def noisy(instance, error_db):
    rng = np.random.default_rng(3)

    def with_error(links):
        noise = complex_normal(rng, estimation.count_entries(links))
        return estimation.with_error(links, error_db, noise)

    return instance.map_links(with_error)


@pytest.mark.parametrize("sizes", SIZES)
def test_the_mse_agrees_with_a_symbol_level_simulation(sizes):
    system, instance = drawn(sizes)
    design = system.design(instance, **random_point(system))
    expected = simulated_mse(system, instance, design)
    assert system.cost(instance, design) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("sizes", SIZES)
def test_the_mse_of_a_design_set_from_an_estimate_agrees_with_the_simulation(sizes):
    system, instance = drawn(sizes, noise_dbm=-150)
    estimate = noisy(instance, -10)
    design = system.design(estimate, **random_point(system))
    expected = simulated_mse(system, instance, design)
    assert system.cost(instance, design) == pytest.approx(expected, rel=0.01)
    assert expected > 100 * system.cost(estimate, design)


def test_the_mse_of_one_device_matches_a_hand_calculation():
    system = PoweredAirComp(num_devices=1, num_antennas=1, num_elements=1, noise_dbm=0)
    instance = system.instance(
        uplink=Links([[1.0]], [[2.0]], [[1j]]),
        downlink=Links([[3.0]], [[1.0]], [[1.0]]),
        harvest_gain=[5.0],
    )
    design = system.design(
        instance, beamformer=[7], uplink_phases=[-np.pi / 2], downlink_phases=[0], power_shares=[1]
    )
    assert system.cost(instance, design) == pytest.approx(1e-3 / (5 * 4**2 * 3**2))


def test_a_device_sends_no_more_than_it_harvested():
    system, instance = drawn((1, 3, 5), noise_dbm=-200)
    design = system.design(instance, **random_point(system))
    starved = dataclasses.replace(design, energy_beams=design.energy_beams / 4)
    assert system.cost(instance, starved) == pytest.approx((1 - 1 / 4) ** 2)
    greedy = dataclasses.replace(design, transmit_scalars=10 * design.transmit_scalars)
    assert system.cost(instance, greedy) == pytest.approx(system.cost(instance, design))


def test_the_beams_use_the_shares_of_the_power_and_more_is_a_violation():
    system, instance = drawn(power_dbm=40)
    point = random_point(system)
    design = system.design(instance, **point)
    np.testing.assert_allclose((abs(design.energy_beams) ** 2).sum(1), 10 * point["power_shares"])
    assert system.violation(instance, design) == 0
    louder = dataclasses.replace(design, energy_beams=2 * design.energy_beams)
    assert system.violation(instance, louder) == pytest.approx(3)


def test_the_closed_form_shares_agree_with_a_numerical_optimum():
    system, instance = drawn()
    point = random_point(system)
    design = system.design(instance, **point)
    scalars = instance.uplink.combined(point["uplink_phases"]) @ point["beamformer"].conj()
    per_share = system.harvested_power(instance, design) * abs(scalars) ** 2 / design.power_shares
    shares = cp.Variable(4)
    weakest = cp.min(cp.multiply(per_share / per_share.min(), shares))
    cp.Problem(cp.Maximize(weakest), [cp.sum(shares) <= 1]).solve(cp.CLARABEL)
    linearization = system.linearize(instance, point)
    np.testing.assert_allclose(linearization.best["power_shares"], shares.value, atol=1e-6)

    terms = np.exp(linearization.log_terms)
    best = system.design(instance, **point | linearization.best)
    equal = system.design(instance, **point | {"power_shares": np.full(4, 0.25)})
    assert system.cost(instance, best) == pytest.approx(terms.sum())
    assert system.cost(instance, equal) == pytest.approx(4 * terms.max())


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("name", ["beamformer", "uplink_phases", "downlink_phases"])
def test_each_terms_gradient_agrees_with_finite_differences(sizes, name):
    system, instance = drawn(sizes)
    point, block = random_point(system), system.blocks[name]
    vector, gradients = block.pack(point[name]), system.linearize(instance, point).gradients[name]

    def log_terms(at):
        return system.linearize(instance, point | {name: block.unpack(at)}).log_terms

    steps = 1e-6 * np.eye(len(vector))
    numerical = [(log_terms(vector + step) - log_terms(vector - step)) / 2e-6 for step in steps]
    analytic = [block.chain(vector, gradient) for gradient in gradients]
    np.testing.assert_allclose(analytic, np.transpose(numerical), rtol=1e-5, atol=1e-7)


def test_a_batch_is_evaluated_as_its_members_are():
    system, _ = drawn()
    instances = system.sample(np.random.default_rng(0), 3)
    points = [random_point(system, seed) for seed in range(3)]
    together = system.cost(instances, system.design(instances, **tree.stack(points)))
    for i, point in enumerate(points):
        alone = system.cost(instances[i], system.design(instances[i], **point))
        assert together[i] == pytest.approx(alone)


def test_the_draws_follow_the_stated_geometry_and_path_losses():
    system, _ = drawn((2, 3, 4), efficiency_range=(0.2, 0.6), time_ratio=50)
    instances = system.sample(np.random.default_rng(0), 4000)
    devices = system.positions(instances.origin.slow)["devices"]
    np.testing.assert_allclose(devices.min((0, 1)), [20, -20, 0], atol=0.05)
    np.testing.assert_allclose(devices.max((0, 1)), [60, 20, 0], atol=0.05)
    to_ap = np.linalg.norm(devices, axis=-1, keepdims=True)
    to_ris = np.linalg.norm(devices - [20, 20, 0], axis=-1, keepdims=True).clip(1)
    losses = {"direct": to_ap**3.5, "device_ris": to_ris**2.3, "ris_ap": 800**1.1}
    for name, loss in losses.items():
        up, down = getattr(instances.uplink, name), getattr(instances.downlink, name)
        assert np.mean(abs(up) ** 2 * loss) == pytest.approx(1, abs=0.03)
        assert np.mean(abs(down) ** 2 * loss) == pytest.approx(1, abs=0.03)
        assert abs(np.mean(up * down.conj() * loss)) < 0.03
    quantiles = np.quantile(instances.harvest_gain, [0, 0.5, 1])
    np.testing.assert_allclose(quantiles, [10, 20, 30], atol=0.4)


def test_a_device_that_gets_no_energy_has_a_huge_but_finite_cost():
    system, instance = drawn()
    point = random_point(system) | {"power_shares": [0, 0.5, 0.25, 0.25]}
    assert system.cost(instance, system.design(instance, **point)) == pytest.approx(1e30)

    system = PoweredAirComp(num_devices=1, num_antennas=1, num_elements=1)
    cancelling = Links([[1.0]], [[1.0]], [[-1.0]])
    instance = system.instance(uplink=cancelling, downlink=cancelling, harvest_gain=[1.0])
    point = random_point(system) | {"downlink_phases": np.zeros(1)}
    assert system.cost(instance, system.design(instance, **point)) == pytest.approx(1e30)
    assert all(np.isfinite(g).all() for g in system.linearize(instance, point).gradients.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"harvest_gain": [1, 1, 0, 1]}, "harvest_gain must be from"),
        ({"harvest_gain": [1, 1, np.nan, 1]}, "harvest_gain must be finite"),
        ({"harvest_gain": [1, 1]}, r"harvest_gain must have shape \(4,\)"),
        ({"harvest_gain": [1j] * 4}, "harvest_gain must be an array of real"),
        ({"uplink": np.ones((4, 3))}, "uplink must be a ris_gym.Links"),
        ({"downlink": Links(np.ones((4, 3)))}, "downlink must be a ris_gym.Links"),
        ({"downlink": drawn((4, 3, 6))[1].downlink}, "downlink.device_ris must have shape"),
        ({"downlink": Links(np.zeros((4, 3)), np.zeros((4, 5)), np.ones((3, 5)))}, "no channel"),
        ({"downlnk": None}, "Did you mean 'downlink'"),
    ],
)
def test_bad_arrays_are_refused_by_name(change, message):
    system, good = drawn()
    arrays = {"uplink": good.uplink, "downlink": good.downlink, "harvest_gain": good.harvest_gain}
    with pytest.raises(ValueError, match=message):
        system.instance(**arrays | change)


@pytest.mark.parametrize(
    "bad", [{"efficiency_range": (0.5, 0.2)}, {"efficiency_range": (0, 0)}, {"time_ratio": 0}]
)
def test_bad_parameters_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        PoweredAirComp(**bad)


def test_a_file_serves_both_directions_unless_the_downlink_has_its_own():
    system, _ = drawn()
    samples = system.sample(np.random.default_rng(0), 3)
    for downlink_file, expected in [(None, samples.uplink), (samples.downlink, samples.downlink)]:
        env = gym.make(ID, channel_file=samples.uplink, downlink_file=downlink_file, time_ratio=7)
        env.reset(seed=0, options={"sample": 2})
        instance = env.unwrapped.instance
        np.testing.assert_array_equal(instance.uplink.ris_ap, samples.uplink.ris_ap[2])
        np.testing.assert_array_equal(instance.downlink.ris_ap, expected.ris_ap[2])
        assert 0 < instance.harvest_gain.min() < instance.harvest_gain.max() <= 7


def test_both_directions_age_and_are_estimated_while_the_harvest_gains_stay():
    env = gym.make(ID, num_devices=3, task="track", correlation=0.8, csi_error_db=-10)
    env.reset(seed=0)
    before = env.unwrapped.instance
    env.step(np.zeros(env.action_space.shape))
    truth, estimate = env.unwrapped.instance, env.unwrapped.estimate
    np.testing.assert_array_equal(estimate.harvest_gain, before.harvest_gain)
    for side in ("uplink", "downlink"):
        old, new, known = (getattr(i, side).ris_ap for i in (before, truth, estimate))
        assert np.vdot(old, new).real / np.vdot(old, old).real == pytest.approx(0.8, abs=0.05)
        assert np.var(known - new) / np.var(new) == pytest.approx(0.1, rel=0.1)
