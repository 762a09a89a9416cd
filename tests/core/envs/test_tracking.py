import gymnasium as gym
import numpy as np
import pytest

from ris_baselines import BaselinePolicy
from ris_gym.arrays import abs_squared
from support_envs import IDS, RIS_IDS, assert_same, make, make_vec, random_actions
from support_policies import episode

RAYLEIGH = {"task": "track", "direct_rician_factor": 0}


def history(envs, steps, seed=0):
    """The truths and the estimates, from the reset on."""
    envs.reset(seed=seed)
    seen = [(envs.instance, envs.estimate)]
    for _ in range(steps):
        envs.step(np.zeros(envs.action_space.shape))
        seen.append((envs.instance, envs.estimate))
    return zip(*seen, strict=True)


def correlation(first, second):
    return np.vdot(first, second).real / (np.linalg.norm(first) * np.linalg.norm(second))


@pytest.mark.parametrize(
    ("settings", "stated"),
    [
        ({}, 0.99),
        ({"correlation": 0.8}, 0.8),
        ({"correlation": 0}, 0),
        # A Doppler shift of 100 Hz over 2 ms: J₀(0.4π), from tables.
        ({"speed_mps": 10, "carrier_hz": 2.99792458e9, "slot_s": 2e-3}, 0.6425),
        ({"speed_mps": 0, "carrier_hz": 28e9, "slot_s": 1e-3}, 1),
    ],
)
def test_rayleigh_channels_have_the_stated_correlation_and_keep_their_power(settings, stated):
    truths, _ = history(gym.make_vec("ris_gym/AirComp-v0", 200, **RAYLEIGH, **settings), 8)
    first = truths[0].direct
    for lag in (1, 3):
        measured = correlation(first, truths[lag].direct)
        assert measured == pytest.approx(stated**lag, abs=0.03 * (1 - stated**2) + 1e-3)
    assert abs_squared(truths[8].direct).mean() == pytest.approx(
        abs_squared(first).mean(), rel=0.03
    )


@pytest.mark.parametrize("env_id", IDS)
def test_every_system_s_fading_ages_while_its_geometry_and_demands_stay(env_id):
    (old, new), _ = history(make_vec(env_id, 300, task="track", correlation=0.7), 1)
    assert correlation(old.origin.fading, new.origin.fading) == pytest.approx(0.7, abs=0.02)
    np.testing.assert_array_equal(old.origin.slow, new.origin.slow)
    for path, array in old.arrays().items():
        assert np.array_equal(array, new.arrays()[path]) == ("." not in path)


@pytest.mark.parametrize("env_id", IDS)
def test_a_delayed_estimate_is_the_truth_of_that_many_steps_before(env_id):
    truths, estimates = history(make_vec(env_id, 2, task="track", csi_delay=2), 4)
    for time in (2, 3, 4):
        assert_same(estimates[time].arrays(), truths[time - 2].arrays())


def test_the_first_estimates_are_as_stale_as_the_later_ones():
    envs = gym.make_vec("ris_gym/AirComp-v0", 200, **RAYLEIGH, correlation=0.8, csi_delay=3)
    truths, estimates = history(envs, 3)
    measured = [correlation(t.direct, e.direct) for t, e in zip(truths, estimates, strict=True)]
    assert measured == pytest.approx([0.8**3] * 4, abs=0.02)


@pytest.mark.parametrize("env_id", IDS)
def test_a_step_earns_minus_its_cost_on_the_channel_that_was_observed(env_id):
    env = make(env_id, task="track", correlation=0.5).unwrapped
    env.reset(seed=0)
    expected = env.system.assess(env.instance, env.design).score_db
    assert env.step(np.zeros(env.action_space.shape))[1] == pytest.approx(-expected)


@pytest.mark.parametrize("env_id", RIS_IDS)
@pytest.mark.parametrize("bits", [None, 1])
def test_switching_costs_in_proportion_to_the_mean_turn_after_the_first_step(env_id, bits):
    free, charged = (
        make(env_id, task="track", phase_bits=bits, switching_cost=cost).unwrapped
        for cost in (0, 2)
    )
    free.reset(seed=0)
    charged.reset(seed=0)
    fees, turns = [], []
    for action in [*np.sign(random_actions(free, 2)), *random_actions(free, 3)]:
        before = charged.design
        _, reward, _, _, info = charged.step(action)
        fees.append(free.step(action)[1] - reward)
        assert info["switching_db"] == pytest.approx(fees[-1])
        names = free.system.phase_blocks
        change = np.array([getattr(charged.design, k) - getattr(before, k) for k in names])
        turns.append(np.abs(np.angle(np.exp(1j * change))).mean() / np.pi)
    assert fees == pytest.approx([0, *(2 * np.array(turns[1:]))])
    assert fees[1] > 1


@pytest.mark.parametrize("env_id", IDS)
def test_options_leave_each_seed_s_instances_as_they_were(env_id):
    def instances(steps=0, **settings):
        envs = make_vec(env_id, 2, **settings)
        found = []
        for seed in (5, None):
            envs.reset(seed=seed)
            found.append(envs.instance.arrays())
            for action in random_actions(envs, steps, seed=len(settings)):
                envs.step(action)
                found.append(envs.instance.arrays())
        return found

    flaws = [{"csi_error_db": -10}]
    if env_id in RIS_IDS:
        flaws += [{"phase_bits": 1}, {"phase_bits": 2, "control": "phases", "action": "discrete"}]
    for flaw in [*flaws, {"task": "track", "csi_delay": 1}]:
        assert_same(instances(**flaw), instances())
    for flaw in [*flaws, {"csi_delay": 2}]:
        assert_same(instances(2, task="track", **flaw), instances(2, task="track"))


@pytest.mark.parametrize("env_id", [i for i in IDS if "Dense" not in i and "Crowded" not in i])
def test_solving_more_often_tracks_better(env_id):
    def mean_score(**policy):
        envs = make_vec(env_id, 3, task="track", correlation=0.7, horizon=6)
        rewards, _ = episode(envs, BaselinePolicy(envs, "quasi-newton", starts=2, **policy), seed=0)
        return -np.mean(rewards)

    always, never = mean_score(), mean_score(every=None)
    assert always + 0.05 < mean_score(every=2) < never - 0.05
    assert always + 0.01 < mean_score(max_iterations=1) < never


@pytest.mark.parametrize(
    ("settings", "culprit"),
    [
        ({"correlation": 0.9}, "correlation"),
        ({"csi_delay": 1}, "csi_delay"),
        ({"switching_cost": 1}, "switching_cost"),
        ({"task": "track", "correlation": 1.1}, "correlation"),
        ({"task": "track", "speed_mps": 3}, "carrier_hz"),
        ({"task": "track", "csi_delay": 1001}, "csi_delay"),
    ],
)
def test_a_tracking_option_that_cannot_apply_is_named(settings, culprit):
    with pytest.raises(ValueError, match=culprit):
        make("ris_gym/RISAirComp-v0", **settings)
