"""Models of a surface's hardware. Each is a diagonal surface on links that it may repeat."""

import ast
import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from ris_gym import autodiff
from ris_gym.arrays import Complex, Mask, Real, at_least, like, namespace, phasors, wrap
from ris_gym.channels.links import Cascade, Links
from ris_gym.checks import Range, check_names, coerce_fields
from ris_gym.naming import Named, name_of, resolve
from ris_gym.systems.blocks import Phases, SteeredBlock
from ris_gym.systems.parameters import Amplitude, DevicesBehind
from ris_gym.systems.records import Point

Setting = Any
"""What a design holds of a surface: the array of phases if that is its only block, or else a dict
of its blocks' values. `None` takes the surface away."""

LEAST_HEIGHT = 1e-15
"""Keeps the slope of a lossy element's amplitude finite where that is least."""


@dataclass(frozen=True, kw_only=True)
class Surface(ABC):
    """A frozen dataclass of hardware parameters, which turns its blocks into coefficients.

    A subclass supplies `coefficients`, written against `namespace`. By default it has one phase
    and one coefficient for each element, and torch finds its `pullback`.
    """

    transmits: ClassVar[bool] = False
    """Whether its elements also take rays from behind, at a ray-traced site."""

    def __post_init__(self) -> None:
        coerce_fields(self)

    def blocks(self, num_elements: int, bits: int | None) -> dict[str, SteeredBlock]:
        """The free variables, by name, for a system's `num_elements` and `phase_bits`."""
        return {"phases": Phases(num_elements, bits)}

    def repeat(self, links: Links, num_devices: int) -> tuple[Complex, Complex]:
        """`device_ris` and `ris_ap`, each with a column for every coefficient.

        A device with several antennas has as many consecutive rows.
        """
        return links.device_ris, links.ris_ap

    def check(self, num_devices: int) -> None:  # noqa: B027
        """Raise `ValueError` if the parameters do not fit a system's devices."""

    @abstractmethod
    def coefficients(self, values: Point) -> Complex:
        """The coefficients, shape (..., C), for the blocks' values."""

    def pullback(self, values: Point, gradients: Complex) -> Point:
        """Derivatives (..., T, *block.shape) by each block's value, from gradients (..., T, C).

        Gradients by complex numbers are ∂/∂Re + j·∂/∂Im. Derivatives by phases are real.
        """

        def paired(rows: Point, given: Complex) -> Real:
            return (given.conj() * self.coefficients(rows)).real.sum(-1)[..., None]

        # Each term gets its own copy of the values, so that one backward pass serves all.
        xp, axis = namespace(gradients), gradients.ndim - 2
        rows = {k: xp.stack([v] * gradients.shape[-2], axis=axis) for k, v in values.items()}
        lacking = f"{type(self).__name__} has no pullback, and so no gradient."
        found = autodiff.differentiate(paired, rows, gradients, lacking)[1]
        return {name: found[name].reshape(row.shape) for name, row in rows.items()}


@dataclass(frozen=True, kw_only=True)
class Ideal(Surface):
    """Each element reflects all that reaches it, at any phase."""

    def coefficients(self, values: Point) -> Complex:
        return phasors(values["phases"])


@dataclass(frozen=True, kw_only=True)
class Lossy(Surface):
    """An element's amplitude depends on its phase: β(θ) = (1 − b)·((sin(θ − φ) + 1) / 2)^k + b.

    Abeywickrama, Zhang, Wu and Yuen, "Intelligent Reflecting Surface: Practical Phase Shift Model
    and Beamforming Optimization".

    Attributes:
        min_amplitude: b.
        steepness: k.
        shift: φ, in radians. The amplitude is least at θ = φ − π/2.
    """

    min_amplitude: Amplitude = 0.2
    steepness: Annotated[float, Range(0, 100)] = 1.6
    shift: Annotated[float, Range(-2 * math.pi, 2 * math.pi)] = 0.43 * math.pi

    def coefficients(self, values: Point) -> Complex:
        return phasors(values["phases"]) * self._amplitudes(values["phases"])[0]

    def pullback(self, values: Point, gradients: Complex) -> Point:
        amplitudes, slopes = self._amplitudes(values["phases"])
        by_phases = (slopes + 1j * amplitudes) * phasors(values["phases"])
        return {"phases": _along(by_phases, gradients)}

    def _amplitudes(self, phases: Real) -> tuple[Real, Real]:
        """β and its derivative."""
        xp, angles = namespace(phases), phases - self.shift
        height = at_least((xp.sin(angles) + 1) / 2, LEAST_HEIGHT)
        rise = (1 - self.min_amplitude) * height**self.steepness
        return rise + self.min_amplitude, rise * xp.cos(angles) * (self.steepness / 2 / height)


@dataclass(frozen=True, kw_only=True)
class Star(Surface):
    """Each element reflects r = e^{jθ}·sin ψ and transmits t = e^{jφ}·cos ψ, and loses nothing.

    Its blocks are "phases" θ, "transmit_phases" φ and "splits" ψ. Its coefficients are all the r,
    and then all the t. On a grid, ψ has at least two bits: with one, nothing would be reflected.

    Attributes:
        devices_behind: The indices of the devices that get t; `None` is 1, 3, 5 and so on.
    """

    transmits = True

    devices_behind: DevicesBehind = None

    def blocks(self, num_elements: int, bits: int | None) -> dict[str, SteeredBlock]:
        return {
            "phases": Phases(num_elements, bits),
            "transmit_phases": Phases(num_elements, bits),
            "splits": Phases(num_elements, bits and max(bits, 2)),
        }

    def check(self, num_devices: int) -> None:
        behind = self.devices_behind or ()
        if max(behind, default=0) >= num_devices or len(set(behind)) < len(behind):
            raise ValueError(
                f"devices_behind must list distinct devices from 0 to {num_devices - 1}, "
                f"got {list(behind)}."
            )

    def behind(self, num_devices: int) -> Mask:
        """Whether each device gets t."""
        listed = range(1, num_devices, 2) if self.devices_behind is None else self.devices_behind
        return np.isin(range(num_devices), listed)

    def nearest(self, reflected: Complex, transmitted: Complex) -> Point:
        """The blocks' values whose coefficients lie nearest to these, in NumPy."""
        return {
            "phases": np.angle(reflected),
            "transmit_phases": np.angle(transmitted),
            "splits": np.arctan2(np.abs(reflected), np.abs(transmitted)),
        }

    def repeat(self, links: Links, num_devices: int) -> tuple[Complex, Complex]:
        xp, rows, behind = namespace(links.ris_ap), links.device_ris, 1.0 * self.behind(num_devices)
        behind = like(behind.repeat(rows.shape[-2] // num_devices)[:, None], rows)
        sides = xp.concat([rows * (1 - behind), rows * behind], axis=-1)
        return sides, xp.concat([links.ris_ap] * 2, axis=-1)

    def coefficients(self, values: Point) -> Complex:
        xp, splits = namespace(values["splits"]), values["splits"]
        reflected, transmitted = self._phasors(values)
        return xp.concat([reflected * xp.sin(splits), transmitted * xp.cos(splits)], axis=-1)

    def pullback(self, values: Point, gradients: Complex) -> Point:
        xp, splits = namespace(gradients), values["splits"]
        sine, cosine, size = xp.sin(splits), xp.cos(splits), splits.shape[-1]
        by_r, by_t = gradients[..., :size], gradients[..., size:]
        r, t = self._phasors(values)
        return {
            "phases": _along(1j * r * sine, by_r),
            "transmit_phases": _along(1j * t * cosine, by_t),
            "splits": _along(r * cosine, by_r) - _along(t * sine, by_t),
        }

    def _phasors(self, values: Point) -> tuple[Complex, Complex]:
        """The factors of modulus one in r and in t."""
        return phasors(values["phases"]), phasors(values["transmit_phases"])


@dataclass(frozen=True, kw_only=True)
class CoupledStar(Star):
    """A `Star` whose two phases are a quarter turn apart: r = j·e^{jφ}·sin ψ and t = e^{jφ}·cos ψ.

    Its blocks are "phases" φ and "splits" ψ.
    """

    def blocks(self, num_elements: int, bits: int | None) -> dict[str, SteeredBlock]:
        blocks = super().blocks(num_elements, bits)
        return {name: blocks[name] for name in ("phases", "splits")}

    def nearest(self, reflected: Complex, transmitted: Complex) -> Point:
        plus, minus = np.angle(transmitted + reflected), np.angle(transmitted - reflected)
        splits = wrap(plus - minus) / 2
        return {"phases": plus - splits, "splits": splits}

    def pullback(self, values: Point, gradients: Complex) -> Point:
        found = super().pullback(values, gradients)
        return {"phases": found["phases"] + found["transmit_phases"], "splits": found["splits"]}

    def _phasors(self, values: Point) -> tuple[Complex, Complex]:
        common = phasors(values["phases"])
        return 1j * common, common


def _along(derivative: Complex, gradients: Complex) -> Real:
    """The slopes (..., T, C) by a real variable that moves each coefficient at this rate."""
    return (gradients.conj() * derivative[..., None, :]).real


SURFACES: dict[str, type[Surface]] = {
    "ideal": Ideal,
    "lossy": Lossy,
    "star": Star,
    "star-coupled": CoupledStar,
}
"""The surfaces that have a short name."""

SHARED_PARAMETERS = ("min_amplitude", "devices_behind")
"""The surfaces' parameters that a system may have too, so that they can be swept."""


def named_surface(given: str | Surface) -> Named:
    """The parameter `surface` as text that specs, agents and tables can hold, with its object.

    The text is a short name or `module:Class`, then any parameters: `lab:Groups(size=4)`.
    """
    if isinstance(given, Named) and isinstance(given.target, Surface):
        return given
    surface = _parse(given) if isinstance(given, str) else given
    short = [name for name, known in SURFACES.items() if known is type(surface)]
    text = short[0] if short else str(name_of(type(surface)))
    changed = ", ".join(
        f"{field.name}={getattr(surface, field.name)!r}"
        for field in dataclasses.fields(surface)
        if getattr(surface, field.name) != field.default
    )
    return Named(f"{text}({changed})" if changed else text, surface)


def _parse(text: str) -> Surface:
    path, bracket, arguments = text.partition("(")
    if ":" not in path:
        check_names("surface", [path], SURFACES)
    kind = SURFACES.get(path) or resolve("surface", path)
    try:
        if not (isinstance(kind, type) and issubclass(kind, Surface)):
            raise TypeError("it is not a subclass of ris_gym.Surface")
        call: Any = ast.parse(f"f({arguments}" if bracket else "f()", mode="eval").body
        if call.args:
            raise TypeError("its parameters need names")
        return kind(**{given.arg: ast.literal_eval(given.value) for given in call.keywords})
    except (AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"surface={text!r} cannot be built: {error}") from error


def surface_parameters(kind: Any) -> list[str]:
    """Those of a system class's parameters that describe its `Surface`.

    A class from before these existed may use their names for a model of its own. Its defaults then
    describe no surface of ours, and those parameters are left to it.
    """
    default = getattr(kind, "surface", None)
    named = isinstance(default, str) and (":" in default or default.partition("(")[0] in SURFACES)
    if not (kind.surface_fields and (named or isinstance(default, Surface) or default is None)):
        return []
    shared = [name for name in SHARED_PARAMETERS if name in kind.parameter_names()]
    return ["surface", *(k for k in shared if default != "ideal" or getattr(kind, k, None) is None)]


def _with_shared_parameters(system: Any) -> Surface:
    given = {name: getattr(system, name) for name in surface_parameters(type(system))}
    surface = named_surface(given.pop("surface", "ideal")).target
    for name, value in given.items():
        if value is None:
            continue
        if not hasattr(surface, name):
            needed = " or ".join(repr(k) for k, kind in SURFACES.items() if hasattr(kind, name))
            raise ValueError(f"{name} needs surface={needed}, got {str(system.surface)!r}.")
        if getattr(surface, name) not in (value, getattr(type(surface), name, None)):
            raise ValueError(f"{name} is given twice: also within surface={str(system.surface)!r}.")
        surface = dataclasses.replace(surface, **{name: value})
    return surface


class Mount:
    """A surface on one set of a system's links.

    Attributes:
        field: The design's field that holds its `Setting`, such as "uplink_phases".
        surface: The model.
        blocks: Its blocks, named like the field: "splits" becomes "uplink_splits".
    """

    def __init__(
        self, field: str, surface: Surface, blocks: dict[str, SteeredBlock], num_devices: int
    ) -> None:
        self.field, self.surface, self._num_devices = field, surface, num_devices
        self._names = {own: field.removesuffix("phases") + own for own in blocks}
        self.blocks = {self._names[own]: block for own, block in blocks.items()}
        self._plain, self._ideal = list(blocks) == ["phases"], type(surface) is Ideal

    @classmethod
    def on(cls, system: Any, field: str) -> Self:
        surface = _with_shared_parameters(system)
        surface.check(system.num_devices)
        blocks = surface.blocks(system.num_elements, system.phase_bits)
        if not blocks or not all(isinstance(block, SteeredBlock) for block in blocks.values()):
            raise ValueError(f"{type(surface).__name__}.blocks must give blocks such as Phases(8).")
        return cls(field, surface, blocks, system.num_devices)

    def setting(self, point: Point) -> Setting:
        """What a design holds, from a point."""
        if self._plain:
            return point[self.field]
        values = self._own(point)
        absent = [value is None for value in values.values()]
        if any(absent) and not all(absent):
            raise ValueError(f"To take the surface away, all of {list(self.blocks)} must be None.")
        return None if all(absent) else values

    def values(self, setting: Setting) -> Point:
        """The inverse of `setting`."""
        if self._plain or setting is None:
            return dict.fromkeys(self.blocks, setting)
        return {name: setting[own] for own, name in self._names.items()}

    def cascade(self, links: Links, setting: Setting) -> Cascade:
        """The links through the surface at this setting."""
        if self._ideal or setting is None:
            return links.cascade(setting)
        coefficients = self.surface.coefficients({"phases": setting} if self._plain else setting)
        return Cascade(links.direct, *self.surface.repeat(links, self._num_devices), coefficients)

    def repeated(self, links: Links) -> Links:
        """The links with a column for each coefficient."""
        if self._ideal:
            return links
        return Links(links.direct, *self.surface.repeat(links, self._num_devices))

    def gradients(self, point: Point, by_coefficients: Complex | None) -> dict[str, Complex]:
        """The blocks' part of `Linearization.gradients`, from gradients (..., T, C)."""
        if by_coefficients is None:
            return {}
        if self._ideal:
            return {self.field: by_coefficients}
        found = self.surface.pullback(self._own(point), by_coefficients)
        return {
            name: self.blocks[name].gradient(point[name], found[own])
            for own, name in self._names.items()
        }

    def _own(self, point: Point) -> Point:
        return {own: point[name] for own, name in self._names.items()}
