"""Where each tensor is. The note is on its storage, so that all its views share it."""

import threading
from contextlib import contextmanager

import torch
from torch._C import TensorBase, _functorch

HOST = torch.device("cpu")


class _ThreadState(threading.local):
    current_index = 0
    is_honest = False  # Whether torch behaves, just now, as if there were no pretence.


state = _ThreadState()


@contextmanager
def honestly():
    before, state.is_honest = state.is_honest, True
    try:
        yield
    finally:
        state.is_honest = before


def as_place(device):
    """Read any of torch's ways to name a device. A bare "cuda" is the current one."""
    device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    if device.type == "cuda" and device.index is None:
        return torch.device("cuda", state.current_index)
    return device


def place_of(tensor):
    """Return a tensor's device, or None for one that torch made inside its own C++ code."""
    return getattr(_storage_of(tensor), "pretend_place", None)


def is_on_card(tensor):
    return not state.is_honest and place_of(tensor) not in (None, HOST)


def put(tensor, place):
    """Note where a new tensor is, and return it."""
    if place is not None and (storage := _storage_of(tensor)) is not None:
        storage.pretend_place = place
    return tensor


def _storage_of(tensor):
    while _functorch.is_functorch_wrapped_tensor(tensor):
        tensor = _functorch.get_unwrapped(tensor)
    is_plain = TensorBase.is_cpu.__get__(tensor) and tensor.layout == torch.strided
    return TensorBase.untyped_storage(tensor) if is_plain else None
