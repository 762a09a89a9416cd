"""Trace the shipped site "munich" with Sionna RT, and say how much power its short lists drop.

    pip install ".[rays]"
    python tools/trace_munich.py

Each surface is kept in a working folder as it is traced, so the same command resumes.
"""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import drjit
import numpy as np
import sionna.rt as rt  # It chooses Mitsuba's variant.

import ris_gym
from ris_gym import Rays, Site
from ris_gym.arrays import Real
from ris_gym.channels.sites.loading import SHIPPED
from ris_gym.channels.sites.site import LINKS

CARRIER_HZ = 3.5e9
AP, AP_AXIS = np.array([8.5, 21.0, 27.0]), (0, 1, 0)
SURFACES, USERS, RAYS = 30, 100, 32
RANGE, HEIGHTS, OFF_WALL, APART = (50, 180), (6, 20), 0.3, 15
USER_HEIGHT, USER_RANGE = 1.5, (5, 50)
LEAST_COSINE = 0.2
WEAKEST = 1e-12
"""Rays below −240 dB have passed through metal, and count as none."""
AP_SAMPLES, SURFACE_SAMPLES = 100_000, 30_000
"""Rays launched. A surface's users are near it, and are found with fewer."""

CREDIT = (
    "Traced with Sionna RT in its Munich scene, which holds data © OpenStreetMap contributors. "
    "Available under the Open Database License 1.0: https://www.openstreetmap.org/copyright"
)


def cast(scene: Any, origins: Real, towards: Real) -> tuple[Real, Real]:
    """The distance to the first object along each ray, and that object's normal."""
    import mitsuba as mi

    origins, towards = (np.array(a.T, np.float32) for a in np.broadcast_arrays(origins, towards))
    hit = scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(origins), mi.Vector3f(towards)))
    return np.array(hit.t, float), np.array(hit.n, float).T


def in_sight(scene: Any, origin: Real, points: Real) -> Any:
    distances = np.linalg.norm(points - origin, axis=1)
    return cast(scene, origin, (points - origin) / distances[:, None])[0] > distances


def walls(scene: Any, rng: np.random.Generator) -> Iterator[tuple[Real, Real]]:
    """Positions and normals of surfaces, where random rays from the access point meet a wall."""
    towards = rng.normal(size=(400_000, 3)) * [1, 1, 0.1]
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    distances, normals = cast(scene, AP, towards)
    near = (distances >= RANGE[0]) & (distances <= RANGE[1]) & (abs(normals[:, 2]) < 0.01)
    for along, distance, normal in zip(towards[near], distances[near], normals[near], strict=True):
        normal = np.append(normal[:2], 0) * -np.sign(normal @ along)
        position = AP + distance * along + OFF_WALL * normal
        if HEIGHTS[0] <= position[2] <= HEIGHTS[1] and -normal @ along >= LEAST_COSINE:
            yield position, normal


def users_of(scene: Any, position: Real, normal: Real, rng: np.random.Generator) -> Real:
    """Random places outdoors, before the surface and in its sight, and hidden from the AP."""
    points = position + USER_RANGE[1] * rng.uniform(-1, 1, (4000, 3))
    points[:, 2] = USER_HEIGHT
    distances = np.linalg.norm(points - position, axis=1)
    fit = (distances >= USER_RANGE[0]) & (distances <= USER_RANGE[1])
    fit &= (points - position) @ normal > 0
    fit &= np.isinf(cast(scene, points, np.array([0, 0, 1.0]))[0])
    return points[fit & in_sight(scene, position, points) & ~in_sight(scene, AP, points)][:USERS]


def layout(scene: Any) -> list[tuple[Real, Real, Real]]:
    """Each surface's position, normal and users, in a random order."""
    rng, chosen, tried = np.random.default_rng(0), [], []
    for position, normal in walls(scene, rng):
        if all(np.linalg.norm((position - own[0])[:2]) >= APART for own in chosen) and all(
            np.linalg.norm(position - other) >= APART / 4 for other in tried
        ):
            tried.append(position)
            if len(users := users_of(scene, position, normal, rng)) == USERS:
                chosen.append((position, normal, users))
            if len(chosen) == SURFACES:
                # Near walls are met first, and must not all go to the training split.
                return [chosen[index] for index in rng.permutation(SURFACES)]
    raise SystemExit(f"Only {len(chosen)} walls have room for a surface.")


def trace(scene: Any, sender: Real, receivers: Real, samples: int) -> Any:
    for name in (*scene.transmitters, *scene.receivers):
        scene.remove(name)
    scene.add(rt.Transmitter("sender", sender.tolist()))
    for index, position in enumerate(receivers):
        scene.add(rt.Receiver(f"receiver-{index}", position.tolist()))
    return rt.PathSolver()(scene, max_depth=3, samples_per_src=samples, diffraction=True)


def shortened(rays: Rays) -> Rays:
    """The strongest rays, with few enough digits to compress well."""

    def rounded(values: Real, bits: int) -> Real:
        mantissas, exponents = np.frexp(values)
        return np.ldexp(np.round(mantissas * 2**bits), exponents - bits)

    own = rays.strongest(RAYS)
    gains = rounded(own.gains.real, 12) + 1j * rounded(own.gains.imag, 12)
    gains[abs(gains) < WEAKEST] = 0
    ends = (np.round(vectors * 2**14) / 2**14 for vectors in (own.departures, own.arrivals))
    return Rays(gains, rounded(own.delays, 16), *ends)


def report(whole: Site, kept: Site) -> None:
    for link in LINKS:
        full, short = (getattr(site, link) for site in (whole, kept))
        heard = short.counts > 0
        powers = [(abs(rays.gains[heard]) ** 2).sum(1) for rays in (full, full.strongest(RAYS))]
        dropped = 1 - powers[1] / powers[0]
        print(
            f"{link}: {np.median(full.counts):.0f} rays in the median and {full.counts.max()} at "
            f"most, {np.mean(~heard):.1%} with none. The {short.counts.max()} strongest drop "
            f"{dropped.mean():.4%} of the power in the mean, and {dropped.max():.3%} at most."
        )


def draw_map(scene: Any, site: Site, path: Path) -> None:
    from matplotlib.figure import Figure

    from ris_gym.tasks.recording import split_samples

    ap, surfaces, users = np.split(site.positions[:, :2], [1, 1 + SURFACES])
    low, high = site.positions.min(0) - 20, site.positions.max(0) + 20
    x, y = np.meshgrid(*(np.arange(low[axis], high[axis], 0.5) for axis in (0, 1)))
    above = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 200.0)])
    built = cast(scene, above, np.array([0, 0, -1.0]))[0].reshape(x.shape) < 199
    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.subplots()
    extent = low[0], high[0], low[1], high[1]
    axes.imshow(built, cmap="Greys", vmax=5, origin="lower", extent=extent)
    for split, colour in zip(("train", "validation", "test"), ("C0", "C2", "C1"), strict=True):
        own = split_samples(SURFACES, split)
        axes.plot(*users[np.isin(site.surface_of, own)].T, ".", color=colour, markersize=1.5)
        axes.plot(*surfaces[own].T, "s", color=colour, markeredgecolor="black", label=split)
    axes.plot(*ap.T, "k^", markersize=9, label="access point")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title("Map data © OpenStreetMap contributors", loc="right", fontsize=8)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", type=Path, default=Path("runs/munich"), help="working folder")
    parser.add_argument("--out", type=Path, default=SHIPPED["munich"], help="the site's file")
    parser.add_argument("--map", type=Path, default=Path("docs/images/munich.png"))
    arguments = parser.parse_args()
    drjit.set_thread_count(1)  # With more, the rays found depend on which thread is first.
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = CARRIER_HZ
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = scene.tx_array
    files = [arguments.work / f"surface-{index:02}.npz" for index in range(SURFACES)]
    for file, (position, normal, users) in zip(files, layout(scene), strict=True):
        if not file.exists():
            from_ap = trace(scene, AP, np.vstack([users, position]), AP_SAMPLES)
            links = {
                "direct": from_ap,
                "device_ris": trace(scene, position, users, SURFACE_SAMPLES),
            }
            site = ris_gym.load_site(**links, ris_ap=from_ap, normal=normal, ap_axis=AP_AXIS)
            ris_gym.save_site(file, site)
            print(f"Traced {file}", flush=True)
    whole = ris_gym.load_site(files)
    links = {link: shortened(getattr(whole, link)) for link in LINKS}
    kept = dataclasses.replace(whole, **links, credit=CREDIT)
    ris_gym.save_site(arguments.out, kept)
    report(whole, kept)
    draw_map(scene, kept, arguments.map)


if __name__ == "__main__":
    main()
