"""Evaluating stored answers again, without the methods that gave them."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ris_baselines.running.cases import Draws
from ris_baselines.running.playing import play_draws
from ris_baselines.running.runs import (
    ACTIONS,
    DESIGN,
    ORACLE_DESIGNS,
    PLAYED,
    POINT,
    Answer,
    Answers,
    Run,
    attempt,
    runs_of,
    scored,
)
from ris_gym import Design, Instance, System, tree
from ris_gym.arrays import Real
from ris_gym.systems.validation import checked_design


@dataclass(frozen=True, eq=False)
class _Answered(Draws):
    answers: Answers


def replay(cases: Draws, answers: Answers) -> list[Run]:
    """A run for each case's answer. One that is missing or malformed is a failed run."""
    answered = _Answered(cases.system, cases.options, cases.seeds, cases.samples, answers)
    return [run for chunk in answered.chunks() for run in attempt(_evaluated, chunk)]


def free_variables(cases: Draws, designs: Answers) -> list[Answer]:
    """Stored designs without their closed-form fields."""
    system = cases.system
    estimates = tree.concatenate(next(chunk.instances())[1] for chunk in cases.chunks())
    return [
        tree.named_arrays(system.point(known, _design(system, known, own, DESIGN)), POINT)
        for case, own in enumerate(designs)
        for known in [estimates[case]]
    ]


def _evaluated(cases: Any) -> list[Run]:
    if len({tuple(sorted(answer)) for answer in cases.answers}) > 1 or not cases.answers[0]:
        raise ValueError("No design or action is stored.")
    system, options, stored = cases.system, cases.options, tree.stack(list(cases.answers))
    if ACTIONS in stored:
        if stored[ACTIONS].shape[1] != options.horizon:
            raise ValueError(f"There must be an action for each of {options.horizon} steps.")
        played = play_draws(cases, lambda env: _Script(stored[ACTIONS]))
        return runs_of(PLAYED, *vars(played).values())
    if any(name.startswith(ORACLE_DESIGNS) for name in stored):
        steps = tree.stack(
            [
                system.assess(truth, _design(system, truth, now, ORACLE_DESIGNS))
                for time, (truth, _) in enumerate(cases.instances())
                for now in [tree.take(stored, np.s_[:, time])]
            ]
        )
        means = steps.score_db.mean(0), steps.cost_db.mean(0), steps.feasible.all(0)
        return runs_of("designed", *means, np.nan, system.merit_from_db(steps.score_db).mean(0))
    if options.ages or not options.reveals_channel:
        raise ValueError(f"task={options.task!r} is answered by actions, not by a design.")
    truth, estimate = next(cases.instances())
    if any(name.startswith(POINT) for name in stored):
        point = {name: stored.get(f"{POINT}.{name}") for name in system.blocks}
        checked = {name: system.check_value(name, own, estimate) for name, own in point.items()}
        stored = tree.named_arrays(system.complete(estimate, checked), DESIGN)
    return scored(system, truth, _design(system, truth, stored, DESIGN), "designed", np.nan)


def _design(system: System, truth: Instance, arrays: dict[str, Any], prefix: str) -> Design:
    """The inverse of `tree.named_arrays`. A field without arrays is an absent surface."""

    def rebuilt(like: Any, path: str) -> Any:
        names = list(tree.named_arrays(like, path))
        if names and arrays.keys().isdisjoint(names):
            return None
        remaining = iter(names)
        return tree.map_arrays(lambda _: arrays[next(remaining)], like)

    design = tree.copy(system.design_template)
    for field in dataclasses.fields(design):
        value = rebuilt(getattr(design, field.name), f"{prefix}.{field.name}")
        object.__setattr__(design, field.name, value)
    return checked_design(system, truth, design)


class _Script:
    """A policy that takes given actions, of shape (cases, steps, size)."""

    def __init__(self, actions: Real) -> None:
        self._steps = iter(actions.swapaxes(0, 1))

    def predict(self, observations: Real) -> Real:
        return next(self._steps)
