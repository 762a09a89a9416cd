import dataclasses
import itertools

import numpy as np
import pytest

from ris_baselines import descent, grid, solve, solver_names
from ris_baselines.aircomp import element_search
from ris_gym import AirComp, MmWaveUplink, PoweredAirComp, RISAirComp, tree
from ris_gym.arrays import abs_squared, to_db
from ris_gym.envs.registry import configure_id
from support_policies import RIS_IDS, small

# The direct links are weak, so that the choice of phases is worth several dB.
SMALL = {"num_devices": 3, "num_antennas": 3, "direct_exponent": 4.6}


class PlainRISAirComp(RISAirComp):
    """A subclass that overrides the cost keeps no compiled part."""

    def cost(self, instance, design):
        return super().cost(instance, design)


def all_settings(elements, bits):
    return 2 * np.pi / 2**bits * np.array(list(itertools.product(range(2**bits), repeat=elements)))


def certified_optimum(system, instance):
    """Branch and bound on every setting that its weakest channel does not rule out."""
    plain = AirComp(num_devices=3, num_antennas=3, noise_dbm=system.noise_dbm)
    channels = instance.links.combined(all_settings(system.num_elements, system.phase_bits))
    floors = 1 / (system.snr * abs_squared(channels).sum(-1).min(-1))
    best = np.inf
    for index in np.argsort(floors):
        if floors[index] < best:
            best = min(best, solve(plain, plain.instance(direct=channels[index]), "bnb").cost)
    return to_db(best)


def enumerated_optimum(system, instance, tries=1):
    """The best score of all settings, each with its other blocks optimised from `tries` starts."""
    names = list(system.phase_blocks)
    settings = all_settings(system.num_elements * len(names), system.phase_bits).repeat(tries, 0)
    points = descent.starting_points(
        system, instance, np.random.default_rng(0), len(settings), None
    )
    points |= dict(zip(names, np.split(settings, len(names), axis=1), strict=True))
    return descent.scores(system, instance, grid.refit(system, instance, points)).min()


@pytest.mark.parametrize(("elements", "bits"), [(10, 1), (4, 2), (1, 3)])
def test_the_oracle_finds_the_certified_optimum_of_ris_aircomp(elements, bits):
    system = RISAirComp(num_elements=elements, phase_bits=bits, **SMALL)
    for seed in range(3):
        instance = system.sample(np.random.default_rng(seed))
        optimum = certified_optimum(system, instance)
        assert solve(system, instance).score_db == pytest.approx(optimum, abs=0.01)


def test_the_search_in_numpy_finds_the_certified_optimum_too():
    system = PlainRISAirComp(num_elements=10, phase_bits=1, **SMALL)
    instance = system.sample(np.random.default_rng(0))
    optimum = certified_optimum(system, instance)
    assert solve(system, instance).score_db == pytest.approx(optimum, abs=0.01)


@pytest.mark.parametrize(
    ("system", "tries"),
    [
        (PoweredAirComp(num_devices=3, num_antennas=3, num_elements=5, phase_bits=1), 2),
        (MmWaveUplink(num_devices=2, num_antennas=4, num_elements=10, phase_bits=1), 1),
        (MmWaveUplink(num_devices=3, num_antennas=4, num_elements=5, phase_bits=2), 1),
    ],
    ids=["powered", "uplink-1-bit", "uplink-2-bits"],
)
def test_the_oracle_matches_exhaustive_search(system, tries):
    for seed in range(3):
        instance = system.sample(np.random.default_rng(seed))
        assert (
            solve(system, instance).score_db <= enumerated_optimum(system, instance, tries) + 1e-3
        )


def test_the_search_beats_rounding_at_one_bit_and_never_loses_to_it():
    system = RISAirComp(phase_bits=1)
    instances = system.sample(np.random.default_rng(0), 8)
    gains = [
        solve(system, instances[i], "quasi-newton").score_db - solve(system, instances[i]).score_db
        for i in range(8)
    ]
    assert min(gains) > -0.01
    assert np.mean(gains) > 0.1


def test_the_compiled_search_does_as_well_as_the_one_in_numpy():
    system = RISAirComp(num_elements=24, phase_bits=1, direct_exponent=4.2)
    rng = np.random.default_rng(1)
    instance = system.sample(rng)
    points = descent.starting_points(system, instance, rng, 32, None)
    given = tree.copy(points)
    found = [
        descent.scores(system, instance, grid.refit(system, instance, ends)).min()
        for search in (element_search.search, grid.search_in_numpy)
        for ends in [search(system, instance, points, rng)]
    ]
    assert found[0] <= found[1] + 0.01
    assert (
        found[0] < descent.scores(system, instance, grid.refit(system, instance, points)).min() - 1
    )
    np.testing.assert_equal(points, given)


def test_the_oracle_keeps_a_start_that_it_cannot_beat():
    system = RISAirComp(num_devices=30, phase_bits=1)
    instance = system.sample(np.random.default_rng(0))
    thorough = solve(system, instance, starts=16)
    hasty = solve(system, instance, starts=1, max_iterations=1, start=thorough.design)
    assert hasty.score_db <= thorough.score_db + 1e-9


def test_the_search_does_not_depend_on_the_scale_of_the_channels():
    system = RISAirComp(num_elements=16, phase_bits=2)
    instance = system.sample(np.random.default_rng(0))
    louder = dataclasses.replace(system, noise_dbm=system.noise_dbm + 120)
    scaled = louder.instance(
        direct=1e6 * instance.direct, device_ris=instance.device_ris, ris_ap=1e6 * instance.ris_ap
    )
    assert solve(louder, scaled).score_db == pytest.approx(
        solve(system, instance).score_db, abs=1e-3
    )


@pytest.mark.parametrize("env_id", [i for i in RIS_IDS if "Dense" not in i and "Crowded" not in i])
def test_every_solver_returns_phases_on_the_grid(env_id):
    system, _ = configure_id(env_id, **small(env_id), phase_bits=2)
    instance = system.sample(np.random.default_rng(0))
    for solver in sorted(set(solver_names(system)) - {"no-ris"}):
        design = solve(system, instance, solver, max_iterations=2).design
        for name in system.phase_blocks:
            np.testing.assert_allclose(np.exp(4j * getattr(design, name)), 1, err_msg=solver)
