"""Check `load_site` and the mapping in docs/channels.md against the real Sionna RT.

With --pin it also writes what Sionna gave to tests/data/rays, where the tests read it.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import drjit
import numpy as np
import sionna.rt as rt

import ris_gym
from ris_gym.arrays import Complex, Real

PINNED = Path(__file__).parents[1] / "tests" / "data" / "rays" / "sionna.npz"
CARRIER_HZ = 3.5e9
AP, SURFACE = np.array([[-33.0, 1.0, 28.0]]), np.array([[5.0, 7.0, 9.0]])
USERS = np.array([[20.0, -3.0, 1.5], [31.0, 4.0, 1.5], [-8.0, -5.0, 1.5]])


def array(rows: int = 1, columns: int = 1) -> Any:
    return rt.PlanarArray(num_rows=rows, num_cols=columns, pattern="iso", polarization="V")


def trace(scene: Any, senders: Real, receivers: Real, sending: Any, receiving: Any) -> Any:
    for name in (*scene.transmitters, *scene.receivers):
        scene.remove(name)
    for kind, places in ((rt.Transmitter, senders), (rt.Receiver, receivers)):
        for index, place in enumerate(places):
            scene.add(kind(f"{kind.__name__}-{index}", place.tolist()))
    scene.frequency, scene.tx_array, scene.rx_array = CARRIER_HZ, sending, receiving
    return rt.PathSolver()(scene, max_depth=2 if scene.objects else 0, samples_per_src=20_000)


def exported(name: str, paths: Any) -> dict[str, Any]:
    """All that `load_site` may ask of a `Paths`."""
    names = ("sources", "targets", "theta_t", "phi_t", "theta_r", "phi_r", "_frequency")
    arrays = {key: np.array(getattr(paths, key)) for key in names}
    for normalize in (False, True):
        found = paths.cir(normalize_delays=normalize, out_type="numpy")
        arrays |= dict(zip((f"a_{normalize}", f"tau_{normalize}"), found, strict=True))
    return {f"{name}.{key}": values for key, values in arrays.items()}


def response(paths: Any) -> Complex:
    """Shape (receivers, their antennas, transmitters, their antennas)."""
    return paths.cfr(frequencies=[0.0], normalize_delays=False, out_type="numpy")[..., 0, 0]


def street(pins: dict[str, Any]) -> float:
    """The largest relative error against `cfr()` with Sionna's own arrays."""
    scene, one = rt.load_scene(rt.scene.simple_street_canyon), array()
    antennas, elements = array(1, 4), array(4, 6)
    ends = {
        "direct": (AP, USERS, antennas, one),
        "device_ris": (SURFACE, USERS, elements, one),
        "ris_ap": (AP, SURFACE, antennas, elements),
    }
    expected = {link: response(trace(scene, *own)).squeeze() for link, own in ends.items()}
    expected["ris_ap"] = expected["ris_ap"].T
    down = {link: trace(scene, *own[:2], one, one) for link, own in ends.items()}
    up = {link: trace(scene, *own[1::-1], one, one) for link, own in ends.items()}
    whole = trace(scene, np.vstack([AP, SURFACE]), np.vstack([USERS, SURFACE]), one, one)
    places = [np.array(own.normalized_positions).T for own in (antennas, elements)]
    found = {
        "a run for each link": ris_gym.load_site(**down).links(*places),
        "runs towards the access point": ris_gym.load_site(**up).links(*places),
        "one run": ris_gym.load_site(whole).links(*places),
        "the mapping": mapped(scene, ends),
    }
    errors = {
        way: max(
            np.linalg.norm(getattr(links, link) - values) / np.linalg.norm(values)
            for link, values in expected.items()
        )
        for way, links in found.items()
    }
    for way, error in errors.items():
        print(f"Relative error of {way}: {error:.1e}")
    pins |= {"antennas": places[0], "elements": places[1]} | expected | exported("whole", whole)
    for link in ends:
        pins |= exported(f"down.{link}", down[link]) | exported(f"up.{link}", up[link])
    return max(errors.values())


def mapped(scene: Any, ends: dict[str, Any]) -> ris_gym.Links:
    """Through channel files, with users that transmit."""
    runs = (trace(scene, own[1], own[0], own[3], own[2]) for own in ends.values())
    pairs = (np.array(run.cfr(frequencies=[0.0], normalize_delays=False)) for run in runs)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "cfr.npz", **dict(zip("drg", pairs, strict=True)))
        mapping = {"device_ris": "r[C,0,N,S,0,0,0]", "ris_ap": "g[C,0,M,0,N,0,0]"}
        return ris_gym.load_channels(path, direct="d[C,0,M,S,0,0,0]", **mapping, group=3)[0]


def free_space(pins: dict[str, Any]) -> float:
    """The largest error in degrees of the reflected path's phase against the direct one's."""
    ends = np.vstack([AP, SURFACE]), np.vstack([USERS, SURFACE])
    paths = trace(rt.load_scene(), *ends, array(), array())
    links = ris_gym.load_site(paths).links(np.zeros((1, 3)), np.zeros((1, 3)))
    legs = [np.linalg.norm(leg, axis=1) for leg in (SURFACE - AP, USERS - SURFACE, USERS - AP)]
    formula = np.exp(-2j * np.pi * (legs[0] + legs[1] - legs[2]) * CARRIER_HZ / 299_792_458)
    ratios = (links.ris_ap * links.device_ris / links.direct)[:, 0]
    error = abs(np.angle(ratios / formula, deg=True)).max()
    print(f"Error of the phase in free space: {error:.3f} degrees")
    pins |= exported("free", paths)
    return error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pin", action="store_true", help=f"write {PINNED.name}")
    arguments, pins = parser.parse_args(), {}
    drjit.set_thread_count(1)
    print(f"Sionna RT {rt.__version__}")
    if max(street(pins) / 1e-3, free_space(pins)) > 1:
        raise SystemExit("Allowed: a relative error of 1e-3, and 1 degree.")
    if arguments.pin:
        np.savez_compressed(PINNED, **pins)


if __name__ == "__main__":
    main()
