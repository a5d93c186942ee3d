"""The charts of a span model's batch, as tensors on the model's device.

A backend that uses tensors has these operations itself. For the CPU backend they are built here.
"""

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.transfer import upload
from spanwise.chart.bracketing import GRAMMAR, PHRASE, batch_of, phrase_marginals, split_for_backend
from spanwise.support.arrays import Array


def best_bracketings(backend: Backend, phrase: Tensor, lengths: Array) -> tuple[Tensor, Tensor]:
    """Do what `TorchBackend.best_bracketings` does, on any backend."""
    if isinstance(backend, TorchBackend):
        return backend.best_bracketings(phrase, lengths)
    pieces = split_for_backend(backend, batch_of(phrase.numpy(), lengths))
    found = [backend.best(GRAMMAR, piece) for piece in pieces]
    scores, chain, start, end = map(np.concatenate, zip(*found, strict=True))
    nodes = np.stack([GRAMMAR.layout.chain_top[chain] == PHRASE, start, end]) * (end > 0)
    return torch.from_numpy(scores), torch.from_numpy(nodes)


def sum_bracketings(
    backend: Backend, phrase: Tensor, lengths: Array, with_marginals: bool = False
) -> tuple[Tensor, Tensor | None]:
    """Do what `TorchBackend.sum_bracketings` does, on any backend."""
    if isinstance(backend, TorchBackend):
        return backend.sum_bracketings(phrase, lengths, with_marginals)
    batch = batch_of(phrase.numpy(), lengths)
    if with_marginals:
        totals, marginals = phrase_marginals(backend, batch)
        return torch.from_numpy(totals), torch.from_numpy(marginals)
    found = [backend.log_partition(GRAMMAR, piece) for piece in split_for_backend(backend, batch)]
    return torch.from_numpy(np.concatenate(found)), None


def root_spans(lengths: Array, device: torch.device) -> tuple[Tensor, ...]:
    """Return the index of each whole sentence in a table of [batch, start, end]."""
    index = np.stack([np.arange(len(lengths)), np.zeros_like(lengths), lengths])
    return upload(index, device).unbind()


def with_optional_root(spans: Tensor, roots: tuple[Tensor, ...]) -> Tensor:
    """Prepare span scores for a sum over trees, in which the root may have a label or none."""
    return spans.index_put(roots, torch.nn.functional.softplus(spans[roots]))
