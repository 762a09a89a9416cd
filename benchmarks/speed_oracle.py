"""The oracle of `RISAirComp` against eight starts of SciPy's L-BFGS-B on NumPy."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from benchmarks.harness import Figure, cpu_seconds, duration, speedup
from ris_baselines import solve
from ris_baselines.numerics.scaling import normalized
from ris_gym import Instance, Links, RISAirComp
from ris_gym.arrays import Complex, Real, abs_squared, to_db

COUNT = 40


def soft_maximum(point: Real, links: Links, sharpness: float) -> tuple[float, Real]:
    """The smoothed log of the largest inverse gain, and its gradient. No h_k is formed."""
    phases, conjugate = point[: links.num_elements], point[links.num_elements :].view(complex)
    reflections = np.exp(1j * phases)
    paths = (conjugate @ links.ris_ap) * reflections
    scalars = links.direct @ conjugate + links.device_ris @ paths
    gains, energy = abs_squared(scalars), np.vdot(conjugate, conjugate).real
    weakest = gains.min()
    weights = (weakest / gains) ** sharpness
    total = weights.sum()
    factors = weights / scalars * (-2 / total)
    pulled = factors @ links.device_ris
    by_beamformer = (factors @ links.direct + links.ris_ap @ (pulled * reflections)).conj()
    by_beamformer += 2 / energy * conjugate
    value = np.log(energy / weakest) + np.log(total) / sharpness
    return value, np.concatenate([-(pulled * paths).imag, by_beamformer.view(float)])


def scipy_oracle(system: RISAirComp, instance: Instance) -> float:
    links, rng, costs = normalized(instance.links)[0], np.random.default_rng(0), []
    elements = system.num_elements
    for _ in range(8):
        phases = rng.uniform(-np.pi, np.pi, elements)
        point = np.concatenate([phases, rng.standard_normal(2 * system.num_antennas)])
        for sharpness in system.sharpness_schedule:
            arguments = links, sharpness
            point = minimize(soft_maximum, point, arguments, "L-BFGS-B", jac=True, tol=1e-7).x
        beamformer = point[elements:].view(complex).conj()
        design = system.design(instance, phases=point[:elements], beamformer=beamformer)
        costs.append(system.cost(instance, design))
    return min(costs)


class Shadowed(RISAirComp):
    """A subclass that overrides only the channel model."""

    def realize(self, slow: Real, fading: Complex) -> Instance:
        links = super().realize(slow, fading).links
        return Instance(Links(links.direct / 2, links.device_ris, links.ris_ap))


def subclass_figure() -> Figure:
    """Both solve the subclass's instances."""
    own, parent = Shadowed(), RISAirComp()
    instances = [own.sample(np.random.default_rng(seed)) for seed in range(COUNT)]
    seconds = cpu_seconds(
        lambda: [solve(own, instance) for instance in instances],
        lambda: [solve(parent, instance) for instance in instances],
    )
    work = "Time of `oracle` on a subclass that overrides `realize`"
    detail = " against ".join(duration(one / COUNT) for one in seconds)
    return Figure(work, "`RISAirComp`", seconds[0] / seconds[1], 1.5, at_most=True, detail=detail)


def measure() -> Iterator[Figure]:
    system, costs = RISAirComp(), {}
    instances = [system.sample(np.random.default_rng(seed)) for seed in range(COUNT)]

    def ours() -> None:
        costs["ours"] = [solve(system, instance).cost for instance in instances]

    def theirs() -> None:
        costs["theirs"] = [scipy_oracle(system, instance) for instance in instances]

    ours()
    scipy_oracle(system, instances[0])
    fast, slow = cpu_seconds(ours, theirs, warm_up=False)
    work, against = "`oracle` on `RISAirComp`", "Eight starts of SciPy's L-BFGS-B"
    yield speedup(work, against, fast / COUNT, slow / COUNT, 20)
    excess = float(to_db(np.divide(costs["ours"], costs["theirs"])).mean())
    yield Figure(f"Mean cost of {work}", against, excess, 0, unit=" dB", at_most=True)
    yield subclass_figure()
