import dataclasses
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.vec_env import VecNormalize

import ris_agents
import ris_experiments
from ris_agents.storage import SHIPPED
from ris_baselines import BaselinePolicy
from ris_baselines.binding import bind
from ris_baselines.running.evaluation import load_cases, plan_cases, play
from ris_baselines.running.playing import play_draws
from support_envs import ALL_IDS

STORED = Path(__file__).parents[1] / "data" / "v1"

TARGET_GAPS_DB = {
    "AirComp-v0": 0.25,
    "RISAirComp-v0": 0.3,
    "RISAirCompDense-v0": 2.0,
    "PoweredAirComp-v0": 0.5,
    "SensorNetwork-v0": 0.03,
    "MmWaveUplink-v0": 0.15,
}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED / "agent-mlp", tmp_path / "agent"))


def edit(folder, change):
    record = json.loads((folder / "agent.json").read_text())
    change(record)
    (folder / "agent.json").write_text(json.dumps(record))


@pytest.mark.parametrize(("name", "target"), TARGET_GAPS_DB.items())
def test_a_shipped_agent_meets_its_target_on_the_test_suite(name, target):
    agent = ris_agents.pretrained(name)
    outcomes = play(load_cases(name), agent.settings, agent.bind)
    assert outcomes.gap_db.mean() < target
    assert outcomes.feasible.mean() >= 0.99


def test_the_crowded_agent_meets_the_deadlines_that_the_oracle_meets():
    agent, cases = ris_agents.pretrained("MmWaveUplinkCrowded"), load_cases("MmWaveUplinkCrowded")
    outcomes, servable = play(cases, agent.settings, agent.bind), cases.oracle_feasible
    assert (outcomes.cost_db - cases.oracle_cost_db)[servable].mean() < 0.5
    assert outcomes.feasible[servable].mean() >= 0.95


def test_a_shipped_agent_carries_to_a_larger_surface():
    agent, cases = ris_agents.pretrained("RISAirComp"), {"num_elements": 100}
    outcomes = play(load_cases("RISAirComp", cases, count=40), agent.settings, agent.bind)
    assert outcomes.gap_db.mean() < 0.6


def test_every_id_ships_an_agent_of_under_a_megabyte():
    sizes = [sum(file.stat().st_size for file in path.iterdir()) for path in SHIPPED.iterdir()]
    assert len(sizes) == len(ALL_IDS)
    assert max(sizes) < 1e6


def test_the_shared_policy_does_not_depend_on_the_order_of_elements_or_devices():
    agent = ris_agents.pretrained("RISAirComp")
    env = agent.make_env(num_devices=4, num_elements=7)
    layout, policy = env.unwrapped.layout, agent.bind(env)
    observation, _ = env.reset(seed=0)
    observation, *_ = env.step(policy.predict(observation)[0])
    expected = layout.split_action(policy.predict(observation)[0])
    parts = layout.split_observation(observation)
    for name in ("terms", "phases.scale", "beamformer.scale", "beamformer.direction"):
        parts[name][:] = parts[name][::-1]
    parts["phases.direction"][:] = parts["phases.direction"][::-1, ::-1]
    parts["phases.previous"][:] = parts["phases.previous"][::-1]
    found = layout.split_action(policy.predict(observation)[0])
    np.testing.assert_allclose(found["phases"][::-1], expected["phases"], atol=1e-4)
    np.testing.assert_allclose(found["beamformer"], expected["beamformer"], atol=1e-4)


@pytest.mark.parametrize("name", ["agent-mlp", "agent-shared"])
def test_a_version_1_agent_gives_its_stored_actions_in_a_fresh_process(name):
    script = (
        "import json, pickle, sys, ris_agents\n"
        "pickle.load = pickle.loads = pickle.Unpickler = None\n"
        "agent = ris_agents.load(sys.argv[1])\n"
        "print(agent.bind(agent.make_env()).predict(json.load(sys.stdin))[0].tolist())"
    )
    recorded = json.loads((STORED / name / "recorded.json").read_text())
    printed = subprocess.check_output(
        [sys.executable, "-c", script, STORED / name],
        input=json.dumps(recorded["observation"]),
        text=True,
    )
    np.testing.assert_allclose(json.loads(printed), recorded["action"], atol=1e-5)


def test_saving_again_replaces_the_agent_whole(folder):
    other = ris_agents.load(STORED / "agent-shared")
    other.save(folder)
    assert ris_agents.load(folder).label == other.label
    assert len(list(folder.glob("*.safetensors"))) == 1


def test_an_agent_can_be_sent_to_another_process():
    agent = ris_agents.pretrained("AirComp")
    env, copy = agent.make_env(), pickle.loads(pickle.dumps(agent))
    observation, _ = env.reset(seed=0)
    np.testing.assert_array_equal(
        copy.bind(env).predict(observation)[0], agent.bind(env).predict(observation)[0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record.update(version=2), "version 2, and this release reads 1"),
        (lambda record: record.update(format="other"), "not a ris-gym agent"),
        (lambda record: record.pop("layout"), "has no entry 'layout'"),
        (lambda record: record.update(env_id="this:Env-v0"), "names a module"),
        (lambda record: record["settings"].update(system="this:s"), "names a module"),
        (lambda record: record["settings"].update(task="this:s"), "task is in the module 'this'"),
        (lambda record: record["settings"].update(surface="this:s()"), "surface is in the module"),
        (lambda record: record["architecture"].update(hidden=[10**9]), "hidden must be"),
    ],
)
def test_a_damaged_description_is_refused_with_its_cause(folder, change, message):
    edit(folder, change)
    with pytest.raises(ValueError, match=message):
        ris_agents.load(folder)


@pytest.mark.parametrize("pattern", ["agent.json", "*.safetensors"])
@pytest.mark.parametrize("kept", [0, 50])
def test_a_cut_file_is_refused_by_name(folder, pattern, kept):
    (file,) = folder.glob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(ValueError, match=file.name):
        ris_agents.load(folder)


def test_a_missing_agent_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="no agent at"):
        ris_agents.load(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="Did you mean 'RISAirComp'"):
        ris_agents.pretrained("RISAirCom")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control": "phases"}, "control='all', not 'phases'"),
        ({"observation": "channels"}, "observation='gradient', not 'channels'"),
        ({"task": "track"}, "task='refine', not 'track'"),
        ({"phase_bits": 1}, "phase_bits=None, not 1"),
        ({"num_elements": 9}, "keeps its sizes.*num_elements=5, not 9"),
    ],
)
def test_binding_to_an_environment_that_does_not_fit_says_what_differs(folder, changes, message):
    agent = ris_agents.load(folder)
    with pytest.raises(ValueError, match=message):
        agent.bind(agent.make_env(**changes))


def test_binding_to_another_system_or_giving_a_bad_observation_is_refused(folder):
    agent = ris_agents.load(folder)
    with pytest.raises(ValueError, match="system='RISAirComp', not 'AirComp'"):
        agent.bind(gym.make("ris_gym/AirComp-v0"))
    uplink = ris_agents.pretrained("MmWaveUplink")
    with pytest.raises(ValueError, match="num_device_antennas=1, not 2"):
        uplink.bind(uplink.make_env(num_device_antennas=2))
    with pytest.raises(AttributeError, match=r"agent\.bind\(env\)\.predict"):
        agent.predict(np.zeros(3))
    env = agent.make_env()
    with pytest.raises(ValueError, match="observation must have shape"):
        agent.bind(env).predict(np.zeros(3))
    with pytest.raises(ValueError, match="observation must be finite"):
        agent.bind(env).predict(np.full(env.observation_space.shape, np.nan))


def test_a_policy_is_timed_on_one_torch_thread():
    seen, before = set(), torch.get_num_threads()

    def idle(observation):
        seen.add(torch.__config__.parallel_info().split("mkl_get_max_threads() : ")[-1].split()[0])
        seen.add(torch.get_num_threads())
        return np.zeros(20)

    torch.set_num_threads(2)
    try:
        ris_experiments.compare("AirComp", {"idle": idle}, episodes=2, verbose=False)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
    assert 1 in seen
    assert not seen & {2, "2"}


MAIN = "ris_gym/RISAirComp-v0"
NORMALIZED = {
    "single": lambda settings: gym.wrappers.NormalizeObservation(gym.make(MAIN, **settings)),
    "vector": lambda settings: gym.wrappers.vector.NormalizeObservation(
        gym.make_vec(MAIN, 3, **settings)
    ),
    "each slot": lambda settings: gym.make_vec(
        MAIN, 3, "sync", wrappers=[gym.wrappers.NormalizeObservation], **settings
    ),
    "VecNormalize": lambda settings: VecNormalize(
        ris_agents.make_vec_env(MAIN, 3, **settings), clip_obs=1
    ),
}


@pytest.mark.parametrize("kind", NORMALIZED)
def test_an_agent_acts_as_it_was_trained_under_a_wrapper_that_normalises(kind):
    agent = ris_agents.pretrained(MAIN)
    env, plain = NORMALIZED[kind](agent.settings), agent.bind(agent.make_env())
    bound = agent.bind(env)
    if isinstance(env, VecNormalize):
        env.seed(0)
        observation = env.reset()
    else:
        observation, _ = env.reset(seed=0)
    seen = []
    for _ in range(40):
        seen.append(observation)
        action, _ = bound.predict(observation)
        expected, _ = plain.predict(bind(env).observations())
        np.testing.assert_array_equal(action.ravel(), expected.ravel())
        earlier, (observation, _, done, *_) = observation, env.step(action)
        observation = env.reset()[0] if done is True else observation
    with pytest.raises(ValueError, match="latest observation"):
        bound.predict(earlier)
    with pytest.raises(ValueError, match="not one of ris-gym's"):
        plain.predict(np.array(seen))


def test_an_agent_from_before_features_scaled_the_steps_still_plays_as_it_did():
    agent = ris_agents.pretrained("DownlinkSumRate")
    kept = {name: tensor for name, tensor in agent.weights.items() if "hint_gain" not in name}
    zeros = {name: 0 * agent.weights[name] for name in agent.weights.keys() - kept.keys()}
    env = agent.make_env()
    observation, _ = env.reset(seed=0)
    old, idle, present = (
        dataclasses.replace(agent, weights=weights).bind(env).predict(observation)[0]
        for weights in (kept, kept | zeros, agent.weights)
    )
    np.testing.assert_array_equal(old, idle)
    assert abs(old - present).max() > 0.01


RELEASED_WEIGHTS = {
    "AirComp": "9f99ff5357b1",
    "RISAirComp": "1d47b2aedb7d",
    "RISAirCompDense": "33f5b0907411",
    "PoweredAirComp": "cbc14b9b30de",
    "SensorNetwork": "2fa59d37d663",
    "MmWaveUplink": "1f17618277dd",
    "MmWaveUplinkCrowded": "d4596a3b6389",
}


@pytest.mark.parametrize("name", RELEASED_WEIGHTS)
def test_version_1_is_the_released_agent_and_the_newest_fits_where_it_did(name, tmp_path):
    released = ris_agents.pretrained(name, version=1)
    released.save(tmp_path)
    assert (tmp_path / f"weights-{RELEASED_WEIGHTS[name]}.safetensors").exists()
    ris_agents.pretrained(name).bind(released.make_env())


def test_the_shipped_agent_beats_the_gradient_rule_on_a_ray_traced_city():
    agent = ris_agents.pretrained("RISAirComp")
    cases = plan_cases("RISAirComp", agent.settings | {"site": "munich"}, "validation", 100)
    rule = play_draws(cases, lambda env: BaselinePolicy(env, "gradient-rule"))
    assert play_draws(cases, agent.bind).score_db.mean() < rule.score_db.mean()
