"""Fitting the mixture and the Gaussian prior to draws, or to a training split."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ris_baselines.pilots.mixture import Mixture
from ris_gym import Instance, Links, tree
from ris_gym.arrays import Complex, Real, abs_squared
from ris_gym.tasks.pilots import Sounding

FITTED_COMPONENTS = 320
_CHUNK_ENTRIES, _MOST_ENTRIES = 2**20, 2**24
_ROWS_PER_POSITION, _FITTED_ROWS, _LEAST_ROWS_PER_COMPONENT = 8, 40_000, 12
_GAUSSIAN_DRAWS = 2048


def batches(sounding: Sounding, count: int, seed: int) -> Iterator[Instance]:
    """Up to `count` draws from the prior, a few at a time. No sample of a file comes twice."""
    rng, entries = np.random.default_rng(seed), sounding.system.num_coefficients
    count, size = min(count, max(_MOST_ENTRIES // entries, 2)), max(_CHUNK_ENTRIES // entries, 1)
    if sounding.recording is not None:
        whole = sounding.sample(rng, min(count, len(sounding.recording.samples)))
        yield from (whole[start : start + size] for start in range(0, len(whole.links), size))
        return
    for start in range(0, count, size):
        yield sounding.sample(rng, min(size, count - start))


def antenna_modes(sounding: Sounding) -> Complex:
    """The eigenvectors of E[ris_ap·ris_apᴴ] as columns, the strongest last."""
    onward = (batch.links.ris_ap for batch in batches(sounding, 1024, seed=1))
    return np.linalg.eigh(sum((links @ links.conj().mT).sum(0) for links in onward))[1]


def fit_mixture(sounding: Sounding, basis: Complex, components: int) -> Mixture:
    """k-means on the strongest mode's rows.

    Where the geometry sets a line of sight, the rows are those without scattering, so each of the
    `components` stands for a position. Otherwise they are whole samples, which bear out fewer.
    """
    devices, geometry = sounding.system.template.links.num_devices, _has_geometry(sounding, basis)
    wanted = _ROWS_PER_POSITION * components if geometry else _FITTED_ROWS
    parts, powers = [], []
    for batch in batches(sounding, -(-wanted // devices), seed=2):
        rows, weak = _mode_rows(sounding, batch.links, basis)
        centres = (
            _mode_rows(sounding, _without_fading(sounding, batch), basis)[0] if geometry else rows
        )
        parts.append((centres.astype(np.complex64), abs_squared(rows - centres).mean(-1), weak))
        powers.append(abs_squared(batch.links.direct).mean() / sounding.gain)
    rows, scatter, weak = (a.reshape(-1, *a.shape[2:]) for a in tree.concatenate(parts))
    if not geometry:
        distinct = _distinct(sounding, len(rows))
        components = min(components, FITTED_COMPONENTS, distinct // _LEAST_ROWS_PER_COMPONENT)
    means, labels = _k_means(rows, min(max(components, 1), len(rows)))
    sizes, missed = np.bincount(labels), abs_squared(rows - means[labels]).mean(-1)
    # A mean fits its own rows too well, by about one row's error.
    strong = (np.bincount(labels, scatter + missed) + missed.mean()) / sizes
    owners = np.arange(len(rows)) % devices
    halves = np.zeros((2, devices, len(means)))
    np.add.at(halves, (np.arange(len(rows)) // devices % 2, owners, labels), 1)
    weights = _pooled_if_alike(halves[0], halves[1], most=0.98)
    floor = 1e-6 * abs_squared(rows).mean() + 1e-12
    reals = (
        strong + floor,
        np.bincount(labels, weak) / sizes + floor,
        np.log(weights),
        np.mean(powers),
    )
    return Mixture(basis.astype(np.complex64), means, *(np.asarray(a, np.float32) for a in reals))


def fit_gaussian(sounding: Sounding, basis: Complex) -> tuple[Complex, Complex]:
    """The mean (K, M, 1 + C) and covariance of each row of A_k, in the antennas' modes.

    The first axis has length one if the devices are alike, or too many to hold apart.
    """
    devices, size = sounding.reflector.repeated(sounding.system.template.links)[0].shape
    apart = devices * len(basis) * (1 + size) ** 2 <= 2**22
    sums = np.zeros((2, devices if apart else 1, len(basis), 1 + size, 2 + size), complex)
    counts, limits = np.zeros(2), None
    for batch in batches(sounding, _GAUSSIAN_DRAWS, seed=3):
        links = tree.map_arrays(
            lambda array: array.astype(np.complex64), _in_modes(sounding, batch.links, basis)
        )
        rows = sounding.reflector.paths(links)
        # Under shadowing a few strong draws would set the covariance, so they are clipped.
        parts = rows[..., :1], rows[..., 1:]
        energies = np.array([abs_squared(part).sum((2, 3), keepdims=True) for part in parts])
        if limits is None:
            limits = 2 * np.quantile(energies, 0.9, axis=1, keepdims=True)
        for part, energy, limit in zip(parts, energies, limits, strict=True):
            part *= np.sqrt(np.minimum(limit / (energy + 1e-30), 1))
        for half in (0, 1):
            own = rows[half::2] if apart else rows[half::2].reshape(-1, 1, *rows.shape[2:])
            own = np.ascontiguousarray(own.transpose(1, 2, 0, 3))
            sums[half, ..., 0] += own.sum(2)
            sums[half, ..., 1:] += own.mT @ own.conj()
            counts[half] += own.shape[2]
    moments = _pooled_if_alike(*(2 * half / counts.sum() for half in sums))
    mean = moments[..., 0]
    covariance = moments[..., 1:] - mean[..., :, None] * mean[..., None, :].conj()
    # Few samples leave directions unseen, which must still count as possible.
    powers = np.diagonal(moments[..., 1:], axis1=-2, axis2=-1).real
    unseen = size / (_distinct(sounding, int(counts.sum())) + size)
    ridge = (1e-3 + unseen / 10) * powers + 1e-9 * powers.mean()
    return mean, covariance + ridge[..., None] * np.eye(1 + size)


def _pooled_if_alike(first: Complex, second: Complex, most: float = 1.0) -> Complex:
    """Each device's statistic, drawn towards the devices' mean as far as two halves disagree."""
    both = (first + second) / 2
    pooled = both.mean(0, keepdims=True)
    agreed = np.vdot(first - first.mean(0), second - second.mean(0)).real
    trust = agreed / (abs_squared(both - pooled).sum() + 1e-300)
    return pooled if trust < 0.2 else pooled + min(trust, most) * (both - pooled)


def in_units(sounding: Sounding, links: Links) -> Links:
    """The same cascade in the units of `Received`, with `ris_ap` of order one."""
    amplitude, level = sounding.gain**0.5, abs(links.ris_ap).max() + 1e-300
    device_ris = links.device_ris * (level / amplitude)
    return Links(links.direct / amplitude, device_ris, links.ris_ap / level)


def _distinct(sounding: Sounding, rows: int) -> int:
    """How many of so many drawn rows can differ: a site's users come again and again."""
    return rows if sounding.deployment is None else min(rows, len(sounding.deployment.users))


def _in_modes(sounding: Sounding, links: Links, basis: Complex) -> Links:
    links = in_units(sounding, links)
    return Links(links.direct @ basis.conj(), links.device_ris, basis.conj().T @ links.ris_ap)


def _mode_rows(sounding: Sounding, links: Links, basis: Complex) -> tuple[Complex, Real]:
    """The strongest mode's rows (B, K, C), and the other modes' mean power (B, K)."""
    device_ris, ris_ap = sounding.reflector.repeated(_in_modes(sounding, links, basis))
    others = abs_squared(ris_ap[:, :-1]).sum(1) / max(len(basis) - 1, 1)
    return device_ris * ris_ap[:, -1:], (abs_squared(device_ris) * others[:, None]).mean(-1)


def _without_fading(sounding: Sounding, batch: Instance) -> Links:
    assert batch.origin is not None
    return sounding.system.realize(batch.origin.slow, 0 * batch.origin.fading).links


def _has_geometry(sounding: Sounding, basis: Complex) -> bool:
    """Whether the rows without fading explain a tenth or more of those with it."""
    if sounding.options.source is not None:
        return False
    batch = next(batches(sounding, 64, seed=2))
    rows = _mode_rows(sounding, batch.links, basis)[0]
    # A user's system need not expect a fading of zero.
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        centres = _mode_rows(sounding, _without_fading(sounding, batch), basis)[0]
        return bool(abs_squared(rows - centres).sum() < 0.9 * abs_squared(rows).sum())
    return False


def _k_means(rows: Complex, count: int, rounds: int = 6) -> tuple[Complex, Real]:
    """Lloyd's algorithm from the first rows. Clusters that fall empty are dropped."""
    points = np.ascontiguousarray(rows).view(np.float32)
    centres = points[:count]
    for _ in range(rounds):
        halves = (centres**2).sum(1) / 2
        runs = np.array_split(points, -(-len(points) // 2048))
        nearest = np.concatenate([(run @ centres.T - halves).argmax(1) for run in runs])
        _, labels, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
        sums = np.add.reduceat(points[np.argsort(labels, kind="stable")], sizes.cumsum() - sizes)
        centres = (sums / sizes[:, None]).astype(np.float32)
    return centres.view(np.complex64), labels
