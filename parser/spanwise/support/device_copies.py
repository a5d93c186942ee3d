"""Copying arrays to a device and back, without making the host wait for the device.

An ordinary copy waits until the GPU has done all the work that was queued before it. A copy from or
to pinned memory only joins the queue, so the host can go on to the next batch.
"""

import numpy as np
import torch
from torch import Tensor

from spanwise.support.arrays import Array


def upload(array: Array | Tensor, device: torch.device) -> Tensor:
    """Return an array as a tensor on a device. A tensor must be on that device already.

    On the CPU, the tensor may share the array's memory.
    """
    if isinstance(array, Tensor):
        return array
    tensor = torch.from_numpy(np.require(array, requirements=["C_CONTIGUOUS", "WRITEABLE"]))
    if not _has_pinned_memory(device):
        return tensor.to(device)
    # The pinned copy can be dropped at once. Torch does not reuse it until the device has read it.
    return tensor.pin_memory().to(device, non_blocking=True)


class Download:
    """A copy of some tensors to the host. It runs once the device has computed them."""

    def __init__(self, *tensors: Tensor) -> None:
        device = tensors[0].device
        self._arrived: torch.cuda.Event | None = None
        if not _has_pinned_memory(device):
            self._copies = [tensor.detach().cpu() for tensor in tensors]
            return
        self._copies = []
        for tensor in tensors:
            pinned = torch.empty(tensor.shape, dtype=tensor.dtype, device="cpu", pin_memory=True)
            self._copies.append(pinned.copy_(tensor.detach(), non_blocking=True))
        # Waiting for this event does not wait for any batch that is queued after it.
        self._arrived = torch.cuda.Event()  # type: ignore[no-untyped-call]
        self._arrived.record(torch.cuda.current_stream(device))

    def wait(self) -> list[Array]:
        """Wait until the tensors have arrived, and return them as arrays."""
        if self._arrived is not None:
            self._arrived.synchronize()
        return [copy.numpy() for copy in self._copies]


def _has_pinned_memory(device: torch.device) -> bool:
    # The meta device stands in for CUDA when the benchmark counts what a GPU is asked to do.
    return device.type in ("cuda", "meta")
