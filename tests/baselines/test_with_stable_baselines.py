import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from ris_agents.vec_env import make_vec_env
from ris_baselines import BaselinePolicy, OracleReward
from support_policies import small

ID = "ris_gym/RISAirComp-v0"


def single():
    return Monitor(OracleReward(gym.make(ID, **small(ID))))


MAKERS = {
    "single": single,
    "dummy": lambda: DummyVecEnv([single] * 2),
    "normalised": lambda: VecNormalize(DummyVecEnv([single] * 2)),
    "stacked": lambda: VecFrameStack(DummyVecEnv([single] * 2), 2),
    "native": lambda: make_vec_env(ID, 2, seed=0, oracle="oracle", **small(ID)),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_evaluate_policy_finds_no_gap_between_the_oracle_and_itself(kind):
    env = MAKERS[kind]()
    returns, lengths = evaluate_policy(
        BaselinePolicy(env, "oracle"), env, 4, return_episode_rewards=True
    )
    assert lengths == [32] * 4
    np.testing.assert_allclose(returns, 0, atol=0.01)


@pytest.mark.parametrize("kind", MAKERS)
def test_evaluate_policy_on_another_environment_raises(kind):
    own = MAKERS[kind]()
    own.reset()
    with pytest.raises(ValueError, match="bound"):
        evaluate_policy(BaselinePolicy(own, "oracle"), MAKERS[kind](), 2)
