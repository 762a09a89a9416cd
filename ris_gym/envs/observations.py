"""What an agent sees. All of it is computed from the estimate, never from the truth."""

import numpy as np

from ris_gym.arrays import TINY, Real, as_pairs
from ris_gym.channels.estimation import mean_gains
from ris_gym.envs.controls import Controls, Moves
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Phases
from ris_gym.systems.records import Instance, Point
from ris_gym.tree import named_arrays

LIMIT = 10.0
"""Every observed number is clipped to ±LIMIT."""

LOG_SCALE = 4.0
"""A scale is observed as its natural logarithm over this."""

NEGLIGIBLE = 1e-12
"""A gradient with a smaller RMS is rounding noise, and is not blown up to order one."""

Parts = dict[str, Real]


def observe(
    kind: str,
    system: System,
    controls: Controls,
    estimate: Instance,
    point: Point,
    previous: Moves,
    time: int,
) -> Parts:
    """The parts of a batch of observations, by the names that `Layout` gives them."""
    if kind == "channels":
        parts = _channels(estimate)
        if controls.task != "oneshot":
            for name, block in system.blocks.items():
                parts[f"{name}.value"] = block.encode(point[name])
    else:
        parts = _derivatives(kind, system, controls, estimate, point, time)
    if controls.task != "oneshot":
        parts |= {f"{name}.previous": move for name, move in previous.items()}
    if controls.task == "refine":
        parts["time_left"] = np.full((*estimate.batch_shape, 1), 1 - time / controls.horizon)
    return {name: part for name, part in parts.items() if part.size}


def flatten(parts: Parts) -> Real:
    rows = [part.reshape(len(part), -1) for part in parts.values()]
    return np.concatenate(rows, axis=1).clip(-LIMIT, LIMIT).astype(np.float32)


def _derivatives(
    kind: str, system: System, controls: Controls, estimate: Instance, point: Point, time: int
) -> Parts:
    """Directions of descent, free of the problem's arbitrary phases and scale.

    There is a row for each term ("sensitivities"), or for each way to pool them ("gradient").
    """
    actual = system.snap(point)
    linearization = system.linearize(estimate, actual)
    log_terms = linearization.log_terms
    parts: Parts = {}
    if kind == "sensitivities":
        parts["terms"] = log_terms - log_terms.max(-1, keepdims=True)
    else:
        weights = np.stack([system.pool(log_terms, p)[1] for p in system.observed_sharpness], 1)
    for name, block in controls.blocks.items():
        if name in system.steered_blocks:
            steered, gradients = system.steered_blocks[name], linearization.gradients[name]
            if kind == "gradient":
                gradients = steered.pooled(weights, gradients)
            rows = steered.descent(actual[name][:, None], gradients)
            if kind == "gradient" and not (isinstance(block, Phases) and block.bits):
                rows = rows[..., : block.width]
            scale = np.sqrt((rows**2).mean((-2, -1)) + NEGLIGIBLE**2)
            parts[f"{name}.direction"] = rows / scale[..., None, None]
            parts[f"{name}.scale"] = np.log(scale) / LOG_SCALE
        else:
            best = linearization.best[name]
            parts[f"{name}.distance"] = controls.needed(name, point[name], best, time)
        parts[f"{name}.state"] = block.state(point[name])
        if name in linearization.features:
            parts[f"{name}.features"] = linearization.features[name]
    return parts


def _channels(estimate: Instance) -> Parts:
    """Each link at unit mean gain, that gain in dB over 100, and the demands compressed."""
    parts: Parts = {}
    for field, links in estimate.all_links().items():
        for name, gain in mean_gains(links).items():
            parts[f"{field}.{name}"] = as_pairs(getattr(links, name) / np.sqrt(gain + TINY))
            parts[f"{field}.{name}.gain"] = np.log10(gain[..., 0] + 1e-100) / 10
    others = {k: v for k, v in vars(estimate).items() if k not in ("origin", *estimate.all_links())}
    for name, demand in named_arrays(others).items():
        numbers = as_pairs(demand) if np.iscomplexobj(demand) else demand
        parts[name] = np.arcsinh(numbers).reshape(len(demand), -1) / LOG_SCALE
    return parts
