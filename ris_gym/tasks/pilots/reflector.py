"""A system's one surface, as the pilots meet it."""

import dataclasses
from typing import Any, cast

from ris_gym.arrays import Array, namespace
from ris_gym.channels.links import Cascade, Links
from ris_gym.systems.base import System
from ris_gym.systems.blocks import SteeredBlock
from ris_gym.systems.records import Point
from ris_gym.systems.surfaces import Ideal, Mount


class Reflector:
    """The surface of any system, also of one that only has a block of `Phases` and no `Mount`.

    Attributes:
        blocks: The blocks that set it, by the system's names.
        ideal: Whether its coefficients are exp(j·phases).
    """

    def __init__(self, system: System) -> None:
        self.blocks = cast(dict[str, SteeredBlock], system.surface_blocks)
        self.ideal = system.has_ideal_surface
        self._mount: Any = next(iter(system.mounts.values()), None)
        self._system, self._first = system, next(iter(self.blocks))
        if self._mount is None:
            self._mount = Mount(self._first, Ideal(), {"phases": self.blocks[self._first]}, 0)

    def snap(self, point: Point) -> Point:
        """The surface's part of a point, on the hardware's grid."""
        return {name: block.snap(point[name]) for name, block in self.blocks.items()}

    def cascade(self, links: Links, point: Point) -> Cascade:
        return self._mount.cascade(links, self._mount.setting(point))

    def coefficients(self, point: Point) -> Array:
        """Shape (..., C)."""
        setting = self._mount.setting(point)
        values = setting if isinstance(setting, dict) else {"phases": setting}
        return self._mount.surface.coefficients(values)

    def gradients(self, point: Point, by_coefficients: Array) -> Point:
        """Each block's gradient, as `Linearization` defines it, from one of shape (..., C)."""
        if self.ideal:
            return {self._first: by_coefficients}
        rows = self._mount.gradients(point, by_coefficients[..., None, :])
        return {name: row.reshape(point[name].shape) for name, row in rows.items()}

    def repeated(self, links: Links) -> tuple[Array, Array]:
        """`device_ris` and `ris_ap`, with a column for each coefficient."""
        devices = getattr(self._system, "num_devices", links.num_devices)
        return self._mount.surface.repeat(links, devices)

    def paths(self, links: Links) -> Array:
        """A_k, shape (..., K, M, 1 + C), so that the combined channel is A_k·[1, coefficients]."""
        device_ris, ris_ap = self.repeated(links)
        reflected = device_ris[..., :, None, :] * ris_ap[..., None, :, :]
        return namespace(reflected).concat([links.direct[..., None], reflected], axis=-1)


def with_links(instance: Any, direct: Array, device_ris: Array, ris_ap: Array) -> Any:
    """The same demands on other channels, arrays or tensors, which are not checked."""
    links = object.__new__(Links)
    vars(links).update(direct=direct, device_ris=device_ris, ris_ap=ris_ap)
    return dataclasses.replace(instance, links=links, origin=None)
