"""Deciding how many workers this machine runs, and giving each its threads and its device."""

import re
from dataclasses import dataclass, replace
from itertools import cycle, islice

from spanwise.chart.backends import Hardware, has_cuda, may_have_cuda
from spanwise.errors import SpanwiseError
from spanwise.jobs.model_source import ModelSource
from spanwise.support.limits import cores, free_memory

_SEVERAL_GPUS = re.compile(r"cuda:(all|\d+(?:,\d+)+)")
_SHARE_OF_FREE_MEMORY = 0.8
_CUDA_HOST_BYTES = 1500 << 20  # What torch and CUDA's libraries add to a process.
_CARD_BYTES_PER_WORKER = 4 << 30  # Its CUDA context, its weights and its batches.


@dataclass(frozen=True)
class Request:
    """What --device, --backend, --threads and --jobs ask for.

    Attributes:
        hardware: For the work that stays in this process. Of several GPUs, it has the first.
        jobs: The number of workers, or None to choose it by the input and the machine.
        gpus: The numbers of the GPUs to spread the workers over, if several were named.
        takes_all_gpus: Whether they spread over every GPU that there is.
    """

    hardware: Hardware
    jobs: int | None = None
    gpus: tuple[int, ...] = ()
    takes_all_gpus: bool = False

    @classmethod
    def of(cls, device: str, backend: str, threads: int | None, jobs: int | None) -> "Request":
        """Read the values of those options."""
        several = _SEVERAL_GPUS.fullmatch(device)
        if not several:
            return cls(Hardware(device, backend, threads), jobs)
        if several[1] == "all":
            return cls(Hardware("cuda", backend, threads), jobs, takes_all_gpus=True)
        gpus = tuple(dict.fromkeys(map(int, several[1].split(","))))
        if jobs and jobs < len(gpus):
            raise SpanwiseError(f"--device {device} needs --jobs {len(gpus)} or more")
        return cls(Hardware(f"cuda:{gpus[0]}", backend, threads), jobs, gpus)

    def devices(self) -> list[str]:
        """List the devices that the workers take in turn. Refuse a GPU that is not there."""
        if not (self.gpus or self.takes_all_gpus):
            return [self.hardware.device]
        from spanwise.chart.backends.torch.devices import all_gpus, checked_device

        named = [f"cuda:{number}" for number in self.gpus]
        return [str(checked_device(name)) for name in named] or all_gpus()

    def most_workers(self) -> int:
        """Return how many workers there would be if memory and the input had no limit."""
        return self.jobs or max(self.hardware.threads or cores(), len(self.devices()))


def place_workers(request: Request, source: ModelSource, shares: int) -> list[Hardware]:
    """Return the hardware of each worker, for an input of at least so many shares.

    With --jobs, --threads is for each worker. Without it, --threads is for all of them together.
    """
    hardware, devices = request.hardware, request.devices()
    count = min(request.most_workers(), shares)
    if request.jobs:
        threads = hardware.threads or cores() // count
    else:
        count = min(count, _workers_that_fit(hardware, devices, source))
        threads = (hardware.threads or cores()) // count
    taken = list(islice(cycle(devices), count))
    each = replace(hardware, threads=max(threads, 1), memory_share=1 / count)
    return [replace(each, device=device, gpu_share=1 / taken.count(device)) for device in taken]


def _workers_that_fit(hardware: Hardware, devices: list[str], source: ModelSource) -> int:
    if hardware.device == "mps":  # It shares the host's memory, and gains nothing from a second.
        return 1
    free, each = int(_SHARE_OF_FREE_MEMORY * free_memory()), source.bytes_in_a_worker()
    if not _takes_cuda(hardware, source):
        return max(free // each, 1)
    from spanwise.chart.backends.torch.devices import card_bytes

    smallest = min(card_bytes("cuda" if device == "auto" else device) for device in devices)
    on_cards = len(devices) * max(smallest // _CARD_BYTES_PER_WORKER, 1)
    return max(min(free // (each + _CUDA_HOST_BYTES), on_cards), 1)


def _takes_cuda(hardware: Hardware, source: ModelSource) -> bool:
    if hardware.device != "auto":
        return hardware.device.startswith("cuda")
    # The cheapest questions come first.
    if hardware.backend == "cpu" or not may_have_cuda():
        return False
    return (hardware.backend != "auto" or source.gains_from_gpu()) and has_cuda()
