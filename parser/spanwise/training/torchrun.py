"""Joining the other processes of a run that torchrun has started."""

import io
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from datetime import timedelta

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.support.limits import cores
from spanwise.support.process_group import ProcessGroup

log = logging.getLogger(__name__)

# The others wait while the leader scores the dev set. torchrun itself notices a process that dies.
_LONGEST_WAIT = timedelta(hours=12)


def launched_group() -> ProcessGroup:
    """Read this process's place from the variables that torchrun sets."""
    rank, size = (os.environ.get(name, "") for name in ("RANK", "WORLD_SIZE"))
    if rank.isdecimal() and size.isdecimal() and "MASTER_ADDR" in os.environ:
        return ProcessGroup(int(rank), int(size))
    return ProcessGroup()


@contextmanager
def joining(group: ProcessGroup, hardware: Hardware) -> Iterator[Hardware]:
    """Connect to the other processes for a `with` block, and give this one's hardware."""
    if group.size == 1:
        yield hardware
        return
    import torch

    # An optimizer imports this, and its default arguments would then hold the group for ever.
    # Gloo's threads would outlive Python, and sometimes abort the process as it ends.
    import torch.distributed.nn

    hardware = _own_hardware(group, hardware)
    backend = "gloo"
    if hardware.device.startswith("cuda"):
        torch.cuda.set_device(hardware.device)
        if torch.distributed.is_nccl_available():
            backend = "cpu:gloo,cuda:nccl"
    torch.distributed.init_process_group(backend, timeout=_LONGEST_WAIT)
    log.info("training in %d processes, of which this one is on %s", group.size, hardware.device)
    try:
        yield hardware
    finally:
        torch.distributed.destroy_process_group()


@contextmanager
def quiet_unless_leading(group: ProcessGroup) -> Iterator[None]:
    """Silence all but the errors of a process whose output would repeat the leader's."""
    with ExitStack() as stack:
        if not group.leads:
            package_log = logging.getLogger("spanwise")
            stack.callback(package_log.setLevel, package_log.level)
            package_log.setLevel(logging.ERROR)
            nowhere = io.StringIO()
            stack.enter_context(redirect_stdout(nowhere))
            stack.enter_context(redirect_stderr(nowhere))  # Progress bars show only on a terminal.
        yield


def _own_hardware(group: ProcessGroup, hardware: Hardware) -> Hardware:
    """Take the GPU with this process's number on its machine, and an even share of the cores."""
    import torch

    number = int(os.environ.get("LOCAL_RANK", group.rank))
    neighbours = int(os.environ.get("LOCAL_WORLD_SIZE", group.size))
    device = hardware.chosen_device
    if device == "cuda":
        if neighbours > (gpus := torch.cuda.device_count()):
            raise SpanwiseError(
                f"this machine has {gpus} GPU(s) for {neighbours} processes; "
                "lower --nproc-per-node, or give --device cpu"
            )
        device = f"cuda:{number}"
    elif device == "mps" or (device != "cpu" and neighbours > 1):
        raise SpanwiseError(
            f"several processes cannot train on the device '{device}'; give --device cpu, or "
            "--device cuda and choose the GPUs with CUDA_VISIBLE_DEVICES"
        )
    threads = hardware.threads or max(cores() // neighbours, 1)
    return replace(hardware, device=device, threads=threads, memory_share=1 / neighbours)
