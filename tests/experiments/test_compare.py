import dataclasses
import types

import gymnasium as gym
import numpy as np
import pytest

import ris_agents
import ris_gym
from ris_baselines import BaselinePolicy, Result, Status, general, register_solver, registry, solve
from ris_baselines.running.playing import play_draws
from ris_experiments import Method, compare
from ris_gym.envs.single import RISEnv
from support_policies import IDS, episode, small

ID = "ris_gym/RISAirComp-v0"
SMALL = small(ID)
ACTIONS = 5 + 2 * 4


def run(methods=(), env_id=ID, episodes=4, **settings):
    return compare(env_id, methods, episodes=episodes, verbose=False, **SMALL | settings)


def idle(observation):
    assert observation.ndim == 1
    return np.zeros(ACTIONS)


def agent(gain=0.5, **settings):
    return types.SimpleNamespace(
        env_id=ID,
        settings=settings,
        label="a rule in disguise",
        bind=lambda env: BaselinePolicy(env, "gradient-rule", gain=gain),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Bench(ris_gym.RISAirComp):
    """A system of its own, so that the solvers below are seen by no other test."""


@pytest.fixture
def bench():
    """Makes an id whose solver "mine" is the given function."""
    ris_gym.register("tests/Bench-v0", Bench)
    yield lambda solver: register_solver("mine", Bench, solver) or "tests/Bench-v0"
    del gym.registry["tests/Bench-v0"]


def is_odd(instance):
    return instance.direct[0, 0].real > 0


@pytest.mark.parametrize("env_id", IDS)
def test_every_id_has_the_oracle_and_its_yardsticks(env_id):
    report = compare(env_id, episodes=2, verbose=False, **small(env_id))
    surface = ["random-phases"] * (env_id not in ("ris_gym/AirComp-v0", "ris_gym/SensorNetwork-v0"))
    assert list(report) == ["oracle", "gradient-rule", *surface]
    assert all(row["failed"] == 0 and row["gap_db"] > -0.01 for row in report.summary())
    assert (report["oracle"].kind == "optimal") == (report["oracle"].statuses == "optimal").all()


def test_solvers_see_the_estimate_and_are_evaluated_on_the_truth():
    report = run(["quasi-newton"], csi_error_db=-10)
    env = gym.make(ID, **SMALL, csi_error_db=-10).unwrapped
    for case, seed in enumerate(report.seeds.tolist()):
        env.reset(seed=seed)
        design = solve(env.system, env.estimate, "quasi-newton", seed=seed).design
        real = 10 * np.log10(env.system.cost(env.instance, design))
        best = solve(env.system, env.instance, seed=seed).score_db
        assert report["quasi-newton"].gap_db[0, case] == pytest.approx(real - best)
    assert report["oracle"].kind == "best known, on the truth"
    assert report["oracle on the estimate"].gap.mean > 1


def test_every_kind_of_policy_starts_from_the_same_designs():
    batched = types.SimpleNamespace(
        predict=lambda rows, **_: (np.zeros((len(rows), ACTIONS)), None)
    )
    unbatched = types.SimpleNamespace(predict=idle)
    report = run({"function": idle, "batched": batched, "unbatched": unbatched})
    starts = [gym.make(ID, **SMALL).reset(seed=int(seed))[1]["score_db"] for seed in report.seeds]
    for name in ("function", "batched", "unbatched"):
        np.testing.assert_allclose(report[name].score_db[0], starts)


def test_a_function_meets_whole_episodes_in_turn():
    left = []
    run({"mine": lambda o: left.append(o[-1]) or np.zeros(ACTIONS)}, episodes=2, horizon=2)
    assert left[-4:] == [1, 0.5, 1, 0.5]


def test_an_agent_brings_its_interface_but_not_its_physics():
    trained = agent(control="phases", horizon=8, noise_dbm=-200, csi_error_db=0, instance_seed=1)
    report = run({"mine": trained})
    env = gym.make(ID, **SMALL, control="phases", horizon=8)
    _, infos = episode(env, trained.bind(env), seed=int(report.seeds[3]))
    assert report["mine"].score_db[0, 3] == pytest.approx(infos[-1]["score_db"], abs=1e-6)
    assert report["mine"].kind == "a rule in disguise, control=phases, horizon=8"
    assert "gradient-rule (control=phases, horizon=8)" in report


def test_an_agent_keeps_the_defaults_that_it_was_trained_with():
    report = run({"mine": agent()}, control="phases")
    assert report["mine"].score_db == pytest.approx(run({"mine": agent()})["mine"].score_db)


def test_training_seeds_that_disagree_widen_the_interval():
    report = run({"three": [agent(0.5), agent(0.4), agent(0)], "one": agent(0.5)}, episodes=30)
    three = report["three"]
    assert three.gap_db.shape == (3, 30)
    assert three.gap.margin > 3 * 1.96 * three.gap_db.mean(0).std() / np.sqrt(30)
    assert report.difference("three", "one").low < 0 < report.difference("three", "one").mean


def test_a_method_with_fewer_episodes_is_paired_on_the_first_cases():
    few = Method("quasi-newton", options={"starts": 1, "max_iterations": 1}, episodes=2)
    report = run({"few": few, "all": Method("quasi-newton", options=few.options)})
    assert np.array_equal(report["few"].gap_db, report["all"].gap_db[:, :2])
    assert report.difference("few", "all") == (0, 0)
    assert "all: 4 of 4 runs stopped at the iteration limit." in str(report)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("fault", ["raises", "gives up", "overspends", "NaN"])
def test_a_bad_run_is_counted_and_cannot_flatter_the_mean(bench, fault):
    def mine(system, instance, rng, start):
        design = solve(system, instance).design
        if not is_odd(instance):
            return design
        if fault == "raises":
            raise RuntimeError("no luck")
        if fault == "gives up":
            return Result(design, Status.FAILED)
        boost = 10 if fault == "overspends" else np.nan
        return dataclasses.replace(
            design,
            transmit_scalars=boost * design.transmit_scalars,
            denoising_factor=boost**2 * design.denoising_factor,
        )

    with pytest.warns(UserWarning, match="runs have no score"):
        report = run({"mine": "mine", "idle": idle}, bench(mine), episodes=8)
    env = RISEnv(Bench(**SMALL))
    odd = np.array([is_odd(env.reset(seed=int(seed)) and env.instance) for seed in report.seeds])
    assert 0 < odd.sum() < 8
    assert np.array_equal(report["mine"].feasible[0], ~odd)
    np.testing.assert_allclose(report["mine"].gap_db[0, odd], report["idle"].gap_db[0, odd])
    assert report.summary()[1]["failed"] == (0 if fault == "overspends" else odd.sum())


def test_a_batched_policy_s_failure_costs_only_its_own_case():
    first = gym.make(ID, **SMALL).reset(seed=int(run().seeds[1]))[0]

    def predict(rows):
        cursed = np.isclose(rows, first, atol=1e-4).all(-1, keepdims=True)
        return np.where(cursed, np.nan, np.zeros((len(rows), ACTIONS)))

    with pytest.warns(UserWarning, match="1 of 4 runs.*NaN"):
        row = run({"mine": types.SimpleNamespace(predict=predict)})["mine"]
    assert row.statuses[0].tolist() == ["played", "failed", "played", "played"]
    assert row.gap_db[0, 1] == pytest.approx(row.gap_db.max())


def test_a_method_that_always_fails_has_no_figures(tmp_path):
    with pytest.warns(UserWarning, match="action must have shape"):
        report = run({"mine": lambda observation: np.zeros(2)}, out=tmp_path)
    row = report.summary()[1]
    assert (row["gap_db"], row["cost_db"], row["failed"], row["feasible_share"]) == (
        None,
        None,
        4,
        0,
    )


def test_tracking_has_four_baselines_and_staying_put_pays_no_switching():
    report = run(task="track", horizon=10, correlation=0.9, switching_cost=1.0, episodes=2)
    assert list(report)[1:5] == [
        "solve every step",
        "fixed budget",
        "solve every 8 steps",
        "never adapt",
    ]
    still, eager = report["never adapt"], report["solve every step"]
    np.testing.assert_allclose(still.score_db, still.cost_db, atol=1e-5)
    np.testing.assert_allclose(eager.cost_db, report["oracle"].cost_db, atol=0.05)
    assert (eager.score_db > eager.cost_db + 0.01).all()
    assert (still.cost_db > report["solve every 8 steps"].cost_db).all()


def test_workers_give_the_same_results_even_for_a_solver_registered_just_now(monkeypatch):
    monkeypatch.setitem(registry._SOLVERS[ris_gym.RISAirComp], "mine", general.quasi_newton)
    report = run(["mine"], episodes=2, workers=2)
    assert np.array_equal(report["mine"].score_db, run(["mine"], episodes=2)["mine"].score_db)


def test_workers_run_a_solver_of_ours_that_arrives_as_a_copy():
    alone, shared = (run(["sdr"], "PoweredAirComp", episodes=2, workers=n) for n in (1, 2))
    np.testing.assert_allclose(shared["sdr"].score_db, alone["sdr"].score_db, atol=1e-3)


def test_where_the_oracle_is_infeasible_the_served_cases_get_their_own_figures():
    report = compare("MmWaveUplinkCrowded", episodes=12, verbose=False, num_elements=8)
    served, rule = report["oracle"].feasible[0], report["gradient-rule"]
    assert 0 < served.sum() < 12
    excess = (rule.cost_db - report["oracle"].cost_db)[0, served]
    assert report.summary()[1]["served_cost_gap_db"] == pytest.approx(excess.mean())
    assert report.summary()[1]["served_feasible_share"] == rule.feasible[0, served].mean()
    assert f"On the {served.sum()} cases where the oracle meets every demand" in str(report)
    assert f"misses a demand on {12 - served.sum()} cases" in str(report)


def test_an_agent_that_met_the_test_samples_is_flagged():
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 20).links
    methods = {
        "clean": agent(channel_file=links, split="train"),
        "whole": agent(channel_file=links),
        "reversed": agent(channel_file=links[::-1], split="train"),
        "lost": agent(channel_file="no-such-file.npz"),
    }
    with pytest.warns(UserWarning, match="test samples"):
        report = run(methods, channel_file=links)
    assert [name for name in report if "NOT UNSEEN" in report[name].kind] == list(methods)[1:]
    assert "4 of the 4 test samples" in report["reversed"].notes[0]


def test_a_word_or_a_folder_stands_for_its_agent(tmp_path):
    shipped = ris_agents.pretrained(ID)
    shipped.save(folder := tmp_path / "mine")
    forms = [shipped, "pretrained", str(folder), folder, [folder], Method(folder, episodes=2)]
    report = run({str(place): form for place, form in enumerate(forms)}, episodes=2)
    for place in range(1, len(forms)):
        np.testing.assert_array_equal(report[str(place)].score_db, report["0"].score_db)
    with pytest.raises(ValueError, match=r"Method 'p'.*folder of an agent"):
        run({"p": str(tmp_path / "missing")})
    with pytest.raises(ValueError, match=r"ris_agents\.load"):
        Method([folder])


@pytest.mark.parametrize(
    ("count", "task", "from_file", "beginning"),
    [
        (1, "refine", True, "1 sample of"),
        (2, "refine", True, "2 samples of"),
        (1, "track", True, "1 run of 2 samples of"),
        (1, "refine", False, "1 fresh test instance from"),
        (1, "track", False, "1 fresh test trajectory of 2 steps"),
        (2, "track", False, "2 fresh test trajectories of"),
    ],
)
def test_one_case_is_counted_in_the_singular(count, task, from_file, beginning):
    links = ris_gym.RISAirComp(**SMALL).sample(np.random.default_rng(0), 20).links
    report = run(episodes=count, task=task, horizon=2, channel_file=links if from_file else None)
    assert report.source.startswith(beginning)


def test_a_yardstick_is_never_shown_twice_and_never_displaced():
    assert list(run({"rule": "gradient-rule", "oracle": "oracle"})) == [
        "oracle",
        "rule",
        "random-phases",
    ]
    assert "random-phases (standard)" in run({"random-phases": idle})


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (lambda: ["orcle"], "Method 'orcle'.*Did you mean 'oracle'"),
        (lambda: {"a": Method("oracle", options={"stats": 1})}, "Did you mean 'starts'"),
        (lambda: {"a": Method("oracle", options={"every": 2})}, "option 'every'"),
        (lambda: {"a": Method("gradient-rule", options={"solver": 2})}, "option 'solver'"),
        (lambda: {"a": Method(idle, noise_dbm=-100)}, "noise_dbm.*evaluated or known"),
        (lambda: {"a": Method(idle, csi_error_db=None)}, "csi_error_db.*evaluated or known"),
        (lambda: {"a": Method(idle, task="track")}, "ages"),
        (lambda: {"a": Method(idle, options={"starts": 1})}, "not for policies"),
        (lambda: {"a": Method("oracle", episodes=0)}, "episodes must be"),
        (lambda: {"a": [agent(), agent(control="phases")]}, "same options"),
        (lambda: {"a": []}, "at least one"),
        (lambda: {"a": 3}, "Method 'a'.*got a int"),
        (lambda: {"a": BaselinePolicy(gym.make(ID), "oracle")}, "Name its solver"),
        (lambda: {"a": types.SimpleNamespace(predict=idle, action_space=np.ones(2))}, "shape"),
        (lambda: {"oracle": Method("oracle", control="phases")}, "takes no settings"),
        (lambda: {"a": Method("oracle", normalize=False)}, "normalize is for models"),
        (lambda: {"a": Method(idle, normalize=3)}, "must be a VecNormalize"),
        (lambda: ["lower-bound"], "method of sweep"),
        (lambda: {"oracle": idle}, "belongs to the oracle"),
        (lambda: {"": "oracle"}, "not blank"),
        (lambda: "dc", "methods must be"),
    ],
)
def test_a_mistake_is_refused_before_any_solve(methods, message, monkeypatch):
    monkeypatch.delattr("ris_experiments.comparison.load_cases")
    with pytest.raises(ValueError, match=message):
        run(methods())


def test_spending_too_little_lowers_the_served_gap_in_cost_but_raises_that_in_score():
    def silent(observation):
        return -np.ones(size)

    size = gym.make("ris_gym/MmWaveUplinkCrowded-v0").action_space.shape[0]
    report = compare("MmWaveUplinkCrowded", {"silent": silent}, episodes=24, verbose=False)
    served, row = report["oracle"].feasible[0], report.summary()[1]
    assert not served.all()
    assert row["served_gap_db"] == pytest.approx(report["silent"].gap_db[0, served].mean())
    assert row["served_cost_gap_db"] < 0 < row["served_gap_db"]
    (line,) = (x for x in str(report).split("every demand:")[1].splitlines() if "silent" in x)
    assert float(line.split()[1]) == pytest.approx(row["served_gap_db"], abs=1e-3)


@pytest.mark.parametrize(
    "flaw",
    [
        {"csi_error_db": -20},
        {"csi_error_db": -20, "task": "oneshot", "control": "phases"},
        {"task": "track", "correlation": 0.999, "csi_delay": 1, "horizon": 8},
    ],
)
def test_an_uncertain_uplink_has_a_yardstick_with_a_power_margin(flaw):
    report = compare("MmWaveUplink", episodes=8, verbose=False, **flaw)
    guarded, plain = report["gradient-rule with margin"], report["gradient-rule"]
    assert "margin_db=" in guarded.kind
    assert guarded.gap.mean < plain.gap.mean
    if flaw.get("task") != "track":
        assert guarded.feasible.mean() > 0.8 > 0.5 > plain.feasible.mean()


def test_no_margin_row_without_powers_or_without_errors():
    reports = run(csi_error_db=-20), compare("MmWaveUplink", episodes=2, verbose=False)
    assert not any("margin" in name for report in reports for name in report)


def test_a_files_margin_is_chosen_on_its_validation_samples(monkeypatch):
    system, played = ris_gym.MmWaveUplink(num_elements=4), []

    def spy(draws, make_policy):
        played.extend(draws.samples)
        return play_draws(draws, make_policy)

    monkeypatch.setattr("ris_baselines.running.references.play_draws", spy)
    links = system.sample(np.random.default_rng(0), 20).links
    compare("MmWaveUplink", channel_file=links, csi_error_db=-20, verbose=False)
    assert set(played) == {14, 15}
