import gymnasium as gym
import numpy as np
import pytest

from support_envs import RIS_IDS, make, make_vec, random_actions, short

TASKS = ["refine", "oneshot", "track"]


def phases(env):
    return np.concatenate([getattr(env.design, name) for name in env.system.phase_blocks], -1)


@pytest.mark.parametrize("env_id", RIS_IDS)
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("control", ["all", "phases"])
def test_every_action_gives_a_design_on_the_grid_and_that_design_is_evaluated(
    env_id, task, control
):
    envs = make_vec(env_id, 8, **short({"task": task}), control=control, phase_bits=2)
    envs.reset(seed=0)
    for action in random_actions(envs, envs.options.horizon):
        truth, info = envs.instance, envs.step(action)[4]
        assert set(np.round(np.exp(1j * phases(envs)), 9).flat) == {1, 1j, -1, -1j}
        if task != "track":
            assert info["score_db"] == pytest.approx(
                envs.system.assess(truth, envs.design).score_db
            )


@pytest.mark.parametrize("env_id", RIS_IDS)
@pytest.mark.parametrize("task", TASKS)
def test_a_discrete_action_turns_by_steps_or_in_one_shot_names_the_level(env_id, task):
    env = make(env_id, task=task, control="phases", action="discrete", phase_bits=3).unwrapped
    env.reset(seed=0)
    before = phases(env)
    assert env.action_space == gym.spaces.MultiDiscrete([8] * len(before))
    (action,) = random_actions(env, 1)
    env.step(action)
    expected = (task != "oneshot") * before + action * np.pi / 4
    np.testing.assert_allclose(np.exp(1j * phases(env)), np.exp(1j * expected), atol=1e-12)


def test_moves_smaller_than_a_step_of_the_grid_add_up():
    env = make("ris_gym/RISAirComp-v0", control="phases", phase_bits=1).unwrapped
    env.reset(seed=0)
    start, flipped = phases(env), []
    for _ in range(3):
        env.step(np.ones(env.action_space.shape))
        flipped.append(np.allclose(np.cos(phases(env) - start), -1))
    assert flipped == [False, True, True]


@pytest.mark.parametrize(
    ("env_id", "settings", "culprit"),
    [
        ("RISAirComp", {"control": "phases", "action": "discrete"}, "phase_bits"),
        ("RISAirComp", {"phase_bits": 1, "action": "discrete"}, "control"),
        ("RISAirComp", {"phase_bits": 0}, "phase_bits"),
        ("AirComp", {"phase_bits": 1}, "phase_bits"),
    ],
)
def test_a_grid_that_cannot_apply_is_named(env_id, settings, culprit):
    with pytest.raises(ValueError, match=culprit):
        make(f"ris_gym/{env_id}-v0", **settings)
