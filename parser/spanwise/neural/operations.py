"""What a network must know of its device, and operations that work alike on every one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

_LACKS_EMBEDDING_BAG = {"mps"}  # Torch added it there in version 2.10.
_TENSOR_CORE_CAPABILITY = 7
_MOST_UNPACKED_SENTENCES = 192
_changing_a_switch = threading.Lock()


def multiplies_float16(device: torch.device) -> bool:
    """Say whether a device has tensor cores, which are several times as fast in half precision."""
    is_cuda = device.type == "cuda"
    return is_cuda and torch.cuda.get_device_capability(device)[0] >= _TENSOR_CORE_CAPABILITY


def sum_rows(table: Tensor, rows: Tensor, weights: Tensor | None = None) -> Tensor:
    """Return [bag, size], the sum of each bag's rows of a table.

    Args:
        table: [row, size]
        rows: [bag, member]
        weights: [bag, member] what to multiply each row by, if anything.
    """
    if table.device.type not in _LACKS_EMBEDDING_BAG:
        return nn.functional.embedding_bag(rows, table, mode="sum", per_sample_weights=weights)
    members = nn.functional.embedding(rows, table)  # [bag, member, size]
    return members.sum(dim=1) if weights is None else (weights[:, None] @ members)[:, 0]


def run_lstm(lstm: nn.Module, inputs: Tensor) -> Tensor:
    """Return [position, batch, size], an LSTM's states for [position, batch, input].

    For an LSTM of up to 192 units, torch takes cuDNN's persistent kernel, which is the fastest only
    for a small batch. For a packed sequence it takes matrix products, even if nothing is left out.
    """
    positions, batch, _ = inputs.shape
    if inputs.device.type != "cuda" or batch <= _MOST_UNPACKED_SENTENCES:
        return lstm(inputs)[0]
    packed = PackedSequence(inputs.flatten(0, 1), torch.full((positions,), batch, device="cpu"))
    return lstm(packed)[0].data.view(positions, batch, -1)


@contextmanager
def lstm_in_float32() -> Iterator[None]:
    """Stop cuDNN from rounding an LSTM's inputs to TF32, during a `with` block.

    It does so by default on Ampere and later GPUs, which would change some trees. The switch is
    global, so one thread at a time holds it.
    """
    # Torch 2.9 added a switch for recurrent layers alone, and forbids mixing it with the old one.
    owner: Any = getattr(torch.backends.cudnn, "rnn", None)
    name = "fp32_precision"
    exact: str | bool = "ieee"
    if not hasattr(owner, name):
        owner = torch.backends.cudnn
        name = "allow_tf32"
        exact = False
    with _changing_a_switch:
        before = getattr(owner, name)
        setattr(owner, name, exact)
        try:
            yield
        finally:
            setattr(owner, name, before)


@contextmanager
def attention_without_cudnn() -> Iterator[None]:
    """Keep attention from cuDNN's kernel, which builds a plan for each new shape of batch.

    This switch is global too.
    """
    switches: Any = torch.backends.cuda
    with _changing_a_switch:
        before = switches.cudnn_sdp_enabled()
        switches.enable_cudnn_sdp(False)
        try:
            yield
        finally:
            switches.enable_cudnn_sdp(before)
