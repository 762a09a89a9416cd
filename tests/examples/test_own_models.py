import ast
import importlib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import eigh

import ris_gym
from ris_baselines import solve
from ris_gym.arrays import complex_normal

FOLDER = Path(__file__).parents[2] / "examples"
PACKAGES = ("ris_gym", "ris_baselines", "ris_agents", "ris_experiments")


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    yield importlib.import_module
    gym.registry.pop("my_lab/SecrecyRate-v0", None)


@pytest.mark.parametrize("name", ["secrecy_rate", "group_connected_surface"])
def test_an_example_is_short_uses_public_names_alone_and_derives_no_gradient(name):
    source = (FOLDER / f"{name}.py").read_text("utf-8")
    nodes = list(ast.walk(ast.parse(source)))
    assert len(source.splitlines()) < 70
    assert {node.module for node in nodes if isinstance(node, ast.ImportFrom)} == {"dataclasses"}
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    assert not defined & {"linearize", "pullback"}
    used = [
        (node.value.id, node.attr)
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in PACKAGES
    ]
    assert len(used) > 4
    for package, public in used:
        assert public in importlib.import_module(package).__all__


def test_the_secrecy_oracles_precoder_is_the_generalised_eigenvector(load):
    system = load("secrecy_rate").SecrecyRate(num_elements=4)
    instance = system.sample(np.random.default_rng(0))
    found = solve(system, instance, starts=2)
    forms = [
        np.eye(2) + 10**0.5 * np.outer(channel.conj(), channel)
        for channel in instance.links.combined(found.design.phases)
    ]
    assert 1 / found.cost == pytest.approx(eigh(*forms, eigvals_only=True)[-1], rel=1e-4)


def test_the_secrecy_example_trains_an_agent_and_reports_its_own_figure(load):
    report = load("secrecy_rate").main(steps=1024, episodes=2, num_elements=2)
    assert "Secrecy rate (bit/s/Hz)" in str(report)
    oracle = report["oracle"]
    np.testing.assert_allclose(oracle.merit, -oracle.score_db / (10 * np.log10(2)))
    assert 0 <= report["no-ris"].merit.mean() < oracle.merit.mean()


@pytest.mark.parametrize("size", [1, 2, 4])
def test_connected_groups_reach_the_gain_of_nerini_shen_and_clerckx(load, size):
    surface = load("group_connected_surface").GroupConnected(size=size)
    sizes = {"num_devices": 1, "num_antennas": 1, "num_elements": 8}
    system = ris_gym.Downlink(surface=surface, **sizes, power_dbm=0, noise_dbm=0)
    direct, incident, onward = complex_normal(np.random.default_rng(size), 3, 1, 8)
    instance = system.instance(direct=direct[:, :1], device_ris=incident, ris_ap=onward)
    norms = np.linalg.norm(np.reshape([incident, onward], (2, -1, size)), axis=-1)
    best = (abs(direct[0, 0]) + norms.prod(0).sum()) ** 2
    gain = 2 ** (1 / solve(system, instance).cost) - 1
    assert 10 * np.log10(gain / best) == pytest.approx(0, abs=0.05)


def test_no_action_makes_a_connected_group_amplify(load):
    surface = load("group_connected_surface").GroupConnected(size=4)
    actions = np.random.default_rng(0).uniform(-2, 2, (200, 10)).clip(-1, 1)
    actions[:2] = [[0], [1]]
    matrices = surface.coefficients({"angles": np.pi * actions}).reshape(-1, 4, 4)
    np.testing.assert_allclose(np.linalg.svd(matrices, compute_uv=False), 1, atol=1e-9)


def test_the_surface_example_sweeps_the_size_of_the_groups(load):
    rates = load("group_connected_surface").main((1, 2), draws=2, num_elements=2).summary["merit"]
    assert rates[0] < rates[1]
