"""Making tensors on a device, moving them, and asking where they are."""

import functools

import torch
import torch.utils._device
from torch import Tensor
from torch._C import TensorBase

from pretend_card.places import HOST, as_place, honestly, is_on_card, place_of, put, state

_FACTORIES = (
    *("arange", "empty", "eye", "from_numpy", "full", "linspace", "ones", "rand", "randint"),
    *("randn", "randperm", "tensor", "tril_indices", "triu_indices", "zeros"),
)
_LIKE_FACTORIES = "empty_like", "full_like", "ones_like", "rand_like", "randn_like", "zeros_like"
_NEW_METHODS = "new_empty", "new_full", "new_ones", "new_tensor", "new_zeros"


def install():
    torch.utils._device._device_constructors()  # `with torch.device(...)` must know the originals.
    for name in _FACTORIES:
        setattr(torch, name, _placing(getattr(torch, name), follows_tensor=False))
    for name in _LIKE_FACTORIES:
        setattr(torch, name, _placing(getattr(torch, name), follows_tensor=True))
    for name in _NEW_METHODS:
        setattr(Tensor, name, _placing(getattr(TensorBase, name), follows_tensor=True))
    torch.as_tensor = _as_tensor
    Tensor.device = property(_device)
    Tensor.is_cuda = property(is_on_card)
    Tensor.is_cpu = property(lambda tensor: _device(tensor) == HOST)
    Tensor.to = _to
    Tensor.cpu = lambda tensor: _to(tensor, HOST)
    Tensor.cuda = lambda tensor, device="cuda": _to(tensor, as_place(device))
    Tensor.numpy = _numpy
    Tensor.pin_memory = _pin_memory


def _device(tensor):
    return place_of(tensor) if is_on_card(tensor) else TensorBase.device.__get__(tensor)


def _placing(factory, follows_tensor):
    @functools.wraps(factory)
    def make(*arguments, device=None, pin_memory=False, **options):
        if device is None:
            place = place_of(arguments[0]) if follows_tensor else HOST
        else:
            place = as_place(device)
            options["device"] = HOST if place.type == "cuda" else place
        return put(factory(*arguments, **options), place)

    return make


def _as_tensor(data, dtype=None, device=None, plain=torch.as_tensor):
    tensor = plain(data, dtype=dtype)
    if not isinstance(data, Tensor):
        put(tensor, HOST)
    return tensor if device is None else _to(tensor, device)


def _to(tensor, *arguments, copy=False, **options):
    if arguments and isinstance(arguments[0], Tensor):
        arguments = arguments[0].device, arguments[0].dtype, *arguments[1:]
    device, dtype, *_ = torch._C._nn._parse_to(*arguments, **options)
    if state.is_honest or device is None or "meta" in (device.type, tensor.device.type):
        return TensorBase.to(tensor, *arguments, copy=copy, **options)
    converted = TensorBase.to(tensor, dtype or tensor.dtype, copy=copy)
    source, target = tensor.device, as_place(device)
    return converted if source == target else _Copy.apply(converted, source, target)


class _Copy(torch.autograd.Function):
    """A copy to another device. Its gradient goes back the other way."""

    @staticmethod
    def forward(tensor, source, target):
        with honestly():
            return put(tensor.clone(), target)

    @staticmethod
    def setup_context(context, inputs, output):
        _, context.source, context.target = inputs

    @staticmethod
    def backward(context, gradient):
        return _Copy.apply(gradient, context.target, context.source), None, None


def _numpy(tensor, *, force=False):
    if is_on_card(tensor) and not force:
        raise TypeError(f"can't convert {tensor.device} device type tensor to numpy")
    return TensorBase.numpy(tensor, force=force)


def _pin_memory(tensor):
    if is_on_card(tensor):
        raise RuntimeError("only dense CPU tensors can be pinned")
    return put(tensor.clone(), HOST)
