"""Check `load_site` and the mapping in docs/channels.md against DeepMIMO's own generator.

It needs `pip install deepmimo`. With --pin it also writes its scenario, and the channels that
DeepMIMO made of it, to tests/data/rays, where the tests read them.
"""

import argparse
import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import deepmimo as dm
import numpy as np
from deepmimo.utils import get_mat_filename, save_mat

import ris_gym

PINNED = Path(__file__).parents[1] / "tests" / "data" / "rays" / "deepmimo"
STATIONS = np.array([[0, 0, 20], [40, 10, 8]], np.float32)
"""Set 1 is the access point and the surface. Set 0 is the users."""

USERS, RAYS = 5, 6
RANGES = {"power": (-100, -70), "phase": (-180, 180), "delay": (1e-7, 2e-6)}
RANGES |= {"aoa_az": (-180, 180), "aoa_el": (0, 180), "aod_az": (-180, 180), "aod_el": (0, 180)}
PAIRS = {"direct": (1, 0, 0), "device_ris": (1, 1, 0), "ris_ap": (1, 0, 1)}
SHAPES = {"direct": ([4, 1], [1, 1]), "device_ris": ([4, 3], [1, 1]), "ris_ap": ([4, 1], [4, 3])}


def write_scenario(folder: Path) -> None:
    """Random rays, saved by DeepMIMO. Lists differ in length, and one user has no direct ray."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 50, (USERS, 3)).astype(np.float32), STATIONS
    for pair, counts in zip(
        PAIRS.values(), ([6, 3, 0, 1, 5], [2, 6, 4, 6, 1], [0, 4]), strict=True
    ):
        padding = np.where(np.arange(RAYS) < np.array(counts)[:, None], 0, np.nan)
        arrays = {key: rng.uniform(*own, padding.shape) + padding for key, own in RANGES.items()}
        arrays |= {"rx_pos": places[pair[2]], "tx_pos": STATIONS[None, pair[1]]}
        for key, values in arrays.items():
            save_mat(values.astype(np.float32), key, str(folder / get_mat_filename(key, *pair)))
    sets = {
        f"txrx_set_{i}": {"id": i, "is_tx": bool(i), "is_rx": True, "num_points": len(own)}
        for i, own in enumerate(places)
    }
    params = {"rt_params": {"frequency": 28e9}, "txrx_sets": sets, "scene": {"num_scenes": 1}}
    (folder / "params.json").write_text(json.dumps(params | {"materials": {}}, indent=1))


def generated(folder: Path, link: str) -> np.ndarray:
    """DeepMIMO's channels at its defaults, but for the arrays' shapes."""
    tx_set, tx, rx_set = PAIRS[link]
    sets = {"tx_sets": {tx_set: [tx]}, "rx_sets": {rx_set: [1] if rx_set else "all"}}
    dataset = dm.load(folder.name, **sets, matrices=[*RANGES, "rx_pos", "tx_pos"])
    parameters = dm.ChannelParameters()
    parameters.bs_antenna.shape, parameters.ue_antenna.shape = map(np.array, SHAPES[link])
    return dataset.compute_channels(parameters)


def grid(along_y: int, along_z: int) -> np.ndarray:
    return np.array([[0, y / 2, z / 2] for z in range(along_z) for y in range(along_y)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pin", action="store_true", help="write the scenario for the tests")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        (folder := Path(dm.get_scenario_folder("random_rays"))).mkdir(parents=True)
        write_scenario(folder)
        bs, ris, bs_ris = (generated(folder, link) for link in PAIRS)
        np.savez(folder / "channels.npz", bs=bs, ris=ris, bs_ris=bs_ris)
        expected = ris_gym.load_channels(
            folder / "channels.npz",
            direct="22.627*bs[S,0,M,0]",
            device_ris="22.627*ris[S,0,N,0]",
            ris_ap="22.627*bs_ris[0,N,M,0]",
            group=USERS,
        )[0]
        links = ris_gym.load_site(folder).links(grid(4, 1), grid(4, 3))
        pairs = ((getattr(links, link), getattr(expected, link)) for link in PAIRS)
        ratios = np.concatenate([ours[theirs != 0] / theirs[theirs != 0] for ours, theirs in pairs])
        decibels, degrees = abs(20 * np.log10(abs(ratios))).max(), abs(np.angle(ratios, True)).max()
        print(f"DeepMIMO {dm.__version__}: within {decibels:.5f} dB and {degrees:.5f} degrees")
        if decibels > 0.05 or degrees > 0.1:
            raise SystemExit("Allowed: 0.05 dB and 0.1 degrees.")
        if arguments.pin:
            shutil.make_archive(str(PINNED), "zip", folder)


if __name__ == "__main__":
    main()
