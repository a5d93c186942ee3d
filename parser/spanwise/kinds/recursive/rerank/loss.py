"""The reranker's loss: the likelihood of a list's best trees, with a margin for each error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.kinds.recursive.rerank.candidates import (
    CATEGORY,
    END,
    LEFT,
    RIGHT,
    START,
    Candidates,
    pad_rows,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import allocating_kernel


def count_errors(candidates: Candidates, gold: Array, is_phrase: Array) -> Array:
    """Return [tree], how many more brackets each gets wrong or misses than the best candidate.

    Args:
        candidates: The trees of one sentence.
        gold: [phrase, (start, end, category)] the gold tree's brackets.
        is_phrase: [category] whether it counts as a bracket.
    """
    nodes = candidates.nodes
    wanted = set(map(tuple, gold.tolist()))
    is_gold = [tuple(span) in wanted for span in nodes[:, [START, END, CATEGORY]].tolist()]
    # Starting from a tree with no brackets, a right one removes an error and a wrong one adds one.
    own = np.where(is_gold, -1, 1) * is_phrase[nodes[:, CATEGORY]]
    errors = _sum_up(nodes, own)[candidates.roots]
    return (errors - errors.min()).astype(np.float32)


@allocating_kernel
def _sum_up(nodes: Array, own: Array) -> Any:
    totals = np.zeros(len(nodes) + 1, np.int64)
    for row in range(len(nodes)):  # Children come before their parents.
        totals[row + 1] = own[row] + totals[nodes[row, LEFT]] + totals[nodes[row, RIGHT]]
    return totals


def rerank_loss(scores: Tensor, errors: Sequence[Array], margin: float) -> Tensor:
    """Return the summed loss of `scores`, which is [sentence, tree]."""
    extra = pad_rows(errors, scores.device, 1)
    best = scores.masked_fill(extra > 0, -torch.inf)
    return ((scores + margin * extra).logsumexp(dim=1) - best.logsumexp(dim=1)).sum()


def tagging_loss(scores: Tensor, tags: Sequence[Array]) -> Tensor:
    """Return the loss of the tag scores.

    The candidates mostly agree on their tags, so ranking alone would teach the tagger little.
    """
    gold = pad_rows(tags, scores.device, -1).flatten()
    return nn.functional.cross_entropy(scores.flatten(0, 1), gold, ignore_index=-1, reduction="sum")
