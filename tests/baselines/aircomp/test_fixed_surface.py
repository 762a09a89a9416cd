import numpy as np
import pytest

from ris_baselines import general, solve
from ris_gym import AirComp, RISAirComp


@pytest.mark.parametrize("solver", ["random-phases", "no-ris"])
def test_the_beamformer_is_certified_optimal_for_its_fixed_channels(solver):
    system = RISAirComp(num_devices=6, num_antennas=3)
    plain = AirComp(num_devices=6, num_antennas=3, noise_dbm=system.noise_dbm)
    for seed in range(4):
        instance = system.sample(np.random.default_rng(seed))
        found = solve(system, instance, solver)
        phases, links = found.design.phases, instance.links
        fixed = plain.instance(direct=links.direct if phases is None else links.combined(phases))
        assert found.score_db == pytest.approx(solve(plain, fixed, "bnb").score_db, abs=0.01)


def test_among_many_devices_the_race_beats_plain_starts_on_the_same_phases():
    system, gains = RISAirComp(num_devices=200, num_elements=50), []
    for seed in range(6):
        instance = system.sample(np.random.default_rng(seed))
        raced = solve(system, instance, "random-phases")
        plain = general.random_phases(system, instance, np.random.default_rng(0), None).design
        np.testing.assert_array_equal(raced.design.phases, plain.phases)
        gains.append(system.assess(instance, plain).score_db - raced.score_db)
    assert np.mean(gains) > 0.2
