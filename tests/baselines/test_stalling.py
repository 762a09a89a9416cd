"""A solver that has stopped far from a stationary point says so."""

import numpy as np
import pytest

from ris_baselines import Status, solve
from ris_gym import AirComp, MmWaveUplink, PoweredAirComp, RISAirComp, SensorNetwork

CLEAN = SensorNetwork(snr_db=100, observation_snr_db=100)
CROWD = RISAirComp(num_devices=60, num_antennas=8, num_elements=10)
LOOSE = {"rule": "paper", "inner_tolerance": 1e-2}
ONE_SHOT = {"samples": 0, "backend": "interior-point"}


def sample(system):
    return system.sample(np.random.default_rng(0))


@pytest.mark.parametrize(
    ("system", "name", "options"),
    [
        *((CLEAN, name, {}) for name in ("bcd", "bcd-layered", "bcd-proximal", "bcd-two-block")),
        *((CROWD, "sca-mirror-prox", LOOSE | {"surface": s}) for s in ("optimized", "absent")),
        (AirComp(num_devices=30, direct_rician_factor=0), "sdr", ONE_SHOT),
        (PoweredAirComp(num_elements=20), "sdr-epa", ONE_SHOT | {"phase_step": "feasibility"}),
        (MmWaveUplink(), "ccmo", {"fixed_step": 1e-6}),
    ],
)
def test_a_run_that_ends_decibels_short_is_stalled(system, name, options):
    solution = solve(system, sample(system), name, **options)
    assert solution.score_db > solve(system, sample(system), "quasi-newton").score_db + 2
    assert solution.status is Status.STALLED


@pytest.mark.parametrize(
    ("system", "name", "options"),
    [
        (CLEAN, "bcd-approximate", {}),
        (AirComp(), "sdr-sca", {}),
        (MmWaveUplink(), "ccmo", {}),
        # These two are far from the oracle only because of what they hold still.
        (RISAirComp(), "sca-mirror-prox", {"surface": "random"}),
        (PoweredAirComp(num_devices=4, num_antennas=1, num_elements=1), "dc-epa", {}),
    ],
)
def test_a_run_that_solves_its_own_problem_has_converged(system, name, options):
    assert solve(system, sample(system), name, **options).status is Status.CONVERGED
