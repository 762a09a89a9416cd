import numpy as np
import pytest

from ris_gym.arrays import abs_squared, to_db
from ris_gym.systems.mmwave_uplink import MmWaveUplink
from support_uplink import crowded, draw

SMALL = {"num_antennas": 4, "num_elements": 10}
RAYLEIGH_MEAN_DB, RAYLEIGH_SPREAD_DB = -10 * np.euler_gamma / np.log(10), 5.57


def gains_db(link):
    return to_db(abs_squared(link).mean(-1))


@pytest.mark.parametrize(("carrier", "intercept_db"), [(28, 61.4), (73, 69.8)])
def test_links_in_sight_follow_the_path_loss_law_and_the_gains(carrier, intercept_db):
    system = MmWaveUplink(**SMALL, carrier_ghz=carrier, blockage_probability=0)
    instances, element_db = draw(system, count=8000), 15 + 19.64 / 2
    for link, metres, antennas_db in [
        (instances.direct[:, 0], np.hypot(40, 40), 19.64),
        (instances.device_ris[:, 1], np.hypot(30, 20), element_db),
        (instances.ris_ap[:, 0], 80, 19.64 + element_db),
    ]:
        expected = antennas_db - intercept_db - 20 * np.log10(metres) + RAYLEIGH_MEAN_DB
        assert gains_db(link).mean() == pytest.approx(expected, abs=0.3)
        assert gains_db(link).std() == pytest.approx(np.hypot(5.8, RAYLEIGH_SPREAD_DB), abs=0.3)


@pytest.mark.parametrize(("carrier", "law"), [(28, (72, 2.92, 8.7)), (73, (82.7, 2.69, 7.7))])
def test_a_blocked_link_is_the_sum_of_three_obstructed_paths(carrier, law):
    instances = draw(MmWaveUplink(**SMALL, carrier_ghz=carrier), count=8000)
    rng = np.random.default_rng(1)
    loss_db = law[0] + 10 * law[1] * np.log10(np.hypot(40, 40)) + rng.normal(0, law[2], (50_000, 3))
    expected = 9.594**2 / 4 * (10 ** (-loss_db / 10)).sum(1) * rng.exponential(size=50_000)
    found = to_db(abs_squared(instances.direct[:, 0, 0]))
    assert found.mean() == pytest.approx(to_db(expected).mean(), abs=0.3)
    assert found.std() == pytest.approx(to_db(expected).std(), abs=0.3)


def test_each_user_is_blocked_with_its_own_probability():
    system = crowded(num_devices=3, blockage_probability=[0, 0.3, 1])
    moduli = np.abs(draw(system, count=2000).direct)
    # A single path has the same modulus at every antenna.
    blocked = np.ptp(moduli, axis=-1) > 1e-9 * moduli.max(-1)
    np.testing.assert_allclose(blocked.mean(0), [0, 0.3, 1], atol=0.03)


def test_ranks_are_the_numbers_of_paths():
    system = MmWaveUplink(num_device_antennas=8, blockage_probability=[0, 1], num_paths=5)
    instance, rank = draw(system), np.linalg.matrix_rank
    assert [rank(instance.ris_ap), *rank(instance.direct), *rank(instance.device_ris)] == [
        1, 1, 5, 1, 1,
    ]  # fmt: skip


def test_the_surface_is_a_grid_of_five_rows():
    row = draw(MmWaveUplink()).device_ris[0]
    grid = row.reshape(5, 8)
    for turns in (grid[1:] / grid[:-1], grid[:, 1:] / grid[:, :-1]):
        np.testing.assert_allclose(turns, turns[0, 0])
    assert not np.allclose(row[1:] / row[:-1], row[1] / row[0])


def test_users_stand_where_listed_or_else_are_all_drawn_from_the_region():
    def places(system):
        return system.positions(draw(system, count=500).origin.slow)["devices"]

    assert (places(MmWaveUplink()) == [[40, 40], [50, -20]]).all()
    drawn = places(MmWaveUplink(num_devices=3, **SMALL))
    np.testing.assert_allclose(
        [drawn.min(0), drawn.max(0)], [[[40, -40]] * 3, [[70, 40]] * 3], atol=1
    )


def test_demands_span_their_range_and_can_be_ordered():
    loose, ordered = (
        draw(MmWaveUplink(**SMALL, ordered_demands=flag), count=500).data_nats
        for flag in (False, True)
    )
    assert (loose.min(), loose.max()) == pytest.approx((5000, 8000), abs=20)
    assert (loose[:, 0] < loose[:, 1]).any()
    np.testing.assert_array_equal(ordered, np.sort(loose)[:, ::-1])


@pytest.mark.parametrize(("blockage", "paths"), [(0, 4), (1, 3)])
def test_eq_2_as_printed_has_a_line_of_sight_and_l_more_paths(blockage, paths):
    """A sum of that many steering vectors makes a Hankel matrix of that rank."""
    settings = {"num_devices": 1, "blockage_probability": blockage}
    printed, plain = (
        MmWaveUplink(**settings, scatter_in_sight=flag).sample(np.random.default_rng(0), 4000)
        for flag in (True, False)
    )
    hankel = np.lib.stride_tricks.sliding_window_view(printed.direct[0, 0], 8)
    assert np.linalg.matrix_rank(hankel, rtol=1e-9) == paths
    levels = [10 * np.log10(np.mean(np.abs(i.direct) ** 2, -1)).mean() for i in (printed, plain)]
    # The line of sight now has 1/(L + 1) of its power, and the scattering fills its deep fades.
    assert levels[0] - levels[1] == pytest.approx(0 if blockage else -5.5, abs=0.6)
