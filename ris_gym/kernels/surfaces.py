"""The built-in surfaces, compiled: from their variables to coefficients, and the way back.

The variables are the first entries of a vector: the surface's blocks, side by side.
"""

import math

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.systems.base import System
from ris_gym.systems.surfaces import LEAST_HEIGHT, CoupledStar, Ideal, Lossy, Mount, Star

Model = tuple[int, int, int, float, float, float]
"""The kind, the numbers of elements and of variables, and the parameters of `Lossy`."""

_KINDS = (Ideal, Lossy, Star, CoupledStar)
_IDEAL, _LOSSY, _STAR, _COUPLED = range(len(_KINDS))

NO_SURFACE: Model = (_IDEAL, 0, 0, 0.0, 0.0, 0.0)

_FAINT = 1e-100
"""An amplitude is never exactly zero, so that its logarithm has a slope."""


def is_compiled(system: System) -> bool:
    """Whether these kernels cover a system's surface. They do not cover a subclass of ours."""
    return all(type(mount.surface) in _KINDS for mount in system.mounts.values())


def model_of(mount: Mount) -> Model:
    surface, sizes = mount.surface, [block.size for block in mount.blocks.values()]
    loss = surface if isinstance(surface, Lossy) else Lossy
    kind = _KINDS.index(type(surface))
    return kind, sizes[0], sum(sizes), loss.min_amplitude, loss.steepness, loss.shift


@kernel
def set_coefficients(model: Model, variables: Real, out: Real) -> None:
    """Fill in the planar coefficients and, as a third row, the slopes of their log amplitudes."""
    kind, size, count, least, steepness, shift = model
    for n in range(size):
        out[0, n], out[1, n] = cos_sin(variables[n])
    if kind == _LOSSY:
        cosine, sine = cos_sin(shift)
        for n in range(size):
            re, im = out[0, n], out[1, n]
            height = max((im * cosine - re * sine + 1) / 2, LEAST_HEIGHT)
            rise = (1 - least) * math.exp(steepness * math.log(height))
            amplitude, slope = rise + least + _FAINT, rise * (re * cosine + im * sine) / height
            out[0, n], out[1, n] = amplitude * re, amplitude * im
            out[2, n] = steepness / 2 * slope / amplitude
    elif kind != _IDEAL:
        r_re, r_im, r_slope = out[0], out[1], out[2]
        t_re, t_im, t_slope = r_re[size:], r_im[size:], r_slope[size:]
        second, splits = variables[size:], variables[count - size :]
        for n in range(size):
            if kind == _STAR:
                t_re[n], t_im[n] = cos_sin(second[n])
            else:
                t_re[n], t_im[n], r_re[n], r_im[n] = r_re[n], r_im[n], -r_im[n], r_re[n]
        for n in range(size):
            t_slope[n], r_slope[n] = cos_sin(splits[n])
        for n in range(size):
            cosine, sine = t_slope[n] + _FAINT, r_slope[n] + _FAINT
            r_re[n], r_im[n], r_slope[n] = r_re[n] * sine, r_im[n] * sine, cosine / sine
            t_re[n], t_im[n], t_slope[n] = t_re[n] * cosine, t_im[n] * cosine, -sine / cosine


@kernel
def set_gradient(model: Model, coefficients: Real, by_logs: Real, gradient: Real) -> None:
    """Fill in the gradient by the variables.

    Args:
        model: The surface.
        coefficients: What `set_coefficients` filled in.
        by_logs: Planar: each coefficient times the conjugate of the gradient by it.
        gradient: Its first entries are written.
    """
    kind, size, count = model[:3]
    for n in range(2 * size if kind == _STAR else size):
        gradient[n] = -by_logs[1, n]
    if kind == _LOSSY:
        for n in range(size):
            gradient[n] += by_logs[0, n] * coefficients[2, n]
    elif kind != _IDEAL:
        for n in range(size):
            by_r = by_logs[0, n] * coefficients[2, n]
            gradient[count - size + n] = by_r + by_logs[0, size + n] * coefficients[2, size + n]
            if kind == _COUPLED:
                gradient[n] -= by_logs[1, size + n]


@kernel
def set_complex(model: Model, variables: Real, room: Real, coefficients: Complex) -> None:
    """`set_coefficients` for complex arrays. `room` has five rows, for `pull_back_complex`."""
    set_coefficients(model, variables, room)
    for n in range(len(coefficients)):
        coefficients[n] = complex(room[0, n], room[1, n])


@kernel
def pull_back_complex(model: Model, room: Real, by_coefficients: Complex, gradient: Real) -> None:
    """`set_gradient`, from the gradient by the coefficients."""
    for n in range(len(by_coefficients)):
        product = complex(room[0, n], room[1, n]) * by_coefficients[n].conjugate()
        room[3, n], room[4, n] = product.real, product.imag
    set_gradient(model, room, room[3:], gradient)


@kernel
def scale_metric(model: Model, by_logs: Real, metric: Real) -> None:
    """Divide by a guess of each variable's curvature: the strength of the paths that it turns."""
    kind, size, count = model[:3]
    far, mean = size if kind >= _STAR else 0, 0.0
    for n in range(size):
        mean += _strength(by_logs, n, far) / size
    for i in range(count):
        metric[i] /= _strength(by_logs, i % size, far) + mean + 1e-12


@kernel
def _strength(by_logs: Real, n: int, far: int) -> float:
    near = math.sqrt(by_logs[0, n] ** 2 + by_logs[1, n] ** 2)
    return near + math.hypot(by_logs[0, n + far], by_logs[1, n + far]) if far else near
