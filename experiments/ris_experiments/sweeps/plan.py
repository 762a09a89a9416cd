"""A sweep's settings, checked in full before any work begins."""

import dataclasses
import functools
import hashlib
import itertools
import os
import warnings
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from typing import Annotated, Any

import numpy as np

import ris_gym
from ris_baselines import Solution
from ris_baselines.running.cases import Draws, draw_cases, first_samples
from ris_baselines.running.executor import Task, Work
from ris_baselines.running.runs import Run, Trial, merits_of
from ris_experiments.methods import leaks
from ris_experiments.methods.content import digest
from ris_experiments.methods.entrants import Entrant, admit_all, blaming
from ris_experiments.methods.solvers import BOUND
from ris_experiments.sweeps import limits
from ris_experiments.sweeps.grid import Grid, plain, points_of
from ris_experiments.sweeps.store import Key, Row
from ris_experiments.text import json_value
from ris_gym import Instance, System, tree
from ris_gym.channels.sites.loading import open_site
from ris_gym.checks import Range, Seed, coerce
from ris_gym.envs.registry import configure_id, full_id
from ris_gym.envs.settings import overridden
from ris_gym.systems.surfaces import SURFACES
from ris_gym.tasks.options import Options, located, task_class
from ris_gym.tasks.recording import open_links
from ris_gym.tasks.streams import Purpose, generator

Measure = Callable[[System, Instance, Solution, np.random.Generator], Mapping[str, Any]]
"""More fields for a solver's row, each a number or a list. It is given the true instance, and a
generator that is the same for every method on that draw."""

DrawCount = Annotated[int, Range(1, limits.MAX_DRAWS)]
TimeLimit = Annotated[float, Range(1e-3, limits.MAX_SECONDS)] | None


class Plan:
    """Which rows a sweep has, and how each is made. `sweep` explains the arguments.

    Attributes:
        points: The grid's points.
        entrants: The methods, by name.
        draws: The number of draws for each method, by name.
        cases: Each point's draws. A draw's seed is the same at all, which pairs the rows.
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
        draws = coerce("draws", draws, DrawCount)
        settings = dict(settings)
        self.points, self.axes = points_of(grid, settings), list(grid)
        worlds = [_configured(self.env_id, settings | point.settings) for point in self.points]
        self.system = worlds[0][0]
        self.entrants = _admitted(methods, self.env_id, draw_cases(*worlds[0], "test", 1))
        self.draws = {name: entrant.episodes or draws for name, entrant in self.entrants.items()}
        self._check_size()
        rngs = (generator(self.seed, Purpose.SWEEPS, i) for i in range(max(self.draws.values())))
        seeds = np.array([rng.integers(2**53) for rng in rngs])
        self.cases = [Draws(*world, seeds, _samples(world[1], len(seeds))) for world in worlds]
        self._check_effects()
        self._placed: dict[tuple[str, int], Entrant] = {}
        for name, point in itertools.product(self.entrants, range(len(self.points))):
            with blaming(name):
                swept = self.points[point].settings
                self._placed[name, point] = _placed(
                    self.entrants[name], self.cases[point], swept, settings
                )
        self.identity, self.leaks = self._identity(), self._leaks()
        for note in self.cautions():
            warnings.warn(note, stacklevel=3)

    def row_keys(self) -> Iterator[Key]:
        for draw, point in itertools.product(range(len(self.cases[0])), range(len(self.points))):
            for name, entrant in self.entrants.items():
                seeds = len(entrant.runners) * (draw < self.draws[name])
                yield from (Key(name, point, draw, seed) for seed in range(seeds))

    def tasks(self, done: Container[Key]) -> Iterator[Task]:
        """The batches that lack a row. They are always cut alike, so their results are too."""
        extras = functools.partial(_extras, self._histories, self._measure)
        for (name, point), entrant in self._placed.items():
            cases = entrant.own(self.cases[point][: self.draws[name]])
            for seed, runner in enumerate(entrant.runners):
                trial = Trial(runner, cases, self.time_limit, extras)
                work = Work(trial, cases.system, stoppable=self.time_limit is not None)
                for span in cases.spans(None if runner.batched else 1):
                    if any(Key(name, point, draw, seed) not in done for draw in span):
                        yield Task(work, span, (name, point, seed))

    def row(self, key: Key, run: Run) -> Row:
        judged = not run.error and self.entrants[key.method].word != BOUND
        mark = leaks.MARK if (key.method, key.point) in self.leaks else None
        row = {
            **key._asdict(),
            "seed": int(self.cases[0].seeds[key.draw]),
            **self.points[key.point].labels,
            "status": str(run.status),
            "cost": float(self.system.cost_from_db(run.cost_db)),
            "cost_db": run.cost_db,
            "score_db": run.score_db,
            "feasible": run.feasible if judged else None,
            "cpu_seconds": run.cpu_seconds,
            "message": run.error or mark,
        }
        if self.system.merit is not None:
            row["merit"] = float(merits_of(self.system, run.merit, run.score_db))
        content = self.identity["methods"][key.method]["content"]
        made_by = {"made_by": {"version": ris_gym.__version__, "content": content}}
        where = {"traceback": run.traceback} if run.traceback else {}
        return json_value(row | dict(run.extras) | made_by | where)

    def cautions(self) -> list[str]:
        """What is known against the figures before any is made."""
        notes = (
            f"{name} is {leaks.MARK}. {leak} Only split=test is kept from an agent that was "
            "trained with split=train."
            for (name, _), leak in self.leaks.items()
        )
        own = (f"{name}: {note}" for name, e in self.entrants.items() for note in e.notes())
        files = {cases.options: cases for cases in self.cases}.values()
        return list(dict.fromkeys([*notes, *own, *filter(None, map(leaks.repeats, files))]))

    def _leaks(self) -> dict[tuple[str, int], str]:
        found = {}
        known: dict[tuple[str, Options], str | None] = {}
        for (name, point), entrant in self._placed.items():
            cases = self.cases[point][: self.draws[name]]
            if (name, cases.options) not in known:
                known[name, cases.options] = entrant.leak(cases)
            if leak := known[name, cases.options]:
                found[name, point] = leak
        return found

    def _check_effects(self) -> None:
        usual = configure_id(self.env_id)[0].parameters()
        for point, cases in zip(self.points, self.cases, strict=True):
            for name in overridden(cases.system, cases.options, usual, point.settings):
                source = cases.options.source
                raise ValueError(f"{name} cannot be swept: {source} replaces what it sets.")

    def _check_size(self) -> None:
        runs = (self.draws[name] * len(entrant.runners) for name, entrant in self.entrants.items())
        if (rows := len(self.points) * sum(runs)) > limits.MAX_ROWS:
            raise ValueError(
                f"methods, grid and draws make {rows:,} rows; the limit is {limits.MAX_ROWS:,}."
            )

    def _identity(self) -> dict[str, Any]:
        points = []
        for point, cases in zip(self.points, self.cases, strict=True):
            world = cases.system.parameters() | _described(cases.system, cases.options)
            points.append(
                {"labels": point.labels, "settings": {k: world[k] for k in point.settings}}
            )
        first, methods = self.cases[0], {}
        tasks = sorted({cases.options.task for cases in self.cases})
        objects = [*filter(dataclasses.is_dataclass, first.system.parameters().values())]
        # A surface is stored as its name, which says nothing of a user's formulas.
        kinds = (type(m.surface) for cases in self.cases for m in cases.system.mounts.values())
        objects += dict.fromkeys(kind for kind in kinds if kind not in SURFACES.values())
        code = digest(type(first.system), *map(task_class, tasks), self._measure, *objects)
        for name, entrant in self.entrants.items():
            methods[name] = entrant.runners[0].describe() | {
                "acts": self._placed[name, 0].settings,
                "content": digest(code, [runner.content(first) for runner in entrant.runners]),
            }
        return {
            "env": self.env_id,
            "seed": self.seed,
            "time_limit": self.time_limit,
            "histories": self._histories,
            "measure": getattr(self._measure, "__name__", None),
            "methods": plain("options", methods),
            "points": points,
            "settings": _described(first.system, first.options),
        }


def _admitted(methods: Any, env_id: str, cases: Draws) -> dict[str, Entrant]:
    methods = [methods] if isinstance(methods, str | os.PathLike) else methods
    if isinstance(methods, Collection) and not 1 <= len(methods) <= limits.MAX_METHODS:
        raise ValueError(f"methods must list from 1 to {limits.MAX_METHODS} methods.")
    entrants = admit_all(methods, env_id, cases)
    if len(entrants) < len(methods):
        raise ValueError(f"methods has a name twice: {', '.join(map(str, methods))}.")
    return entrants


def _placed(
    entrant: Entrant, cases: Draws, swept: Collection[str], fixed: Collection[str]
) -> Entrant:
    """As it runs at one point: under every option that its rows are labelled with.

    A user's policy takes the fixed options too, in place of those of its training.
    """
    if entrant.runners[0].plays(cases.options):
        for name, value in entrant.settings.items():
            if name in swept and value != getattr(cases.options, name):
                raise ValueError(f"{name} is swept, so it cannot have its own {name}={value!r}.")
        entrant = entrant.held_to(cases, [*swept, *fixed] if entrant.learned else swept)
    entrant.check(cases)
    return entrant


def _extras(
    histories: bool, measure: Measure | None, case: Draws, truth: Instance, solution: Solution
) -> dict[str, Any]:
    extras: dict[str, Any] = {f"history.{k}": v for k, v in solution.history.items() if histories}
    if measure is not None:
        # The solver has the seed's own stream, and the environment those that it spawns.
        extras |= measure(case.system, truth, solution, np.random.default_rng([1, case.seeds[0]]))
    return {name: np.asarray(value, dtype=float).tolist() for name, value in extras.items()}


def _configured(env_id: str, settings: dict[str, Any]) -> tuple[System, Options]:
    # A worker of a cluster has its own working folder.
    return configure_id(env_id, **{name: located(name, value) for name, value in settings.items()})


def _described(system: System, options: Options) -> dict[str, Any]:
    """Every parameter and option. A file or site is known by its content, so it may move."""
    settings = system.stored_parameters() | {k: v for k, v in vars(options).items() if k != "site"}
    if options.site is not None:
        settings["site"] = open_site(options.site).digest
    for name in ("channel_file", "downlink_file"):
        if settings[name] is not None:
            content = hashlib.sha256()
            for array in tree.named_arrays(open_links(settings[name])).values():
                content.update(array.tobytes())
            settings[name] = f"sha256:{content.hexdigest()[:16]}"
    return {name: _storable(value) for name, value in settings.items()}


def _storable(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_storable(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def _samples(options: Options, count: int) -> Any:
    """The sample of a channel file at which each draw begins."""
    if options.channel_file is None or options.instance_seed is not None:
        return None
    if count > len(samples := first_samples(options)):
        raise ValueError(
            f"draws={count} is more than the {len(samples)} that channel_file holds, and a "
            "sample that is used twice would narrow the intervals falsely."
        )
    return samples[:count]
