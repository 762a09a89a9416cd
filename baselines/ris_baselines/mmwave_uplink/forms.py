"""Compiled arithmetic on the scalars s = b + gᴴθ. Each row of `paths` is gᴴ followed by b."""

from ris_gym.arrays import Complex
from ris_gym.compiled import kernel


@kernel
def scalars_at(paths: Complex, theta: Complex, scalars: Complex) -> None:
    for row in range(len(paths)):
        total = paths[row, len(theta)]
        for n in range(len(theta)):
            total += paths[row, n] * theta[n]
        scalars[row] = total


@kernel
def add_gradient(paths: Complex, by_scalars: Complex, gradient: Complex) -> None:
    """Add to a gradient by θ what the gradient `by_scalars` by the scalars contributes."""
    for row in range(len(paths)):
        for n in range(len(gradient)):
            gradient[n] += by_scalars[row] * paths[row, n].conjugate()
