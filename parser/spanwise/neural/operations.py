"""Two of torch's operations, made to work alike on every device."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

_LACKS_EMBEDDING_BAG = {"mps"}  # Torch added it there in version 2.10.
_changing_precision = threading.Lock()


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
    with _changing_precision:
        before = getattr(owner, name)
        setattr(owner, name, exact)
        try:
            yield
        finally:
            setattr(owner, name, before)
