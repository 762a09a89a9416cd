import dataclasses

import numpy as np
import pytest

from ris_gym import AirComp, RISAirComp
from ris_gym.arrays import complex_normal
from ris_gym.channels import estimation
from support_aircomp import SMALL, SMALL_RIS, draw, random_design


def simulated_mse(system, instance, design, rng, count=200_000):
    """Send QPSK symbols along each path, add noise at the antennas, and estimate the sum."""
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=(count, system.num_devices)))
    sent = symbols * design.transmit_scalars
    received = sent @ instance.direct
    if design.phases is not None:
        received += ((sent @ instance.device_ris) * np.exp(1j * design.phases)) @ instance.ris_ap.T
    received += 10 ** (system.noise_dbm / 20 - 1.5) * complex_normal(rng, *received.shape)
    estimate = received @ design.beamformer.conj() / np.sqrt(design.denoising_factor)
    return np.mean(np.abs(estimate - symbols.sum(1)) ** 2)


@pytest.mark.parametrize("error_db", [None, -10])
@pytest.mark.parametrize("devices", [1, 4])
@pytest.mark.parametrize("base", [SMALL, SMALL_RIS], ids=["AirComp", "RISAirComp"])
def test_the_cost_is_the_mse_of_simulated_symbols(base, devices, error_db):
    system = dataclasses.replace(base, num_devices=devices, power_dbm=23)
    rng, truth = np.random.default_rng(1), draw(system)
    known = truth
    if error_db is not None:
        noise = complex_normal(rng, estimation.count_entries(truth.links))
        known = truth.map_links(lambda links: estimation.with_error(links, error_db, noise))
    design = random_design(system, known, rng)
    expected = simulated_mse(system, truth, design, rng)
    assert system.cost(truth, design) == pytest.approx(expected, rel=0.015)


def test_the_design_and_its_cost_match_a_calculation_by_hand():
    system = RISAirComp(num_devices=2, num_antennas=2, num_elements=1, power_dbm=40, noise_dbm=20)
    instance = system.instance(direct=[[1, 0], [0, 1j]], device_ris=[[1], [2]], ris_ap=[[1], [0]])
    design = system.design(instance, beamformer=[1, 1j], phases=[np.pi / 2])
    # h = (1 + j, 0) and (2j, j), so mᴴh = 1 + j and 1 + 2j. P = 10 W, σ² = 0.1 W and ‖m‖² = 2.
    assert design.denoising_factor == pytest.approx(20)
    assert design.transmit_scalars == pytest.approx(np.sqrt(20) / np.array([1 + 1j, 1 + 2j]))
    assert system.cost(instance, design) == pytest.approx(0.1 * 2 / 20)


def test_the_weakest_device_sends_at_full_power_and_more_is_a_violation():
    instance = draw(SMALL_RIS)
    design = random_design(SMALL_RIS, instance, np.random.default_rng(0))
    assert np.abs(design.transmit_scalars).max() ** 2 == pytest.approx(1.0)
    assert SMALL_RIS.violation(instance, design) == 0
    louder = dataclasses.replace(design, transmit_scalars=1.1 * design.transmit_scalars)
    assert SMALL_RIS.violation(instance, louder) == pytest.approx(0.21)


@pytest.mark.parametrize("system", [SMALL, SMALL_RIS], ids=["AirComp", "RISAirComp"])
def test_gradients_match_finite_differences_and_the_largest_term_is_the_cost(system):
    rng, instance = np.random.default_rng(2), draw(system)
    point = system.start(complex_normal(rng, system.num_coordinates))
    found = system.linearize(instance, point)
    cost = system.cost(instance, system.complete(instance, point))
    assert np.exp(found.log_terms.max()) == pytest.approx(cost)
    for name, value in point.items():
        move = complex_normal(rng, len(value))
        change = move
        if name == "phases":
            move, change = move.real, 1j * np.exp(1j * value) * move.real
        ahead, behind = (
            system.linearize(instance, point | {name: value + h * move}).log_terms
            for h in (1e-6, -1e-6)
        )
        slopes = (found.gradients[name].conj() @ change).real
        assert slopes == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("system", "link", "distance", "exponent", "sight_share"),
    [
        (AirComp(device_radius=0), "direct", np.sqrt(120**2 + 20**2 + 20**2), 3.0, 0.75),
        (RISAirComp(device_radius=0), "direct", np.sqrt(100**2 + 20**2 + 20**2), 3.8, 0.0),
        (RISAirComp(device_radius=0), "device_ris", np.sqrt(20**2 + 20**2), 2.5, 0.75),
        (RISAirComp(device_radius=0), "ris_ap", 100.0, 2.2, 0.75),
    ],
)
def test_links_have_the_papers_path_loss_and_rician_factor(
    system, link, distance, exponent, sight_share
):
    draws = getattr(system.sample(np.random.default_rng(3), 1000), link)
    draws = draws / np.sqrt(1e-3 * distance**-exponent)
    assert np.mean(np.abs(draws) ** 2) == pytest.approx(1, rel=0.02)
    assert np.mean(np.abs(draws.mean(0)) ** 2) == pytest.approx(sight_share, abs=0.01)


def test_lines_of_sight_follow_the_geometry():
    system = RISAirComp(device_radius=0, direct_rician_factor=1e12, ris_rician_factor=1e12)
    instance = draw(system)
    steps = np.angle(instance.direct[0, 1:] / instance.direct[0, :-1])
    assert steps == pytest.approx(np.pi * 20 / np.sqrt(10800), abs=1e-4)
    # The devices are straight ahead of the 8 × 5 surface and 45° below it.
    grid = instance.device_ris[0].reshape(8, 5)
    assert np.angle(grid[1:] / grid[:-1]) == pytest.approx(0, abs=1e-4)
    assert np.angle(grid[:, 1:] / grid[:, :-1]) == pytest.approx(-np.pi / np.sqrt(2), abs=1e-4)


def test_devices_are_uniform_in_their_disc():
    system = AirComp()
    slow = system.sample(np.random.default_rng(4), 1000).origin.slow
    offsets = system.positions(slow)["devices"].reshape(-1, 3) - (120, 20, 0)
    areas = (offsets**2).sum(1) / 20**2
    assert np.quantile(areas, [0.25, 0.5, 1]) == pytest.approx([0.25, 0.5, 1], abs=0.02)
    assert offsets.mean(0) == pytest.approx(0, abs=0.4)


def test_a_device_that_the_beamformer_cannot_hear_gives_the_stated_finite_cost():
    system = AirComp(num_devices=2, num_antennas=2)
    instance = system.instance(direct=np.eye(2))
    design = system.design(instance, beamformer=[1, 0])
    assert system.cost(instance, design) == pytest.approx(1e30)
    assert system.violation(instance, design) == 0


def test_a_device_without_any_channel_is_refused_by_number():
    arrays = {name: getattr(draw(SMALL_RIS), name) for name in ("direct", "device_ris", "ris_ap")}
    arrays["direct"][2] = arrays["device_ris"][2] = 0
    with pytest.raises(ValueError, match="Device 2 has no channel"):
        SMALL_RIS.instance(**arrays)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"direct": np.ones((3, 5))}, r"direct must have shape \(5, 3\)"),
        ({"direct": np.full((5, 3), np.nan)}, "direct must be finite"),
        ({"direct": "text"}, "direct must be an array"),
        ({"drect": np.ones((5, 3))}, "Did you mean 'direct'"),
        ({}, "Missing array 'direct'"),
    ],
)
def test_bad_arrays_are_refused_by_name(arrays, message):
    with pytest.raises(ValueError, match=message):
        SMALL.instance(**arrays)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"beamformer": np.zeros(3), "phases": np.zeros(6)}, "beamformer must not be zero"),
        ({"beamformer": np.ones(3), "phases": np.ones(6) * 1j}, "phases must be an array of real"),
        ({"beamformer": np.ones(3), "phases": np.zeros(5)}, r"phases must have shape \(6,\)"),
        ({"beamformer": np.ones(3)}, "Missing design field 'phases'"),
    ],
)
def test_bad_design_fields_are_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=message):
        SMALL_RIS.design(draw(SMALL_RIS), **fields)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"num_devices": 0}, "num_devices must be a whole number from 1"),
        ({"num_elements": 2.5}, "num_elements must be a whole number"),
        ({"noise_dbm": np.nan}, "noise_dbm must be a finite number"),
        ({"ris_position": (1, 2)}, "ris_position must be a list of 3"),
        ({"num_antenas": 4}, "Did you mean 'num_antennas'"),
        ({"num_devices": 4096, "num_elements": 16384}, "the limit is"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    with pytest.raises(ValueError, match=message):
        RISAirComp(**parameters)


def test_independent_lines_of_sight_are_uniform_over_a_half_circle():
    system = AirComp(sight_angles="independent", direct_rician_factor=1e6, num_antennas=2)
    direct = system.sample(np.random.default_rng(0), 500).direct
    angles = np.arccos(np.angle(direct[..., 1] / direct[..., 0]) / np.pi)
    np.testing.assert_allclose(
        np.quantile(angles, [0.25, 0.5, 0.75]) / np.pi, [0.25, 0.5, 0.75], atol=0.02
    )
    assert abs(np.corrcoef(angles[:, 0], angles[:, 1])[0, 1]) < 0.1
    assert abs(np.corrcoef(angles.ravel(), np.abs(direct[..., 0]).ravel())[0, 1]) < 0.05
