"""A network's weights as a model file holds them: in half precision, where they fit."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from spanwise.support.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor, nn

_PREFIX = "network."  # The names of the network's tensors begin with this.


def is_weight(name: str) -> bool:
    """Say whether a tensor of a model file is one of the network's weights."""
    return name.startswith(_PREFIX)


def weights_of(network: "nn.Module") -> dict[str, Array]:
    """Return a network's weights under the names that they have in a model file."""

    def stored(tensor: "Tensor") -> Array:
        fits = tensor.is_floating_point() and tensor.half().isfinite().all()
        return np.ascontiguousarray((tensor.half() if fits else tensor).cpu().numpy())

    return {_PREFIX + name: stored(tensor) for name, tensor in network.state_dict().items()}


def read_weight(tensors: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    """Copy one tensor, in full precision. Raise a KeyError or a ValueError if it does not fit."""
    stored = tensors[_PREFIX + name]
    weights = stored.astype(np.float32 if stored.dtype.kind == "f" else stored.dtype)
    if weights.size != math.prod(shape) or not np.isfinite(weights).all():
        raise ValueError(f"{name} is not {list(shape)} finite numbers")
    return weights.reshape(shape)


def load_weights(network: "nn.Module", tensors: Mapping[str, Array]) -> None:
    """Copy weights into a network. Raise a KeyError or a ValueError if they do not fit it."""
    import torch

    for name, target in network.state_dict().items():
        target.copy_(torch.from_numpy(read_weight(tensors, name, tuple(target.shape))))
