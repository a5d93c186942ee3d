"""Keeping a caller's modes of torch, and a fork, from disturbing the package's own use of torch."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_has_forked = False


@contextmanager
def without_autocast() -> Iterator[None]:
    """Turn off any autocast of this thread. If nobody has imported torch, there is none."""
    torch: Any = sys.modules.get("torch")
    if not hasattr(torch, "autocast"):  # Another thread may be in the middle of importing it.
        yield
        return
    with ExitStack() as stack:
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda", "mps")):
            stack.enter_context(torch.autocast(device, enabled=False))
        yield


@contextmanager
def making_lasting_tensors() -> Iterator[None]:
    """Make ordinary tensors, for a table that outlives the call which first needs it.

    Those of inference mode would refuse a later gradient. Those made inside a transform of
    `torch.func` have no memory of their own that a kernel could read.
    """
    import torch

    # Torch has no public way to step out of a transform.
    from torch._functorch.pyfunctorch import temporarily_clear_interpreter_stack

    with torch.inference_mode(False), temporarily_clear_interpreter_stack():
        yield


def is_inside_a_transform() -> bool:
    """Say whether one of `torch.func`'s transforms is running, whose tensors no kernel can read."""
    import torch

    # Torch has no public way to ask.
    return torch._C._are_functorch_transforms_active()  # noqa: SLF001


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """Set torch's number of threads for the length of a `with` block. None leaves it as it is."""
    import torch

    before = torch.get_num_threads()
    if count in (None, before) or _has_forked:
        yield
        return
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _after_fork() -> None:
    """Hold torch to one thread. A child has none of OpenMP's, and would wait for them for ever."""
    global _has_forked
    if torch := sys.modules.get("torch"):
        _has_forked = True
        torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
