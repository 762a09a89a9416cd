"""`compare` and `sweep` take the same methods, and treat them alike."""

import dataclasses
import json
import signal
import subprocess
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import ris_agents
import ris_gym
from ris_baselines import register_solver, registry
from ris_baselines.running.evaluation import plan_cases
from ris_experiments import Designer, Method, Report, compare, sweep
from ris_experiments.methods.bounds import Bounds
from ris_experiments.sweeps.report import SweepReport

ID = "ris_gym/RISAirComp-v0"
SMALL = {"num_devices": 3, "num_antennas": 2, "num_elements": 4}


@pytest.fixture(autouse=True)
def _no_plots_and_no_lasting_solvers(monkeypatch):
    for report in (Report, SweepReport):
        monkeypatch.setattr(report, "plot", lambda *arguments: None)
    own = registry.solvers_of(ris_gym.RISAirComp)
    monkeypatch.setitem(registry._SOLVERS, ris_gym.RISAirComp, dict(own))


def by_compare(method, **keywords):
    """The seeds of four cases, the method's scores on them, and the report's text."""
    report = compare(ID, {"mine": method}, episodes=4, verbose=False, **SMALL | keywords)
    return report.seeds, report["mine"].score_db, str(report)


def by_sweep(method, workers=0, **keywords):
    methods = {"mine": method, "oracle": "oracle"}
    report = sweep(ID, methods, draws=4, workers=workers, verbose=False, **SMALL | keywords)
    rows = report.rows[report.rows.method == "mine"]
    return rows.seed[:4], rows.score_db.to_numpy(float).reshape(-1, 4), str(report)


both = pytest.mark.parametrize("door", [by_compare, by_sweep])


def started(seed, **settings):
    env = gym.make(ID, **SMALL | settings)
    return env, *env.reset(seed=int(seed))


def played(act, seed, **settings):
    env, observation, _ = started(seed, **settings)
    for _ in range(env.unwrapped.options.horizon):
        observation, *_, info = env.step(act(observation))
    return info["score_db"]


def matched(system, instances, device=0):
    phases = np.zeros((*instances.batch_shape, system.num_elements))
    return {"phases": phases, "beamformer": instances.links.combined(phases)[..., device, :]}


def matched_db(seed, device=0):
    """σ²‖m‖² / (P·min_k |mᴴh_k|²), at m = h_device and phases of zero."""
    env = started(seed)[0].unwrapped
    channels = env.instance.direct + env.instance.device_ris @ env.instance.ris_ap.T
    gains = np.abs(channels @ channels[device].conj()) ** 2 / np.linalg.norm(channels[device]) ** 2
    return env.system.noise_dbm - env.system.power_dbm - 10 * np.log10(gains.min())


def model_on(env):
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=8, n_epochs=1, seed=0).learn(16)
    model.policy.action_net.weight.data *= 30  # Or it would hardly move, whatever it observed.
    return model


def in_torch(system, instances):
    free = matched(system, instances)
    return {name: torch.tensor(value, requires_grad=True) for name, value in free.items()}


@both
@pytest.mark.parametrize(
    "function", [matched, in_torch, lambda s, i: s.design(ris_agents.to_torch(i), **matched(s, i))]
)
def test_a_designer_scores_its_closed_form(door, function):
    seeds, scores, _ = door(Designer(function))
    np.testing.assert_allclose(scores[0], [matched_db(seed) for seed in seeds], atol=1e-3)


@both
def test_a_list_is_one_method_with_several_training_seeds(door):
    designers = [Designer(lambda s, i, k=k: matched(s, i, k)) for k in range(3)]
    seeds, scores, text = door(designers)
    np.testing.assert_allclose(scores, [[matched_db(seed, k) for seed in seeds] for k in range(3)])
    assert "3 seeds" in text


def test_a_designer_gets_only_the_estimate_and_cannot_change_the_truth():
    def greedy(system, instances):
        free = matched(system, instances)
        instances.direct[:] *= 100
        return free

    np.testing.assert_allclose(by_compare(Designer(greedy))[1], by_compare(Designer(matched))[1])
    seeds, scores, _ = by_compare(Designer(matched), csi_error_db=-10)
    env = started(seeds[2], csi_error_db=-10)[0].unwrapped
    design = env.system.design(env.estimate, **matched(env.system, env.estimate))
    assert scores[0, 2] == pytest.approx(10 * np.log10(env.system.cost(env.instance, design)))


def test_in_track_a_designer_pays_what_the_same_solver_pays():
    register_solver("same", ris_gym.RISAirComp, lambda s, i, *_: s.design(i, **matched(s, i)))
    moving = {"task": "track", "horizon": 3, "correlation": 0.8, "switching_cost": 2}
    designed, solved = (by_sweep(method, **moving)[1] for method in (Designer(matched), "same"))
    np.testing.assert_allclose(designed, solved)


@both
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: {"phases": d.phases - 0.4j, "beamformer": d.beamformer}, "real"),
        (lambda d: dataclasses.replace(d, phases=d.phases - 0.4j), "real"),
        (lambda d: dataclasses.replace(d, transmit_scalars=9 * d.transmit_scalars), "constraint"),
        (lambda d: {"phases": d.phases[0], "beamformer": d.beamformer}, "shape"),
        (lambda d: d.phases, "must be a design"),
    ],
)
def test_an_invalid_design_gets_no_score(door, spoil, message):
    with pytest.warns(UserWarning, match=message):
        _, scores, _ = door(Designer(lambda s, i: spoil(s.design(i, **matched(s, i)))))
    assert np.isnan(scores).all()


def test_a_sweep_charges_a_failure_as_compare_does_and_shows_its_traceback():
    def flaky(system, instances):
        if (instances.direct[:, 0, 0].real > 0).any():
            raise KeyError("no luck")
        return matched(system, instances)

    methods = {"oracle": "oracle", "flaky": Designer(flaky)}
    with pytest.warns(UserWarning, match=r'(?s)in flaky\n *raise KeyError\("no luck"\)'):
        report = sweep(ID, methods, draws=8, workers=0, verbose=False, **SMALL)
    oracle, own = report.rows.score_db.to_numpy(float).reshape(2, 8)
    random = [started(seed)[2]["score_db"] for seed in report.rows.seed[:8]]
    charges = np.maximum(random, oracle + np.nanmax(own - oracle))
    assert 0 < report.summary.no_result[1] == np.isnan(own).sum() < 8
    assert report.summary.score_db[1] == pytest.approx(np.where(np.isnan(own), charges, own).mean())
    with pytest.warns(UserWarning, match=r'(?s)in flaky\n *raise KeyError\("no luck"\)'):
        by_compare(Designer(flaky))


@both
def test_a_score_below_a_proven_bound_is_flagged(door, monkeypatch):
    assess = ris_gym.RISAirComp.assess

    def faulty(system, instance, design):
        found = assess(system, instance, design)
        error_db = 40 * (np.abs(design.phases) == 0).all(-1)
        return dataclasses.replace(found, score_db=found.score_db - error_db)

    assert "BELOW" not in door(Designer(matched))[2]
    monkeypatch.setattr(ris_gym.RISAirComp, "assess", faulty)
    with pytest.warns(UserWarning, match="below a proven lower bound"):
        assert "BELOW THE BOUND" in door(Designer(matched))[2]


def test_a_wrong_estimate_that_beats_the_optimum_is_explained_and_not_flagged():
    noisy = {"num_devices": 4, "num_antennas": 4, "noise_dbm": -40, "csi_error_db": 0}
    report = compare("AirComp", episodes=12, verbose=False, **noisy)
    assert report["gradient-rule"].gap.mean < 0
    assert "invert the true channel" in report["gradient-rule"].notes[0]
    assert "BELOW" not in str(report)


@both
def test_a_model_is_run_with_the_options_and_statistics_of_its_training(door, tmp_path):
    own = {"horizon": 3, "observation": "sensitivities"}
    venv = VecNormalize(ris_agents.make_vec_env(ID, 4, 0, **SMALL | own))
    model = model_on(venv)

    def act(observation):
        return model.predict(venv.normalize_obs(observation), deterministic=True)[0]

    seeds, scores, _ = door(model)
    np.testing.assert_allclose(scores[0], [played(act, seed, **own) for seed in seeds], atol=1e-3)
    model.save(tmp_path / "model")
    venv.save(tmp_path / "stats.pkl")
    loaded = PPO.load(tmp_path / "model")
    for statistics in (venv, tmp_path / "stats.pkl"):
        np.testing.assert_allclose(door(Method(loaded, normalize=statistics, **own))[1], scores)
    with pytest.warns(UserWarning, match="trained under VecNormalize"):
        assert np.abs(door(Method(loaded, **own))[1] - scores).max() > 0.05


def test_gymnasium_s_normalisation_is_kept_and_other_wrappers_are_warned_of():
    env = gym.wrappers.NormalizeObservation(gym.make(ID, **SMALL, horizon=3))
    model = model_on(DummyVecEnv([lambda: env]))
    env.update_running_mean = False

    def act(observation):
        return model.predict(env.observation(observation), deterministic=True)[0]

    seeds, scores, _ = by_compare(model)
    np.testing.assert_allclose(scores[0], [played(act, s, horizon=3) for s in seeds], atol=1e-3)
    with pytest.warns(UserWarning, match="run without it"):
        by_compare(PPO("MlpPolicy", gym.wrappers.RescaleAction(gym.make(ID, **SMALL), 0, 1)))


def test_a_wrapper_is_noticed_under_normalisation_in_the_same_space_and_from_disk(tmp_path):
    def loaded(wrapper, *arguments):
        PPO("MlpPolicy", wrapper(gym.make(ID, **SMALL), *arguments)).save(tmp_path / "model")
        return PPO.load(tmp_path / "model")

    env, wrappers = gym.make(ID, **SMALL, horizon=1), gym.wrappers
    doubled = wrappers.TransformObservation(env, lambda seen: 2 * seen, env.observation_space)
    for model in (
        PPO("MlpPolicy", VecNormalize(DummyVecEnv([lambda: doubled]))),
        PPO("MlpPolicy", wrappers.TransformAction(env, np.negative, env.action_space)),
        loaded(wrappers.RescaleAction, 0, 1),
        loaded(wrappers.NormalizeObservation),
    ):
        with pytest.warns(UserWarning, match="run without it"):
            by_compare(model)
    for model in (PPO("MlpPolicy", wrappers.RescaleAction(env, -1, 1)), loaded(gym.Wrapper)):
        assert "wrapper" not in by_compare(model)[2]
    with pytest.raises(ValueError, match="under a wrapper"):
        by_compare(PPO("MlpPolicy", VecFrameStack(DummyVecEnv([lambda: env]), 2)))


def test_a_model_of_another_size_is_told_so():
    model = PPO("MlpPolicy", ris_agents.make_vec_env(ID, **SMALL))
    with pytest.raises(ValueError, match="trained with num_elements=4"):
        by_compare(model, num_elements=5)


def test_a_model_goes_to_a_worker_and_a_function_that_cannot_stays_here():
    model, lock = (
        model_on(VecNormalize(ris_agents.make_vec_env(ID, 4, 0, **SMALL))),
        threading.Lock(),
    )
    np.testing.assert_allclose(by_sweep(model, workers=1)[1], by_sweep(model)[1])
    locked = Designer(lambda s, i: lock and matched(s, i))
    with pytest.warns(UserWarning, match="runs in this process"):
        report = sweep(ID, {"mine": locked}, draws=1, workers=1, verbose=False, **SMALL)
    assert report.rows.score_db[0] == pytest.approx(matched_db(report.rows.seed[0]))


@both
def test_a_model_that_met_the_test_samples_is_marked(door, tmp_path):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 20).links
    ris_gym.save_channels(tmp_path / "set.npz", links)
    tested = {"channel_file": tmp_path / "set.npz", "split": "test"}
    clean = PPO("MlpPolicy", ris_agents.make_vec_env(ID, channel_file=links, split="train"))
    with pytest.warns(UserWarning, match="split='train'"):
        whole = PPO("MlpPolicy", ris_agents.make_vec_env(ID, channel_file=links))
    with pytest.warns(UserWarning, match="4 of the 4 test samples"):
        assert "NOT UNSEEN" in door(whole, **tested)[2]
    assert "test samples" not in " ".join(door(clean, **tested)[2].split())
    assert "is not checked" in " ".join(door(Designer(matched), **tested)[2].split())


def test_an_agent_knows_its_samples_after_their_file_has_changed(tmp_path):
    links, path = (
        ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 20).links,
        tmp_path / "set.npz",
    )
    ris_gym.save_channels(path, links)
    ris_agents.train(
        ID, algorithm="es", steps=1, horizon=2, channel_file=path, out=tmp_path / "run"
    )
    assert "UNSEEN" not in by_compare(tmp_path / "run", channel_file=path)[2]
    ris_gym.save_channels(path, ris_gym.tree.map_arrays(lambda a: 2 * a[::-1].conj(), links))
    with pytest.warns(UserWarning, match="4 of the 4 test samples"):
        by_compare(tmp_path / "run", channel_file=path)


def test_samples_are_known_again_from_a_model_s_environment_and_from_an_id_s_file(
    tmp_path, request
):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 20).links
    ris_gym.save_channels(path := tmp_path / "set.npz", links)
    request.addfinalizer(lambda: gym.registry.pop("lab/Site-v0"))
    ris_gym.register("lab/Site-v0", ris_gym.RISAirComp, channel_file=path, horizon=2)
    methods = {
        "model": PPO("MlpPolicy", ris_agents.make_vec_env("lab/Site-v0", split="train")),
        "agent": ris_agents.train("lab/Site-v0", algorithm="es", steps=1),
    }
    ris_gym.save_channels(path, ris_gym.tree.map_arrays(lambda a: 2 * a[::-1].conj(), links))
    with pytest.warns(UserWarning, match="4 of the 4 test samples"):
        report = compare("lab/Site-v0", methods, verbose=False)
    assert all("NOT UNSEEN" in report[name].kind for name in methods)


@both
def test_a_file_of_equal_samples_is_warned_of(door, tmp_path):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 1).links
    ris_gym.save_channels(tmp_path / "set.npz", links[np.zeros(20, int)])
    with pytest.warns(UserWarning, match="distinct ones number 1"):
        assert "repeats itself" in " ".join(
            door("no-ris", channel_file=tmp_path / "set.npz")[2].split()
        )


def test_a_parameter_that_a_file_overrides_is_no_axis(tmp_path):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 20).links
    ris_gym.save_channels(path := tmp_path / "set.npz", links)
    for axis in ({"reference_gain_db": [-30, -60]}, {"cell": {"a": {"device_radius": 1}}}):
        with pytest.raises(ValueError, match="cannot be swept"):
            by_sweep("no-ris", grid=axis, channel_file=path)
    acting = {"noise_dbm": [-90, -80], "phase_bits": [1, None]}
    assert by_sweep("no-ris", grid=acting, channel_file=path)[1].shape == (4, 4)
    for door in (by_compare, by_sweep):
        with pytest.warns(UserWarning, match="device_radius has no effect"):
            door("no-ris", channel_file=path, device_radius=1)


@both
@pytest.mark.parametrize("disguise", [None, SystemError])
def test_an_interrupt_never_becomes_a_result(door, disguise, tmp_path):
    def careless(system, instance, rng, start):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if disguise:
                raise disguise from None
        return system.design(instance, **matched(system, instance))

    register_solver("careless", ris_gym.RISAirComp, careless)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            door("careless", out=tmp_path)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert not any(b"mine" in path.read_bytes() for path in tmp_path.glob("r*"))


@both
def test_results_are_saved_before_they_are_printed(door, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", closed := (tmp_path / "log").open("w"))
    closed.close()
    function, count = (compare, "episodes") if door is by_compare else (sweep, "draws")
    with pytest.raises(ValueError, match="closed file"):
        function(ID, ["no-ris"], out=tmp_path, workers=int(count != "draws"), **SMALL | {count: 1})
    assert "no-ris" in (tmp_path / "summary.csv").read_text()


@pytest.mark.parametrize(("first", "second"), [(by_compare, by_sweep), (by_sweep, by_compare)])
def test_a_report_and_a_sweep_keep_out_of_each_other_s_folder(first, second, tmp_path):
    first("no-ris", out=tmp_path)
    summary = (tmp_path / "summary.csv").read_bytes()
    with pytest.raises(ValueError, match="Use another folder"):
        second("no-ris", out=tmp_path)
    assert (tmp_path / "summary.csv").read_bytes() == summary


@both
def test_a_tilde_in_out_is_the_home_folder(door, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    door(Designer(matched), out="~/run")
    assert (tmp_path / "run" / "summary.csv").exists()


def test_an_oracle_at_its_iteration_limit_is_noted():
    hasty = registry.find_solver(ris_gym.RISAirComp(), "quasi-newton")
    registry.solvers_of(ris_gym.RISAirComp)["oracle"] = lambda *given: hasty(
        *given, max_iterations=1
    )
    assert "oracle: 4 of 4 runs stopped at the iteration limit" in by_compare("no-ris")[2]


def test_a_sweep_takes_the_settings_that_compare_takes(tmp_path):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 4).links
    given = {"channel_file": links, "split": "all", "reward": lambda before, after: after["cost"]}
    swept = by_sweep(Designer(matched), out=tmp_path, **given)[1]
    np.testing.assert_allclose(swept, by_compare(Designer(matched), **given)[1])


def test_a_missed_demand_is_not_held_to_the_bound():
    cases = plan_cases("MmWaveUplink", {}, "test", 2)
    proofs, scores = Bounds(cases, np.full(2, np.nan), np.zeros(2)), np.array([[-1.0, 1.0]])
    assert proofs.breach(scores, np.array([[False, True]])) is None
    assert "1 of 2 runs" in proofs.breach(scores, np.array([[True, True]]))


SCRIPT = """
from __future__ import annotations
import dataclasses, json, sys
from typing import Annotated
import gymnasium as gym
import numpy as np
import ris_baselines, ris_gym
from ris_experiments import compare, sweep

@dataclasses.dataclass(frozen=True, kw_only=True)
class Mine(ris_gym.RISAirComp):
    turn: Annotated[float, "radians"] = 0.5

def lazy(system, instance, rng, start, *, gain: Annotated[float, "linear"] = 1):
    size = gym.make("lab/Mine-v0").unwrapped.system.num_elements
    return system.design(instance, beamformer=[1, gain], phases=np.full(size, system.turn))

sizes = {"num_devices": 3, "num_antennas": 2, "num_elements": 4}
ris_gym.register("lab/Mine-v0", Mine, reward=lambda before, after: after["cost"], **sizes)
ris_baselines.register_solver("oracle", Mine, lazy)
methods = {"oracle": "oracle", "own": {"method": "oracle", "gain": 2}, "rule": "gradient-rule"}

def swept(**place):
    return sweep("lab/Mine-v0", methods, draws=2, verbose=False, **place).rows.score_db.tolist()

def others(workers):
    report = compare("lab/Mine-v0", episodes=17, workers=workers, verbose=False)
    batch = Mine(**sizes).sample(np.random.default_rng(0), 2)
    solved = ris_baselines.solve_batch(Mine(**sizes), batch, workers=workers)
    return [row["cost_db"] for row in report.summary()] + [found.cost for found in solved]

print(json.dumps([swept(workers=0), swept(scheduler=sys.argv[1]), others(1), others(2)]))
"""


def test_what_a_script_registers_gives_the_same_in_workers_and_on_dask(loopback_cluster):
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT, loopback_cluster]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    here, on_dask, alone, shared = json.loads(done.stdout)
    assert np.isfinite(here + alone).all()
    assert (on_dask, shared) == (pytest.approx(here), pytest.approx(alone))


@pytest.fixture
def loopback_cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        host="127.0.0.1",
        processes=True,
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address
