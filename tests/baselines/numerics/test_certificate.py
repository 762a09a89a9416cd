import cvxpy as cp
import numpy as np
import pytest

from ris_baselines.numerics import certificate
from ris_baselines.numerics.certificate import gain_bound, gain_multipliers
from ris_gym import Links
from ris_gym.arrays import complex_normal


def weighted_gain_bound(links, costs):
    """By Cauchy–Schwarz, Σ c_k/g_k · Σ λ_k g_k ≥ (Σ √(c_k λ_k))²."""
    return np.sqrt(costs * gain_multipliers(links, np.sqrt(costs), 0.5)).sum() ** 2


def random_links(k, m, n, seed=0):
    rng = np.random.default_rng(seed)
    return Links(
        *(complex_normal(rng, *shape) for shape in [(k, m), (k, n), (m, n)][: 3 if n else 1])
    )


def relaxed_gains(links):
    """The gains and constraints of the relaxation that the certificate is the dual of."""
    m, n = links.num_antennas, links.num_elements
    lifted = cp.Variable((m + n, m + n), hermitian=True)
    constraints = [lifted >> 0, cp.real(cp.trace(lifted[:m, :m])) == 1]
    for i in range(n):
        column = links.ris_ap[:, i]
        constraints.append(
            cp.real(lifted[m + i, m + i] - column.conj() @ lifted[:m, :m] @ column) == 0
        )
    rows = np.hstack([links.direct, links.device_ris]) if n else links.direct
    return cp.hstack([cp.real(row.conj() @ lifted @ row) for row in rows]), constraints


@pytest.mark.parametrize("sizes", [(5, 3, 4), (1, 2, 3), (6, 3, 0)])
def test_both_bounds_are_the_values_of_the_semidefinite_relaxation(sizes):
    links, costs = random_links(*sizes), np.arange(1.0, sizes[0] + 1)
    gains, constraints = relaxed_gains(links)
    largest = cp.Problem(cp.Maximize(cp.min(gains)), constraints).solve("SCS", eps=1e-8)
    cheapest = cp.Problem(cp.Minimize(costs @ cp.inv_pos(gains)), constraints).solve(
        "SCS", eps=1e-8
    )
    assert 1 - 1e-6 < gain_bound(links) / largest < 1 + 1e-4
    assert 1 - 1e-4 < weighted_gain_bound(links, costs) / cheapest < 1 + 1e-6


@pytest.mark.parametrize("sabotage", ["search", "size"])
def test_a_wrong_or_skipped_search_only_loosens_the_bound(monkeypatch, sabotage):
    links = random_links(5, 3, 4)
    tight = gain_bound(links)
    if sabotage == "search":
        monkeypatch.setattr(certificate._Program, "search", lambda self: np.full(9, 100.0))
    else:
        monkeypatch.setattr(certificate, "MAX_SIZE", 0)
    assert tight < gain_bound(links) < np.inf


def test_a_device_without_a_channel_has_no_gain():
    links = Links(np.array([[1.0, 2.0], [0.0, 0.0]]))
    assert gain_bound(links) == 0
