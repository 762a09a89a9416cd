import csv
import json

import gymnasium as gym
import numpy as np
import pytest

import ris_agents
import ris_gym
from ris_baselines import BaselinePolicy, solve
from ris_baselines.registry import solvers_of
from ris_baselines.running.evaluation import plan_cases
from ris_experiments import Report, compare, sweep

ID = "ris_gym/DownlinkSumRate-v0"
SMALL = {"num_devices": 2, "num_antennas": 2, "num_elements": 4, "noise_dbm": -100}


def solved_rates(seeds, solver, **settings):
    env, rates = gym.make(ID, **SMALL | settings).unwrapped, []
    for seed in map(int, seeds):
        env.reset(seed=seed)
        design = solve(env.system, env.instance, solver, seed=seed).design
        rates.append(env.system.assess(env.instance, design).details["rate"])
    return np.array(rates)


def test_a_report_gives_mean_rates_and_their_share_and_keeps_them_in_its_files(tmp_path):
    report = compare(ID, ["no-ris"], episodes=5, out=tmp_path, verbose=False, **SMALL)
    best, bare = (solved_rates(report.seeds, solver) for solver in ("oracle", "no-ris"))
    figures = report.summary()[1]
    assert figures["merit"] == pytest.approx(bare.mean())
    assert figures["merit_share"] == pytest.approx(bare.mean() / best.mean())
    assert figures["merit_margin"] == pytest.approx(2.776 * bare.std(ddof=1) / 5**0.5, rel=1e-3)
    for shown in (str(report), report.to_markdown(), report.to_latex()):
        assert f"{bare.mean():.3f}" in shown
        assert "bit/s/Hz" in shown
        assert "Cost (dB)" not in shown
    assert str(Report.load(tmp_path)) == str(report)
    assert json.loads(report.to_json())["version"] == 2
    with (tmp_path / "runs.csv").open(encoding="utf-8-sig") as file:
        stored = [float(row["merit"]) for row in csv.DictReader(file) if row["method"] == "no-ris"]
    np.testing.assert_allclose(stored, bare)


def test_a_report_without_a_figure_of_merit_has_no_columns_for_one():
    tables = compare("AirComp", episodes=1, verbose=False).tables()
    assert "merit" not in tables["runs.csv"] + tables["summary.csv"]


def test_on_a_moving_channel_the_rate_is_the_plain_mean_over_the_steps():
    moving = {"task": "track", "horizon": 4, "correlation": 0.0, **SMALL}
    report = compare(ID, ["gradient-rule"], episodes=1, verbose=False, **moving)
    env = gym.make(ID, **moving)
    policy, (observation, _) = (
        BaselinePolicy(env, "gradient-rule"),
        env.reset(seed=int(report.seeds[0])),
    )
    played, best = [], []
    for _ in range(4):
        best.append(1 / solve(env.unwrapped.system, env.unwrapped.instance).cost)
        observation, *_, info = env.step(policy.predict(observation)[0])
        played.append(info["rate"])
    assert report["gradient-rule"].merit[0, 0] == pytest.approx(np.mean(played))
    assert report["oracle"].merit[0, 0] == pytest.approx(np.mean(best), rel=1e-4)
    assert np.mean(played) > 1.01 * np.exp(np.log(played).mean())


def test_a_failed_run_counts_with_the_rate_that_it_is_charged(monkeypatch):
    def picky(system, instance, rng, start):
        if instance.direct[0, 0].real < 0:
            raise RuntimeError("no")
        return solve(system, instance).design

    monkeypatch.setitem(solvers_of(ris_gym.Downlink), "picky", picky)
    with pytest.warns(UserWarning, match="have no score"):
        row = compare(ID, ["picky"], episodes=8, verbose=False, **SMALL)["picky"]
    assert 0 < (row.statuses == "failed").sum() < 8
    np.testing.assert_allclose(row.merit, 10 ** (-row.score_db / 10))


def test_a_sweep_gives_mean_rates_and_their_share_after_resuming_too(tmp_path):
    arguments = ID, ["no-ris", "oracle", "lower-bound"], {"power_dbm": [0, 20]}
    first, again = (sweep(*arguments, draws=3, workers=0, out=tmp_path, **SMALL) for _ in range(2))
    assert str(first) == str(again)
    assert "Rate (bit/s/Hz)" in str(first)
    seeds = first.rows["seed"][:3]
    best, bare = (solved_rates(seeds, solver, power_dbm=0) for solver in ("oracle", "no-ris"))
    np.testing.assert_allclose(first.summary["merit"][:2], [bare.mean(), best.mean()])
    np.testing.assert_allclose(first.summary["merit_share"][:2], [bare.mean() / best.mean(), 1])
    assert first.summary["merit_share"][2] > 1
    assert "merit" in (tmp_path / "rows.csv").read_text("utf-8").splitlines()[0]


def test_a_learning_curve_gives_the_rate_and_its_share(tmp_path):
    settings = {"validation_episodes": 3, "hyperparameters": {"num_envs": 2}, "horizon": 2}
    agent = ris_agents.train(ID, algorithm="backprop", steps=8, out=tmp_path, **settings, **SMALL)
    with (tmp_path / "progress.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    seeds = plan_cases(ID, SMALL, "validation", 3).seeds
    idle = np.mean([gym.make(ID, **SMALL).reset(seed=int(seed))[1]["rate"] for seed in seeds])
    assert float(rows[0]["merit"]) == pytest.approx(idle)
    assert float(rows[0]["merit_share"]) == pytest.approx(
        idle / solved_rates(seeds, "oracle").mean()
    )
    assert agent.training["validation"]["merit"] > 0


def test_a_picture_s_text_shows_the_rate():
    env = gym.make(ID, render_mode="ansi", **SMALL)
    info = env.reset(seed=0)[1]
    assert f"rate {info['rate']:.2f} bit/s/Hz" in env.render()


@pytest.mark.parametrize(
    "merit", ["rate", ris_gym.Merit("loss", "", np.sqrt)], ids=["text", "rising"]
)
def test_a_figure_that_is_no_merit_is_refused(merit):
    with pytest.raises(ValueError, match="merit must"):
        ris_gym.check_system(type("Own", (ris_gym.Downlink,), {"merit": merit})(**SMALL))


def test_a_subclass_with_its_own_cost_does_not_call_that_a_rate():
    class Efficiency(ris_gym.Downlink):
        def cost(self, instance, design):
            return super().cost(instance, design) * (1 + (abs(design.precoders) ** 2).sum((-2, -1)))

    assert Efficiency.merit is None
    assert type("Same", (ris_gym.Downlink,), {}).merit is ris_gym.Downlink.merit
