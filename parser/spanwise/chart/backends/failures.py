"""What happens when a GPU is full, too old or lost.

The device "auto" then takes the CPU, with a warning. A device that was named gives a plain error.
"""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError

log = logging.getLogger(__name__)

Made = TypeVar("Made")

# Torch reports most of these as a RuntimeError, so only the message tells them from other faults.
_FROM_A_GPU = re.compile(
    r"CUDA (?:error|out of memory|driver|call failed|unknown error)|NVIDIA driver|CUBLAS_|CUDNN_"
    r"|cuDNN (?:error|version)|Triton Error \[CUDA\]|MPS backend out of memory"
)
_SHOWN_CHARACTERS = 200


class DeviceError(RuntimeError):
    """A failure of a GPU that spanwise has noticed itself."""


def is_device_failure(error: BaseException) -> bool:
    """Say whether an error is the fault of a GPU, and not of the input or of the code."""
    if type(error).__name__ in ("DeviceError", "OutOfMemoryError", "AcceleratorError"):
        return True
    return not isinstance(error, SpanwiseError) and bool(_FROM_A_GPU.search(str(error)))


def with_cpu_in_reserve(hardware: Hardware, make: Callable[[Hardware], Made]) -> Made:
    """Return `make(hardware)`, or what `cpu_instead` leads to if the device fails."""
    try:
        return make(hardware)
    except Exception as error:
        if not is_device_failure(error):
            raise
        cpu = cpu_instead(hardware, error)
    return make(cpu)  # Leaving the handler has freed what the first try took.


def cpu_instead(hardware: Hardware, failure: Exception) -> Hardware:
    """Warn of a device's failure, and return the CPU. Raise an error if that device was named."""
    lines = str(failure).strip().splitlines() or [type(failure).__name__]
    cause = lines[0][:_SHOWN_CHARACTERS].rstrip(".")
    if hardware.device != "auto" or hardware.backend == "triton":
        raise SpanwiseError(
            f"the device '{hardware.chosen_device}' cannot be used ({cause}); "
            "choose another, such as cpu"
        ) from None
    log.warning("the GPU cannot be used (%s), so the CPU takes its place", cause)
    return replace(hardware, device="cpu")
