"""Teaching the reranker: the likelihood of a list's best trees, with a margin for each error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.chart.backends.cpu.jit import allocating_kernel
from spanwise.kinds.recursive.rerank.candidates import (
    CATEGORY,
    END,
    LEFT,
    RIGHT,
    START,
    Candidates,
    padded,
)
from spanwise.support.arrays import Array


def count_errors(candidates: Candidates, gold: Array, is_phrase: Array) -> Array:
    """[tree] brackets that are wrong or missed, less the fewest of any tree in the list.

    `gold` is [phrase, (start, end, category)], and `is_phrase` is by category.
    """
    nodes, wanted = candidates.nodes, set(map(tuple, gold.tolist()))
    is_gold = [tuple(span) in wanted for span in nodes[:, [START, END, CATEGORY]].tolist()]
    # Against a tree with no brackets, a right one mends an error and a wrong one adds one.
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
    """`scores` is [sentence, tree]."""
    extra = padded(errors, scores.device, 1)
    best = scores.masked_fill(extra > 0, -torch.inf)
    return ((scores + margin * extra).logsumexp(dim=1) - best.logsumexp(dim=1)).sum()


def tagging_loss(scores: Tensor, tags: Sequence[Array]) -> Tensor:
    """The trees of a list mostly agree on tags, so alone they would teach the leaves little."""
    gold = padded(tags, scores.device, -1).flatten()
    return nn.functional.cross_entropy(scores.flatten(0, 1), gold, ignore_index=-1, reduction="sum")
