"""The functions of `torch.cuda`, and autocast. All work is done at once, so nothing waits."""

from contextlib import contextmanager
from types import SimpleNamespace

import torch

from pretend_card.places import as_place, state

_MEMORY = 8 << 30
_PROPERTIES = SimpleNamespace(name="a pretend card", total_memory=_MEMORY, major=9, minor=0)


def install():
    answers = {
        "is_available": True,
        "is_bf16_supported": True,
        "is_current_stream_capturing": False,
        "device_count": 2,
        "get_device_properties": _PROPERTIES,
        "get_device_name": _PROPERTIES.name,
        "get_device_capability": (_PROPERTIES.major, _PROPERTIES.minor),
        "mem_get_info": (_MEMORY // 4, _MEMORY),
        "memory_allocated": 0,
        "memory_reserved": 0,
        "max_memory_allocated": 0,
        "current_stream": None,
        "synchronize": None,
        "manual_seed_all": None,
    }
    for name, answer in answers.items():
        setattr(torch.cuda, name, lambda *_, answer=answer, **__: answer)
    torch.cuda.current_device = lambda: state.current_index
    torch.cuda.set_device = _set_device
    torch.cuda.device = _current_device
    torch.cuda.Event = _Event
    torch.random.fork_rng = lambda *_, plain=torch.random.fork_rng, **__: plain([])
    torch.distributed.is_nccl_available = lambda: False  # It would look for real cards.
    torch.autocast = _Autocast
    torch.is_autocast_enabled = _is_autocast_enabled


def _set_device(device):
    state.current_index = as_place(device).index


@contextmanager
def _current_device(device):
    before = state.current_index
    _set_device(device)
    try:
        yield
    finally:
        state.current_index = before


class _Event:
    is_recorded = False

    def record(self, stream=None):
        self.is_recorded = True

    def synchronize(self):
        if not self.is_recorded:
            raise RuntimeError("this event was never recorded, so a card would not wait for it")


class _Autocast(torch.autocast):
    """The CPU's autocast stands in for CUDA's. Their lists of operators differ a little."""

    def __init__(self, device_type, *arguments, **options):
        super().__init__(device_type.replace("cuda", "cpu"), *arguments, **options)


def _is_autocast_enabled(device_type="cuda", plain=torch.is_autocast_enabled):
    return plain(device_type.replace("cuda", "cpu"))
