"""What the real Sionna RT 2.2.0 and DeepMIMO 4.0.5 gave. The scripts in tools/ wrote the files."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ris_experiments.cli import main
from ris_gym import load_channels, load_site

DATA = Path(__file__).parents[2] / "data" / "rays"
SIONNA = dict(np.load(DATA / "sionna.npz"))
LINKS = ("direct", "device_ris", "ris_ap")


class Paths:
    """Plays back the arrays of one of Sionna's."""

    def __init__(self, run, **changes):
        own = {k.removeprefix(f"{run}."): v for k, v in SIONNA.items() if k.startswith(f"{run}.")}
        vars(self).update(own | changes)

    def cir(self, *, normalize_delays=True, out_type):
        return getattr(self, f"a_{normalize_delays}"), getattr(self, f"tau_{normalize_delays}")


def runs(way):
    return {link: Paths(f"{way}.{link}") for link in LINKS}


@pytest.mark.parametrize("given", [runs("down"), runs("up"), {"source": Paths("whole")}])
def test_channels_are_those_of_sionna_s_own_arrays(given):
    site = load_site(**given)
    links = site.links(SIONNA["antennas"], SIONNA["elements"])
    assert (site.carrier_hz, site.num_users) == (3.5e9, 3)
    assert site.direct.counts.max() > 2
    for link in LINKS:
        error = np.linalg.norm(getattr(links, link) - SIONNA[link])
        assert error < 1e-3 * np.linalg.norm(SIONNA[link])


def test_in_free_space_the_reflected_path_lags_by_its_extra_length():
    site = load_site(Paths("free"))
    links, (ap, surface, *users) = site.links([[0, 0, 0]], [[0, 0, 0]]), site.positions
    legs = [np.linalg.norm(leg, axis=-1) for leg in (surface - ap, users - surface, users - ap)]
    formula = np.exp(-2j * np.pi * (legs[0] + legs[1] - legs[2]) * 3.5e9 / 299_792_458)
    ratios = (links.ris_ap * links.device_ris / links.direct)[:, 0]
    assert abs(np.angle(ratios / formula, deg=True)).max() < 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direct": Paths("down.device_ris")}, "direct has its sender at"),
        ({"ris_ap": Paths("down.direct")}, "ris_ap has no receiver at"),
        ({"direct": Paths("down.ris_ap")}, "direct has no receiver at .* user 0"),
        ({"direct": Paths("whole")}, "2 transmitters and 4 receivers"),
        ({"direct": Paths("down.direct", _frequency=[28e9])}, "different frequencies"),
        ({"direct": Paths("down.direct", a_False=np.ones((3, 1, 1, 8, 2, 1)))}, "arrays of 8"),
        ({"direct": "direct.txt"}, "all must be"),
    ],
)
def test_runs_that_do_not_belong_together_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        load_site(**runs("down") | changes)


@pytest.fixture
def scenario(tmp_path):
    shutil.unpack_archive(DATA / "deepmimo.zip", tmp_path)
    return tmp_path


PAIRS = dict(zip(LINKS, ("t001_tx000_r000", "t001_tx001_r000", "t001_tx000_r001"), strict=True))


def grid(along_y, along_z):
    return [[0, y / 2, z / 2] for z in range(along_z) for y in range(along_y)]


@pytest.mark.parametrize("positions", [True, False])
@pytest.mark.parametrize("pairs", [PAIRS, {}])
def test_channels_are_those_of_deepmimo_s_generator_under_the_manual_s_mapping(
    scenario, pairs, positions
):
    for file in () if positions else scenario.glob("?x_pos_*"):
        file.unlink()
    mapping = ("22.627*bs[S,0,M,0]", "22.627*ris[S,0,N,0]", "22.627*bs_ris[0,N,M,0]")
    manual = (DATA.parents[2] / "docs" / "channels.md").read_text("utf-8")
    assert "` | `".join(mapping) in manual
    texts = dict(zip(LINKS, mapping, strict=True))
    expected = load_channels(scenario / "channels.npz", **texts, group=5)[0]
    site = load_site(scenario, **pairs)
    links = site.links(grid(4, 1), grid(4, 3))
    assert (site.carrier_hz, site.direct.counts.tolist()) == (28e9, [6, 3, 0, 1, 5])
    for link in LINKS:
        np.testing.assert_allclose(getattr(links, link), getattr(expected, link), rtol=1e-3)


def test_a_damaged_or_ambiguous_scenario_is_refused_by_its_file(scenario, capsys):
    assert main(["channels", "inspect", str(scenario)]) == 0
    assert "Users: 5" in capsys.readouterr().out
    with pytest.raises(ValueError, match="ris_ap must be one of t001_tx000_r000, "):
        load_site(scenario, **PAIRS | {"ris_ap": "t002_tx000_r000"})
    with pytest.raises(ValueError, match="the same transmitter"):
        load_site(scenario, **PAIRS | {"direct": PAIRS["device_ris"]})
    for file in list(scenario.glob("*_t001_tx000_r001.npz")):
        shutil.copy(file, str(file).replace("tx000", "tx001"))
    with pytest.raises(ValueError, match="does not tell which transmitter"):
        load_site(scenario)
    path = scenario / "aoa_el_t001_tx000_r000.npz"
    for values, message in ((np.ones((4, 6)), "has shape"), (np.full((5, 6), np.nan), "ray 0 of")):
        np.savez(path, aoa_el=values)
        with pytest.raises(ValueError, match=f"{path.name}.* {message}"):
            load_site(scenario, **PAIRS)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match=f"{path.name} is cut short"):
        load_site(scenario, **PAIRS)
