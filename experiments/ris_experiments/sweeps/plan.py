"""A sweep's settings, checked in full before any work begins."""

import functools
import hashlib
import itertools
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import cloudpickle
import numpy as np

from ris_baselines.running.cases import Draws, draw_cases
from ris_experiments import leaks
from ris_experiments.methods import blaming, is_agent
from ris_experiments.sweeps import limits
from ris_experiments.sweeps.grid import Grid, plain, points_of
from ris_experiments.sweeps.methods import Entrant
from ris_experiments.sweeps.store import Key, Row
from ris_experiments.sweeps.trial import Case, Measure, Trial
from ris_gym import System, tree
from ris_gym.checks import Range, Seed, coerce
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.tasks.options import Options
from ris_gym.tasks.recording import open_links
from ris_gym.tasks.streams import Purpose, generator

DrawCount = Annotated[int, Range(1, limits.MAX_DRAWS)]
TimeLimit = Annotated[float, Range(1e-3, limits.MAX_SECONDS)] | None


class Plan:
    """Which rows a sweep has, and how each is made. `sweep` explains the arguments.

    Attributes:
        points: The grid's points.
        draws: The number of draws for each method, by name.
        identity: Everything that the rows depend on, as JSON. The number of draws is not part.
        leaks: By method and point, a sentence on an agent that was trained on the draws' samples.
    """

    def __init__(
        self,
        env_id: str,
        methods: Any,
        grid: Grid,
        settings: Mapping[str, Any],
        *,
        draws: int,
        seed: int = 0,
        time_limit: float | None = None,
        histories: bool = False,
        measure: Measure | None = None,
    ) -> None:
        self.env_id, self.seed = full_id(coerce("env", env_id, str)), coerce("seed", seed, Seed)
        self.time_limit = coerce("time_limit", time_limit, TimeLimit)
        self._histories, self._measure = coerce("histories", histories, bool), measure
        draws, named = coerce("draws", draws, DrawCount), _named(methods)
        settings = {name: plain(name, value) for name, value in settings.items()}
        self.points, self.axes = points_of(grid, settings), list(grid)
        self._worlds = [_configured(self.env_id, settings | p.settings) for p in self.points]
        self.system = self._worlds[0][0]
        entrants: dict[str, Entrant] = {}
        self.draws: dict[str, int] = {}
        for name, method in named.items():
            with blaming(name):
                entrants[name] = Entrant.of(method, self.env_id, self.system)
            self.draws[name] = entrants[name].method.episodes or draws
        self._check_size()
        self._entrants: dict[tuple[str, int], Entrant] = {}
        for name, point in itertools.product(entrants, range(len(self.points))):
            case, swept = self._first_draws(point, 1), self.points[point].settings
            with blaming(name):
                self._entrants[name, point] = entrant = entrants[name].at(case, swept, settings)
                entrant.check(case)
        self.identity, self.leaks = self._identity(), self._leaks()
        for note in self.leak_notes():
            warnings.warn(note, stacklevel=3)
        self._pickled: dict[tuple[str, int], bytes] = {}

    def row_keys(self) -> Iterator[Key]:
        """Draw by draw, so that an unfinished sweep has every method and point."""
        for draw in range(max(self.draws.values())):
            for point in range(len(self.points)):
                yield from ((name, point, draw) for name, n in self.draws.items() if draw < n)

    def case(self, point: int, draw: int) -> Case:
        """A draw's seed depends on neither the method nor the point, which pairs the rows."""
        samples = _samples(*self._worlds[point])
        return _draw_seed(self.seed, draw), None if samples is None else int(samples[draw])

    def pickled_trial(self, method: str, point: int) -> bytes:
        if (method, point) not in self._pickled:
            self._pickled[method, point] = cloudpickle.dumps(self._trial(method, point))
        return self._pickled[method, point]

    def row(self, key: Key, fields: Mapping[str, Any]) -> Row:
        method, point, draw = key
        keys = {"method": method, "point": point, "draw": draw, "seed": self.case(point, draw)[0]}
        row = keys | self.points[point].labels | dict(fields)
        if (method, point) in self.leaks:
            row["message"] = row["message"] or leaks.MARK
        return row

    def leak_notes(self) -> list[str]:
        notes = (
            f"{name} is {leaks.MARK}. {leak} Only split=test is kept from an agent that was "
            "trained with split=train."
            for (name, _), leak in self.leaks.items()
        )
        return list(dict.fromkeys(notes))

    def _first_draws(self, point: int, count: int) -> Draws:
        seeds = np.array([_draw_seed(self.seed, draw) for draw in range(count)])
        samples = _samples(*self._worlds[point])
        return Draws(*self._worlds[point], seeds, None if samples is None else samples[:count])

    def _leaks(self) -> dict[tuple[str, int], str]:
        found = {}
        known: dict[tuple[str, Options], str | None] = {}
        for (name, point), entrant in self._entrants.items():
            agent, options = entrant.method.method, self._worlds[point][1]
            if is_agent(agent) and options.channel_file is not None:
                if (name, options) not in known:
                    draws = self._first_draws(point, self.draws[name])
                    known[name, options] = leaks.leak(agent, draws)
                if leak := known[name, options]:
                    found[name, point] = leak
        return found

    def _trial(self, method: str, point: int) -> Trial:
        entrant, (system, options) = self._entrants[method, point], self._worlds[point]
        return Trial(entrant, system, options, self.time_limit, self._histories, self._measure)

    def _check_size(self) -> None:
        rows, most = len(self.points) * sum(self.draws.values()), max(self.draws.values())
        if rows > limits.MAX_ROWS:
            raise ValueError(
                f"methods, grid and draws make {rows:,} rows; the limit is {limits.MAX_ROWS:,}."
            )
        for system, options in self._worlds:
            samples = _samples(system, options)
            if samples is not None and most > len(samples):
                raise ValueError(
                    f"draws={most} is more than the {len(samples)} that channel_file holds, and a "
                    "sample that is used twice would narrow the intervals falsely."
                )

    def _identity(self) -> dict[str, Any]:
        worlds = [_described(*world) for world in self._worlds]
        first = self._first_draws(0, 1)
        points = [
            {"labels": point.labels, "settings": {name: world[name] for name in point.settings}}
            for point, world in zip(self.points, worlds, strict=True)
        ]
        return {
            "env": self.env_id,
            "seed": self.seed,
            "time_limit": self.time_limit,
            "histories": self._histories,
            "measure": getattr(self._measure, "__name__", None),
            "methods": {name: self._entrants[name, 0].describe(first) for name in self.draws},
            "points": points,
            "settings": worlds[0],
        }


def _named(methods: Any) -> dict[str, Any]:
    """Methods by name. In a list, each is its own name."""
    if isinstance(methods, str | os.PathLike):
        methods = [methods]
    if isinstance(methods, list | tuple):
        if not all(isinstance(method, str | os.PathLike) for method in methods):
            raise ValueError("methods that are not names or folders need a name: use a mapping.")
        names = [os.fspath(method) for method in methods]
        if len(set(names)) < len(names):
            raise ValueError(f"methods has a name twice: {', '.join(names)}.")
        methods = dict(zip(names, methods, strict=True))
    if not isinstance(methods, Mapping) or not 1 <= len(methods) <= limits.MAX_METHODS:
        raise ValueError(f"methods must list from 1 to {limits.MAX_METHODS} methods.")
    for name in methods:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"A method's name must be text, got {name!r}.")
    return dict(methods)


def _configured(env_id: str, settings: dict[str, Any]) -> tuple[System, Options]:
    # A worker of a cluster has its own working folder.
    files = {
        name: str(Path(value).expanduser().resolve())
        for name, value in settings.items()
        if name.endswith("_file") and isinstance(value, str)
    }
    return configure_id(env_id, **settings | files)


def _described(system: System, options: Options) -> dict[str, Any]:
    """Every parameter and option. A channel file is known by its content, so it may move."""
    settings = system.stored_parameters() | vars(options)
    for name in ("channel_file", "downlink_file"):
        if settings[name] is not None:
            digest = hashlib.sha256()
            for array in tree.named_arrays(open_links(settings[name])).values():
                digest.update(array.tobytes())
            settings[name] = f"sha256:{digest.hexdigest()[:16]}"
    return {name: _storable(value) for name, value in settings.items()}


def _storable(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_storable(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def _samples(system: System, options: Options) -> Any:
    """The sample of a channel file at which each draw begins."""
    if options.channel_file is None or options.instance_seed is not None:
        return None
    return _file_samples(options, len(open_links(options.channel_file)), system)


@functools.lru_cache(maxsize=256)
def _file_samples(options: Options, count: int, system: System) -> Any:
    return draw_cases(system, options, "test").samples


@functools.lru_cache(maxsize=16)
def _draw_seed(seed: int, draw: int) -> int:
    return int(generator(seed, Purpose.SWEEPS, draw).integers(2**53))
