"""The downlink's oracle and batched steps, against what a user would write in NumPy and SciPy."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from benchmarks.harness import Figure, Work, cpu_seconds, speedup
from benchmarks.speed_steps import BATCH, batched_episode
from ris_baselines import solve
from ris_gym import Downlink, Instance, Links
from ris_gym.arrays import Complex, Real, complex_normal

ID = "ris_gym/DownlinkSumRate-v0"
COUNT, STARTS, HORIZON = 20, 4, 32


def scaled_links(system: Downlink, instance: Instance) -> Links:
    """The links for a power and a noise of one."""
    amplitude = np.sqrt(system.power / system.noise)
    return Links(amplitude * instance.direct, amplitude * instance.device_ris, instance.ris_ap)


def rate_and_gradients(
    links: Links, phases: Real, precoders: Complex
) -> tuple[float, Real, Complex]:
    """The sum rate in bit/s/Hz, and its gradients by the phases and the precoders."""
    reflected = links.device_ris * np.exp(1j * phases)
    channels = links.direct + reflected @ links.ris_ap.T
    gains = channels @ precoders.T
    powers = np.abs(gains) ** 2
    total = powers.sum(1) + 1
    rest = total - powers.diagonal()
    by_gains = gains * ((1 / total - 1 / rest)[:, None] + np.diag(1 / rest)) * (2 / np.log(2))
    by_phases = -(reflected * (by_gains.conj() @ precoders @ links.ris_ap)).sum(0).imag
    return np.log2(total / rest).sum(), by_phases, by_gains.T @ channels.conj()


def scipy_rate(system: Downlink, instance: Instance) -> float:
    """The best of four random starts of L-BFGS-B, at its default tolerances, given the gradient."""
    links, size, rng = scaled_links(system, instance), system.num_elements, np.random.default_rng(0)

    def loss(point: Real) -> tuple[float, Real]:
        norm = np.linalg.norm(point[size:])
        unit = point[size:] / norm
        precoders = unit.view(complex).reshape(links.direct.shape)
        rate, by_phases, by_precoders = rate_and_gradients(links, point[:size], precoders)
        slope = by_precoders.ravel().view(float)
        return -rate, -np.concatenate([by_phases, (slope - (slope @ unit) * unit) / norm])

    rates = []
    for _ in range(STARTS):
        phases, pairs = rng.uniform(-np.pi, np.pi, size), rng.standard_normal(2 * links.direct.size)
        rates.append(-minimize(loss, np.append(phases, pairs), method="L-BFGS-B", jac=True).fun)
    return max(rates)


def numpy_episode(system: Downlink) -> Work:
    """A reset and random steps of one environment, which observes its gradient as ours does."""
    rng, size = np.random.default_rng(0), system.num_elements
    shape = system.num_devices, system.num_antennas
    actions = rng.uniform(-1, 1, (HORIZON, size + 2 * shape[0] * shape[1])).astype(np.float32)

    def play() -> None:
        links = scaled_links(system, system.sample(rng))
        phases, precoders = rng.uniform(-np.pi, np.pi, size), complex_normal(rng, *shape)
        for action in actions:
            action = action.astype(float).clip(-1, 1)
            phases = phases + 0.5 * action[:size]
            precoders = precoders + 0.1 * action[size:].view(complex).reshape(shape)
            precoders = precoders / max(np.linalg.norm(precoders), 1)
            _, *gradients = rate_and_gradients(links, phases, precoders)
            slopes = [gradient.ravel().view(float) for gradient in gradients]
            parts = [slope / np.sqrt(np.mean(slope**2)) for slope in slopes]
            np.concatenate([*parts, precoders.ravel().view(float), action], dtype=np.float32)

    return play


def measure() -> Iterator[Figure]:
    system, rates = Downlink(), {}
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(COUNT)]

    def ours() -> None:
        rates["ours"] = np.mean([1 / solve(system, instance).cost for instance in instances])

    def theirs() -> None:
        rates["theirs"] = np.mean([scipy_rate(system, instance) for instance in instances])

    ours()
    scipy_rate(system, instances[0])
    fast, slow = cpu_seconds(ours, theirs, warm_up=False)
    work, against = "`oracle` on `Downlink`", "Four random starts of SciPy's L-BFGS-B"
    yield speedup(work, against, fast / COUNT, slow / COUNT, 20)
    gain = float(rates["ours"] - rates["theirs"])
    yield Figure(f"Mean rate of {work}", against, gain, 0, unit=" bit/s/Hz more")

    batch, steps = batched_episode(ID, BATCH)
    fast, slow = cpu_seconds(batch, numpy_episode(system))
    work, against = f"{BATCH} × `DownlinkSumRate-v0`", "The same steps in NumPy, one at a time"
    yield speedup(work, against, fast / steps, slow / HORIZON, 20)
