import numpy as np
import pytest

import ris_gym
import support_queue as queue
from ris_baselines import BaselinePolicy, solve
from ris_gym.arrays import complex_normal
from ris_gym.systems.mmwave_uplink.records import UplinkInstance
from ris_gym.systems.surfaces import CoupledStar, Star
from support_queue import make

STARS = ("star", "star-coupled")
NOISE = 10**-11.5
BEHIND = np.array([True, False, True])


def coefficients(values):
    """Each user's own, from the manual's formulas."""
    near = np.exp(1j * values["phases"])
    far = np.exp(1j * values.get("transmit_phases", values["phases"]))
    near = near if "transmit_phases" in values else 1j * near
    splits = values["splits"]
    return np.where(BEHIND[:, None], far * np.cos(splits), near * np.sin(splits))


@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("control", ["prices", "rates", "all"])
@pytest.mark.parametrize("surface", STARS)
def test_every_rate_meets_its_sinr_on_its_own_side(surface, control, bits):
    env = make(surface=surface, devices_behind=[0, 2], control=control, phase_bits=bits).unwrapped
    env.reset(seed=1)
    env.action_space.seed(1)
    sent = 0
    for _ in range(env.horizon):
        instance = env.instance
        observation, *_, info = env.step(env.action_space.sample())
        rows = queue.channels(instance, coefficients(env.design.phases))
        sinrs = queue.best_sinrs(rows, info["powers_w"], NOISE)
        np.testing.assert_allclose(sinrs, np.expm1(info["sent_nats"] / 5e6), 1e-5, 1e-12)
        assert observation in env.observation_space
        sent += info["sent_nats"].sum()
    assert sent > 0


def test_the_nearest_setting_reaches_each_surface_s_exact_maximum():
    a, b = complex_normal(np.random.default_rng(0), 2, 50)
    exact = {Star: np.hypot(abs(a), abs(b)), CoupledStar: (abs(a + b) + abs(a - b)) / 2}
    for kind, best in exact.items():
        r, t = np.split(kind().coefficients(kind().nearest(b.conj(), a.conj())), 2)
        np.testing.assert_allclose((a * t + b * r).real, best)


@pytest.mark.parametrize("surface", STARS)
def test_a_lone_user_behind_gets_the_whole_surface(surface):
    powers = []
    for own in ({}, {"surface": surface, "devices_behind": [0]}):
        env = make(control="rates", arrival_probability=1.0, num_devices=1, **own)
        env.reset(seed=0)
        powers.append(env.step(np.ones(1))[4]["powers_w"])
    np.testing.assert_allclose(*powers, 1e-6)


@pytest.mark.parametrize("surface", STARS)
def test_the_environment_s_setting_is_near_the_uplink_s_oracle(surface):
    env = make(surface=surface, control="rates", arrival_probability=1.0, num_elements=64).unwrapped
    sizes = {"num_devices": 3, "num_antennas": 4, "num_elements": 64, "device_positions": ()}
    system, losses = ris_gym.MmWaveUplink(**sizes, surface=surface, deadline_s=0.01), []
    for seed in range(12):
        env.reset(seed=seed)
        instance = UplinkInstance(env.instance.links, np.full(3, 1e7))
        best = solve(system, instance).design
        rows = system.channels(instance, best.phases, None)
        least = queue.least_powers(rows, np.full(3, np.expm1(2)), NOISE).sum()
        losses.append(10 * np.log10(env.step(np.ones(3))[4]["powers_w"].sum() / least))
    assert np.mean(losses) < 0.4


@pytest.mark.parametrize("inner", [None, "oracle"])
@pytest.mark.parametrize("surface", STARS)
def test_a_rule_sets_every_block_as_well_as_the_environment_does(surface, inner):
    scores = []
    for control, options in (("rates", {}), ("all", {"inner_solver": inner})):
        env = make(surface=surface, devices_behind=[2], control=control, num_elements=64)
        scores.append(queue.play(env, BaselinePolicy(env, "at-once", **options))[0][-1]["score_db"])
    assert scores[1] == pytest.approx(scores[0], abs=0.5 if inner else 1e-3)
