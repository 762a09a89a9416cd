"""All that is worked out from the prior, once in a process for each system, file or site."""

import functools
import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from ris_baselines.pilots import fitting, patterns
from ris_baselines.pilots.averaging import Schedule, least_mean_cost
from ris_baselines.pilots.costs import channel_cost
from ris_baselines.pilots.mixture import Mixture
from ris_gym import tree
from ris_gym.arrays import Complex
from ris_gym.checks import Range
from ris_gym.systems.records import Point
from ris_gym.tasks.pilots.sounding import Sounding, demands_of

MAX_COEFFICIENTS = 1024
"""The largest surface that a prior is fitted for."""

Components = Annotated[int, Range(1, 20_000)]

_STATISTICAL_DRAWS, _KEPT = 768, 8

_FITTED: OrderedDict[Any, dict[Any, Any]] = OrderedDict()


def _once(method: Callable[..., Any]) -> Callable[..., Any]:
    """Share a result among all the priors of one system and file."""

    @functools.wraps(method)
    def cached(self: "Prior", *arguments: Any) -> Any:
        key = method.__name__, *arguments
        if key not in self._results:
            self._results[key] = method(self, *arguments)
        return self._results[key]

    return cached


class Prior:
    """What the baselines know before any pilot. It draws from `Sounding.sample` alone.

    Attributes:
        cost: The system's cost, as a function of the combined channels.
    """

    def __init__(self, sounding: Sounding) -> None:
        size = sounding.reflector.repeated(sounding.system.template.links)[0].shape[-1]
        if size > MAX_COEFFICIENTS:
            raise ValueError(
                f"A prior is fitted for at most {MAX_COEFFICIENTS:,} coefficients of the surface, "
                f"and this one has {size:,}. Lower num_elements."
            )
        self.sounding, self.reflector = sounding, sounding.reflector
        self.cost = channel_cost(sounding)
        key = type(sounding.system), repr(sounding.system), _digest(sounding)
        self._results = _FITTED[key] = _FITTED.pop(key, {})
        if len(_FITTED) > _KEPT:
            _FITTED.popitem(last=False)

    @_once
    def modes(self) -> Complex:
        return fitting.antenna_modes(self.sounding)

    @_once
    def mixture(self, components: int) -> Mixture:
        return fitting.fit_mixture(self.sounding, self.modes(), components)

    @_once
    def gaussian(self) -> tuple[Complex, Complex]:
        return fitting.fit_gaussian(self.sounding, self.modes())

    @_once
    def fitted(self, fit: Callable[..., Any], *arguments: Any) -> Any:
        """`fit(sounding, *arguments)`, which must not depend on the pilots' settings."""
        return fit(self.sounding, *arguments)

    def grouped(self, slots: int) -> Point:
        """DFT patterns on groups of the statistical design, or random ones if nothing turns."""
        if patterns.turning_block(self.reflector) is None:
            return patterns.random_patterns(self.reflector, slots, np.random.default_rng(5))
        return patterns.grouped_patterns(self.reflector, self.statistical(), slots)

    def least_error(self, slots: int) -> Point:
        return self._least_error(slots, self.sounding.noise)

    def locating(self, slots: int) -> Point:
        return self._locating(slots, self.sounding.noise)

    @_once
    def _least_error(self, slots: int, noise: float) -> Point:
        covariance, start = self.gaussian()[1].mean(0), self._perturbed(slots)
        return patterns.least_error_patterns(self.reflector, covariance, max(noise, 1e-9), start)

    @_once
    def _locating(self, slots: int, noise: float) -> Point:
        mixture = self.mixture(fitting.FITTED_COMPONENTS)
        return patterns.locating_patterns(self.reflector, mixture, noise, self._perturbed(slots))

    def _perturbed(self, slots: int) -> Point:
        """The grouped patterns, less their symmetry, which is a saddle point of each design."""
        rng, start = np.random.default_rng(6), self.grouped(slots)
        return {
            name: b.move(start[name], 0.1 * rng.standard_normal((slots, b.size, b.width)))
            for name, b in self.reflector.blocks.items()
        }

    @_once
    def statistical(self) -> Point:
        """The one pattern that has the least mean cost over the prior."""
        draws = tree.concatenate(fitting.batches(self.sounding, _STATISTICAL_DRAWS, seed=7))
        links = fitting.in_units(self.sounding, draws.links)
        parts = links.direct, *self.reflector.repeated(links)
        direct, device_ris, ris_ap = (part.astype(np.complex64) for part in parts)
        onward = np.ascontiguousarray(ris_ap.conj())

        def scenarios(coefficients: Complex) -> tuple[Complex, Callable[[Complex], Complex]]:
            def pullback(by_channels: Complex) -> Complex:
                through = by_channels[0, 0].astype(np.complex64) @ onward
                return np.einsum("skc,skc->c", through, device_ris.conj())[None, None]

            return (direct + (device_ris * coefficients) @ ris_ap.mT)[None, None], pullback

        start = patterns.random_patterns(self.reflector, 1, np.random.default_rng(8))
        demands = tree.take(demands_of(draws), (None, None))
        schedule = Schedule(80, smoothing=1.0)
        found = least_mean_cost(
            self.cost, self.reflector, scenarios, demands, tree.take(start, None), schedule, False
        )
        return self.reflector.snap(tree.take(found.point, (0, 0)))


def _digest(sounding: Sounding) -> bytes:
    """What tells the training split of one file or site from another's."""
    if sounding.deployment is not None:
        return sounding.deployment.site.digest.encode()
    if sounding.recording is None:
        return b""
    links = next(fitting.batches(sounding, 256, seed=0)).links
    digest = hashlib.sha256(str(len(sounding.recording.samples)).encode())
    for array in tree.named_arrays(links).values():
        digest.update(array.tobytes())
    return digest.digest()
