"""The base class of every system, ours and users'."""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, cast

import numpy as np

from ris_gym import autodiff, limits, tree
from ris_gym.arrays import (
    Complex,
    Real,
    abs_squared,
    complex_normal,
    constant,
    from_db,
    is_complex,
    is_single,
    is_tensor,
    largest,
    namespace,
    to_db,
)
from ris_gym.channels.links import Links
from ris_gym.checks import (
    Count,
    check_array,
    check_complete,
    check_like,
    check_names,
    check_within,
    coerce,
    coerce_fields,
)
from ris_gym.overrides import changes_cost_since
from ris_gym.parts import for_any_surface, register_parts
from ris_gym.systems.blocks import Block, Phases, Shares, SteeredBlock, UnitBall
from ris_gym.systems.inherited import checked_linearize
from ris_gym.systems.merit import Merit
from ris_gym.systems.records import Assessment, Design, Instance, Linearization, Origin, Point
from ris_gym.systems.surfaces import Ideal, Mount, named_surface, surface_parameters

InstanceT = TypeVar("InstanceT", bound=Instance)
DesignT = TypeVar("DesignT", bound=Design)

TOLERANCE = 1e-6
"""A constraint that is broken by a smaller relative amount counts as met."""

_SINGLE_TOLERANCE = 1e-5
_NEPERS_PER_DB = math.log(10) / 10

_LATER_PARAMETERS = {"sight_angles": "geometric", "scatter_in_sight": False}
"""Beside the surface's, those that release 0.1.0 lacked, with the values that mean what it did."""


@dataclass(frozen=True, kw_only=True)
class System(ABC, Generic[InstanceT, DesignT]):
    """A frozen dataclass of physical parameters that samples instances and evaluates designs.

    A subclass supplies `blocks`, `draw_sizes`, `realize`, `complete` and `cost`. Each method takes
    one instance or a batch, whose arrays all have a leading axis. If `complete` and `cost` are
    written against `namespace` they also take tensors, and `linearize` is optional. Parameters
    are checked against their annotations.
    """

    combine: ClassVar[Literal["max", "sum"]] = "sum"
    """How the terms of `linearize` make up the cost."""

    unit: ClassVar[Literal["dB", "dBm"]] = "dB"
    """The unit of `cost_db`: "dBm" if the cost is in watts."""

    merit: ClassVar[Merit | None] = None
    """A figure, such as a rate, that results show before the cost."""

    has_device_terms: ClassVar[bool] = True
    """False if `linearize` has a single term, so that there are no sensitivities to observe."""

    surface_fields: ClassVar[tuple[str, ...]] = ()
    """The design's fields that hold a `Setting` of the surface. A system that lists any has the
    parameters `surface`, `num_elements`, `phase_bits` and `num_devices`, and uses its `mounts`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "cost" in vars(cls) and "merit" not in vars(cls):
            cls.merit = None  # A parent's figure is a function of the parent's cost.

    def __new__(cls, *args: Any, **parameters: Any) -> Self:
        check_names(f"{cls.__name__} parameter", parameters, cls.parameter_names())
        system = super().__new__(cls)
        if _inherits_gradient(cls):
            # On the object and not the class, so that `super().linearize` keeps its meaning.
            by_score = partial(linearize_by_autodiff, terms=System.log_terms)
            candidates: Any = cls.linearize, linearize_by_autodiff, by_score
            vars(system)["linearize"] = checked_linearize(system, candidates)
        return system

    def __post_init__(self) -> None:
        coerce_fields(self)
        if surface_parameters(type(self)):
            surface = named_surface(vars(self)["surface"])
            # The ideal surface's name is plain text, which pickles quickly.
            object.__setattr__(self, "surface", "ideal" if surface == "ideal" else surface)
        entries = self.num_coefficients
        if entries > limits.MAX_INSTANCE_ENTRIES:
            sizes = ", ".join(f"{k}={v}" for k, v in vars(self).items() if k.startswith("num_"))
            raise ValueError(
                f"{sizes} make {entries:,} channel coefficients per instance; "
                f"the limit is {limits.MAX_INSTANCE_ENTRIES:,}."
            )
        _ = self.mounts  # A surface that does not fit is refused now.

    def __getstate__(self) -> dict[str, Any]:
        return self.parameters()

    # What a subclass supplies.

    @property
    @abstractmethod
    def blocks(self) -> dict[str, Block]:
        """The free variables, by name."""

    @property
    @abstractmethod
    def draw_sizes(self) -> tuple[int, int]:
        """The lengths of the two vectors that `realize` takes."""

    @abstractmethod
    def realize(self, slow: Real, fading: Complex) -> InstanceT:
        """The instance for U(0, 1) draws of geometry and demands, and CN(0, 1) draws of fading."""

    @abstractmethod
    def complete(self, instance: InstanceT, point: Point) -> DesignT:
        """The design for the blocks' values, its closed-form fields set from `instance`."""

    @abstractmethod
    def cost(self, instance: InstanceT, design: DesignT) -> Real:
        """The positive cost of a design, every field of which is taken as given."""

    def linearize(self, instance: InstanceT, point: Point) -> Linearization:
        """The cost's terms and their gradients, for a design completed on the same instance.

        Unless a subclass supplies it, torch differentiates `log_terms`.
        """
        return linearize_by_autodiff(self, instance, point)

    def log_terms(self, instance: InstanceT, design: DesignT) -> Real:
        """Without a `linearize`: the natural logarithms of the cost's terms, shape (..., T).

        By default the score is the only term. A maximum is optimised far better if it is split.
        """
        score_db = self.assess(instance, design).score_db
        return (_NEPERS_PER_DB * (score_db - self.cost_to_db(1.0)))[..., None]

    # What users call.

    def sample(self, rng: np.random.Generator, count: int | None = None) -> InstanceT:
        """Draw one instance, or a batch of `count`."""
        if not isinstance(rng, np.random.Generator):
            raise ValueError(f"rng must be a generator, such as np.random.default_rng(0): {rng!r}.")
        batch = () if count is None else (coerce("count", count, Count),)
        slow, fading = self.draw_sizes
        most = limits.MAX_BATCH_ENTRIES // self.num_coefficients
        if batch and batch[0] > most:
            raise ValueError(f"count must be at most {most:,} here.")
        origin = Origin(rng.random((*batch, slow)), complex_normal(rng, *batch, fading))
        return self.from_origin(origin)

    def instance(self, **arrays: Any) -> InstanceT:
        """An instance from a user's `direct` and, with a surface, `device_ris` and `ris_ap`."""
        expected = tree.named_arrays(self.template.links)
        check_complete("array", arrays, expected)
        checked = {
            name: check_array(name, arrays[name], like.shape).copy()
            for name, like in expected.items()
        }
        return self.check(cast(InstanceT, Instance(Links(**checked))))

    def design(self, instance: InstanceT, **free: Any) -> DesignT:
        """The design with the given free fields, and closed-form ones set from `instance`.

        Phases are rounded to the grid of `phase_bits`, and `None` takes the surface away. If the
        instance holds tensors, so does the design, and gradients flow through it.
        """
        self.check_free(instance, free)
        point = {name: self.check_value(name, free[name], instance) for name in self.blocks}
        return self.complete(instance, point)

    def violation(self, instance: InstanceT, design: DesignT) -> Real:
        """The largest relative breach of any constraint: exactly 0 if all hold to 1e-6."""
        direct, point = instance.links.direct, self.point(instance, design)
        xp = namespace(direct)
        worst = xp.zeros_like(direct[..., 0, 0].real)
        for breach in (*self.breaches(instance, design), *block_breaches(self.blocks, point)):
            worst = xp.maximum(worst, breach)
        return xp.where(worst <= tolerance(worst), 0.0, worst)[()]

    def assess(self, instance: InstanceT, design: DesignT) -> Assessment:
        """The cost, the score and feasibility. Override it if an action can miss a demand."""
        return self.assess_cost(self.cost(instance, design))

    def parameters(self) -> dict[str, Any]:
        """The parameters by name, which rebuild the system."""
        return {name: getattr(self, name) for name in self.parameter_names()}

    # What a subclass may override.

    @property
    def num_coefficients(self) -> int:
        """The size of an instance, which limits apply to. By default each has its own fading."""
        return max(self.draw_sizes[1], 1)

    def breaches(self, instance: InstanceT, design: DesignT) -> list[Real]:
        """For each constraint that no block keeps, the relative breach: ≤ 0 if it holds."""
        return []

    def point(self, instance: InstanceT, design: DesignT) -> Point:
        """The blocks' values behind a design: the inverse of `complete`."""
        point: Point = {}
        for field, mount in self.mounts.items():
            point |= mount.values(getattr(design, field))
        return {k: point[k] if k in point else getattr(design, k) for k in self.blocks}

    def pool(self, log_terms: Real, sharpness: float) -> tuple[Real, Real]:
        """A smooth stand-in for the log cost, and its derivative by each log term.

        A maximum is softened to a p-norm with p = `sharpness`. A sum is smooth as it is.
        """
        order = sharpness if self.combine == "max" else 1.0
        xp = namespace(log_terms)
        top = largest(constant(log_terms), keepdims=True)
        weights = xp.exp(order * (log_terms - top))
        total = weights.sum(-1, keepdims=True)
        return (top + xp.log(total) / order)[..., 0], weights / total

    @property
    def observed_sharpness(self) -> tuple[float, ...]:
        """The settings of `pool` whose gradients an agent observes."""
        return (2.0, 8.0, 32.0) if self.combine == "max" else (1.0,)

    @property
    def sharpness_schedule(self) -> tuple[float, ...]:
        """The settings of `pool` that an optimiser passes through."""
        return (1.0, 8.0, 60.0, 500.0) if self.combine == "max" else (1.0,)

    @classmethod
    def sizes_of(cls, links: Links, parameters: dict[str, Any]) -> dict[str, Any]:
        """The parameters that a channel file dictates, given the others."""
        sizes = ("num_devices", "num_antennas", "num_elements")
        return {name: getattr(links, name) for name in sizes if name in cls.parameter_names()}

    def from_links(self, slow: Real, **links: Links) -> InstanceT:
        """The instance with a file's channels, and the demands that `slow` gives.

        Args:
            slow: As for `realize`.
            **links: A replacement for each field of the instance that holds `Links`.
        """
        fading = np.ones((*slow.shape[:-1], self.draw_sizes[1]), dtype=complex)
        return dataclasses.replace(self.realize(slow, fading), **cast(dict[str, Any], links))

    def positions(self, slow: Real) -> dict[str, Real]:
        """Where "devices", "access point" and "surface" stand, in metres, for a map."""
        return {}

    def readout(self, instance: InstanceT, design: DesignT) -> tuple[str, Real]:
        """A label, and one number for each device, to show in a picture."""
        links, phases = instance.links, getattr(design, "phases", None)
        mount = self.mounts.get("phases")
        cascade = mount.cascade(links, phases) if mount else links.cascade(phases)
        gains = abs_squared(cascade.channels()).sum(-1)
        return "channel gain (dB)", to_db(np.maximum(gains, 1e-30))

    # What the environments and solvers build on.

    @classmethod
    def parameter_names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    def stored_parameters(self) -> dict[str, Any]:
        """What a stored result is known by. Release 0.1.0's, which name no surface, still match."""
        later = _LATER_PARAMETERS | _ideal_surface(self)
        return {k: v for k, v in self.parameters().items() if k not in later or v != later[k]}

    @cached_property
    def template(self) -> InstanceT:
        """Some instance, to read types and shapes from."""
        return self.sample(np.random.default_rng(0))

    @cached_property
    def design_template(self) -> DesignT:
        """Some design, likewise."""
        noise = complex_normal(np.random.default_rng(0), self.num_coordinates)
        return self.complete(self.template, self.start(noise))

    @cached_property
    def phase_blocks(self) -> dict[str, Phases]:
        return {name: block for name, block in self.blocks.items() if isinstance(block, Phases)}

    @cached_property
    def mounts(self) -> dict[str, Mount]:
        """The surface, for each of the `surface_fields`."""
        return {field: Mount.on(self, field) for field in self.surface_fields}

    @cached_property
    def surface_blocks(self) -> dict[str, Block]:
        """The blocks that set the surface, which `control="phases"` leaves to the agent."""
        names = {*self.mounted_blocks, *self.phase_blocks}
        return {name: block for name, block in self.blocks.items() if name in names}

    @property
    def mounted_blocks(self) -> dict[str, Block]:
        """The blocks that the `mounts` ask for, with which `blocks` begins."""
        return {k: block for mount in self.mounts.values() for k, block in mount.blocks.items()}

    @cached_property
    def has_ideal_surface(self) -> bool:
        """True if coefficients are exp(j·phases), or there are none. Fast paths assume it."""
        return all(type(mount.surface) is Ideal for mount in self.mounts.values())

    def with_ideal_surface(self, **changes: Any) -> Self:
        """The same system, but for its surface's model and any other parameters that are given."""
        return dataclasses.replace(self, **_ideal_surface(self) | changes)

    @cached_property
    def steered_blocks(self) -> dict[str, SteeredBlock]:
        return {k: block for k, block in self.blocks.items() if isinstance(block, SteeredBlock)}

    def from_origin(self, origin: Origin) -> InstanceT:
        return dataclasses.replace(self.realize(origin.slow, origin.fading), origin=origin)

    def start(self, noise: Complex) -> Point:
        """A random point, from CN(0, 1) draws of shape (..., `num_coordinates`)."""
        ends = itertools.accumulate(block.size for block in self.blocks.values())
        return {
            name: block.start(noise[..., end - block.size : end])
            for (name, block), end in zip(self.blocks.items(), ends, strict=True)
        }

    @cached_property
    def num_coordinates(self) -> int:
        return sum(block.size for block in self.blocks.values())

    def snap(self, point: Point) -> Point:
        """The point with its phases on the hardware's grid."""
        return point | {name: block.snap(point[name]) for name, block in self.phase_blocks.items()}

    def assess_cost(self, cost: Real) -> Assessment:
        """The assessment of a design that meets every demand."""
        xp, cost_db = namespace(cost), self.cost_to_db(cost)
        return Assessment(cost, cost_db, cost_db, xp.ones_like(cost, dtype=xp.bool))

    def cost_to_db(self, cost: Any) -> Any:
        return to_db(cost) + (30 if self.unit == "dBm" else 0)

    def cost_from_db(self, decibels: Any) -> Any:
        return from_db(decibels - (30 if self.unit == "dBm" else 0))

    def merit_from_db(self, score_db: Any) -> Real:
        """The figure of merit that scores stand for, or NaN if the system names none."""
        scores = np.asarray(score_db, dtype=float)
        if self.merit is None:
            return np.full_like(scores, np.nan)
        return np.asarray(self.merit.of_cost(self.cost_from_db(scores)), dtype=float)

    def check(self, instance: InstanceT) -> InstanceT:
        """Return the instance, or raise `ValueError` if it does not fit this system."""
        arrays = self._check_shapes(instance)
        if is_tensor(instance.links.direct):
            raise ValueError("instance must hold NumPy arrays here, not tensors.")
        for path, array in arrays.items():
            check_array(path.removeprefix("links."), array)
        for links in instance.all_links().values():
            self.check_reachable(links)
        return instance

    def check_free(self, instance: InstanceT, free: dict[str, Any]) -> None:
        """Check what `design` was given, all but the fields' values."""
        if isinstance(instance, Instance) and is_tensor(instance.links.direct):
            self._check_shapes(instance)
        else:
            self.check(instance)
        check_complete("design field", free, self.blocks)

    def check_reachable(self, links: Links) -> None:
        """Refuse a device with no path at all: no design would have a meaningful cost."""
        strongest = np.abs(links.direct).max(-1)
        if links.has_ris:
            onward = np.abs(links.ris_ap).max(-2, keepdims=True)
            with np.errstate(over="ignore"):
                strongest = np.maximum(strongest, (np.abs(links.device_ris) * onward).max(-1))
        low, high = limits.AMPLITUDE_RANGE
        for *sample, device in np.argwhere((strongest < low) | (strongest > high))[:1]:
            where = f"Device {device}" + "".join(f" of sample {index}" for index in sample)
            amplitude = strongest[(*sample, device)]
            if amplitude == 0:
                raise ValueError(f"{where} has no channel at all: its links are zero. Remove it.")
            raise ValueError(
                f"{where} has a channel amplitude of {amplitude:.1e}; allowed: {low:g} to {high:g}."
            )

    def check_value(self, name: str, value: Any, instance: InstanceT) -> Any:
        """A user's value for a block, as an array."""
        block = self.blocks[name]
        if value is None and name in self.surface_blocks:
            return None
        shape = instance.batch_shape + block.shape
        array = check_like(name, value, instance.links.direct, shape, block.dtype)
        if isinstance(block, Shares):
            check_within(name, array, 0, math.inf, "not be negative")
        return block.snap(array)

    def _check_shapes(self, instance: InstanceT) -> dict[str, Complex]:
        if not isinstance(instance, type(self.template)):
            raise ValueError(
                f"instance must come from {type(self).__name__}.sample or .instance, "
                f"got a {type(instance).__name__}."
            )
        given, expected = instance.arrays(), self._template_arrays
        check_complete(f"array for {type(self).__name__}:", given, expected)
        for path, like in expected.items():
            shape, found = instance.batch_shape + like.shape, tuple(given[path].shape)
            if found != shape:
                name = path.removeprefix("links.")
                raise ValueError(f"{name} must have shape {shape}, got {found}.")
        return given

    @cached_property
    def _template_arrays(self) -> dict[str, Complex]:
        return self.template.arrays()


# The solvers lie a layer above the environments, which reach this one through the table.
register_parts(System, descent="ris_baselines.response:best_response")


@for_any_surface
def largest_term(log_terms: Real, point: Point) -> Real:
    """The part `cost_of_terms` of a system whose cost is its largest term, or its only one."""
    return namespace(log_terms).exp(largest(log_terms))


def block_breaches(blocks: dict[str, Block], point: Point) -> Iterator[Real]:
    """How far values lie outside their blocks, relative to the limit or the grid's spacing."""
    for name, block in blocks.items():
        if (value := point[name]) is None:
            continue
        if block.dtype is float and is_complex(value):
            raise ValueError(f"{name} must be an array of real numbers, but is complex.")
        if isinstance(block, UnitBall | Shares):
            yield block.excess(value)
        elif isinstance(block, Phases) and block.bits is not None:
            yield largest(abs(value - block.snap(value))) / block.spacing


def tolerance(array: Real) -> float:
    """`TOLERANCE`, or more where rounding alone would exceed it."""
    return _SINGLE_TOLERANCE if is_single(array) else TOLERANCE


def _ideal_surface(system: System) -> dict[str, Any]:
    return {k: "ideal" if k == "surface" else None for k in surface_parameters(type(system))}


@cache
def _inherits_gradient(kind: type[System]) -> bool:
    """Whether a class has its `linearize`, or else its `log_terms`, from one with another cost."""
    for name in ("linearize", "log_terms"):
        author = next(ancestor for ancestor in kind.__mro__ if name in vars(ancestor))
        if author is not System:
            return changes_cost_since(kind, author)
    return False


def linearize_by_autodiff(
    system: System, instance: Instance, point: Point, terms: Callable[..., Real] | None = None
) -> Linearization:
    """`System.linearize` from `complete` and `log_terms` or other `terms`, or a `ValueError`."""
    lacking = f"{type(system).__name__} has no linearize for its own cost, and so no gradient."
    for name in system.blocks.keys() - system.steered_blocks.keys():
        raise ValueError(f"{lacking} Supply it: no derivative gives the best value of {name!r}.")

    def log_terms(values: Point, own: Instance) -> Real:
        return (terms or type(system).log_terms)(system, own, system.complete(own, point | values))

    values = {name: point[name] for name in system.blocks if point[name] is not None}
    known = dataclasses.replace(instance, origin=None)
    found, derivatives = autodiff.differentiate(log_terms, values, known, lacking)
    blocks = system.steered_blocks
    return Linearization(
        found, {k: blocks[k].gradient(values[k], d) for k, d in derivatives.items()}
    )
