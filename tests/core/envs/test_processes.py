"""What only a fresh process shows: imports, start methods and caps on memory."""

import subprocess
import sys
import textwrap

import gymnasium as gym
import pytest

from support_envs import assert_same, random_actions

MAIN = "ris_gym/RISAirComp-v0"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and RLIMIT_AS")


def run(code, **settings):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **settings)
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


def test_importing_the_packages_and_the_command_loads_no_heavy_library():
    loaded = run("import sys, ris_gym, ris_baselines, ris_experiments.cli; print(*sys.modules)")
    heavy = {"numba", "scipy", "cvxpy", "pandas", "h5py", "matplotlib", "torch"}
    assert heavy & set(loaded[0].split()) == set()


@on_linux
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("context", ["fork", "spawn", "forkserver"])
def test_a_subprocess_plays_what_its_parent_plays(context):
    local = gym.make_vec(MAIN, 1)
    (action,) = random_actions(local, 1)
    expected = local.reset(seed=[4]), local.step(action)
    remote = gym.make_vec(f"ris_gym:{MAIN}", 1, "async", {"context": context})
    try:
        assert_same((remote.reset(seed=[4]), remote.step(action)), expected)
    finally:
        remote.close()


@on_linux
def test_sizes_past_a_limit_are_refused_by_name_under_a_cap_on_memory():
    printed = run(f"""
        import resource, gymnasium as gym
        gym.make("ris_gym:{MAIN}").reset()
        import ris_gym.envs.registry
        held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + 2**27, held + 2**27))

        def refuse(env_id, culprit, count=1, **settings):
            try:
                gym.make_vec(env_id, count, **settings)
            except ValueError as error:
                assert culprit in str(error), error
            else:
                raise AssertionError((env_id, count, settings))

        for env_id in ris_gym.envs.registry.env_ids():
            refuse(env_id, "num_devices", num_devices=10**9)
            refuse(env_id, "num_antennas", num_antennas=10**9)
            refuse(env_id, "horizon", horizon=10**9)
            refuse(env_id, "num_envs", 10**9)
            refuse(env_id, "horizon", 1000, horizon=100_000)
            refuse(env_id, "csi_delay", 2000, task="track", csi_delay=1000)
        refuse("{MAIN}", "num_elements", num_elements=10**9)
        refuse("{MAIN}", "num_elements", num_devices=4096, num_elements=16384)
        refuse("{MAIN}", "num_envs", 60_000, num_elements=4096)
        refuse("{MAIN}", "num_envs", 8, num_devices=2000, num_elements=4096, observation="channels")

        env = gym.make("{MAIN}", num_elements=4096)
        env.reset(seed=0)
        print(env.step(env.action_space.sample())[0].shape)
    """)
    assert printed == [f"({4 * 4096 + 97},)"]
