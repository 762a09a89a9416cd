"""Tests of a user's system against what environments, agents and solvers rely on."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ris_gym import tree
from ris_gym.arrays import Real, complex_normal
from ris_gym.checks import Seed, coerce
from ris_gym.systems.base import System
from ris_gym.systems.blocks import Block, SteeredBlock
from ris_gym.systems.merit import Merit
from ris_gym.systems.records import Design, Instance, Linearization, Origin, Point

_BATCH = 3
_AGREEMENT = 1e-6
_GRADIENT_AGREEMENT = 1e-4
_SLACK_DB = 0.01
"""What a design may gain over the best values by meeting its demands only within a tolerance."""
_STEPS = (1e-4, 1e-5, 1e-6)
_DIRECTIONS = 3


def check_system(system: System, *, seed: int = 0) -> None:
    """Raise `ValueError` at the first fault found in a system, saying what to mend.

    On a few random instances it checks shapes, that a batch gives what its members give, that
    the terms of `linearize` make up the cost, that their gradients match finite differences, and
    that every action has a finite cost and keeps the constraints.

    Args:
        system: A system with its parameters set, such as `MySystem()`.
        seed: The seed of the instances and designs.
    """
    if not isinstance(system, System):
        raise ValueError(f"system must be a System with its parameters set, got {system!r}.")
    rng = np.random.default_rng(coerce("seed", seed, Seed))
    try:
        _check_declarations(system)
        instances, points = _draw(system, rng, _BATCH)
        _check_shapes(system, instances, points)
        _check_actions(system, instances, rng)
        instances, points = _feasible_draws(system, rng)
        if instances.batch_shape == (0,):
            message = "No random design was feasible, so terms and gradients were not checked."
            warnings.warn(message, stacklevel=2)
            return
        _check_terms(system, instances, points)
        for name, block in system.steered_blocks.items():
            _check_gradient(system, instances, points, name, block, rng)
    except _Fault as fault:
        raise ValueError(f"{type(system).__name__}.{fault}") from fault.__cause__


class _Fault(Exception):
    """Its message begins with the name of the method at fault."""


def _require(holds: Any, message: str) -> None:
    if not np.all(holds):
        raise _Fault(message)


def _check_declarations(system: System) -> None:
    blocks, sizes = system.blocks, system.draw_sizes
    is_table = isinstance(blocks, dict) and all(isinstance(b, Block) for b in blocks.values())
    _require(is_table and bool(blocks), "blocks must be a dict of blocks, such as Phases(8).")
    is_pair = np.shape(sizes) == (2,) and np.asarray(sizes).dtype.kind in "iu"
    _require(is_pair and min(sizes) >= 0, f"draw_sizes must be two whole numbers, got {sizes!r}.")
    _require(system.combine in ("max", "sum"), "combine must be 'max' or 'sum'.")
    _require(isinstance(system.merit, Merit | None), "merit must be a ris_gym.Merit, or None.")
    _require(system.unit in ("dB", "dBm"), "unit must be 'dB' or 'dBm'.")


def _draw(system: System, rng: np.random.Generator, count: int) -> tuple[Instance, Point]:
    slow, fading = system.draw_sizes
    origin = Origin(rng.random((count, slow)), complex_normal(rng, count, fading))
    instances = _batched(system.realize, origin.slow, origin.fading)
    _require(isinstance(instances, Instance), "realize must return an Instance.")
    return instances, system.start(complex_normal(rng, count, system.num_coordinates))


def _batched(method: Callable[..., Any], *batches: Any) -> Any:
    """What a method gives for a batch, which must be what it gives for the first and last alone."""
    name, count = method.__name__, len(next(iter(tree.named_arrays(batches).values())))
    alone = {i: _call(method, "one instance", tree.take(batches, i)) for i in (0, count - 1)}
    result = _call(method, "a batch", batches)
    together = tree.named_arrays(result)
    for index, single in alone.items():
        for path, array in tree.named_arrays(single).items():
            what, found = f"{name} gives {path or 'a result'}", together.get(path, np.empty(0))
            _require(
                found.shape == (count, *array.shape),
                f"{what} of shape {array.shape} for one instance, but {found.shape} for a batch "
                f"of {count}. Every array needs the batch's leading axis.",
            )
            _require(np.isfinite(found), f"{what} with a NaN or an infinity.")
            _require(
                np.abs(found[index] * 1.0 - array) <= _AGREEMENT * np.abs(array).max(initial=0),
                f"{what} that differs between a batch and its member alone. Count axes from the "
                "end, and draw no random numbers of your own.",
            )
    return result


def _call(method: Callable[..., Any], given: str, arguments: tuple[Any, ...]) -> Any:
    own = tree.copy(arguments)
    try:
        result = method(*own)
    except Exception as error:
        message = f"{method.__name__} fails on {given}: {type(error).__name__}: {error}"
        raise _Fault(message) from error
    after = tree.named_arrays(own)
    for path, before in tree.named_arrays(arguments).items():
        unchanged = path in after and np.array_equal(before, after[path])
        _require(unchanged, f"{method.__name__} changes its arguments. Work on copies.")
    return result


def _check_shapes(system: System, instances: Instance, points: Point) -> None:
    designs = _batched(system.complete, instances, points)
    _require(isinstance(designs, Design), "complete must return a dataclass derived from Design.")
    costs = _batched(system.cost, instances, designs)
    _require(np.shape(costs) == (_BATCH,), "cost must return one number for each instance.")
    _require(costs > 0, "cost must be positive. To maximise a rate, return its inverse.")
    if system.merit is not None:
        figures = _call(system.merit_from_db, "a batch", (np.sort(system.cost_to_db(costs)),))
        _require(
            figures.shape == (_BATCH,) and (np.diff(figures) <= 0).all(),
            "merit must give a figure for each cost, which does not rise with it.",
        )
    restored = system.complete(instances, _batched(system.point, instances, designs))
    _require(
        np.isclose(system.cost(instances, restored), costs, _AGREEMENT, 0),
        "point must undo complete. Override it if a design's fields are not the blocks' values.",
    )
    found = _batched(system.linearize, instances, points)
    _require(isinstance(found, Linearization), "linearize must return a Linearization.")
    terms = np.shape(found.log_terms)[1:]
    _require(len(terms) == 1, "linearize must give log_terms of shape (..., T), even if T is 1.")
    for name, block in system.blocks.items():
        steered = isinstance(block, SteeredBlock)
        field, shape = ("gradients", terms + block.shape) if steered else ("best", block.shape)
        given = getattr(found, field).get(name)
        _require(
            np.shape(given)[1:] == shape,
            f"linearize must give {field}[{name!r}] of shape {shape} for one instance, "
            f"got {None if given is None else np.shape(given)[1:]}.",
        )
    for name, features in found.features.items():
        _require(
            name in system.blocks and features.shape[1:-1] == (system.blocks[name].size,),
            f"linearize must give features[{name!r}] for a block, of shape (..., its size, any).",
        )


def _check_actions(system: System, instances: Instance, rng: np.random.Generator) -> None:
    for which, low, high in (("random", -1, 1), ("zero", 0, 0), ("largest", 1, 1)):
        points = {
            name: block.snap(
                block.decode(rng.uniform(low, high, (_BATCH, block.size, block.width)))
            )
            for name, block in system.blocks.items()
        }
        with np.errstate(all="ignore"):
            designs = _call(system.complete, f"the {which} action", (instances, points))
            found = _call(system.assess, f"the {which} action", (instances, designs))
            slopes = _call(system.linearize, f"the {which} action", (instances, points))
        advice = f"for the {which} action. Add a tiny number under divisions and logarithms."
        _require(np.isfinite(found.score_db), f"cost is not finite and positive {advice}")
        for array in tree.named_arrays(slopes).values():
            _require(np.isfinite(array), f"linearize is not finite {advice}")
        _require(
            (system.violation(instances, designs) == 0) == found.feasible,
            f"breaches and assess disagree on whether the {which} action is feasible. Either "
            "complete must keep every constraint, or assess must charge for a miss.",
        )
        _require(
            np.where(
                found.feasible, found.score_db == found.cost_db, found.score_db > found.cost_db
            ),
            "assess must give score_db = cost_db if a design is feasible, and more if it is not.",
        )


def _feasible_draws(system: System, rng: np.random.Generator) -> tuple[Instance, Point]:
    """Points at their best shares and powers. Terms need not mean much where demands are missed."""
    count = int(np.clip(2**18 // system.num_coefficients, _BATCH, 256))
    instances, starts = _draw(system, rng, count)
    points = starts | system.linearize(instances, starts).best
    before, after = (
        system.assess(instances, system.complete(instances, own)) for own in (starts, points)
    )
    _require(
        (after.score_db <= before.score_db + _SLACK_DB) | ~after.feasible,
        "linearize gives best values that score worse than the starting ones.",
    )
    return tree.take((instances, points), np.flatnonzero(after.feasible)[:_BATCH])


def _check_terms(system: System, instances: Instance, points: Point) -> None:
    terms = np.exp(system.linearize(instances, points).log_terms)
    combined = terms.max(-1) if system.combine == "max" else terms.sum(-1)
    costs = system.cost(instances, system.complete(instances, points))
    worst = np.abs(combined / costs - 1).argmax()
    _require(
        np.isclose(combined, costs, _AGREEMENT, 0),
        f"linearize gives terms whose {system.combine} is {combined[worst]:.6g} where the cost is "
        f"{costs[worst]:.6g}. log_terms are natural logarithms; `combine` says how to join them.",
    )


def _check_gradient(
    system: System,
    instances: Instance,
    points: Point,
    name: str,
    block: SteeredBlock,
    rng: np.random.Generator,
) -> None:
    """Each term's slope along random directions within the block's feasible set."""

    def linearized(vectors: Real) -> Linearization:
        return system.linearize(instances, points | {name: block.unpack(vectors)})

    # Starts lie on a ball's surface, where the outward part of a gradient would not show.
    vectors = block.pack(points[name] * (0.9 if block.dtype is complex else 1))
    gradients = linearized(vectors).gradients[name]
    slopes = block.chain(np.repeat(vectors[:, None], gradients.shape[1], axis=1), gradients)
    for direction in rng.standard_normal((_DIRECTIONS, *vectors.shape)):
        claimed = (slopes * direction[:, None]).sum(-1)
        measured = [
            (linearized(vectors + move).log_terms - linearized(vectors - move).log_terms)
            / (2 * step)
            for step, move in zip(_STEPS, np.multiply.outer(_STEPS, direction), strict=True)
        ]
        errors = np.abs(np.array(measured) - claimed).min(0)
        excess = errors - _GRADIENT_AGREEMENT * np.linalg.norm(slopes, axis=-1) - 1e-8
        worst = np.unravel_index(excess.argmax(), excess.shape)
        _require(
            excess <= 0,
            f"linearize gives a wrong gradient for {name!r}: term {worst[1]} has the slope "
            f"{measured[1][worst]:.6g} by finite differences, not {claimed[worst]:.6g}. It is that "
            "of the term's logarithm, ∂/∂Re + j·∂/∂Im, and for phases by exp(j·phases).",
        )
