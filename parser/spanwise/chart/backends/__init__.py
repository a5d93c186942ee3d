"""Choosing a backend. Only the chosen one is imported, because torch takes seconds to load."""

import ctypes
import logging
import sys
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

from spanwise.errors import SpanwiseError
from spanwise.support.limits import cores, total_memory

if TYPE_CHECKING:
    from spanwise.chart.backends.base import Backend

log = logging.getLogger(__name__)

BATCH_MEMORY_MB = 512
DEVICES = ("auto", "cpu", "cuda", "mps")
BACKENDS = ("auto", "torch", "cpu", "triton")


@dataclass(frozen=True)
class Hardware:
    """Where to run a model. A `threads` of None stands for all the cores."""

    device: str = "auto"
    backend: str = "auto"
    threads: int | None = None
    gpu_share: float = 1.0  # It is less when several workers use the same GPU.
    memory_share: float = 1.0  # It is less when several workers run on the same machine.

    def __post_init__(self) -> None:
        kind, colon, index = self.device.partition(":")
        if kind not in DEVICES or (colon and not (kind == "cuda" and index.isdecimal())):
            raise SpanwiseError(f"unknown device '{self.device}'; choose {', '.join(DEVICES)}")
        if self.backend not in BACKENDS:
            raise SpanwiseError(f"unknown backend '{self.backend}'; choose {', '.join(BACKENDS)}")
        if self.threads is not None and self.threads < 1:
            raise SpanwiseError(f"threads should be 1 or more, not {self.threads}")

    def preferring_cpu(self) -> "Hardware":
        """Settle "auto" as the CPU, unless a backend for GPUs was asked for."""
        return replace(self, device="cpu") if self.device == self.backend == "auto" else self

    def without_triton(self) -> "Hardware":
        """Settle the backend "auto" as torch on a GPU, so that Triton need not be checked."""
        is_open = self.backend == "auto" and self.chosen_device != "cpu"
        return replace(self, backend="torch") if is_open else self

    @property
    def chosen_device(self) -> str:
        """The device that "auto" comes to on this machine, or else the one that was named."""
        if self.device != "auto":
            return self.device
        return "cuda" if self.backend != "cpu" and has_cuda() else "cpu"

    @property
    def takes_cpu_backend(self) -> bool:
        """Whether this comes to the backend "cpu"."""
        return self.backend in ("auto", "cpu") and self.chosen_device == "cpu"


def choose_backend(hardware: Hardware, memory: int) -> "Backend":
    """Return the fastest backend that `hardware` allows.

    Args:
        hardware: What the user asked for.
        memory: The budget in bytes for one batch on a CPU. A GPU goes by its free memory.
    """
    device = hardware.chosen_device
    threads = hardware.threads or cores()
    if hardware.backend == "cpu" and device != "cpu":
        raise SpanwiseError(f"the cpu backend cannot run on the device '{device}'")
    # All the batches that run at once may take at most half of the memory.
    own_memory = int(hardware.memory_share * total_memory() / 2)
    if hardware.takes_cpu_backend:
        from spanwise.chart.backends.cpu.backend import CpuBackend

        return CpuBackend(threads, min(memory, own_memory // threads))
    from spanwise.chart.backends.torch.backend import TorchBackend

    memory = min(memory, own_memory)
    reference = TorchBackend(device, hardware.threads, memory, hardware.gpu_share)
    if hardware.backend == "torch" or (hardware.backend == "auto" and device == "mps"):
        return reference
    from spanwise.chart.backends.triton.check import checked_triton

    try:
        return checked_triton(reference)
    except SpanwiseError as error:
        if hardware.backend == "triton":
            raise
        log.warning("%s; using the torch backend", error)
        return reference


def has_cuda() -> bool:
    """Say whether this machine has a CUDA GPU that torch can use."""
    if not may_have_cuda():
        return False
    import torch

    return torch.cuda.is_available()


def may_have_cuda() -> bool:
    """Look for CUDA's driver, which is much quicker than importing torch to ask it."""
    if sys.modules.get("torch"):
        return True
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return find_spec("torch") is not None
