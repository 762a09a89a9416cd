"""The kinds of free variable that designs are made of.

A block's value is an array of `shape`, whose `size` entries are its coordinates. An action holds
`width` real numbers for each coordinate, so actions and moves have shape (..., size, width).
All are NumPy arrays, or all are tensors.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ris_gym.arrays import (
    Complex,
    Real,
    abs_squared,
    as_pairs,
    at_least,
    constant,
    from_pairs,
    is_single,
    is_tensor,
    largest,
    like,
    namespace,
    phasors,
    rounded,
    run_totals,
    smallest,
    softmax,
    times,
    tiny,
    wrap,
)


class Block(ABC):
    """A feasible set, and how actions move within it.

    Attributes:
        shape: The shape of one value.
        steps: How far a full action moves a coordinate at the first and last step of `refine`.
    """

    width: ClassVar[int] = 1
    dtype: ClassVar[type] = float
    reach: float
    """A move of this size per coordinate leads from any value to any other."""

    def __init__(self, shape: tuple[int, ...], steps: tuple[float, float]) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        self.steps = steps

    @abstractmethod
    def start(self, noise: Complex) -> Any:
        """The value that an episode starts from, given CN(0, 1) draws of shape (..., size)."""

    @abstractmethod
    def decode(self, action: Real) -> Any:
        """The value that a one-shot action stands for."""

    @abstractmethod
    def encode(self, value: Any) -> Real:
        """A one-shot action that stands for the value."""

    @abstractmethod
    def move(self, value: Any, offset: Real) -> Any:
        """The feasible value that a move leads to."""

    @abstractmethod
    def offset(self, value: Any, target: Any) -> Real:
        """The move that leads from a value to a target."""

    def snap(self, value: Any) -> Any:
        """The nearest value that the hardware can take."""
        return value

    def state(self, value: Any) -> Real:
        """What an agent observes of the value itself, shape (..., size, any)."""
        return self.flat(value).real[..., None][..., :0]

    def expand(self, action: Real) -> Real:
        """A move that is fine near a zero action and spans the `reach` at ±1 (a μ-law curve)."""
        xp, fine = namespace(action), self.steps[1]
        # Unlike sign and abs, this has a slope at zero, where an untrained policy acts.
        sign = xp.copysign(xp.ones_like(action), constant(action))
        return sign * fine * xp.expm1(sign * action * math.log1p(self.reach / fine))

    def compress(self, offset: Real) -> Real:
        """The inverse of `expand`."""
        xp, fine = namespace(offset), self.steps[1]
        return xp.sign(offset) * xp.log1p(abs(offset) / fine) / math.log1p(self.reach / fine)

    def flat(self, value: Any) -> Any:
        """Shape (..., *shape) as (..., size)."""
        return value.reshape(*value.shape[: value.ndim - len(self.shape)], self.size)

    def shaped(self, flat: Any) -> Any:
        """Shape (..., size) as (..., *shape)."""
        return flat.reshape(*flat.shape[:-1], *self.shape)


class SteeredBlock(Block):
    """A block that gradients steer. Its `pack` is an unconstrained vector for optimisers."""

    def pooled(self, weights: Real, gradients: Complex) -> Complex:
        """Weighted sums (..., P, *shape) of gradients (..., T, *shape), by weights (..., P, T)."""
        return self.shaped(times(weights, self.flat(gradients)))

    def gradient(self, value: Any, derivative: Any) -> Complex:
        """Derivatives (..., T, *shape) by the value, as `Linearization` holds them."""
        return derivative

    @abstractmethod
    def descent(self, value: Any, gradient: Complex) -> Real:
        """Minus the gradient in each coordinate's own frame, shape (..., size, 2).

        The first `width` components are the move that lowers the function fastest.
        """

    @abstractmethod
    def pack(self, value: Any) -> Real:
        """A real vector, shape (..., size · width), that stands for the value."""

    @abstractmethod
    def unpack(self, vector: Real) -> Any:
        """The feasible value that any real vector stands for."""

    @abstractmethod
    def chain(self, vector: Real, gradient: Complex) -> Real:
        """The gradient with respect to the vector, given that with respect to its value."""


class Phases(SteeredBlock):
    """The phase shifts of a surface, in radians.

    Args:
        size: The number of elements.
        bits: If given, designs use only the 2**bits multiples of 2π / 2**bits. Small moves still
            add up, and the design follows by rounding.
        steps: The largest move at the first and last step of an episode.
    """

    reach = math.pi

    def __init__(
        self, size: int, bits: int | None = None, steps: tuple[float, float] = (1.0, 0.15)
    ) -> None:
        super().__init__((size,), steps)
        self.bits = bits
        self.spacing = 0.0 if bits is None else 2 * math.pi / 2**bits

    def start(self, noise: Complex) -> Real:
        return self.snap(namespace(noise).angle(noise))

    def decode(self, action: Real) -> Real:
        return np.pi * action[..., 0]

    def encode(self, value: Real) -> Real:
        return wrap(value)[..., None] / np.pi

    def move(self, value: Real, offset: Real) -> Real:
        return wrap(value + offset[..., 0])

    def offset(self, value: Real, target: Real) -> Real:
        return wrap(target - value)[..., None]

    def snap(self, value: Real) -> Real:
        """Rounding has no useful derivative, so gradients pass straight through it."""
        if self.bits is None:
            return value
        level = rounded(value / self.spacing) * self.spacing
        return level + (value - constant(value)) if is_tensor(value) else level

    def state(self, value: Real) -> Real:
        if self.bits is None:
            return super().state(value)
        return (2 * (value - self.snap(constant(value))) / self.spacing)[..., None]

    def gradient(self, value: Real, derivative: Real) -> Complex:
        return 1j * phasors(value)[..., None, :] * derivative

    def descent(self, value: Real, gradient: Complex) -> Real:
        # Along the circle first, then outward. The outward part tells what a large turn costs.
        return as_pairs(gradient.conj() * (-1j * phasors(value)))

    def pack(self, value: Real) -> Real:
        return value

    def unpack(self, vector: Real) -> Real:
        return wrap(vector)

    def chain(self, vector: Real, gradient: Complex) -> Real:
        return (gradient * phasors(-vector)).imag


class _ComplexBlock(SteeredBlock):
    width = 2
    dtype = complex
    reach = 2.0

    def encode(self, value: Complex) -> Real:
        return as_pairs(self.flat(value))

    def _to_vector(self, value: Complex) -> Real:
        pairs = as_pairs(self.flat(value))
        return pairs.reshape(*pairs.shape[:-2], 2 * self.size)

    def _from_vector(self, vector: Real) -> Complex:
        return self.shaped(from_pairs(vector.reshape(*vector.shape[:-1], self.size, 2)))


class UnitVector(_ComplexBlock):
    """A complex vector of norm one, such as a beamformer, whose common phase does not matter.

    A move (a, b) adds (a + jb)·exp(j·arg m_i) to entry i, and the sum is normalised.

    Args:
        shape: The vector's length, or (count, length) for several vectors.
        steps: The largest move at the first and last step of an episode, at length 10. They are
            scaled by √(10 / length).
    """

    def __init__(
        self, shape: int | tuple[int, int], steps: tuple[float, float] = (0.3, 0.015)
    ) -> None:
        axes = (shape,) if isinstance(shape, int) else shape
        self.length = axes[-1]
        scale = math.sqrt(10 / self.length)
        super().__init__(axes, (steps[0] * scale, steps[1] * scale))

    def start(self, noise: Complex) -> Complex:
        return self._normalized(self.shaped(noise))

    def decode(self, action: Real) -> Complex:
        return self._normalized(self.shaped(from_pairs(action)))

    def move(self, value: Complex, offset: Real) -> Complex:
        return self._normalized(value + _frame(value) * self.shaped(from_pairs(offset)))

    def offset(self, value: Complex, target: Complex) -> Real:
        # Any multiple of the target will do, and the nearest takes the fewest steps.
        target = self._normalized(target)
        overlap = (target.conj() * value).sum(-1, keepdims=True)
        multiple = _frame(overlap) * at_least(abs(overlap), self.length**-0.5)
        return self.encode((multiple * target - value) * _frame(value).conj())

    def state(self, value: Complex) -> Real:
        return self.flat(abs(value))[..., None] * math.sqrt(self.length)

    def descent(self, value: Complex, gradient: Complex) -> Real:
        return self.encode(_tangent(value, gradient) * -_frame(value).conj())

    def pack(self, value: Complex) -> Real:
        # Entries of order one, like phases, keep a joint optimisation well conditioned.
        return self._to_vector(self._normalized(value) * math.sqrt(self.length))

    def unpack(self, vector: Real) -> Complex:
        return self._normalized(self._from_vector(vector))

    def chain(self, vector: Real, gradient: Complex) -> Real:
        norm = abs_squared(self._from_vector(vector)).sum(-1, keepdims=True) ** 0.5
        return self._to_vector(_tangent(self.unpack(vector), gradient) / (norm + tiny(norm)))

    def _normalized(self, value: Complex) -> Complex:
        """The zero vector, which has no direction, stands for equal entries."""
        energy = abs_squared(value).sum(-1, keepdims=True)
        zero = energy <= tiny(energy)
        return (value + zero) * (energy + zero * self.length) ** -0.5


class UnitBall(_ComplexBlock):
    """A complex array of Frobenius norm at most one, such as a precoder under a power limit.

    Args:
        shape: The array's shape.
        parts: If given, the lengths of consecutive runs of entries that each have their own limit.
        steps: The largest move at the first and last step of an episode.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        parts: tuple[int, ...] | None = None,
        steps: tuple[float, float] = (0.2, 0.01),
    ) -> None:
        super().__init__(shape, steps)
        self.parts = np.array(parts or (self.size,))
        self._starts = np.cumsum(self.parts) - self.parts

    def start(self, noise: Complex) -> Complex:
        value = self.shaped(noise)
        return value / self._norm(value)

    def decode(self, action: Real) -> Complex:
        return self._projected(self.shaped(from_pairs(action)))

    def move(self, value: Complex, offset: Real) -> Complex:
        return self._projected(value + self.shaped(from_pairs(offset)))

    def offset(self, value: Complex, target: Complex) -> Real:
        return self.encode(target - value)

    def state(self, value: Complex) -> Real:
        entries = self.encode(value) * like(np.sqrt(self.parts.repeat(self.parts))[:, None], value)
        return namespace(value).concat([entries, self.flat(self._norm(value))[..., None]], axis=-1)

    def descent(self, value: Complex, gradient: Complex) -> Real:
        # At the limit, the part that leads outward is lost to the projection anyway.
        at_limit = self._norm(value) > 1 - (1e-6 if is_single(value) else 1e-9)
        outward = at_least(-self._inner(value, gradient), 0) * at_limit
        return self.encode(-gradient - outward * value)

    def pack(self, value: Complex) -> Real:
        # Just inside the limit: on it the radial gradient of `unpack` vanishes for good.
        norm = self._norm(value)
        return self._to_vector(value / norm * namespace(value).asin(norm.clip(None, 0.9999)))

    def unpack(self, vector: Real) -> Complex:
        """x·sin‖x‖/‖x‖, which is smooth and reaches the limit at a finite x."""
        free = self._from_vector(vector)
        return free * namespace(free).sinc(self._norm(free) / np.pi)

    def chain(self, vector: Real, gradient: Complex) -> Real:
        free = self._from_vector(vector)
        xp, norm = namespace(free), self._norm(free)
        unit, shrink = free / norm, xp.sinc(norm / np.pi)
        radial = self._inner(unit, gradient) * unit
        return self._to_vector(shrink * gradient + (xp.cos(norm) - shrink) * radial)

    def excess(self, value: Complex) -> Real:
        """How far the largest part's squared norm is over one, shape (...)."""
        return largest(self.flat(self._inner(value, value))) - 1

    def _inner(self, first: Complex, second: Complex) -> Real:
        """Re⟨first, second⟩ over each part, repeated for each of its entries."""
        return self.shaped(
            run_totals(self.flat((first.conj() * second).real), self._starts, self.parts)
        )

    def _norm(self, value: Complex) -> Real:
        return namespace(value).sqrt(self._inner(value, value) + tiny(value))

    def _projected(self, value: Complex) -> Complex:
        return value / at_least(self._norm(value), 1)


class Shares(Block):
    """Positive numbers that sum to one. They start equal, and moves act on their logarithms.

    The system states their best value in `Linearization.best`.

    Args:
        size: The number of shares.
        steps: The largest move at the first and last step of an episode.
    """

    SPREAD = 30.0
    """No share falls below exp(−30) times the largest, so every cost stays finite."""
    reach = 2 * SPREAD

    def __init__(self, size: int, steps: tuple[float, float] = (2.0, 0.3)) -> None:
        super().__init__((size,), steps)

    def start(self, noise: Complex) -> Real:
        return namespace(noise).full_like(noise.real, 1 / self.size)

    def decode(self, action: Real) -> Real:
        return self._from_logs(self.expand(action)[..., 0])

    def encode(self, value: Real) -> Real:
        return self.compress(self.offset(namespace(value).ones_like(value), value))

    def move(self, value: Real, offset: Real) -> Real:
        return self._from_logs(namespace(value).log(value) + offset[..., 0])

    def offset(self, value: Real, target: Real) -> Real:
        xp = namespace(value)
        change = xp.log(self._from_logs(xp.log(target + tiny(target))) / value)
        return (change - change.mean(-1, keepdims=True))[..., None]

    def state(self, value: Real) -> Real:
        return namespace(value).log(value * self.size)[..., None] / 4

    def excess(self, value: Real) -> Real:
        """How far the sum is over one, or a share under zero, shape (...)."""
        return namespace(value).maximum(value.sum(-1) - 1, -smallest(value))

    def _from_logs(self, logs: Real) -> Real:
        return softmax(at_least(logs - largest(constant(logs), keepdims=True), -self.SPREAD))


class Powers(Block):
    """Transmit powers, as offsets in dB from levels that the system sets. They start at 0 dB.

    The system states their best value in `Linearization.best`.

    Args:
        size: The number of powers.
        limits: The lowest offset, which is negative, and the highest.
        steps: The largest move at the first and last step of an episode.
    """

    def __init__(
        self,
        size: int,
        limits: tuple[float, float] = (-3.0, 60.0),
        steps: tuple[float, float] = (6.0, 0.5),
    ) -> None:
        super().__init__((size,), steps)
        self.limits = limits
        self.reach = limits[1] - limits[0]

    def start(self, noise: Complex) -> Real:
        return namespace(noise).zeros_like(noise.real)

    def decode(self, action: Real) -> Real:
        return self.expand(action)[..., 0].clip(*self.limits)

    def encode(self, value: Real) -> Real:
        return self.compress(value.clip(*self.limits)[..., None])

    def move(self, value: Real, offset: Real) -> Real:
        return (value + offset[..., 0]).clip(*self.limits)

    def offset(self, value: Real, target: Real) -> Real:
        return (target.clip(*self.limits) - value)[..., None]

    def state(self, value: Real) -> Real:
        return value[..., None] / 10


def _frame(values: Complex) -> Complex:
    """exp(j·arg), which is 1 at zero."""
    energy = abs_squared(values)
    zero = energy <= tiny(energy)
    return (values + zero) * (1 / namespace(energy).sqrt(energy + zero))


def _tangent(unit: Complex, gradient: Complex) -> Complex:
    """The gradient without its part along the unit vector."""
    return gradient - (unit.conj() * gradient).real.sum(-1, keepdims=True) * unit
