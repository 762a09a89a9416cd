"""Bayesian designs: probe where the posterior says, then minimise its mean cost."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from ris_baselines.pilots import patterns
from ris_baselines.pilots.averaging import Found, Scenarios, Schedule, adam, least_mean_cost
from ris_baselines.pilots.mixture import Posterior
from ris_baselines.pilots.prior import Components, Prior
from ris_baselines.pilots.steps import Chooser, after_opening, completed
from ris_gym import tree
from ris_gym.arrays import abs_squared
from ris_gym.checks import Range
from ris_gym.parts import find_part
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots import Received, Sounding

DrawCount = Annotated[int, Range(1, 4096)]
Steps = Annotated[int, Range(1, 100_000)]
Starts = Annotated[int, Range(1, 256)]

COMPONENTS = 1500
_SCREENING_DRAWS, _VARIANCE_DRAWS, _PROBE_STARTS = 16, 64, 16
_CHUNK_ENTRIES = 2**21


class MixtureBelief:
    """The prior of `bayes`, unless the system registers a `belief` with the same interface.

    Attributes:
        tuned: The defaults of `bayes` that depend on the belief.
        entries: About how many numbers one episode's posterior holds.
    """

    tuned: ClassVar[dict[str, Any]] = {
        "fixed_share": 0.625,
        "probing": "design",
        "probe_draws": 1,
        "draws": 96,
    }

    def __init__(self, prior: Prior, components: int) -> None:
        self._prior, self._mixture = prior, prior.mixture(components)
        self.entries = (
            4 * len(self._mixture.means) * prior.sounding.system.template.links.num_devices
        )

    def opening(self, slots: int) -> Point:
        return self._prior.locating(slots)

    def posterior(self, received: Received) -> Posterior:
        coefficients = self._prior.reflector.coefficients(received.patterns)
        return Posterior(self._mixture, coefficients, received.pilots, self._prior.sounding.noise)


def own_belief(sounding: Sounding) -> Any:
    """The class of the system's own belief. It needs one coefficient for each element."""
    links = sounding.system.template.links
    diagonal = sounding.reflector.repeated(links)[0].shape == links.device_ris.shape
    return find_part("belief", sounding.system) if diagonal else None


def belief_of(prior: Prior, components: int | None = None, usual: int = COMPONENTS) -> Any:
    """The system's own belief about drawn channels, or else a mixture of the `usual` size."""
    own = None if components or prior.sounding.options.source else own_belief(prior.sounding)
    return own(prior) if own else MixtureBelief(prior, components or usual)


def fixed_count(belief: Any, sounding: Sounding, fixed_slots: int | None) -> int:
    if (fixed_slots or 0) > sounding.slots:
        raise ValueError(f"fixed_slots={fixed_slots} is more than pilot_slots={sounding.slots}.")
    return fixed_slots or math.ceil(belief.tuned["fixed_share"] * sounding.slots)


def bayes(
    prior: Prior,
    seed: int,
    *,
    fixed_slots: Annotated[int, Range(1)] | None = None,
    probing: Literal["design", "variance"] | None = None,
    probe_draws: DrawCount | None = None,
    probe_steps: Steps = 30,
    probe_starts: Starts = _PROBE_STARTS,
    draws: DrawCount | None = None,
    starts: Starts = 16,
    finalists: Starts = 3,
    max_iterations: Steps = 100,
    components: Components | None = None,
) -> Chooser:
    """Fixed patterns, then probes chosen from the posterior, then the design of least mean cost.

    Options that are `None` take the values that were tuned for the belief.

    Args:
        prior: The system's.
        seed: That of the draws.
        fixed_slots: How many slots have fixed patterns.
        probing: A probe is the best "design" for `probe_draws` draws, which with one draw is
            Thompson sampling, or the pattern under which they have the largest "variance".
        probe_draws: The number of those: 64 by default for "variance".
        probe_steps: The steps of descent for each probe.
        probe_starts: With more than one, they are screened on a few draws before the first probe
            that is a design, and the probes stay near the best.
        draws: The number over which the last design's cost is averaged.
        starts: So many starts for the last design are screened on a few draws.
        finalists: So many of them go on with all draws.
        max_iterations: The finalists' steps. The screening takes half as many.
        components: Of the mixture. Giving it selects the mixture over a system's own belief.
    """
    sounding, belief = prior.sounding, belief_of(prior, components)
    fixed = fixed_count(belief, sounding, fixed_slots)
    by_variance = (probing or belief.tuned["probing"]) == "variance"
    if by_variance and probe_draws == 1:
        raise ValueError("probing='variance' needs probe_draws of 2 or more: one has no variance.")
    if by_variance and probe_starts not in (1, _PROBE_STARTS):
        raise ValueError(f"probe_starts={probe_starts} applies only to probing='design'.")
    probe_draws = probe_draws or (_VARIANCE_DRAWS if by_variance else belief.tuned["probe_draws"])
    draws, statistical = draws or belief.tuned["draws"], prior.statistical()

    def probe(received: Received, posterior: Any, start: Point, rng: np.random.Generator) -> Point:
        scenarios = posterior.draws(probe_draws, rng)
        if by_variance:
            return _most_varied(prior, received, scenarios, rng, probe_steps)
        schedule = Schedule(probe_steps, smoothing=1.0)
        if probe_starts > 1:
            schedule = Schedule(probe_steps, rate=0.3, sharpness=3)
            if received.slots == fixed:
                few = posterior.draws(_SCREENING_DRAWS, rng)
                start = _screened(prior, received, few, start, rng, probe_starts, 1, max_iterations)
        return prior.reflector.snap(_descended(prior, received, scenarios, start, schedule).point)

    def choose(received: Received) -> Point:
        rng, posterior = np.random.default_rng([seed, received.slots]), belief.posterior(received)
        start = tree.take(received.patterns, np.s_[:, -1:])
        if received.slots == fixed:
            start = tree.repeat(tree.take(statistical, None), len(received))
        if received.slots < sounding.slots:
            return tree.take(probe(received, posterior, start, rng), np.s_[:, 0])
        few = posterior.draws(min(_SCREENING_DRAWS, draws), rng)
        scenarios = posterior.draws(draws, rng)
        start = _screened(prior, received, few, start, rng, starts, finalists, max_iterations)
        return _last_action(prior, received, scenarios, start, max_iterations)

    entries = belief.entries + 2 * draws * sounding.system.num_coefficients
    return after_opening(belief.opening(fixed), _in_chunks(choose, entries))


def sparse_recovery(
    prior: Prior, seed: int, *, starts: Starts = 8, max_iterations: Steps = 60
) -> Chooser:
    """Fixed patterns, each user's likeliest angles and gain, and the best design for those."""
    belief = own_belief(prior.sounding)(prior)

    def choose(received: Received) -> Point:
        estimate, rng = belief.posterior(received).likeliest(), np.random.default_rng(seed)
        start = tree.take(received.patterns, np.s_[:, -1:])
        start = _screened(prior, received, estimate, start, rng, starts, 1, max_iterations)
        return _last_action(prior, received, estimate, start, max_iterations)

    return after_opening(belief.opening(prior.sounding.slots), _in_chunks(choose, belief.entries))


def _screened(
    prior: Prior,
    received: Received,
    scenarios: Scenarios,
    first: Point,
    rng: np.random.Generator,
    starts: int,
    kept: int,
    steps: int,
) -> Point:
    """The best `kept` of so many starts, `first` and random ones, after half of the steps."""
    random = tree.repeat(patterns.random_patterns(prior.reflector, starts - 1, rng), len(received))
    start = tree.map_arrays(lambda *parts: np.concatenate(parts, 1), first, random)
    schedule = Schedule(-(-steps // 2), smoothing=2.0, final_sharpness=8)
    best = _descended(prior, received, scenarios, start, schedule).best(kept)
    return best | {name: best[name][:, :, :1] for name in prior.cost.blocks}


def _last_action(
    prior: Prior, received: Received, scenarios: Scenarios, start: Point, steps: int
) -> Point:
    """The best end of a descent from each start."""
    schedule = Schedule(steps, rate=0.3, sharpness=3)
    best = _descended(prior, received, scenarios, start, schedule).best()
    channels, _ = scenarios(prior.reflector.coefficients(best).astype(np.complex64))
    return completed(prior, received, best, channels)


def _descended(
    prior: Prior, received: Received, scenarios: Scenarios, start: Point, schedule: Schedule
) -> Found:
    shared = prior.sounding.options.control == "all"
    demands = tree.take(received.demands, np.s_[:, None, None])
    return least_mean_cost(prior.cost, prior.reflector, scenarios, demands, start, schedule, shared)


def _most_varied(
    prior: Prior, received: Received, scenarios: Scenarios, rng: np.random.Generator, steps: int
) -> Point:
    """The pattern of most Σ_k log(noise + the variance of h_k), a bound on its information."""
    reflector, noise = prior.reflector, prior.sounding.noise

    def gradients(point: Point, done: float) -> Point:
        channels, pullback = scenarios(reflector.coefficients(point).astype(np.complex64))
        deviations = channels - channels.mean(2, keepdims=True)
        variances = abs_squared(deviations).sum(-1, keepdims=True).mean(2, keepdims=True)
        return reflector.gradients(point, pullback(-deviations / (noise + variances)))

    start = tree.repeat(patterns.random_patterns(reflector, 1, rng), len(received))
    return adam(reflector.blocks, start, gradients, steps, 0.9)


def _in_chunks(choose: Callable[[Received], Point], entries: int) -> Chooser:
    """A few episodes at a time, so that their arrays stay in the processor's cache."""
    size = max(_CHUNK_ENTRIES // entries, 1)
    return lambda received: tree.concatenate(
        choose(tree.take(received, np.s_[start : start + size]))
        for start in range(0, len(received), size)
    )
