"""What an agent sees. All of it is computed from the estimate, never from the truth."""

import dataclasses
from typing import Any

import numpy as np

from ris_gym.arrays import TINY, Real, as_pairs, largest, namespace
from ris_gym.channels.estimation import mean_gains
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Phases, SteeredBlock
from ris_gym.systems.observing import LIMIT, LOG_SCALE, NEGLIGIBLE
from ris_gym.systems.records import Instance, Linearization, Point
from ris_gym.tasks.controls import Controls
from ris_gym.tasks.layout import split
from ris_gym.tree import named_arrays

Parts = dict[str, Real]


def observe(
    kind: str,
    system: System,
    controls: Controls,
    estimate: Instance,
    pooled: Linearization | None,
    point: Point,
    previous: Real,
    time: int,
) -> Parts:
    """The parts of a batch of observations, by the names that `Layout` gives them.

    Without a `pooled` linearization, they show the channels.
    """
    if pooled is None:
        parts = _channels(estimate)
        if not controls.absolute:
            for name, block in system.blocks.items():
                parts[f"{name}.value"] = block.encode(point[name])
    else:
        parts = terms(kind, pooled)
        for name in controls.blocks:
            parts |= block_parts(kind, controls, name, pooled, point[name], time)
    if not controls.absolute:
        parts |= {
            f"{name}.previous": move for name, move in split(previous, controls.shapes).items()
        }
    if controls.timed:
        parts["time_left"] = namespace(previous).full_like(
            previous[:, :1], time_left(controls, time)
        )
    return {name: part for name, part in parts.items() if 0 not in part.shape}


def flatten(parts: Parts, out: Real | None = None) -> Real:
    rows = [clipped(part) for part in parts.values()]
    return np.concatenate(rows, 1, out, dtype=np.float32 if out is None else None)


def clipped(part: Real) -> Real:
    """A part as flat rows within the limit."""
    return part.reshape(len(part), -1).clip(-LIMIT, LIMIT)


def time_left(controls: Controls, time: int) -> float:
    return 1 - time / controls.horizon


def terms(kind: str, linearization: Linearization) -> Parts:
    if kind != "sensitivities":
        return {}
    return {"terms": linearization.log_terms - largest(linearization.log_terms, keepdims=True)}


def block_parts(
    kind: str, controls: Controls, name: str, pooled: Linearization, value: Any, time: int
) -> Parts:
    """Where one block should move, free of the problem's arbitrary phases and scale."""
    block, parts = controls.blocks[name], {}
    if isinstance(block, SteeredBlock):
        rows = block.descent(block.snap(value)[:, None], pooled.gradients[name])
        if kind == "gradient" and not (isinstance(block, Phases) and block.bits):
            rows = rows[..., : block.width]
        xp = namespace(rows)
        scale = xp.sqrt((rows * rows).mean((-2, -1)) + NEGLIGIBLE**2)
        parts[f"{name}.direction"] = rows * (1 / scale)[..., None, None]
        parts[f"{name}.scale"] = xp.log(scale) / LOG_SCALE
    else:
        parts[f"{name}.distance"] = controls.needed(name, value, pooled.best[name], time)
    parts[f"{name}.state"] = block.state(value)
    if name in pooled.features:
        parts[f"{name}.features"] = pooled.features[name]
    return parts


def pooled(kind: str, system: System, linearization: Linearization) -> Linearization:
    """Gradients with a row for each term ("sensitivities"), or for each way to pool them."""
    if kind == "sensitivities":
        return linearization
    log_terms = linearization.log_terms
    rows = [system.pool(log_terms, p)[1] for p in system.observed_sharpness]
    weights = namespace(log_terms).stack(rows, axis=1)
    gradients = {
        name: block.pooled(weights, linearization.gradients[name])
        for name, block in system.steered_blocks.items()
    }
    return dataclasses.replace(linearization, gradients=gradients)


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
