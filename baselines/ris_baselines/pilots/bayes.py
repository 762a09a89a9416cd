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

Draws = Annotated[int, Range(1, 4096)]
Steps = Annotated[int, Range(1, 100_000)]
Starts = Annotated[int, Range(1, 256)]

COMPONENTS = 1500
_RACE_DRAWS, _CHUNK_ENTRIES = 16, 2**21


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
    probe_draws: Draws | None = None,
    probe_steps: Steps = 30,
    probe_starts: Starts = 16,
    draws: Draws | None = None,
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
        probe_draws: The number of those.
        probe_steps: The steps of descent for each probe.
        probe_starts: With more than one, they race on a few draws before the first such design,
            and the probes stay near the winner.
        draws: The number over which the last design's cost is averaged.
        starts: So many starts for the last design race on a few draws.
        finalists: So many of them go on with all draws.
        max_iterations: The finalists' steps. The race takes half as many.
        components: Of the mixture. Giving it selects the mixture over a system's own belief.
    """
    sounding, reflector = prior.sounding, prior.reflector
    belief = belief_of(prior, components)
    fixed = fixed_count(belief, sounding, fixed_slots)
    probe_draws, draws = probe_draws or belief.tuned["probe_draws"], draws or belief.tuned["draws"]
    statistical = prior.statistical()

    def choose(received: Received) -> Point:
        rng, posterior = np.random.default_rng([seed, received.slots]), belief.posterior(received)
        latest = tree.take(received.patterns, np.s_[:, -1:])
        if received.slots == fixed:
            latest = tree.repeat(tree.take(statistical, None), len(received))
        if received.slots == sounding.slots:
            few, all_draws = (
                posterior.draws(min(_RACE_DRAWS, draws), rng),
                posterior.draws(draws, rng),
            )
            return _raced(
                prior, received, (few, all_draws), latest, rng, (starts, finalists), max_iterations
            )
        scenarios = posterior.draws(probe_draws, rng)
        if (probing or belief.tuned["probing"]) == "variance":
            return tree.take(
                _most_varied(prior, received, scenarios, rng, probe_steps), np.s_[:, 0]
            )
        schedule = Schedule(probe_steps, smoothing=1.0)
        if probe_starts > 1:
            schedule = Schedule(probe_steps, rate=0.3, sharpness=3)
            if received.slots == fixed:
                few = posterior.draws(_RACE_DRAWS, rng)
                latest = _winners(
                    prior, received, few, latest, rng, (probe_starts, 1), max_iterations
                )
        found = _descended(prior, received, scenarios, latest, schedule)
        return reflector.snap(tree.take(found.point, np.s_[:, 0]))

    entries = belief.entries + 2 * draws * sounding.system.num_coefficients
    return after_opening(belief.opening(fixed), _in_chunks(choose, entries))


def sparse_recovery(
    prior: Prior, seed: int, *, starts: Starts = 8, max_iterations: Steps = 60
) -> Chooser:
    """Fixed patterns, each user's likeliest angles and gain, and the best design for those."""
    belief = own_belief(prior.sounding)(prior)

    def choose(received: Received) -> Point:
        estimate, rng = belief.posterior(received).likeliest(), np.random.default_rng(seed)
        first = tree.take(received.patterns, np.s_[:, -1:])
        return _raced(
            prior, received, (estimate, estimate), first, rng, (starts, 1), max_iterations
        )

    return after_opening(belief.opening(prior.sounding.slots), _in_chunks(choose, belief.entries))


def _raced(
    prior: Prior,
    received: Received,
    scenarios: tuple[Scenarios, Scenarios],
    first: Point,
    rng: np.random.Generator,
    counts: tuple[int, int],
    steps: int,
) -> Point:
    """The last action: the best of the `_winners` on a few draws, after descents on all draws."""
    finalists = _winners(prior, received, scenarios[0], first, rng, counts, steps)
    schedule = Schedule(steps, rate=0.3, sharpness=3)
    best = _descended(prior, received, scenarios[1], finalists, schedule).best()
    channels, _ = scenarios[1](prior.reflector.coefficients(best).astype(np.complex64))
    return completed(prior, received, best, channels)


def _winners(
    prior: Prior,
    received: Received,
    scenarios: Scenarios,
    first: Point,
    rng: np.random.Generator,
    counts: tuple[int, int],
    steps: int,
) -> Point:
    """Of so many starts, `first` and random ones, the so many that end a short descent best."""
    random = tree.repeat(
        patterns.random_patterns(prior.reflector, counts[0] - 1, rng), len(received)
    )
    start = tree.map_arrays(lambda *parts: np.concatenate(parts, 1), first, random)
    schedule = Schedule(-(-steps // 2), smoothing=2.0, final_sharpness=8)
    best = _descended(prior, received, scenarios, start, schedule).best(counts[1])
    return best | {name: best[name][:, :, :1] for name in prior.cost.blocks}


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
