import copy
import multiprocessing
import threading

import gymnasium as gym
import numpy as np
import pytest

import ris_gym
from ris_gym import tree
from ris_gym.kernels.aircomp import Kernel
from ris_gym.threads import Threads
from support_envs import IDS, modes, random_actions, short, small

MAIN = "ris_gym/RISAirComp-v0"


def played(envs, steps=4):
    """The bytes of all that the environments return and hold."""
    found = [envs.reset(seed=3)]
    for action in random_actions(envs, steps):
        found += [envs.step(action), envs.design, envs.estimate]
    return {name: array.tobytes() for name, array in tree.named_arrays(found).items()}


@pytest.mark.parametrize("env_id", IDS)
def test_results_do_not_depend_on_threads_to_the_last_bit(env_id):
    cases = [{"horizon": 2}, small(env_id) | {"task": "track", "csi_error_db": -10, "csi_delay": 1}]
    for settings in cases + [small(env_id) | short(mode) for mode in modes(env_id)]:
        one, three = (gym.make_vec(env_id, 7, threads=count, **settings) for count in (1, 3))
        assert played(one) == played(three), settings


def test_each_thread_takes_its_share_also_after_a_change_of_settings(monkeypatch):
    evaluate, shares = Kernel.evaluate, set()

    def watched(self, point, sharpness):
        shares.add((threading.current_thread() is threading.main_thread(), len(point["phases"])))
        return evaluate(self, point, sharpness)

    monkeypatch.setattr(Kernel, "evaluate", watched)
    envs = gym.make_vec(MAIN, 5, threads=2)
    envs.set_attr("noise_dbm", -80)
    played(envs)
    assert (envs.threads, shares) == (2, {(True, 2), (False, 3)})


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_copy_and_a_forked_child_play_on_after_threads_have_run():
    envs = gym.make_vec(MAIN, 8, threads=2)
    expected = played(envs)
    assert played(copy.deepcopy(envs)) == expected
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(played, [envs]).get(timeout=120) == expected


def test_an_error_on_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Threads(3).map(lambda index, span: 1 / (index - 2), 3)


@pytest.mark.parametrize(
    ("env_id", "settings", "said"),
    [
        (MAIN, {"threads": 0}, "threads must be"),
        (MAIN, {"threads": 1.5}, "threads must be"),
        (MAIN, {"threads": 5}, "more than num_envs=4"),
        (MAIN, {"threads": 2, "vectorization_mode": "sync"}, "threads"),
        (MAIN, {"threads": 2, "surface": "lossy"}, "needs a compiled step"),
        ("ris_gym/RISAirCompPilots-v0", {"threads": 2}, "not supported by task='pilots'"),
        ("ris_gym/MmWaveQueue-v0", {"threads": 2}, "not supported by task='queue'"),
    ],
)
def test_threads_that_would_have_no_effect_are_refused(env_id, settings, said):
    with pytest.raises(ValueError, match=said):
        gym.make_vec(env_id, 4, **settings)


def test_only_a_vector_environment_takes_threads_and_only_as_it_is_made():
    envs = gym.make_vec(MAIN, 2)
    with pytest.raises(AttributeError, match="threads"):
        envs.threads = 2
    for door in (
        lambda: envs.set_attr("threads", 2),
        lambda: gym.make(MAIN, threads=2),
        lambda: ris_gym.register("lab/Threads-v0", ris_gym.RISAirComp, threads=2),
    ):
        with pytest.raises(ValueError, match="threads"):
            door()
    assert np.isfinite(envs.reset(seed=0)[0]).all()
