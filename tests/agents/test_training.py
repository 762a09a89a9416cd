import dataclasses
import json
import os

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import safetensors.torch
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ris_agents
import ris_gym
from ris_agents import training
from ris_agents.learners import LEARNERS
from ris_agents.plan import make_plan
from ris_agents.run_folder import RunFolder
from ris_baselines.running.evaluation import load_cases, play
from ris_experiments.cli import main
from ris_gym import storage
from support_envs import IDS

SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 5, "horizon": 4}
ON_POLICY = {"num_envs": 8, "n_steps": 4}
OFF_POLICY = {"num_envs": 8, "learning_starts": 16, "batch_size": 16}
TOY = {
    "ppo": ON_POLICY | {"batch_size": 16},
    "a2c": ON_POLICY,
    "sac": OFF_POLICY,
    "td3": OFF_POLICY,
    "es": {"num_envs": 8, "population": 4},
    "backprop": {"num_envs": 8},
}
METHODS = [(name, "shared") for name in TOY] + [(name, "mlp") for name in list(TOY)[:4]]


def toy_run(algorithm="ppo", env_id="RISAirComp", **changes):
    arguments = {"steps": 96, "validation_episodes": 2, "hyperparameters": TOY[algorithm]} | SMALL
    return ris_agents.train(env_id, algorithm=algorithm, **arguments | changes)


def toy_learner(algorithm, policy, env_id="RISAirComp", **settings):
    torch.manual_seed(0)
    return LEARNERS[algorithm](
        make_plan(env_id, settings, algorithm, policy, 64, 0, TOY[algorithm])
    )


def weights_after_training(learner):
    """Before and after two updates, as flat vectors."""
    before = torch.nn.utils.parameters_to_vector(learner.network().parameters()).clone()
    learner.advance(64, 0, lambda: None)
    return before, torch.nn.utils.parameters_to_vector(learner.network().parameters())


@pytest.fixture(autouse=True)
def _few_validations(monkeypatch):
    monkeypatch.setattr(training, "VALIDATIONS", 3)


@pytest.mark.parametrize(("algorithm", "policy"), METHODS)
@pytest.mark.parametrize("env_id", IDS)
def test_every_algorithm_takes_updates_on_every_id(env_id, algorithm, policy):
    before, after = weights_after_training(toy_learner(algorithm, policy, env_id, horizon=4))
    assert after.isfinite().all()
    assert not torch.equal(before, after)


@pytest.mark.parametrize("policy", ["shared", "mlp"])
@pytest.mark.parametrize(
    "settings",
    [
        {"task": "track", "csi_delay": 1, "switching_cost": 1},
        {"control": "phases", "observation": "gradient"},
        {"control": "phases", "phase_bits": 2, "action": "discrete"},
        {"phase_bits": 1, "csi_error_db": -10, "reward": "linear", "instance_seed": 1},
        {"num_elements": 128},
        {"num_elements": 1024},
        {"num_devices": 1, "num_antennas": 1, "num_elements": 1},
    ],
    ids=str,
)
def test_ppo_takes_updates_under_every_option(settings, policy):
    before, after = weights_after_training(toy_learner("ppo", policy, **SMALL | settings))
    assert after.isfinite().all()
    assert not torch.equal(before, after)


@pytest.mark.parametrize("horizon", [4, 16, 32])
def test_reshaped_rewards_do_not_pay_for_a_detour(horizon):
    def discounted_return(first, second):
        learner = toy_learner("ppo", "shared", "MmWaveUplink", horizon=horizon)
        learner.env.seed(0)
        learner.env.reset()
        actions, total = np.zeros((8, *learner.env.action_space.shape)), 0
        for step, power in enumerate([0.1, first, second]):
            actions[:, -2:] = power
            total += learner.tuning.gamma**step * learner.env.step(actions)[1].mean()
        return total

    # Up by 1 dB and down again, against staying: the last design is the same.
    sizes = np.geomspace(6, 0.5, horizon)
    assert discounted_return(1 / sizes[1], -1 / sizes[2]) < discounted_return(0, 0)


def test_raw_channels_get_the_stock_policy():
    assert toy_run(task="oneshot", horizon=1).label == "PPO, stock MLP"
    with pytest.raises(ValueError, match="policy='mlp'"):
        toy_run(observation="channels", policy="shared")


@pytest.mark.parametrize(
    ("algorithm", "policy", "settings"),
    [(*method, {}) for method in METHODS if method[0] not in ("es", "backprop")]
    + [
        ("ppo", policy, {"control": "phases", "phase_bits": 2, "action": "discrete"})
        for policy in ("shared", "mlp")
    ],
)
def test_the_stored_actor_acts_as_the_stable_baselines3_model(algorithm, policy, settings):
    learner = toy_learner(algorithm, policy, **SMALL | settings)
    learner.advance(64, 0, lambda: None)
    env = gym.make_vec("ris_gym/RISAirComp-v0", 5, **learner.plan.settings)
    weights = learner.network().state_dict(prefix="network.")
    record = "ris_gym/RISAirComp-v0", learner.plan.settings, {}, learner.architecture
    agent = ris_agents.Agent(*record, env.layout, weights)
    observations, _ = env.reset(seed=0)
    expected, _ = learner.model.predict(observations, deterministic=True)
    np.testing.assert_allclose(agent.bind(env).predict(observations)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("algorithm", "steps", "hyperparameters"),
    [
        ("ppo", 6144, {"num_envs": 64, "n_steps": 8, "batch_size": 128, "learning_rate": 3e-3}),
        ("es", 15360, {"num_envs": 64, "population": 16}),
        ("backprop", 2560, {"num_envs": 16}),
    ],
)
def test_an_agent_learns_to_halve_the_gap_on_unseen_channels(algorithm, steps, hyperparameters):
    sizes = {"num_devices": 4, "num_antennas": 4, "num_elements": 8, "horizon": 8}
    agent = toy_run(
        algorithm, steps=steps, hyperparameters=hyperparameters, validation_episodes=16, **sizes
    )
    cases = load_cases("RISAirComp", sizes, count=32)
    idle = play(cases, {}, lambda env: Idle(env.action_space.shape)).gap_db.mean()
    assert play(cases, agent.settings, agent.bind).gap_db.mean() < idle / 2


class Idle:
    def __init__(self, shape):
        self.shape = shape

    def predict(self, observations):
        return np.zeros(self.shape), None


def test_a_run_logs_each_validation_and_keeps_the_best_agent(tmp_path):
    agent = toy_run(out=tmp_path)
    log = pd.read_csv(tmp_path / "progress.csv")
    assert log.steps.tolist() == [0, 32, 64, 96]
    stored = ris_agents.load(tmp_path)
    gap = play(
        load_cases("RISAirComp", SMALL, "validation", 2), stored.settings, stored.bind
    ).gap_db
    assert gap.mean() == pytest.approx(log.gap_db.min())
    assert stored.training["validation"] == agent.training["validation"]
    assert stored.training["versions"]["torch"] == torch.__version__
    board = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    logged = [event.value for event in board.Scalars("validation/gap_db")]
    np.testing.assert_allclose(logged, log.gap_db, rtol=1e-6)
    assert (tmp_path / "progress.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("algorithm", TOY)
@pytest.mark.parametrize("checkpoints_written", [1, 3])
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, algorithm, checkpoints_written):
    store, written = RunFolder.store, []

    def store_or_die(folder, checkpoint):
        if len(written) == checkpoints_written:
            raise KeyboardInterrupt
        written.append(store(folder, checkpoint))

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "store", store_or_die)
        with pytest.raises(KeyboardInterrupt):
            toy_run(algorithm, out=tmp_path / "broken")
    toy_run(algorithm, out=tmp_path / "broken")
    resumed = pd.read_csv(tmp_path / "broken" / "progress.csv")
    assert resumed.steps.tolist() == [0, 32, 64, 96]
    if algorithm not in ("sac", "td3"):  # These lose their replay buffer.
        toy_run(algorithm, out=tmp_path / "whole")
        whole = pd.read_csv(tmp_path / "whole" / "progress.csv")
        np.testing.assert_array_equal(resumed.gap_db, whole.gap_db)


def test_a_folder_of_another_run_is_refused_and_left_alone(tmp_path):
    toy_run(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(ValueError, match="its num_elements is 5, not 6"):
        toy_run(out=tmp_path, num_elements=6)
    assert {path: path.read_bytes() for path in before} == before
    checkpoint = tmp_path / "checkpoint.safetensors"
    checkpoint.write_bytes(before[checkpoint][:200])
    with pytest.raises(ValueError, match=r"checkpoint\.safetensors is damaged"):
        toy_run(out=tmp_path)
    checkpoint.unlink()
    with pytest.raises(ValueError, match="already holds an agent"):
        toy_run(out=tmp_path)


def drawn_links(seed):
    system = ris_gym.RISAirComp(num_devices=3, num_antennas=2, num_elements=5)
    return system.sample(np.random.default_rng(seed), 20).links


def as_version_1(folder):
    path = folder / "checkpoint.safetensors"
    with safetensors.safe_open(path, "pt") as file:
        record = json.loads(file.metadata()["run"])
    kept = {name: record[name] for name in ("plan", "log", "state")} | {"version": 1}
    tensors = safetensors.torch.load(path.read_bytes())
    path.write_bytes(safetensors.torch.save(tensors, {"run": json.dumps(kept)}))
    os.utime(path, (0, 0))


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_knows_its_channel_file_by_its_content(version, tmp_path):
    def run(links, name="set.npz"):
        ris_gym.save_channels(tmp_path / name, links)
        return toy_run("es", channel_file=tmp_path / name, out=tmp_path / "run")

    first = run(drawn_links(0))
    if version == 1:
        as_version_1(tmp_path / "run")
    with pytest.raises(ValueError, match="its channel_file had other content"):
        run(drawn_links(1))
    assert run(drawn_links(0)).training["validation"] == first.training["validation"]
    assert run(drawn_links(0), "moved.npz").settings["channel_file"].endswith("moved.npz")
    with pytest.raises(ValueError, match="its channel_file had other content"):
        run(drawn_links(0)[[1, 0, *range(2, 20)]])


def test_a_file_that_changes_during_a_run_stops_it(tmp_path, monkeypatch):
    path = tmp_path / "set.npz"
    ris_gym.save_channels(path, drawn_links(0))
    monkeypatch.setattr(
        RunFolder, "write_logs", lambda *_: ris_gym.save_channels(path, drawn_links(1))
    )
    with pytest.raises(ValueError, match="changed during the run"):
        toy_run("es", channel_file=path, out=tmp_path / "run")


GAIN = {"reward": 1.0}


def gained(before, after):
    return GAIN["reward"] * (before["score_db"] - after["score_db"])


@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_a_run_knows_what_its_id_and_its_reward_stood_for(tmp_path, monkeypatch):
    def run(noise_dbm=-90, **changes):
        ris_gym.register("lab/Run-v0", ris_gym.RISAirComp, noise_dbm=noise_dbm, reward=gained)
        try:
            return toy_run(env_id="lab/Run-v0", out=tmp_path, **changes)
        finally:
            del gym.registry["lab/Run-v0"]

    assert run().training["validation"] == run().training["validation"]
    with pytest.raises(ValueError, match=r"its noise_dbm is -90\.0, not -80"):
        run(noise_dbm=-80)
    with pytest.raises(ValueError, match="its validation_episodes is 2, not 3"):
        run(validation_episodes=3)
    with monkeypatch.context() as patch:
        patch.setitem(GAIN, "reward", 1.1)
        with pytest.raises(ValueError, match="reward has changed"):
            run()
    ris_agents.pretrained("RISAirComp").save(tmp_path)
    with pytest.raises(ValueError, match="another agent has been saved over"):
        run()


def test_a_better_oracle_moves_every_logged_gap_once(tmp_path, monkeypatch):
    def better(*arguments, **keywords):
        cases = load_cases(*arguments, **keywords)
        return dataclasses.replace(cases, oracle_db=cases.oracle_db - 1)

    gap = toy_run("es", out=tmp_path).training["validation"]["gap_db"]
    gaps = pd.read_csv(tmp_path / "progress.csv").gap_db
    monkeypatch.setattr(training, "load_cases", better)
    for _ in range(2):
        again = toy_run("es", out=tmp_path)
        assert again.training["validation"]["gap_db"] == pytest.approx(gap + 1)
        np.testing.assert_allclose(pd.read_csv(tmp_path / "progress.csv").gap_db, gaps + 1)


def test_a_folder_in_which_another_training_runs_is_refused(tmp_path):
    with storage.locked(tmp_path), pytest.raises(ValueError, match="Another training is running"):
        toy_run(out=tmp_path)
    assert not (tmp_path / "checkpoint.safetensors").exists()


def test_a_log_that_is_open_in_a_spreadsheet_does_not_end_the_run(tmp_path, monkeypatch):
    def as_on_windows(source, target, replace=os.replace):
        if os.path.basename(target) == "progress.csv":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(storage, "_PAUSES", ())
    with pytest.warns(UserWarning, match="open in a program"):
        toy_run("es", out=tmp_path)
    assert pd.read_csv(tmp_path / "progress.new.csv").steps.max() == 96


def test_training_on_a_file_uses_only_its_training_samples(tmp_path):
    system = ris_gym.RISAirComp(num_devices=3, num_antennas=2, num_elements=5)
    links = system.sample(np.random.default_rng(0), 10).links
    ris_gym.save_channels(tmp_path / "set.npz", links)
    agent = toy_run(channel_file=tmp_path / "set.npz", out=tmp_path / "run")
    assert "from sample 7 to 7" in agent.training["validation"]["source"]
    env, met = ris_agents.load(tmp_path / "run").make_env(), set()
    for seed in range(60):
        env.reset(seed=seed)
        met.add(env.unwrapped.instance.direct[0, 0])
    assert met == set(links.direct[:7, 0, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"policy": "shard"}, "Did you mean 'shared'"),
        ({"hyperparameters": {"learnin_rate": 1}}, "Did you mean 'learning_rate'"),
        ({"hyperparameters": {"gamma": 2}}, "gamma must be"),
        ({"hyperparameters": {"n_steps": 10**9}}, "n_steps must be at most"),
        ({"num_element": 3}, "Did you mean 'num_elements'"),
    ],
)
def test_a_bad_setting_is_named_and_writes_nothing(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        toy_run(out=tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()


def test_the_train_command_writes_an_agent_that_compare_takes(tmp_path, capsys):
    sizes = ["--set", *(f"{name}={value}" for name, value in SMALL.items())]
    run = ["train", "RISAirComp", "--algorithm", "backprop", "--steps", "2.56e2", "--json"]
    assert main([*run, "--validation-episodes", "2", "--out", str(tmp_path), *sizes]) == 0
    assert json.loads(capsys.readouterr().out)["steps"] == 256
    assert main(["compare", "RISAirComp", f"mine={tmp_path}", "--episodes", "2", *sizes]) == 0
    assert "uses the model's gradient" in capsys.readouterr().out


def test_the_demo_trains_and_compares_with_the_solvers(tmp_path, capsys):
    sizes = ["--set", *(f"{name}={value}" for name, value in SMALL.items())]
    run = ["demo", "--steps", "1", "--episodes", "2", "--json", "--out", str(tmp_path)]
    assert main([*run, *sizes]) == 0
    rows = {row["name"] for row in json.loads(capsys.readouterr().out)["rows"]}
    assert rows == {"oracle", "agent", "sca-mirror-prox", "gradient-rule", "random-phases"}
