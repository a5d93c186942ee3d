"""Sharing a machine's cores and GPUs among the Dask workers that run on it."""

import os
import socket
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import distributed

from spanwise.chart.backends import Hardware, has_cuda
from spanwise.kinds.loading import model_class_of
from spanwise.parsing.config import Config
from spanwise.support.limits import cores

_GPUS_KEY = "spanwise-gpus"  # The scheduler remembers each worker's GPU under this name.
_LOCK_SECONDS = 60


def hardware_of_worker(hardware: Hardware, config: Config, gpus: Sequence[int] = ()) -> Hardware:
    """Choose this worker's threads, its GPU and its share of that GPU. Call it within a task.

    If several `gpus` are named, it takes one of those.
    """
    if not model_class_of(config).gains_from_gpu:
        hardware = hardware.preferring_cpu()
    address, client = distributed.get_worker().address, distributed.get_client()
    host, visible = _place()
    places = client.run(_place, on_error="ignore") | {address: (host, visible)}
    neighbours = [worker for worker, place in places.items() if place[0] == host]
    # Dask sets OMP_NUM_THREADS to 1, so torch would otherwise take one core.
    own_cores = hardware.threads or max(cores() // len(neighbours), 1)
    hardware = replace(hardware, threads=own_cores, memory_share=1 / len(neighbours))
    may_use_cuda = hardware.device.startswith(("auto", "cuda")) and hardware.backend != "cpu"
    if not (may_use_cuda and has_cuda()):
        return hardware
    sharers = sorted(worker for worker in neighbours if places[worker][1] == visible)
    device = hardware.device
    if gpus or device in ("auto", "cuda"):
        gpu_of = _assign_gpus(client, sharers, gpus)
        sharers = [worker for worker in sharers if gpu_of[worker] == gpu_of[address]]
        device = f"cuda:{gpu_of[address]}"
    threads = client.nthreads()
    share = 1 / sum(threads.get(worker, 1) for worker in sharers)
    return replace(hardware, device=device, gpu_share=share)


def _assign_gpus(client: Any, workers: list[str], gpus: Sequence[int]) -> dict[str, int]:
    """Give the least used GPU to each worker that has none. The others keep theirs."""
    import torch

    key = f"{_GPUS_KEY}-{list(gpus)}"
    lock = distributed.Lock(_GPUS_KEY)
    is_locked = lock.acquire(timeout=_LOCK_SECONDS)  # A worker that was killed may still hold it.
    try:
        gpu_of = client.get_metadata([key], {})
        for worker in workers:
            if worker not in gpu_of:
                users = Counter(gpu_of.get(other) for other in workers)
                gpu_of[worker] = min(
                    gpus or range(torch.cuda.device_count()), key=users.__getitem__
                )
        client.set_metadata([key], gpu_of)
    finally:
        if is_locked:
            lock.release()
    return gpu_of


def _place() -> tuple[str, str | None]:
    """Return this worker's machine, and which of its GPUs it sees."""
    return socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")
