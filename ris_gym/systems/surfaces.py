"""Models of a surface's hardware. Each is a diagonal surface on links that it may repeat."""

import ast
import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

from ris_gym import autodiff
from ris_gym.arrays import Complex, Real, namespace, phasors
from ris_gym.channels.links import Cascade, Links
from ris_gym.checks import check_names, coerce_fields
from ris_gym.naming import Named, name_of, resolve
from ris_gym.systems.blocks import Phases, SteeredBlock
from ris_gym.systems.records import Point

Setting = Any
"""What a design holds of a surface: the array of phases if that is its only block, or else a dict
of its blocks' values. `None` takes the surface away."""


@dataclass(frozen=True, kw_only=True)
class Surface(ABC):
    """A frozen dataclass of hardware parameters, which turns its blocks into coefficients.

    A subclass supplies `coefficients`, written against `namespace`. By default it has one phase
    and one coefficient for each element, and torch finds its `pullback`.
    """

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


SURFACES: dict[str, type[Surface]] = {"ideal": Ideal}
"""The surfaces that have a short name."""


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
        surface = named_surface(system.surface).target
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
