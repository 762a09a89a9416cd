"""The literature's baselines: a linear estimate of the cascade, then a solver that trusts it."""

import types
from typing import Any, Literal

import numpy as np

from ris_baselines.pilots import patterns as fixed
from ris_baselines.pilots.averaging import Schedule, least_mean_cost, linear_scenarios
from ris_baselines.pilots.bayes import Starts, Steps
from ris_baselines.pilots.prior import Prior
from ris_baselines.pilots.steps import Chooser, after_opening, completed
from ris_baselines.solving import check_options, solve
from ris_gym import Links, Phases, tree
from ris_gym.arrays import Complex, abs_squared, complex_normal, phasors
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received

_OBSERVED_PRECISION = 1e-13
"""The least noise, in prior gains: observations are in single precision."""


def least_squares(
    prior: Prior, seed: int, *, starts: Starts = 8, max_iterations: Steps = 80
) -> Chooser:
    """Groups of neighbours turn under DFT patterns, and a descent sets the groups' phases."""
    reflector, slots = prior.reflector, prior.sounding.slots
    name = fixed.turning_block(reflector)
    assert name is not None
    base, block = prior.statistical(), reflector.blocks[name]
    members = fixed.groups(block.size, slots)
    leaders = np.unique(members, return_index=True)[1]
    turns = Phases(len(leaders), getattr(block, "bits", None))
    groups = types.SimpleNamespace(
        blocks={name: turns},
        snap=lambda point: {name: turns.snap(point[name])},
        coefficients=lambda point: phasors(point[name]),
        gradients=lambda point, by_coefficients: {name: by_coefficients},
    )

    def choose(received: Received) -> Point:
        probes = fixed.with_direct(phasors(received.patterns[name] - base[name])[..., leaders])
        paths = np.einsum("bgt,btkm->bkmg", np.linalg.pinv(probes, 1e-6), received.pilots)[:, None]
        scenarios = linear_scenarios(paths[..., 0], paths[..., 1:])
        angles = turns.start(complex_normal(np.random.default_rng(seed), starts, turns.size))
        start = tree.repeat({name: angles}, len(received))
        demands = tree.take(received.demands, np.s_[:, None, None])
        schedule = Schedule(max_iterations, smoothing=1)
        best = least_mean_cost(prior.cost, groups, scenarios, demands, start, schedule, True).best()
        pattern = tree.repeat(tree.take(base, None), len(received))
        pattern[name] = base[name] + best[name][..., members]
        return completed(prior, received, best | pattern, scenarios(groups.coefficients(best))[0])

    return after_opening(prior.grouped(slots), choose)


def lmmse(
    prior: Prior,
    seed: int,
    *,
    patterns: Literal["grouped", "least-error", "random"] | None = None,
    pooled: bool = False,
    inner_solver: str = "oracle",
    **inner_options: Any,
) -> Chooser:
    """The LMMSE estimate under fixed patterns, then any of the system's solvers.

    Args:
        prior: The system's.
        seed: The solver's.
        patterns: By default those that did better at this number of slots.
        pooled: Whether all antennas share one covariance, as in Jiang, Cheng and Yu's estimator.
            That ignores the direction from which the surface's signal arrives.
        inner_solver: A name that `solve` takes.
        **inner_options: Its options.
    """
    sounding, system = prior.sounding, prior.sounding.system
    if inner_solver == "no-ris":
        raise ValueError("inner_solver='no-ris' is not possible: no action takes the surface away.")
    options = check_options(system, inner_solver, inner_options)
    size, turning = prior.gaussian()[0].shape[-1], fixed.turning_block(prior.reflector) is not None
    if patterns == "grouped" and not turning:
        raise ValueError("patterns='grouped' turns elements, and this surface has no phases.")
    if patterns is None:
        exact = sounding.slots >= size and sounding.reflector.ideal
        few = sounding.slots < prior.cost.least_error_from
        patterns = "grouped" if turning and (exact or few) else "least-error"

    def choose(received: Received) -> Point:
        links = nearest_links(prior, estimate_paths(prior, received, pooled))
        instances = sounding.instances(
            received.demands, links.direct, links.device_ris, links.ris_ap
        )
        solved = (
            solve(system, instances[i], inner_solver, seed=seed, **options)
            for i in range(len(received))
        )
        return system.point(instances, tree.stack([solution.design for solution in solved]))

    if patterns == "random":
        rng = np.random.default_rng(seed)
        return after_opening(fixed.random_patterns(prior.reflector, sounding.slots, rng), choose)
    opening = prior.grouped if patterns == "grouped" else prior.least_error
    return after_opening(opening(sounding.slots), choose)


def estimate_paths(prior: Prior, received: Received, pooled: bool = False) -> Complex:
    """μ + CΦᴴ(ΦCΦᴴ + σ²I)⁻¹(y − Φμ) for each row of A_k, shape (B, K, M, 1 + C), in true units."""
    (mean, covariance), basis = prior.gaussian(), prior.modes()
    covariance = covariance.mean(1, keepdims=True) if pooled else covariance
    noise = max(prior.sounding.noise, _OBSERVED_PRECISION) * np.eye(received.slots)
    estimates, known = [], None
    for probes, pilots in zip(
        fixed.with_direct(prior.reflector.coefficients(received.patterns)),
        received.pilots,
        strict=True,
    ):
        if known is None or not np.array_equal(probes, known):
            cross, known = probes @ covariance, probes
            gains = np.linalg.solve(cross @ probes.conj().T + noise, cross).conj()
        innovation = (pilots @ basis.conj()).transpose(1, 2, 0) - mean @ probes.T
        estimates.append(basis @ (mean + (innovation[..., None, :] @ gains)[..., 0, :]))
    return np.array(estimates) * prior.sounding.gain**0.5


def nearest_links(prior: Prior, paths: Complex) -> Links:
    """Links whose cascade is near `paths`, by alternating least squares.

    Solvers take `device_ris` and `ris_ap`, so each element's K × M matrix must have rank one.
    """
    template = prior.sounding.system.template.links
    labels = np.arange(1.0, template.num_elements + 1)
    labelled = Links(
        template.direct, labels + 0 * template.device_ris, labels + 0 * template.ris_ap
    )
    # A surface that repeats the links shows here which element each coefficient has on either side.
    entering, leaving = (
        side.real[..., None] == labels for side in prior.reflector.repeated(labelled)
    )
    reflected = paths[..., 1:]

    def gathered(side: Any, values: Complex) -> Complex:
        return (values.swapaxes(0, 1) @ side.astype(values.dtype)).swapaxes(0, 1)

    def fitted(side: Any, products: Complex, others: Complex) -> Complex:
        powers = np.broadcast_to(abs_squared(others).sum(1, keepdims=True), products.shape)
        return gathered(side, products) / (gathered(side, powers) + 1e-300)

    ris_ap = np.broadcast_to(template.ris_ap, (len(paths), *template.ris_ap.shape))
    for _ in range(8):
        onward = gathered(leaving.mT, ris_ap)
        device_ris = fitted(entering, np.einsum("bkmc,bmc->bkc", reflected, onward.conj()), onward)
        incident = gathered(entering.mT, device_ris)
        ris_ap = fitted(leaving, np.einsum("bkmc,bkc->bmc", reflected, incident.conj()), incident)
    return Links(paths[..., 0], device_ris, ris_ap)
