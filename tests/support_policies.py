"""Small versions of every id, and a loop that plays a policy."""

from ris_gym.envs.registry import configure_id
from support_envs import IDS

RIS_IDS = [env_id for env_id in IDS if configure_id(env_id)[0].phase_blocks]


def small(env_id):
    """Settings that make any solver quick."""
    system, _ = configure_id(env_id)
    if "Sensor" in env_id:
        return {}
    most = {"num_devices": 3, "num_antennas": 4, "num_elements": 5}
    return {k: min(v, most[k]) for k, v in system.parameters().items() if k in most}


def episode(env, policy, seed=None):
    """The rewards and infos of one episode, of a single or a vector environment."""
    observation, _ = env.reset(seed=seed)
    rewards, infos = [], []
    for _ in range(env.unwrapped.options.horizon):
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        rewards.append(reward)
        infos.append(info)
    return rewards, infos
