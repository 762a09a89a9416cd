"""The pilots task: what is received, what is observed, what the last action earns, and refusals."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_stable_baselines

import ris_gym
from ris_baselines import OracleReward, VectorOracleReward, solve
from support_envs import assert_same, random_actions
from support_pilots import ID, OWN_ID, STRONG, UPLINK, Halves, make, play, twin

MODES = [
    {},
    {"phase_bits": 2, "action": "discrete"},
    {"control": "all", "surface": Halves()},
    {"env_id": UPLINK, "num_device_antennas": 2},
    {"env_id": OWN_ID, "control": "all", "coherence_symbols": 20},
    {"num_devices": 1, "num_antennas": 1, "num_elements": 1, "pilot_slots": 1},
]


def replay(actions):
    remaining = iter(actions)
    return lambda observation: next(remaining)


def test_a_pilot_is_the_combined_channel_plus_noise_of_the_stated_variance():
    env = make(400, pilot_power_dbm=20, pilot_noise_dbm=-80)
    actions = random_actions(env, 5)
    play(env, replay(actions))
    links = env.unwrapped.instance.links
    turns = np.exp(1j * np.pi * np.array(actions[:4], float))
    reflected = np.einsum("bkn,tbn,bmn->btkm", links.device_ris, turns, links.ris_ap)
    noise = (env.unwrapped.pilots - links.direct[:, None] - reflected).ravel()
    variance = 1e-11 / (3 * 0.1)  # Watts of noise, over K symbols of 0.1 W.
    assert noise.size == 400 * 4 * 3 * 4
    assert np.mean(abs(noise) ** 2) == pytest.approx(variance, rel=0.03)
    assert abs(np.mean(noise**2)) < 0.03 * variance
    assert abs(np.mean(noise[12:] * noise[:-12].conj())) < 0.03 * variance


def test_the_noise_is_the_system_s_unless_another_is_given():
    def received(**settings):
        env = make(**settings)
        play(env, replay(random_actions(env, 5)))
        return env.unwrapped.pilots

    assert np.array_equal(received(noise_dbm=-70), received(pilot_noise_dbm=-70))
    assert not np.allclose(received(noise_dbm=-70), received(), rtol=1e-3, atol=0)


def test_pilots_pass_through_the_surface_s_real_coefficients():
    env = make(surface=Halves(), phase_bits=2, pilot_noise_dbm=-300)
    env.reset(seed=0)
    assert env.unwrapped.pilots.shape == (0, 3, 4)
    env.step(np.array([0.4] * 6 + [0.1] * 6, np.float32))  # Rounded to π/2, and to all for the odd.
    links = env.unwrapped.instance.links
    expected = links.direct + np.array([[0], [1j], [0]]) * (links.device_ris @ links.ris_ap.T)
    np.testing.assert_allclose(env.unwrapped.pilots[0], expected, rtol=1e-9)


@pytest.mark.parametrize(("env_id", "settings"), [(ID, {}), (UPLINK, {"task": "pilots"})])
def test_the_oracle_s_phases_earn_the_oracle_s_score(env_id, settings):
    env = gym.make(env_id, **settings)
    for seed in range(4):
        env.reset(seed=seed)
        best = solve(env.unwrapped.system, env.unwrapped.instance)
        steps = [env.step(best.design.phases / np.pi) for _ in range(9)]
        assert [step[1:4] for step in steps[:-1]] == [(0, False, False)] * 8
        assert steps[-1][1:4] == (pytest.approx(-best.score_db, abs=0.01), True, False)


@pytest.mark.parametrize("wrapped", [False, True])
def test_channels_that_give_the_same_pilots_look_alike_until_the_last_step(wrapped):
    env = make(num_elements=24)
    env = OracleReward(env) if wrapped else env
    actions = random_actions(env, 5)
    _, first = play(env, replay(actions))
    turns = np.exp(1j * np.pi * np.array(actions[:4], float))
    other = twin(env.unwrapped.instance, turns, np.random.default_rng(0))
    _, second = play(env, replay(actions), options={"instance": other})
    assert_same(first[:-1], second[:-1], 1e-6)
    assert abs(first[-1][1] - second[-1][1]) > 0.1


def test_no_estimate_is_offered_and_an_early_design_knows_no_channel():
    env, designs = make(), []
    for seed in (0, 1):
        env.reset(seed=seed)
        env.step(np.zeros(6, np.float32))
        designs.append(env.unwrapped.design.transmit_scalars)
    assert np.array_equal(*designs)
    with pytest.raises(ValueError, match="gives policies no estimate"):
        _ = env.unwrapped.estimate


@pytest.mark.parametrize("louder_db", [-60, 0, 120])
def test_the_observation_holds_every_pilot_pattern_and_demand_however_strong(louder_db):
    env = make(env_id=UPLINK, pilot_noise_dbm=-200)
    system, factor = env.unwrapped.system, 10 ** (louder_db / 20)
    instance = system.sample(np.random.default_rng(3)).map_links(
        lambda links: ris_gym.Links(links.direct * factor, links.device_ris * factor, links.ris_ap)
    )
    actions, returned = play(env, replay(random_actions(env, 5)), options={"instance": instance})
    sounding = env.unwrapped.task.sounding
    received = sounding.read(returned[-2][0][None])
    np.testing.assert_allclose(received.pilots[0] * sounding.gain**0.5, env.unwrapped.pilots, 1e-5)
    np.testing.assert_allclose(received.patterns["phases"][0] / np.pi, actions[:4], atol=1e-6)
    np.testing.assert_allclose(received.demands["data_nats"][0], instance.data_nats, 1e-5)
    np.testing.assert_allclose(sounding.encode(received)[0], returned[-2][0], atol=1e-5)


def test_with_control_all_the_last_action_is_the_design_and_pilots_take_their_share():
    env = make(env_id=OWN_ID, control="all", coherence_symbols=24)
    action = np.array([0.5] * 5 + [0.6, 0, 0, 0.8], np.float32)
    *_, (_, reward, _, _, info) = play(env, lambda observation: action)[1]
    links = env.unwrapped.instance.links
    channel = links.direct[0] + 1j * links.ris_ap @ links.device_ris[0]
    rate = (1 - 6 / 24) * np.log2(1 + abs(channel @ [0.6, 0.8j]) ** 2)
    assert (info["rate"], 1 / info["cost"], 10 ** (reward / 10)) == pytest.approx([rate] * 3, 1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", MODES)
def test_both_checkers_pass(mode):
    check_env(make(**mode).unwrapped, skip_render_check=True)
    check_for_stable_baselines(make(**mode))


@pytest.mark.parametrize("mode", MODES)
def test_a_batch_agrees_with_single_environments_across_resets(mode):
    batch = make(2, **mode)
    singles = gym.vector.SyncVectorEnv([lambda: make(**mode)] * 2)
    assert_same(batch.reset(seed=[4, 5]), singles.reset(seed=[4, 5]))
    for action in random_actions(batch, 2 * batch.options.horizon + 1):
        assert_same(batch.step(action), singles.step(action), 1e-7)


def test_an_oracle_s_reward_is_the_gap_at_the_last_step_alone():
    env = VectorOracleReward(make(2, autoreset_mode="SameStep"), scale="ratio")
    env.reset(seed=0)
    for _ in range(2):
        system, truth = env.unwrapped.system, env.unwrapped.instance
        steps = [env.step(np.zeros((2, 6))) for _ in range(5)]
        assert not np.any([(step[1], step[4]["gap_db"]) for step in steps[:-1]])
        best = [solve(system, truth[slot]).cost for slot in range(2)]
        np.testing.assert_allclose(steps[-1][1], best / steps[-1][4]["final_info"]["cost"])


def test_a_rendering_shows_no_score_until_there_is_one():
    env = make(render_mode="ansi")
    env.reset(seed=0)
    env.step(np.zeros(6))
    assert "step 1 of 5, no score yet" in env.render()
    assert "pilot over noise" in env.render()
    env.unwrapped.render_mode = "rgb_array"
    early = env.render()
    *_, info = [env.step(np.zeros(6)) for _ in range(4)][-1]
    assert early.shape == (480, 720, 3)
    assert not np.array_equal(early, env.render())
    env.unwrapped.render_mode = "ansi"
    assert f"step 5 of 5, score {info['score_db']:.2f} dB" in env.render()


def test_a_changed_pilot_power_takes_effect_at_the_next_reset():
    env, louder = make(2), make(2, pilot_power_dbm=40)
    env.set_attr("pilot_power_dbm", 40)
    actions = random_actions(env, 5)
    assert_same(play(env, replay(actions)), play(louder, replay(actions)))
    with pytest.raises(ValueError, match="pilot_slots cannot be set"):
        env.set_attr("pilot_slots", 5)


@pytest.mark.parametrize(
    ("env_id", "settings", "said"),
    [
        (ID, {"pilot_slots": 0}, "pilot_slots must be"),
        (ID, {"pilot_slots": 10**9}, "pilot_slots must be .* 1,?024"),
        (ID, {"pilot_slots": 1024, "num_devices": 4096}, "observed numbers at pilot_slots=1024"),
        (ID, {"pilot_power_dbm": float("nan")}, "pilot_power_dbm must be"),
        (ID, {"pilot_noise_dbm": "low"}, "pilot_noise_dbm must be"),
        (ID, {"horizon": 9}, "horizon does not apply to task='pilots'"),
        (ID, {"task": "refine", "pilot_slots": 4}, "task='refine', only to 'pilots'"),
        (ID, {"observation": "channels"}, "observation must be"),
        (ID, {"csi_error_db": -10}, "csi_error_db=-10.0 is not supported"),
        (ID, {"csi_delay": 1}, "csi_delay=1 is not supported"),
        (ID, {"action": "discrete"}, "needs phase_bits"),
        (ID, {"coherence_symbols": 1000}, "coherence_symbols charges a rate"),
        (ID, {"task": "refine", "pilot_slots": 4}, "pilot_slots"),
        (OWN_ID, {"coherence_symbols": 6}, "coherence_symbols=6 leaves none for data"),
        (OWN_ID, {"pilot_noise_dbm": None}, "pilot_noise_dbm is needed"),
        ("ris_gym/PoweredAirComp-v0", {"task": "pilots"}, "downlink, which no pilot measures"),
        ("ris_gym/AirComp-v0", {"task": "pilots"}, "needs a surface"),
        ("ris_gym/SensorNetwork-v0", {"task": "pilots"}, "needs a surface"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused_by_name(env_id, settings, said):
    with pytest.raises(ValueError, match=said):
        gym.make(env_id, **settings)


@pytest.mark.parametrize("action", [np.zeros(5), np.full(6, np.nan), np.zeros(6, complex), None])
def test_a_malformed_action_is_refused_and_uses_no_slot(action):
    env = gym.make(ID, **STRONG).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"^action"):
        env.step(action)
    assert len(env.pilots) == 0
