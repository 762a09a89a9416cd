"""The estimators and their gradients, against dense linear algebra and finite differences."""

import numpy as np
import pytest

from ris_baselines.pilots import costs, linear
from ris_baselines.pilots.bayes import belief_of
from ris_baselines.pilots.mixture import Mixture, Posterior
from ris_baselines.pilots.prior import Prior
from ris_gym import tree
from ris_gym.arrays import complex_normal
from ris_gym.tasks.pilots.sounding import demands_of
from support_envs import random_actions
from support_pilots import OWN_ID, UPLINK, Halves, make


def heard_in(env, actions=None):
    env.reset(seed=1)
    for action in actions or random_actions(env, env.options.pilot_slots):
        observations, *_ = env.step(action)
    return env.task.sounding.read(observations)


def toy_mixture(rng, components):
    basis = np.linalg.qr(complex_normal(rng, 2, 2))[0]
    strong, weak, weights = rng.uniform(0.1, 0.5, (3, components))
    means = complex_normal(rng, components, 5) / 3
    return Mixture(basis, means, strong, weak, np.log(weights)[None], np.array(0.7))


def dense_posterior(mixture, component, probes, pilots, noise):
    """One device's log evidence, and each mode's mean and covariance of [direct, row]."""
    evidence, moments = mixture.log_weights[0, component], []
    for mode, received in enumerate((pilots @ mixture.basis.conj()).T):
        variance = (mixture.weak, mixture.strong)[mode][component]
        mean, prior = np.append(0, mode * mixture.means[component]), np.diag([0.7, *[variance] * 5])
        total = probes @ prior @ probes.conj().T + noise * np.eye(len(probes))
        gain, miss = prior @ probes.conj().T @ np.linalg.inv(total), received - probes @ mean
        evidence -= (miss.conj() @ np.linalg.solve(total, miss)).real + np.linalg.slogdet(total)[1]
        moments.append((mean + gain @ miss, prior - gain @ probes @ prior))
    return evidence, moments


def test_the_mixture_s_posterior_is_that_of_dense_gaussian_conditioning():
    rng = np.random.default_rng(0)
    mixture, turns, pilots = (
        toy_mixture(rng, 3),
        complex_normal(rng, 3, 5),
        complex_normal(rng, 3, 2),
    )
    asked, probes = complex_normal(rng, 5), np.column_stack([np.ones(3), turns])
    lifted = np.append(1, asked)
    dense = [dense_posterior(mixture, j, probes, pilots, 0.2) for j in range(3)]
    chances = np.exp([evidence for evidence, _ in dense])
    chances /= chances.sum()
    means = np.array([[lifted @ mean for mean, _ in moments] for _, moments in dense])
    spreads = [[(lifted @ own @ lifted.conj()).real for _, own in moments] for _, moments in dense]

    posterior = Posterior(mixture, turns[None], pilots[None, :, None], 0.2)
    np.testing.assert_allclose(posterior.probabilities[0, 0], chances, rtol=1e-9)
    draws = posterior.draws(4000, rng)(asked[None, None])[0][0, 0, :, 0] @ mixture.basis.conj()
    np.testing.assert_allclose(draws.mean(0), chances @ means, atol=0.03)
    variances = chances @ (spreads + abs(means - chances @ means) ** 2)
    np.testing.assert_allclose(draws.var(0), variances, rtol=0.08)

    mixture = toy_mixture(rng, 1)
    expected = [lifted @ mean for mean, _ in dense_posterior(mixture, 0, probes, pilots, 0.2)[1]]
    mean = Posterior(mixture, turns[None], pilots[None, :, None], 0.2).mean()
    np.testing.assert_allclose(
        mean.scenarios(asked[None, None])[0].ravel(), mixture.basis @ expected
    )


@pytest.mark.parametrize("settings", [{"num_antennas": 1}, {"env_id": UPLINK}])
def test_a_gradient_by_the_drawn_channels_is_pulled_back_to_the_coefficients(settings):
    env, rng = make(2, **settings), np.random.default_rng(0)
    posterior = belief_of(Prior(env.task.sounding)).posterior(heard_in(env))
    for scenarios in (posterior.draws(5, rng), posterior.summary()):
        at, step = complex_normal(rng, 2, 2, 3, env.system.num_elements)
        channels, pullback = scenarios(at)
        weights = complex_normal(rng, *channels.shape)
        change = scenarios(at + 0.01 * step)[0] - scenarios(at - 0.01 * step)[0]
        expected = np.vdot(weights, change).real / 0.02
        assert np.vdot(pullback(weights), step).real == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(
    ("settings", "closed_form"),
    [
        ({}, costs.AirCompCost),
        ({"surface": Halves()}, costs.AirCompCost),
        ({"env_id": UPLINK}, costs.UplinkCost),
        ({"env_id": UPLINK, "data_range_nats": (1e7, 2e7)}, costs.ChannelCost),
        ({"env_id": OWN_ID}, costs.ChannelCost),
    ],
)
def test_a_cost_of_the_channels_is_the_system_s_and_has_its_gradient(settings, closed_form):
    sounding, rng = make(**settings).unwrapped.task.sounding, np.random.default_rng(0)
    system, truth = sounding.system, sounding.sample(rng, 3)
    point = system.start(complex_normal(rng, 3, system.num_coordinates))
    channels = sounding.reflector.cascade(truth.links, point).channels() / sounding.gain**0.5
    expected = system.linearize(truth, point)
    assert type(costs.channel_cost(sounding)) is closed_form
    for cost in (closed_form(sounding), costs.ChannelCost(sounding)):
        others, demands = {name: point[name] for name in cost.blocks}, demands_of(truth)
        log_terms, pullback = cost.linearize(demands, channels, others)
        np.testing.assert_allclose(log_terms, expected.log_terms, atol=5e-3)
        weights, step = (
            rng.random(log_terms.shape),
            1e-6 * channels * complex_normal(rng, *channels.shape),
        )
        by_channels, by_blocks = pullback(weights)
        change = (weights * (cost.linearize(demands, channels + step, others)[0] - log_terms)).sum()
        assert np.vdot(by_channels, step).real == pytest.approx(change, rel=1e-3)
        for name, gradient in by_blocks.items():
            pooled = np.einsum("bt,bt...->b...", weights, expected.gradients[name])
            np.testing.assert_allclose(gradient, pooled, atol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"surface": Halves(), "pilot_slots": 13}])
def test_without_noise_one_slot_more_than_there_are_coefficients_recovers_the_cascade(settings):
    env = make(3, **{"pilot_slots": 7, "pilot_noise_dbm": -300} | settings)
    prior = Prior(env.task.sounding)
    paths = linear.estimate_paths(prior, heard_in(env))
    truth = prior.reflector.paths(env.unwrapped.instance.links)
    factored = prior.reflector.paths(linear.nearest_links(prior, paths))
    for found in (paths, factored):
        np.testing.assert_allclose(found, truth, atol=1e-4 * abs(truth).max())


def test_designed_patterns_estimate_better_than_those_that_they_start_from():
    env = make(300, num_elements=16, pilot_power_dbm=-5)
    prior, sounding = Prior(env.task.sounding), env.task.sounding

    def errors(patterns):
        received = heard_in(env, [sounding.action(tree.take(patterns, t), 300) for t in range(4)])
        truth = prior.reflector.paths(env.unwrapped.instance.links)[..., 1:]
        rows = belief_of(prior, 320).posterior(received).mean().rows[:, :3] * sounding.gain**0.5
        strongest = prior.modes()[:, -1].conj() @ truth
        missed = (abs(rows - strongest) ** 2).sum(-1) / (abs(strongest) ** 2).sum(-1)
        return (
            abs(linear.estimate_paths(prior, received)[..., 1:] - truth) ** 2
        ).sum(), missed.mean()

    grouped = errors(prior.grouped(4))
    assert errors(prior.least_error(4))[0] < 0.95 * grouped[0]
    assert errors(prior.locating(4))[1] < 0.95 * grouped[1]
