"""The three links between devices, a surface and an access point."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ris_gym import tree
from ris_gym.arrays import Complex, Real, like, phasors
from ris_gym.checks import check_array


class Cascade(NamedTuple):
    """Links through a surface that has been set: all that a system's formulas see of either.

    Attributes:
        direct: Shape (..., K, M).
        device_ris: Shape (..., K, C), a column for each coefficient.
        ris_ap: Shape (..., M, C).
        coefficients: Shape (..., C), or `None` without the surface.
    """

    direct: Complex
    device_ris: Any
    ris_ap: Any
    coefficients: Complex | None

    def channels(self) -> Complex:
        """h_k = direct[k] + ris_ap @ (coefficients * device_ris[k]), shape (..., K, M)."""
        if self.coefficients is None:
            return self.direct
        return self.direct + (self.device_ris * self.coefficients[..., None, :]) @ self.ris_ap.mT


@dataclass(frozen=True, eq=False)
class Links:
    """Complex channel amplitudes, path loss included, with an optional leading sample axis.

    `links[i]` is sample i, and `len(links)` the number of samples.

    Attributes:
        direct: Device to access point, shape (K, M).
        device_ris: Device to surface, shape (K, N), or `None` without a surface.
        ris_ap: Surface to access point, shape (M, N), or `None` without a surface.
    """

    direct: Complex
    device_ris: Any = None
    ris_ap: Any = None

    def __post_init__(self) -> None:
        if (self.device_ris is None) != (self.ris_ap is None):
            raise ValueError("device_ris and ris_ap must be given together, or not at all.")
        axes = {"direct": "K, M"}
        if self.has_ris:
            axes |= {"device_ris": "K, N", "ris_ap": "M, N"}
        # A subclass's formulas may build links while torch differentiates them.
        differentiated = any(getattr(getattr(self, k), "requires_grad", False) for k in axes)
        for name, letters in axes.items():
            array = getattr(self, name)
            array = array if differentiated else check_array(name, array)
            if array.ndim not in (2, 3) or 0 in array.shape:
                raise ValueError(
                    f"{name} must have shape ({letters}) or (samples, {letters}) "
                    f"with no empty axis, got {array.shape}."
                )
            object.__setattr__(self, name, array)
        if self.has_ris:
            *samples, devices, antennas = self.direct.shape
            elements = self.device_ris.shape[-1]
            expected = (*samples, devices, elements), (*samples, antennas, elements)
            if (self.device_ris.shape, self.ris_ap.shape) != expected:
                raise ValueError(
                    "direct, device_ris and ris_ap must have shapes (K, M), (K, N) and (M, N), "
                    f"got {self.direct.shape}, {self.device_ris.shape} and {self.ris_ap.shape}."
                )

    @property
    def has_ris(self) -> bool:
        return self.ris_ap is not None

    @property
    def num_devices(self) -> int:
        return int(self.direct.shape[-2])

    @property
    def num_antennas(self) -> int:
        return int(self.direct.shape[-1])

    @property
    def num_elements(self) -> int:
        return int(self.ris_ap.shape[-1]) if self.has_ris else 0

    def combined(self, phases: Real | None) -> Complex:
        """The channels h_k = direct[k] + ris_ap @ (exp(j·phases) * device_ris[k]).

        Args:
            phases: Radians, shape (..., N). `None` takes the surface away.

        Returns:
            Shape (..., K, M).
        """
        return self.cascade(phases).channels()

    def cascade(self, phases: Real | None) -> Cascade:
        """These links through an ideal surface with the given phases."""
        coefficients = None if phases is None else phasors(like(phases, self.direct))
        if coefficients is not None and coefficients.shape[-1:] != (self.num_elements,):
            raise ValueError(
                f"phases must have shape ({self.num_elements},), got {tuple(coefficients.shape)}."
            )
        return Cascade(self.direct, self.device_ris, self.ris_ap, coefficients)

    def __len__(self) -> int:
        if self.direct.ndim == 2:
            raise TypeError("These links have no sample axis.")
        return len(self.direct)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> "Links":
        if self.direct.ndim == 2:
            raise TypeError("These links have no sample axis.")
        return tree.take(self, index)
