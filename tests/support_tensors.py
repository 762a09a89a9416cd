import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ris_gym import tree


class OnlyOnMeta(TorchDispatchMode):
    """Fails if arithmetic meets a tensor of another device, which `meta` itself often forgives."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = tree.named_arrays(args).values()
        devices = {t.device.type for t in tensors if isinstance(t, torch.Tensor) and t.ndim}
        assert len(devices) <= 1, function
        return function(*args, **(kwargs or {}))
