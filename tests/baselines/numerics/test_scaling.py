import numpy as np
import pytest

from ris_baselines.numerics.scaling import exactly_normalized, normalized
from ris_gym import Links, tree
from support_aircomp import SMALL, SMALL_RIS, draw


@pytest.mark.parametrize(("method", "error"), [(normalized, 1e-6), (exactly_normalized, 1e-13)])
@pytest.mark.parametrize("system", [SMALL, SMALL_RIS], ids=["AirComp", "RISAirComp"])
def test_the_combined_channel_has_unit_power_and_the_scale_restores_it(system, method, error):
    links = draw(system).links
    scaled, scale = method(links)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2000, 6)) if links.has_ris else None
    assert np.mean(np.abs(scaled.combined(phases)) ** 2) == pytest.approx(1, rel=0.02)
    assert np.abs(scaled.combined(phases) - links.combined(phases) / scale).max() < error


def test_rescaled_links_come_out_bit_for_bit_the_same():
    links = draw(SMALL_RIS).links
    other = Links(links.direct * 3e-7, links.device_ris * 1e200, links.ris_ap * 3e-207)
    first, second = (tree.named_arrays(normalized(each)[0]) for each in (links, other))
    assert all((first[name] == second[name]).all() for name in first)


def test_a_very_weak_device_is_not_rounded_to_zero():
    scaled, scale = normalized(Links(np.array([[1e30], [1e-30]])))
    assert scaled.direct[1, 0] * scale * 1e30 == pytest.approx(1)
