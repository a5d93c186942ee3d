"""A network's weights as a model file holds them: in half precision, where they fit."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor, nn

_PREFIX = "network."  # The names of the network's tensors begin with this.
# Those of a user's own module have this in their names. They are saved exactly, since half
# precision might not suit them, and they may hold -inf, as an attention mask does.
_OWN = ".own_module."


def is_weight(name: str) -> bool:
    """Say whether a tensor of a model file is one of the network's weights."""
    return name.startswith(_PREFIX)


def weights_of(network: "nn.Module") -> dict[str, Array]:
    """Return a network's weights under the names that they have in a model file."""

    def stored(name: str, tensor: "Tensor") -> Array:
        if _OWN in name:
            is_narrow = tensor.is_floating_point() and tensor.element_size() < 4
            return np.ascontiguousarray((tensor.float() if is_narrow else tensor).cpu().numpy())
        fits = tensor.is_floating_point() and tensor.half().isfinite().all()
        return np.ascontiguousarray((tensor.half() if fits else tensor).cpu().numpy())

    return {_PREFIX + name: stored(name, tensor) for name, tensor in network.state_dict().items()}


def read_weight(tensors: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    """Copy one tensor, in full precision. Raise a KeyError or a ValueError if it does not fit."""
    stored = tensors[_PREFIX + name]
    if _OWN in name:
        return stored.reshape(shape).copy()
    weights = stored.astype(np.float32 if stored.dtype.kind == "f" else stored.dtype)
    if weights.size != math.prod(shape) or not np.isfinite(weights).all():
        raise ValueError(f"{name} is not {list(shape)} finite numbers")
    return weights.reshape(shape)


def weight_names(tensors: Mapping[str, Array]) -> set[str]:
    """Return the names that a model file's weights have in their network."""
    return {name.removeprefix(_PREFIX) for name in tensors if is_weight(name)}


def load_weights(network: "nn.Module", tensors: Mapping[str, Array]) -> None:
    """Copy weights into a network. Raise a KeyError or a ValueError if they do not fit it."""
    import torch

    targets = network.state_dict()
    _check_own_weights(targets, tensors)
    if unused := sorted(weight_names(tensors) - set(targets)):
        raise ValueError(f"the network has no place for {unused[0]}")
    for name, target in targets.items():
        target.copy_(torch.from_numpy(read_weight(tensors, name, tuple(target.shape))))


def _check_own_weights(targets: Mapping[str, "Tensor"], tensors: Mapping[str, Array]) -> None:
    """Refuse a user's module that has changed since the model was saved."""
    for name in sorted(name for name in {*targets, *weight_names(tensors)} if _OWN in name):
        now, then = (
            "none" if table is None else str(list(table.shape) or [1])
            for table in (targets.get(name), tensors.get(_PREFIX + name))
        )
        if now != then:
            part, _, weight = name.partition(_OWN)
            raise SpanwiseError(
                f"the class of your own {part.partition('.')[0]} has changed since the model was "
                f"saved: for '{weight}', the class has {now} and the model has {then}"
            )
