"""`Links`, as kernels take them."""

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.channels.links import Links
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.kernels.products import ADD, SET, elementwise, matrix_vector

Arrays = tuple[Complex, Complex, Complex]
"""`direct`, `device_ris` and `ris_ap`."""


def contiguous(links: Links) -> Arrays:
    """Links without a surface get one of no elements."""
    direct, device_ris, ris_ap = links.direct, links.device_ris, links.ris_ap
    if not links.has_ris:
        device_ris, ris_ap = direct[..., :0], direct.mT[..., :0]
    return _own(direct), _own(device_ris), _own(ris_ap)


def _own(array: Complex) -> Complex:
    return array if array.flags.carray else array.copy()


@kernel
def set_phasors(angles: Real, out: Complex) -> None:
    for n in range(len(angles)):  # With `enumerate` it would not vectorise.
        cosine, sine = cos_sin(angles[n])
        out[n] = complex(cosine, sine)


@kernel
def set_channels(
    direct: Complex,
    device_ris: Complex,
    ris_ap: Complex,
    coefficients: Complex,
    room: Complex,
    out: Complex,
) -> None:
    """`Cascade.channels` for one instance. `room` is like the coefficients."""
    for k in range(len(direct)):
        for m in range(direct.shape[1]):
            out[k, m] = direct[k, m]
        elementwise(device_ris[k], coefficients, room, SET)
        matrix_vector(ris_ap, room, out[k], ADD)


@kernel
def combined(direct: Complex, device_ris: Complex, ris_ap: Complex, phases: Real) -> Complex:
    """`Links.combined` for a batch."""
    channels, size = np.empty_like(direct), phases.shape[1]
    turns, room = np.empty(size, np.complex128), np.empty(size, np.complex128)
    for slot in range(len(direct)):
        set_phasors(phases[slot], turns)
        set_channels(direct[slot], device_ris[slot], ris_ap[slot], turns, room, channels[slot])
    return channels
