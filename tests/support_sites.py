"""A room of point scatterers, whose exact channels follow from distances alone."""

import numpy as np

from ris_gym import Rays, Site

CARRIER_HZ = 30e9
WAVELENGTH = 299_792_458 / CARRIER_HZ
AP, SURFACE = np.array([-40.0, 60.0, 20.0]), np.array([0.0, 0.0, 8.0])
SCATTERERS = np.array([[30.0, 90.0, 15.0], [-50.0, 20.0, 3.0], [20.0, -40.0, 5.0]])
FACTS = {"normal": (0, 1, 0), "ap_axis": (1, 0, 0), "carrier_hz": CARRIER_HZ}
"""The last scatterer is behind the surface."""

SMALL = {"num_devices": 2, "num_antennas": 2, "num_elements": 6}


def users(count, seed=0):
    return np.random.default_rng(seed).uniform([10, 20, 1], [50, 60, 2], (count, 3))


def paths(sender, receiver):
    """The line of sight and a bounce off each scatterer: gains, lengths, and the two directions."""
    firsts, lasts = np.vstack([receiver, SCATTERERS]) - sender, np.vstack([sender, SCATTERERS])
    lasts = lasts - receiver
    out, back = (np.linalg.norm(legs, axis=1) for legs in (firsts, lasts))
    lengths = out + back * [0, 1, 1, 1]
    gains = [1, 0.5j, -0.3, 0.4] * np.exp(-2j * np.pi * lengths / WAVELENGTH) / lengths / 100
    return gains, lengths, firsts / out[:, None], lasts / back[:, None]


def exact(sender, receiver, weights=1):
    """The channel between two points, with no plane waves assumed."""
    return (paths(sender, receiver)[0] * weights).sum()


def rays(sender, receivers):
    found = zip(*(paths(sender, receiver) for receiver in receivers), strict=True)
    gains, lengths, departures, arrivals = map(np.array, found)
    return Rays(gains, lengths / 299_792_458, departures, arrivals)


def room(count=20, seed=0, **facts):
    places, surface = users(count, seed), SURFACE + [seed, 0, 0]  # noqa: RUF005
    links = rays(AP, places), rays(surface, places), rays(AP, [surface])
    return Site(*links, positions=np.vstack([AP, surface, places]), **FACTS | facts)


def town(surfaces=10, count=4):
    return Site.join([room(count, seed) for seed in range(surfaces)])


def insite_lines(sender, receivers):
    lines = []
    for receiver in receivers:
        for gain, length, *ends in zip(*paths(sender, receiver), strict=True):
            row = [np.angle(gain, deg=True), length / 299_792_458, 30 + 20 * np.log10(abs(gain))]
            for x, y, z in ends[::-1]:
                row += [np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z))]
            lines.append(" ".join(f"{value:.12g}" for value in row))
        lines.append("<ue>")
    return lines[:-1]


def write_insite(folder, count=7):
    """The files of `room(count)`, by link."""
    ends = {"direct": (AP, users(count)), "device_ris": (SURFACE, users(count))}
    files = {}
    for link, own in (ends | {"ris_ap": (AP, [SURFACE])}).items():
        files[link] = folder / f"{link}.txt"
        files[link].write_bytes("\r\n".join(insite_lines(*own)).encode())
    return files
