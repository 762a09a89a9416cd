"""Gradients by torch's automatic differentiation, for formulas that come without their own.

Torch is optional, and slow to import. It is loaded when the first such gradient is asked for.
"""

import importlib
from collections.abc import Callable
from typing import Any

from ris_gym import tree
from ris_gym.arrays import Real, is_tensor, like, to_numpy

Values = dict[str, Any]


def differentiate(
    function: Callable[[Values, Any], Real], values: Values, given: Any, lacking: str
) -> tuple[Real, Values]:
    """A function's results, and the gradient ∂/∂Re + j·∂/∂Im of each by each value.

    Arrays give arrays. Tensors give tensors, which can be differentiated again.

    Args:
        function: From `values` and `given` to real results of shape (..., T). The members of a
            batch must not depend on one another.
        values: Arrays by name, each of shape (..., *its own).
        given: A nest of other arrays, which the function gets as tensors too.
        lacking: A sentence that tells a user whose gradient is missing.

    Returns:
        The results, and gradients of shape (..., T, *the value's own).
    """
    torch = _torch(lacking)
    if not is_tensor(next(iter(values.values()))):
        with torch.inference_mode(False):
            double = torch.zeros((), dtype=torch.float64, device="cpu")
            tensors = tree.map_arrays(lambda array: like(array, double), (values, given))
            with torch.no_grad():
                return tree.map_arrays(to_numpy, differentiate(function, *tensors, lacking))
    arrays = tree.named_arrays((values, given)).values()
    again = torch.is_grad_enabled() and any(getattr(a, "requires_grad", False) for a in arrays)
    with torch.enable_grad():
        leaves = {name: value.clone().requires_grad_() for name, value in values.items()}
        try:
            results: Any = function(leaves, given)
            rows = [
                torch.autograd.grad(
                    result.sum(),
                    list(leaves.values()),
                    retain_graph=True,
                    create_graph=again,
                    materialize_grads=True,
                )
                for result in results.unbind(-1)
            ]
        except (RuntimeError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{lacking} Torch cannot find it ({type(error).__name__}: {error}) Write the "
                "formulas with xp = ris_gym.namespace(array) in place of np, or supply it."
            ) from error
    columns = (torch.stack(column, results.ndim - 1) for column in zip(*rows, strict=True))
    return results if again else results.detach(), dict(zip(values, columns, strict=True))


def _torch(lacking: str) -> Any:
    try:
        return importlib.import_module("torch")
    except ImportError:
        raise ValueError(
            f"{lacking} Supply it, or install torch, which finds it by automatic "
            "differentiation: pip install 'ris-gym[agents]'."
        ) from None
