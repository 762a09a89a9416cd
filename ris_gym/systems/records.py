"""What a system draws, what is chosen for it, and what it reports. Each may be a batch."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from ris_gym import tree
from ris_gym.arrays import Complex, Mask, Real
from ris_gym.channels.links import Links

Point = dict[str, Any]
"""The value of each block, by name: a design's free variables as optimisers and agents see them."""


@dataclass(frozen=True, eq=False)
class Origin:
    """The random numbers behind a drawn instance.

    Attributes:
        slow: U(0, 1) draws, which set the geometry and the demands.
        fading: CN(0, 1) draws, which change as the channel ages.
    """

    slow: Real
    fading: Complex


@dataclass(frozen=True, eq=False)
class Instance:
    """One draw of a system. A subclass adds demands as arrays, and more channels as `Links`.

    Attributes:
        links: The channels from the devices to the access point.
        origin: `None` if the instance came from a user's arrays, a file or an estimate. It then
            cannot age, and is drawn without a map.
    """

    links: Links
    origin: Origin | None = field(default=None, kw_only=True, repr=False)

    @property
    def direct(self) -> Complex:
        return self.links.direct

    @property
    def device_ris(self) -> Complex:
        return self.links.device_ris

    @property
    def ris_ap(self) -> Complex:
        return self.links.ris_ap

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self.links.direct.shape[:-2])

    def __getitem__(self, index: Any) -> Self:
        if not self.batch_shape:
            raise TypeError("This is one instance, not a batch.")
        return tree.take(self, index)

    def all_links(self) -> dict[str, Links]:
        """The fields that hold channels."""
        return {name: part for name, part in vars(self).items() if isinstance(part, Links)}

    def map_links(self, function: Callable[[Links], Links]) -> Self:
        """The same demands on other channels."""
        changed: dict[str, Any] = {name: function(old) for name, old in self.all_links().items()}
        return dataclasses.replace(self, origin=None, **changed)

    def arrays(self) -> dict[str, Complex]:
        """Channels and demands, by dotted path."""
        return tree.named_arrays({**vars(self), "origin": None})


@dataclass(frozen=True, eq=False)
class Design:
    """Everything chosen for an instance. Each system subclasses it with its own fields."""


@dataclass(frozen=True, eq=False)
class Linearization:
    """The terms that the cost combines, and their gradients, at one point.

    Attributes:
        log_terms: Natural logarithm of each term, shape (..., T). Usually a term is a device.
        gradients: For each steered block, the gradient of each log term, shape
            (..., T, *block.shape). It is ∂/∂Re + j·∂/∂Im, and for phases it is taken with respect
            to exp(j·phases), which are an ideal surface's coefficients.
        best: For each block of shares or powers, its best value given the other blocks. The terms
            and gradients are those that this value gives.
        features: For any block, more numbers of order one for agents to observe, shape
            (..., block.size, any).
    """

    log_terms: Real
    gradients: dict[str, Complex]
    best: Point = field(default_factory=dict)
    features: dict[str, Real] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Assessment:
    """How good a design is.

    Attributes:
        cost: An MSE, or watts.
        cost_db: The cost in dB, or in dBm.
        score_db: What rewards and gaps use. It equals `cost_db` if the design is feasible.
        feasible: Whether every demand is met.
        details: More entries for an environment's `info`.
    """

    cost: Real
    cost_db: Real
    score_db: Real
    feasible: Mask
    details: dict[str, Real] = field(default_factory=dict)
