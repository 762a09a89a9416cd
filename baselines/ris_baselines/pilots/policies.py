"""The baselines by name, as policies. Each sees the observation and the `Sounding`, and no more."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_baselines.pilots import bayes, linear, patterns
from ris_baselines.pilots.prior import Prior
from ris_baselines.pilots.steps import Chooser, with_other_blocks
from ris_baselines.registry import option_names
from ris_gym import tree
from ris_gym.checks import check_names, coerce, type_hints
from ris_gym.systems.records import Point
from ris_gym.tasks.episodes import Episodes
from ris_gym.tasks.pilots import Received, Sounding

Baseline = Callable[..., Chooser]
"""From a `Prior`, a seed and keyword-only options."""


def random_phases(prior: Prior, seed: int) -> Chooser:
    """A random pattern for each episode, drawn with the first pilot's noise as its seed."""

    def drawn(entropy: bytes) -> Point:
        rng = np.random.default_rng([seed, *hashlib.sha256(entropy).digest()])
        return patterns.random_patterns(prior.reflector, 1, rng)

    def pattern(received: Received) -> Point:
        if received.slots > 1:
            return tree.take(received.patterns, np.s_[:, -1])
        return tree.concatenate(drawn(pilots.tobytes()) for pilots in received.pilots)

    return _holding(prior, pattern, first=1)


def statistical(prior: Prior, seed: int) -> Chooser:
    """The one pattern of least mean cost over the prior."""
    pattern = prior.statistical()
    return _holding(prior, lambda received: tree.repeat(pattern, len(received)), first=0)


def baselines(sounding: Sounding) -> dict[str, Baseline]:
    """Those that can play this system and surface, the strongest first."""
    found: dict[str, Baseline] = {"random-phases": random_phases, "statistical": statistical}
    if patterns.turning_block(sounding.reflector):
        found["least-squares"] = linear.least_squares
    found["lmmse"] = linear.lmmse
    if hasattr(bayes.own_belief(sounding), "sparse"):
        found["sparse-recovery"] = bayes.sparse_recovery
    return {"bayes": bayes.bayes} | dict(reversed(found.items()))


class Player:
    """One baseline on one batch of episodes, as `BaselinePolicy` plays it."""

    def __init__(self, task: Any, word: str, seed: int, options: dict[str, Any]) -> None:
        self._settings = word, seed, options
        self._prepare(task.sounding)

    def act(self, episodes: Episodes) -> NDArray[Any]:
        task: Any = episodes.task
        if task.sounding is not self._sounding:
            self._prepare(task.sounding)
        return self._sounding.answer(self._choose, episodes.observation)

    def _prepare(self, sounding: Sounding) -> None:
        word, seed, options = self._settings
        known = baselines(sounding)
        try:
            check_names(f"baseline for task={sounding.options.task!r}:", [word], known)
        except ValueError as error:
            raise ValueError(f"{error} A solver plays behind lmmse, as its inner_solver.") from None
        function, hints = known[word], type_hints(known[word])
        if not inspect.getfullargspec(function).varkw:
            check_names(f"{word} option", options, option_names(function))
        checked = {
            k: coerce(k, v, hints[k]) if k in option_names(function) else v
            for k, v in options.items()
        }
        self._sounding, self._choose = sounding, function(Prior(sounding), seed, **checked)


def _holding(prior: Prior, pattern: Chooser, first: int) -> Chooser:
    """One pattern from slot `first` on. With `control="all"`, its pilots set the other blocks."""

    def choose(received: Received) -> Point:
        if received.slots < prior.sounding.slots or prior.sounding.options.control == "phases":
            return pattern(received)
        held = tree.take(received.patterns, np.s_[:, -1])
        channels = received.pilots[:, min(first, received.slots - 1) :].mean(1)
        return with_other_blocks(prior, received, held, channels)

    return choose
