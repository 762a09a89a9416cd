import ast
import importlib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ris_baselines
from ris_gym.arrays import complex_normal

PATH = Path(__file__).parents[2] / "examples" / "downlink_sum_rate.py"
PACKAGES = ("ris_gym", "ris_baselines", "ris_agents", "ris_experiments")


@pytest.fixture(scope="module")
def example():
    """The example's module. Its id is taken out of the registry afterwards."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(PATH.parent)
        module = importlib.reload(importlib.import_module(PATH.stem))
        yield module
    del gym.registry[module.ENV_ID]


def test_it_uses_public_names_alone():
    nodes = list(ast.walk(ast.parse(PATH.read_text(encoding="utf-8"))))
    assert {node.module for node in nodes if isinstance(node, ast.ImportFrom)} == {"dataclasses"}
    used = [
        (node.value.id, node.attr)
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in PACKAGES
    ]
    assert len(used) > 10
    for package, name in used:
        assert name in importlib.import_module(package).__all__


def test_its_cost_is_one_over_the_sum_rate_of_simulated_symbols(example):
    system, rng = example.DownlinkSumRate(), np.random.default_rng(0)
    instance = system.sample(rng)
    design = ris_baselines.solve(system, instance, "wmmse", max_iterations=2).design
    channels = (
        instance.direct + (instance.device_ris * np.exp(1j * design.phases)) @ instance.ris_ap.T
    )
    symbols = complex_normal(rng, 4, 100_000)
    received = channels @ design.precoders.T @ symbols + complex_normal(rng, 4, 100_000)
    correlations = [abs(np.corrcoef(r, s)[0, 1]) for r, s in zip(received, symbols, strict=True)]
    rate = -np.log2(1 - np.square(correlations)).sum()
    assert 1 / system.cost(instance, design) == pytest.approx(rate, rel=0.01)


def test_wmmse_descends_to_a_point_that_quasi_newton_cannot_improve(example):
    system = example.DownlinkSumRate()
    instance = system.sample(np.random.default_rng(0))
    found = ris_baselines.solve(system, instance, "wmmse")
    assert found.status == "converged"
    assert (np.diff(found.history["cost"]) <= 1e-12).all()
    polished = ris_baselines.solve(system, instance, "quasi-newton", start=found.design, starts=1)
    assert found.cost == pytest.approx(polished.cost, rel=1e-3)


def test_precoders_outside_their_ball_are_a_violation(example):
    system = example.DownlinkSumRate()
    design = system.design(system.template, phases=np.zeros(16), precoders=np.eye(4))
    assert system.violation(system.template, design) == pytest.approx(3)


def test_it_trains_an_agent_and_compares_it(example):
    report = example.main(steps=4096, episodes=3, num_devices=2, num_antennas=2, num_elements=4)
    assert report["quasi-newton"].gap.mean == pytest.approx(0, abs=0.01)
    assert report["WMMSE"].gap.mean < report["PPO"].gap.mean < 20
