import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_baselines import BaselinePolicy, register_solver, solve, solver_names
from ris_gym.envs.registry import configure_id
from ris_gym.envs.single import RISEnv
from support_policies import IDS, RIS_IDS, episode, small

ID = "ris_gym/RISAirComp-v0"
SMALL = small(ID)

EVERY_SOLVER = [
    (env_id, solver)
    for env_id in IDS
    if "Dense" not in env_id
    for solver in solver_names(configure_id(env_id)[0])
    if solver != "no-ris"
]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Watched(ris_gym.RISAirComp):
    """A system with a solver that records its calls."""


@pytest.fixture
def calls():
    made = []

    def spy(system, instance, rng, start, *, max_iterations: int = 1):
        made.append({"direct": instance.direct, "start": start, "limit": max_iterations})
        return system.design(instance, beamformer=np.ones(4), phases=rng.uniform(-3, 3, 5))

    register_solver("spy", Watched, spy)
    return made


def watched(**options):
    return RISEnv(Watched(**SMALL), **options)


@pytest.mark.parametrize(("env_id", "solver"), EVERY_SOLVER)
def test_every_solver_as_a_policy_ends_within_a_hundredth_of_a_db_of_solve(env_id, solver):
    env = gym.make(env_id, **small(env_id))
    policy = BaselinePolicy(env, solver)
    _, infos = episode(env, policy, seed=1)
    expected = solve(env.unwrapped.system, env.unwrapped.instance, solver)
    assert infos[-1]["score_db"] == pytest.approx(expected.score_db, abs=0.01)


@pytest.mark.parametrize("task", ["refine", "oneshot"])
@pytest.mark.parametrize("env_id", IDS)
def test_at_the_default_sizes_every_slot_reaches_its_solution(env_id, task):
    envs = gym.make_vec(env_id, 2, task=task)
    policy = BaselinePolicy(envs, "quasi-newton", starts=1, max_iterations=20)
    _, infos = episode(envs, policy, seed=0)
    expected = [solution.score_db for solution in policy.solutions]
    np.testing.assert_allclose(infos[-1]["score_db"], expected, atol=0.01)


@pytest.mark.parametrize("env_id", RIS_IDS)
@pytest.mark.parametrize("options", [{}, {"control": "phases", "action": "discrete"}])
def test_on_a_grid_the_policy_sets_the_solver_s_own_phases(env_id, options):
    env = gym.make(env_id, **small(env_id), phase_bits=2, **options)
    policy = BaselinePolicy(env, "oracle")
    episode(env, policy, seed=0)
    for name in env.unwrapped.system.phase_blocks:
        turn = getattr(env.unwrapped.design, name) - getattr(policy.solutions[0].design, name)
        np.testing.assert_allclose(np.exp(1j * turn), 1, atol=1e-9)


def test_it_solves_the_estimate_once_an_episode_from_no_start(calls):
    env = watched(csi_error_db=-10)
    policy = BaselinePolicy(env, "spy", max_iterations=7)
    episode(env, policy, seed=0)
    episode(env, policy)
    assert [(call["start"], call["limit"]) for call in calls] == [(None, 7)] * 2
    assert np.array_equal(calls[1]["direct"], env.estimate.direct)
    assert not np.array_equal(calls[1]["direct"], env.instance.direct)


@pytest.mark.parametrize(("every", "solves"), [(1, 6), (4, 2), (None, 1)])
@pytest.mark.parametrize("fixed", [None, 3])
def test_in_track_it_solves_again_from_its_present_design(calls, every, solves, fixed):
    env = watched(task="track", horizon=6, instance_seed=fixed)
    policy = BaselinePolicy(env, "spy", every=every)
    episode(env, policy, seed=0)
    episode(env, policy)
    assert [call["start"] is None for call in calls] == ([True] + [False] * (solves - 1)) * 2


@pytest.mark.parametrize("env_id", IDS)
def test_in_track_one_action_reaches_each_step_s_solution(env_id):
    env = gym.make(env_id, **small(env_id), task="track", horizon=3, correlation=0.5)
    policy, (observation, _) = BaselinePolicy(env, "oracle"), env.reset(seed=0)
    for _ in range(3):
        observation, _, _, _, info = env.step(policy.predict(observation)[0])
        assert info["score_db"] == pytest.approx(policy.solutions[0].score_db, abs=0.01)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("native", [True, False])
def test_it_follows_a_vector_environment_across_autoresets(mode, native):
    if native:
        envs = gym.make_vec(ID, 2, autoreset_mode=mode, **SMALL)
    else:
        envs = gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, **SMALL)
    policy, (observations, _) = BaselinePolicy(envs, "oracle"), envs.reset(seed=0)
    ends = []
    while len(ends) < 2:
        observations, _, terminated, _, info = envs.step(policy.predict(observations)[0])
        if terminated.all():
            ends.append(info.get("final_info", info)["score_db"])
            expected = [solution.score_db for solution in policy.solutions]
            np.testing.assert_allclose(ends[-1], expected, atol=0.01)
    assert not np.allclose(*ends)


@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.NormalizeObservation])
@pytest.mark.parametrize("other_seed", [0, 1])
def test_it_raises_when_played_on_another_environment(wrap, other_seed):
    own, other = (wrap(gym.make(ID, **SMALL)) for _ in range(2))
    policy = BaselinePolicy(own, "oracle")
    episode(own, policy, seed=0)
    own.reset(seed=0)
    with pytest.raises(ValueError, match="bound"):
        episode(other, policy, seed=other_seed)


def test_it_raises_on_another_environment_while_its_own_was_never_reset():
    policy = BaselinePolicy(gym.make(ID, **SMALL), "oracle")
    with pytest.raises(ValueError, match="bound"):
        episode(gym.make(ID, **SMALL), policy, seed=0)


@pytest.mark.parametrize(
    ("settings", "solver", "options", "message"),
    [
        ({}, "no-ris", {}, "not a policy"),
        ({}, "orcale", {}, "Did you mean 'oracle'"),
        ({}, "oracle", {"start": 3}, "Did you mean 'starts'"),
        ({}, "oracle", {"every": 0}, "every must be"),
        ({}, "gradient-rule", {"momentun": 0.5}, "Did you mean 'momentum'"),
        ({"task": "oneshot"}, "gradient-rule", {}, "oneshot"),
    ],
)
def test_a_mistake_is_named_when_the_policy_is_made(settings, solver, options, message):
    with pytest.raises(ValueError, match=message):
        BaselinePolicy(gym.make(ID, **SMALL, **settings), solver, **options)


def test_it_refuses_a_foreign_environment_and_rescaled_actions():
    with pytest.raises(ValueError, match="ris-gym environment"):
        BaselinePolicy(gym.make("CartPole-v1"), "oracle")
    with pytest.raises(ValueError, match="changes actions"):
        BaselinePolicy(
            gym.wrappers.RescaleAction(gym.make(ID), np.float32(0), np.float32(1)), "oracle"
        )


@pytest.mark.parametrize("env_id", [env_id for env_id in IDS if "Dense" not in env_id])
def test_a_spread_walk_moves_at_every_step_and_ends_at_the_solution(env_id):
    env = gym.make(env_id, **small(env_id))
    policy, (observation, _) = BaselinePolicy(env, "oracle", spread=True), env.reset(seed=1)
    sizes = []
    for _ in range(32):
        action, _ = policy.predict(observation)
        observation, *_, info = env.step(action)
        sizes.append(np.linalg.norm(action))
    assert min(sizes) > 0.1 * max(sizes)
    assert info["score_db"] == pytest.approx(policy.solutions[0].score_db, abs=0.01)


@pytest.mark.parametrize(
    ("solver", "settings"), [("gradient-rule", {}), ("oracle", {"task": "oneshot"})]
)
def test_spread_is_refused_where_there_is_no_walk(solver, settings):
    with pytest.raises(ValueError, match="spread is for a solver in task='refine'"):
        BaselinePolicy(gym.make(ID, **SMALL, **settings), solver, spread=True)
