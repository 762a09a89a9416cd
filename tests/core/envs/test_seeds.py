"""Seeds, and batches that equal single environments."""

import gymnasium as gym
import numpy as np
import pytest

from support_envs import IDS, assert_same, make, make_vec, modes, random_actions, short, small

pytestmark = pytest.mark.parametrize("env_id", IDS)


def instances(env, seed, episodes=2, steps=0):
    """The direct links of the first episodes after a seed."""
    found = []
    for episode in range(episodes):
        env.reset(seed=None if episode else seed)
        found.append(env.unwrapped.instance.direct)
        for action in random_actions(env, steps):
            env.step(action)
    return np.array(found)


def test_slot_i_draws_from_the_documented_seed_sequence(env_id):
    envs = make_vec(env_id, 3)
    drawn = instances(envs, 11)
    for slot in range(3):
        rng = np.random.default_rng(np.random.SeedSequence(11, spawn_key=(0, slot)))
        expected = [envs.system.sample(rng).direct for _ in range(2)]
        np.testing.assert_allclose(drawn[:, slot], expected, rtol=1e-12)
    np.testing.assert_allclose(instances(make(env_id), 11), drawn[:, 0], rtol=1e-12)


def test_a_seed_gives_the_same_instances_whatever_the_actions_or_options(env_id):
    expected = instances(make(env_id), 5)
    for mode in [*modes(env_id), {"task": "track", "csi_error_db": -5, "csi_delay": 2}]:
        assert_same(instances(make(env_id, **mode), 5, steps=1), expected)


def test_neighbouring_seeds_and_unseeded_resets_share_no_episodes(env_id):
    drawn = [instances(make_vec(env_id, 4), seed) for seed in (0, 1, 2, None, None)]
    first_entries = np.reshape(drawn, (5 * 2 * 4, -1))[:, 0]
    assert len(set(first_entries)) == len(first_entries)


def test_instance_seed_keeps_one_instance_for_good_but_not_one_start(env_id):
    envs = make_vec(env_id, 2, instance_seed=4)
    expected = instances(make(env_id), 4, episodes=1)[0]
    for seed in (0, 1):
        np.testing.assert_allclose(
            instances(envs, seed), np.broadcast_to(expected, (2, 2, *expected.shape)), rtol=1e-12
        )
    assert len({*envs.reset()[1]["cost"], *envs.reset()[1]["cost"]}) == 4


@pytest.mark.parametrize("autoreset_mode", ["NextStep", "SameStep"])
def test_a_batch_equals_gymnasiums_own_vector_of_single_environments(env_id, autoreset_mode):
    for mode in [*modes(env_id), {"task": "track", "csi_error_db": -10, "csi_delay": 1}]:
        settings = small(env_id) | short(mode, horizon=2)
        ours = gym.make_vec(env_id, 2, autoreset_mode=autoreset_mode, **settings)
        theirs = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": autoreset_mode}, **settings)
        assert ours.metadata["autoreset_mode"] == theirs.metadata["autoreset_mode"]
        assert ours.observation_space == theirs.observation_space
        assert ours.action_space == theirs.action_space
        assert_same(ours.reset(seed=[8, 3]), theirs.reset(seed=[8, 3]), 1e-5)
        for action in random_actions(ours, 5):
            results = [ours.step(action), theirs.step(action)]
            for *_, info in results:
                info["final_obs"] = list(info.get("final_obs", []))
            assert_same(*results, 1e-5)
