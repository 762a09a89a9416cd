import itertools
import json
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import support_queue as queue
from ris_baselines import BaselinePolicy, OracleReward, VectorOracleReward
from ris_baselines.queue import bound, oracle, tuning
from ris_baselines.queue.playing import RULES
from ris_baselines.running.evaluation import load_cases, plan_cases
from ris_baselines.running.playing import play_draws
from ris_baselines.running.references import baselines_of
from support_queue import ID, SMALL, make, make_vec, play

NOISE = 10**-11.5
FEW = {"scenario-mpc": {"scenarios": 3}}


def played(name, seed=0, options=None, **changes):
    env = make(**{"control": "rates"} | changes)
    return play(env, BaselinePolicy(env, name, **FEW.get(name, {}) | (options or {})), seed)[0]


def gains_and_arrivals(env, seed):
    gains, arrivals = [], [env.reset(seed=seed)[1]["arrived_nats"]]
    for _ in range(env.unwrapped.horizon):
        gains.append(queue.served_gains(env.unwrapped.instance) / NOISE)
        arrivals.append(env.step(env.action_space.sample())[4]["arrived_nats"])
    return np.array(gains), np.array(arrivals[:-1]) / 5e6


@settings(max_examples=12)
@given(
    users=st.integers(1, 5),
    antennas=st.integers(1, 5),
    deadline=st.integers(1, 5),
    packet=st.sampled_from([1e-6, 2e6, 1e7, 1e18]),
    surface=st.sampled_from(["ideal", "lossy", "star", "star-coupled"]),
    seed=st.integers(0, 10**6),
)
def test_every_baseline_is_finite_at_any_size_and_no_run_is_under_the_bound(
    users, antennas, deadline, packet, surface, seed
):
    sizes = {"num_devices": users, "num_antennas": antennas, "deadline_slots": deadline}
    changes = sizes | {"packet_nats": packet, "horizon": 7, "surface": surface}
    env = make(**changes)
    scores = [play(env, seed=seed)[0][-1]["score_db"]]
    scores += [played(name, seed, **changes)[-1]["score_db"] for name in (*RULES, "oracle")]
    assert np.isfinite(scores).all()
    assert min(scores) >= bound.bound_db(env.unwrapped.task).item() - 1e-6


def test_the_bound_is_the_optimum_of_its_relaxation():
    env = make(num_devices=2, arrival_probability=0.6)
    gains, arrivals = gains_and_arrivals(env, seed=3)
    total = 0
    for gain, arrived in zip(gains.T, arrivals.cumsum(0).T, strict=True):
        rates, scale = cp.Variable(12, nonneg=True), np.median(gain)
        windows = [cp.cumsum(rates) <= arrived, cp.cumsum(rates)[2:] >= arrived[:-2]]
        total += (
            cp.Problem(cp.Minimize((cp.exp(rates) - 1) @ (scale / gain)), windows).solve() / scale
        )
    assert bound.bound_db(env.unwrapped.task).item() == pytest.approx(
        10 * np.log10(10 * total), abs=1e-3
    )


def test_with_one_user_the_oracle_is_the_best_of_all_schedules():
    env = make(num_devices=1, horizon=3, deadline_slots=2, arrival_probability=1.0)
    gains, _ = gains_and_arrivals(env, seed=1)
    schedules = [(a, 12 - a + b, 12 - b) for a, b in itertools.product(range(13), repeat=2)]
    least = (np.expm1(np.array(schedules) / 6) / gains.T).sum(1).min()
    assert oracle.oracle_db(env.unwrapped.task).item() == pytest.approx(10 * np.log10(10 * least))


def test_the_benchmarks_exact_policy_spends_what_it_expects_and_less_than_a_rule():
    program = runpy.run_path(Path(__file__).parents[3] / "benchmarks" / "exact_queue.py")
    exact, one = program["DynamicProgram"](), {"num_devices": 1, "correlation": 0.0}
    envs = make_vec(3000, control="rates", instance_seed=3, horizon=8, **one)
    rival = play(envs, BaselinePolicy(envs, "water-filling"))[0][-1]["cost"]
    envs.reset(seed=0)
    first = envs.task.present
    infos = [envs.step(exact.action(envs))[4] for _ in range(8)]
    waiting, sent = first.waiting // exact.quantum, np.rint(infos[0]["sent_nats"] * 24 / 1e7)
    expected = np.take_along_axis(exact.later(first, waiting, 0)[:, 0], sent.astype(int), 1)
    spent = sum(info["powers_w"] for info in infos[1:])
    assert spent.mean() == pytest.approx(expected.mean(), 0.1)
    assert infos[-1]["cost"].mean() < rival.mean()


@pytest.mark.parametrize("name", [*RULES, "oracle"])
def test_only_the_oracle_sees_the_future(name):
    def first_actions(changed):
        envs = make_vec(6, control="rates")
        policy, (observations, _) = (
            BaselinePolicy(envs, name, **FEW.get(name, {})),
            envs.reset(seed=0),
        )
        world, actions = envs.task.world, []
        if changed:
            world.fading[:, 5:] *= 0.1j
            world.blocked[:, 5:] ^= True
            world.arrivals[:, 5:10] ^= True
        for _ in range(8):
            actions.append(policy.predict(observations)[0])
            observations, *_ = envs.step(actions[-1])
        return np.array(actions)

    before, after = first_actions(False), first_actions(True)
    assert np.array_equal(before[:5], after[:5]) == (name != "oracle")
    assert not np.array_equal(before, after)


def test_at_once_leaves_nothing_and_evenly_keeps_the_slowest_pace():
    steady = {"arrival_probability": 1.0, "horizon": 4}
    sent = [info["sent_nats"][0] / 1e7 for info in played("at-once", **steady)[1:]]
    assert sent == pytest.approx([1, 1, 0, 0])
    sent = [info["sent_nats"][0] / 1e7 for info in played("evenly", **steady)[1:]]
    assert sent == pytest.approx([1 / 3, 5 / 9, 5 / 9, 5 / 9], abs=2e-4)


def test_lyapunov_minimises_drift_plus_penalty():
    changes = {"num_devices": 1, "arrival_probability": 1.0, "blockage_end": 0.0}
    rates, found = np.arange(9) / 4, set()
    for seed in range(6):
        gain = gains_and_arrivals(make(**changes), seed)[0][0, 0]
        first, second, *_ = played("lyapunov", seed, {"log_v": -0.5}, **changes)
        unit = first["cost"] / (0.01 * 3 * 12)
        costs = np.expm1(rates) / gain + unit * (2 - rates) ** 2 / (2 * np.exp(-0.5))
        assert second["sent_nats"][0] / 5e6 == pytest.approx(rates[costs.argmin()])
        found.add(costs.argmin())
    assert len(found) > 2


def test_the_baselines_rank_as_their_knowledge_does_on_the_frozen_suite():
    cases = load_cases(ID, split="validation", count=12)
    assert "frozen" in cases.source
    baselines, gaps = baselines_of(cases), {}
    for name in RULES:
        policy = baselines.policy(name, {"scenarios": 8} if name in FEW else {})
        gaps[name] = (
            play_draws(cases.through(control="rates"), policy).score_db - cases.oracle_db
        ).mean()
    assert 1 < max(gaps["scenario-mpc"], gaps["water-filling"]) < min(gaps["lyapunov"], 3.5)
    assert max(gaps["mpc"], gaps["lyapunov"]) < gaps["evenly"] < gaps["at-once"]
    live = [run.score_db for run in baselines.oracle(cases[:2])]
    np.testing.assert_allclose(live, cases.oracle_db[:2], atol=0.05)


def test_a_batch_changes_no_sampled_future():
    cases = plan_cases(ID, SMALL, "validation", 3).through(control="rates")
    policy = baselines_of(cases).policy("scenario-mpc", FEW["scenario-mpc"])
    together, alone = (play_draws(own, policy).score_db for own in (cases, cases[2:]))
    assert together[2] == pytest.approx(alone[0])


@pytest.mark.parametrize(
    "change", [{"arrival_probability": 0.2}, {"horizon": 8}, {"task": "refine"}]
)
def test_the_frozen_suite_serves_no_other_episodes(change):
    assert "does not apply" in load_cases(ID, change, count=1).source


def test_an_inner_solver_sets_each_slot_s_phases():
    scores = {
        solver: played("at-once", 2, {"inner_solver": solver}, control="all", horizon=5)[-1][
            "score_db"
        ]
        for solver in (None, "ccmo", "random-phases")
    }
    assert scores["ccmo"] == pytest.approx(scores[None], abs=0.3)
    assert scores["random-phases"] > scores["ccmo"] + 0.5
    assert scores[None] == pytest.approx(played("at-once", 2, horizon=5)[-1]["score_db"], abs=1e-4)


@pytest.mark.parametrize(
    ("control", "name", "options", "message"),
    [
        ("prices", "lyapunov", {}, "control='rates' or 'all'"),
        ("rates", "at-once", {"inner_solver": "admm"}, "needs control='all'"),
        ("all", "at-once", {"inner_solver": "adm"}, "Did you mean 'admm'"),
        ("rates", "admm", {}, "Allowed: scenario-mpc"),
        ("rates", "lyapunov", {"v": 1}, "Unknown lyapunov option"),
        ("rates", "mpc", {"traffic": -1}, "traffic must be"),
        ("rates", "mpc", {"grid": 11}, "grid must be"),
        ("rates", "evenly", {"every": 2}, "every=2"),
    ],
)
def test_a_policy_that_cannot_play_is_refused(control, name, options, message):
    with pytest.raises(ValueError, match=message):
        BaselinePolicy(make(control=control), name, **options)


def test_oracle_rewards_add_up_to_minus_the_gap_from_one_solve(monkeypatch):
    best, solves, solve = played("oracle", seed=5)[-1]["score_db"], [], oracle.schedules
    monkeypatch.setattr(oracle, "schedules", lambda task: solves.append(1) or solve(task))
    env, envs = OracleReward(make()), VectorOracleReward(make_vec(1))
    env.reset(seed=5)
    steps = [env.step(np.zeros(3)) for _ in range(12)]
    assert len(solves) == 1
    assert sum(step[1] for step in steps) == pytest.approx(best - steps[-1][4]["score_db"])
    envs.reset(seed=[5])
    assert [envs.step(np.zeros((1, 3)))[1][0] for _ in steps] == [step[1] for step in steps]
    with pytest.raises(ValueError, match="Allowed: oracle"):
        OracleReward(make(), "admm")


def test_the_tuning_command_stores_settings_that_are_no_worse(tmp_path, capsys):
    out = tmp_path / "tuned.json"
    tuning.main(["lyapunov", "--users", "1", "--episodes", "4", "--trials", "4", "--out", str(out)])
    before, _, after = capsys.readouterr().out.split()[1:4]
    stored = json.loads(out.read_text())["settings"]["lyapunov"]["1"]
    cases = plan_cases(ID, {"num_devices": 1}, "validation", 4).through(control="rates")
    again = play_draws(cases, baselines_of(cases).policy("lyapunov", stored)).score_db.mean()
    assert again == pytest.approx(float(after), abs=1e-3)
    assert float(after) < float(before)
