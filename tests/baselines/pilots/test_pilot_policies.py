"""The baselines as policies: their order, what they may know, and their options."""

import functools
import subprocess
import sys

import numpy as np
import pytest

import ris_experiments
from ris_baselines import BaselinePolicy, solve
from ris_baselines.pilots import fitting
from ris_baselines.pilots.policies import baselines
from ris_baselines.pilots.prior import Prior
from ris_baselines.running import evaluation
from ris_gym import tree
from support_pilots import ID, OWN_ID, STRONG, UPLINK, Halves, make, play, twin

WORDS = ["random-phases", "statistical", "least-squares", "lmmse", "bayes"]
QUICK = {
    "bayes": {"draws": 16, "starts": 4, "finalists": 1, "max_iterations": 30, "probe_steps": 10}
    | {"probe_starts": 1}
}


def played(env, word, seed=0, reset=None, **options):
    policy = BaselinePolicy(env, word, **QUICK.get(word, {}) | options)
    actions, returned = play(env, lambda observation: policy.predict(observation)[0], seed, reset)
    return np.array(actions), returned[-1][4]["score_db"]


@pytest.mark.parametrize(
    "settings",
    [
        {"num_elements": 16},
        {"num_elements": 16, "phase_bits": 1, "action": "discrete"},
        {"surface": Halves()},
        {"control": "all"},
        {"env_id": UPLINK, "pilot_power_dbm": 70, "ap_position": (70, 0), "reflection_gain_db": 40},
        {"env_id": OWN_ID},
        {"env_id": OWN_ID, "control": "all"},
    ],
    ids=str,
)
def test_every_baseline_that_listens_beats_random_phases(settings):
    env = make(16, **settings)
    scores = {word: played(env, word)[1].mean() for word in baselines(env.task.sounding)}
    random, blind = scores.pop("random-phases"), scores.pop("statistical")
    assert max(scores.values()) < random - 0.3
    assert scores["bayes"] < blind - 0.3, scores


def test_without_noise_and_with_n_plus_one_slots_lmmse_matches_its_solver_on_the_truth():
    env = make(4, pilot_slots=7, pilot_noise_dbm=-300)
    for solver, options in [("oracle", {}), ("quasi-newton", {"starts": 2})]:
        scores = played(env, "lmmse", inner_solver=solver, **options)[1]
        known = [solve(env.system, env.instance[i], solver, **options).score_db for i in range(4)]
        np.testing.assert_allclose(scores, known, atol=0.01)
    assert (played(env, "lmmse", inner_solver="random-phases")[1] > scores + 0.5).all()


@pytest.mark.parametrize(
    ("word", "settings"),
    [(word, {"num_elements": 24, "control": c}) for word in WORDS for c in ("phases", "all")]
    + [(word, {"env_id": UPLINK, "num_elements": 20}) for word in ("bayes", "sparse-recovery")],
)
def test_channels_that_give_the_same_pilots_get_the_same_actions(word, settings):
    env = make(**settings)
    actions, score = played(env, word)
    turns = np.exp(1j * np.pi * actions[:4, : settings["num_elements"]].astype(float))
    other = twin(env.unwrapped.instance, turns, np.random.default_rng(0))
    same_actions, other_score = played(env, word, reset={"instance": other})
    assert np.array_equal(actions, same_actions)
    # The first three end on a pattern within the span of those probed, where the two agree.
    assert word in WORDS[:3] or abs(score - other_score) > 1e-3


@pytest.mark.parametrize("word", WORDS)
def test_an_episode_s_actions_do_not_depend_on_its_batch(word):
    together = played(make(3), word, seed=[7, 8, 9])[0]
    np.testing.assert_allclose(played(make(), word, seed=8)[0], together[:, 1], atol=1e-4)


def test_each_option_of_bayes_and_of_lmmse_changes_its_actions():
    env = make(2)
    changes = {"fixed_slots": 1, "probing": "variance", "probe_draws": 5, "probe_steps": 3}
    changes |= {"probe_starts": 3, "draws": 5, "starts": 16, "finalists": 4, "max_iterations": 5}
    usual = played(env, "bayes")[0]
    for name, value in (changes | {"components": 20, "seed": 1}).items():
        policy = BaselinePolicy(env, "bayes", **QUICK["bayes"] | {name: value})
        assert not np.array_equal(play(env, lambda o, p=policy: p.predict(o)[0])[0], usual), name
    first = functools.partial(played, env, "lmmse")
    assert not np.array_equal(first(patterns="least-error")[0][0], first()[0][0])


def test_a_probe_of_largest_variance_depends_on_the_pilots():
    actions = played(make(2), "bayes", probing="variance")[0]
    last_fixed, probe = actions[2:4]
    assert np.array_equal(*last_fixed)
    assert not np.allclose(*probe, atol=0.01)


@pytest.mark.parametrize(
    ("word", "options", "said"),
    [
        ("oracle", {}, "plays behind lmmse"),
        ("gradient-rule", {}, "baseline for task='pilots'"),
        ("sparse-recovery", {}, "baseline for task='pilots'"),
        ("bayes", {"drawz": 3}, "Did you mean 'draws'"),
        ("bayes", {"draws": 0}, "draws must be"),
        ("bayes", {"fixed_slots": 5}, "fixed_slots=5 is more than pilot_slots=4"),
        ("bayes", {"probing": "variance", "probe_draws": 1}, "one has no variance"),
        ("bayes", {"probing": "variance", "probe_starts": 4}, "only to probing='design'"),
        ("lmmse", {"inner_solver": "nothing"}, "solver 'nothing'"),
        ("lmmse", {"inner_solver": "no-ris"}, "no action takes the surface away"),
        ("lmmse", {"tolerance": 1}, "oracle option 'tolerance'"),
        ("statistical", {"every": 2}, "every=2 does not apply"),
    ],
)
def test_a_wrong_name_or_option_is_refused(word, options, said):
    with pytest.raises(ValueError, match=said):
        BaselinePolicy(make(), word, **options)


def test_a_surface_beyond_the_prior_s_limit_is_refused():
    with pytest.raises(ValueError, match="at most 1,024 coefficients"):
        BaselinePolicy(make(num_elements=1025), "lmmse")


def test_a_prior_is_fitted_once_whatever_the_pilots_power(monkeypatch):
    BaselinePolicy(make(), "bayes"), BaselinePolicy(make(), "lmmse")
    monkeypatch.delattr(fitting, "batches")
    BaselinePolicy(make(3, pilot_power_dbm=5), "bayes"), BaselinePolicy(make(3), "lmmse")


def test_on_a_file_the_prior_and_the_scale_come_from_the_training_split_alone():
    system = make().unwrapped.system
    links, others = (system.sample(np.random.default_rng(seed), 100).links for seed in (0, 1))
    louder = tree.map_arrays(lambda array: 3 * array, others)

    def known(first, rest):
        env = make(4, channel_file=tree.concatenate([first[:70], rest[70:]]), split="test")
        prior = Prior(env.task.sounding)
        fits = (
            fitting.fit_mixture(prior.sounding, prior.modes(), 50),
            fitting.fit_gaussian(prior.sounding, prior.modes()),
        )
        assert played(env, "bayes")[1].mean() < played(env, "random-phases")[1].mean()
        return np.concatenate(
            [np.ravel(a) for a in tree.named_arrays((fits, prior.sounding.gain)).values()]
        )

    usual = known(links, links)
    assert np.array_equal(usual, known(links, louder))
    assert not np.array_equal(usual, known(louder, links))


def test_compare_and_sweep_run_them_and_refuse_what_needs_the_channel():
    report = ris_experiments.compare(ID, {}, episodes=4, **STRONG)
    assert {row["method"] for row in report.summary()} == {"oracle", *WORDS}
    assert "4 slots of pilots at 27 dBm" in report.to_markdown()
    fixed = {k: v for k, v in STRONG.items() if k != "pilot_slots"} | {"pilot_noise_dbm": -300}
    swept = ris_experiments.sweep(
        ID, ["lmmse", "oracle"], {"pilot_slots": [2, 7]}, draws=4, workers=0, **fixed
    )
    few, enough = swept.summary.query("method == 'lmmse'")["gap_db"]
    assert abs(enough) < 0.01 < few
    for method in ("sdr", "gradient-rule", ris_experiments.Designer(lambda system, batch: {})):
        with pytest.raises(ValueError, match="task='pilots'"):
            ris_experiments.compare(ID, {"cheat": method}, episodes=2, **STRONG)


def test_on_the_frozen_suite_the_estimators_meet_their_targets():
    for word, count, target in [("lmmse", 100, 2.85), ("bayes", 8, 0.92)]:
        policy = functools.partial(BaselinePolicy, solver=word)
        assert (
            evaluation.play(evaluation.load_cases(ID, count=count), {}, policy).gap_db.mean()
            < target
        )


def test_they_run_without_torch():
    script = f"""
import sys, gymnasium as gym, ris_baselines
env = gym.make({ID!r}, **{STRONG!r})
policy, (observation, _) = ris_baselines.BaselinePolicy(env, "bayes", components=9), env.reset()
for _ in range(4):
    observation, *_ = env.step(policy.predict(observation)[0])
policy.predict(observation)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
