"""Finding torch's devices."""

import torch

from spanwise.errors import SpanwiseError


def checked_device(name: str) -> torch.device:
    """Return the torch device with this name, or raise an error that says why it is absent."""
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        found = torch.cuda.device_count()
        cause = f"torch sees {found} GPU(s)" if torch.version.cuda else "this torch has no CUDA"
        raise SpanwiseError(f"the device '{name}' is not available: {cause}")
    if device.type == "mps" and not torch.backends.mps.is_available():
        raise SpanwiseError("the device 'mps' is not available: it needs macOS and an Apple GPU")
    return device


def working_device(name: str) -> torch.device:
    """Return the device, once it has run a kernel. One that is full or too old raises an error."""
    device = checked_device(name)
    if device.type == "cuda":
        torch.zeros(1, device=device).add_(1).cpu()
    return device


def all_gpus() -> list[str]:
    """Name every CUDA device. Raise an error if there is none."""
    checked_device("cuda")
    return [f"cuda:{number}" for number in range(torch.cuda.device_count())]


def card_bytes(name: str) -> int:
    """Return the size of a CUDA device's memory. Asking takes none of it."""
    return torch.cuda.get_device_properties(checked_device(name).index or 0).total_memory


def make_current(name: str) -> None:
    """Make a CUDA device this thread's default, or pinned memory would also take the first."""
    torch.cuda.set_device(checked_device(name))
