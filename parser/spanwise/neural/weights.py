"""A network's weights as a model file holds them: in half precision, where they fit."""

import numpy as np
import torch
from torch import nn

from spanwise.neural.constants import WEIGHT_PREFIX
from spanwise.support.arrays import Array


def is_weight(name: str) -> bool:
    """Say whether a tensor of a model file is one of the network's weights."""
    return name.startswith(WEIGHT_PREFIX)


def weights_of(network: nn.Module) -> dict[str, Array]:
    """Return a network's weights under the names that they have in a model file."""

    def stored(tensor: torch.Tensor) -> Array:
        fits = tensor.is_floating_point() and tensor.half().isfinite().all()
        return np.ascontiguousarray((tensor.half() if fits else tensor).cpu().numpy())

    return {WEIGHT_PREFIX + name: stored(tensor) for name, tensor in network.state_dict().items()}


def load_weights(network: nn.Module, tensors: dict[str, Array]) -> None:
    """Copy weights into a network. Raise a KeyError or a ValueError if they do not fit it."""
    for name, target in network.state_dict().items():
        stored = tensors[WEIGHT_PREFIX + name]
        if stored.size != target.numel() or not np.isfinite(stored).all():
            raise ValueError(f"{name} is not {list(target.shape)} finite numbers")
        target.copy_(torch.tensor(stored).view_as(target))
