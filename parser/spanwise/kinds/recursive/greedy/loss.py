"""The greedy parser's loss, in the states that its own choices lead to.

A merge is right if the gold tree has its span, and neither child still lacks a unary rule. Mistakes
further below do not matter.

The loss is the sum of two negative log-likelihoods:

1. Each proposal must choose between its right category and not being made, which scores 0. This
   makes the scores of different steps comparable, as a beam needs.
2. Each step must choose a right proposal over all the others.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.kinds.recursive.greedy.merge_rules import MAX_UNARIES, MergeRules, weighted
from spanwise.kinds.recursive.greedy.merging import MergeHistory
from spanwise.kinds.recursive.greedy.pool import (
    END,
    HEIGHT,
    LEFT,
    RIGHT,
    ROW,
    SENTENCE,
    START,
    NodePool,
)
from spanwise.kinds.recursive.network import Evaluated, RecursiveNetwork
from spanwise.support.arrays import Array
from spanwise.trees.binarize import SymbolNode

_WRONG = -1
_NEVER = -1e4  # Stands for -inf under a softmax, whose gradient would be NaN.


def gold_nodes(root: SymbolNode, categories: Mapping[tuple[str, str], int]) -> Array:
    """Return [node, (start, end, height, category)] for a binarized gold tree."""
    bottom_up = list(root.preorder())[::-1]
    position = sum(not node.children for node in bottom_up)
    places: dict[SymbolNode, tuple[int, int, int]] = {}
    for node in bottom_up:
        if not node.children:
            places[node] = (position - 1, position, 0)
            position -= 1
            continue
        start, _, child_height = places[node.children[0]]
        _, end, _ = places[node.children[-1]]
        max_height = MAX_UNARIES + 1 if node is root else MAX_UNARIES
        height = min(child_height + 1, max_height) if len(node.children) == 1 else 0
        places[node] = (start, end, height)
    # A chain that is too tall to build keeps its lowest nodes and its topmost one.
    kept = {places[node]: categories[node.symbol.label, node.symbol.kind] for node in bottom_up}
    return np.array([(*place, category) for place, category in kept.items()], np.int16)


class Oracle:
    """Knows the right category of each proposal. A `guided` sentence may take no other."""

    def __init__(self, gold: Sequence[Array], guided: Tensor) -> None:
        self._guided = guided
        boundaries = max(int(nodes[:, 1].max()) for nodes in gold) + 1
        # The heights go from 0 up to the root's, and `targets` looks one above that.
        table = np.full((len(gold), boundaries, boundaries, MAX_UNARIES + 3), _WRONG, np.int16)
        for sentence, nodes in enumerate(gold):
            table[sentence, nodes[:, 0], nodes[:, 1], nodes[:, 2]] = nodes[:, 3]
        self._table = torch.as_tensor(table, device=guided.device)

    def targets(self, pool: NodePool, fields: Tensor) -> Tensor:
        """Return [node], the right category of each node, or _WRONG if it should not be made."""
        below = pool.fields[fields[:, LEFT : RIGHT + 1]]  # [node, child, field]
        is_early = (self._look_up(below, 1) != _WRONG).any(dim=1) & (fields[:, RIGHT] != 0)
        return self._look_up(fields, 0).long().masked_fill(is_early, _WRONG)

    def __call__(self, pool: NodePool, fields: Tensor, totals: Tensor) -> Tensor:
        """Rule out the wrong categories in the guided sentences. This is a `CategoryFilter`."""
        category = torch.arange(totals.shape[1], device=totals.device)
        is_wrong = category != self.targets(pool, fields)[:, None]
        return totals.masked_fill(is_wrong & self._guided[fields[:, SENTENCE], None], -torch.inf)

    def _look_up(self, fields: Tensor, higher: int) -> Tensor:
        sentence, start, end, height = (fields[..., f] for f in (SENTENCE, START, END, HEIGHT))
        return self._table[sentence, start, end, height + higher]


def greedy_loss(
    network: RecursiveNetwork,
    rules: MergeRules,
    pool: NodePool,
    merges: MergeHistory,
    oracle: Oracle,
    evaluated: Evaluated,
    tag_scores: Tensor,  # [sentence, word, tag category]
) -> Tensor:
    """Return the summed loss of a finished search.

    The search ran without gradients. `evaluated` and `tag_scores` are the pool's scores again, this
    time with gradients.
    """
    first = 1 + tag_scores.shape[0] * tag_scores.shape[1]  # The first node after the leaves.
    targets = oracle.targets(pool, pool.fields[1 : pool.size])
    tags, targets = targets[: first - 1], targets[first - 1 :]
    fields = pool.fields[first : pool.size]
    tagging = nn.functional.cross_entropy(
        tag_scores.flatten(0, 1), tags, ignore_index=_WRONG, reduction="sum"
    )
    log_p = rules.parents(fields[:, ROW], pool.is_whole(fields), fields[:, HEIGHT])
    scores = evaluated.merge_scores[first:, None] + network.label_scores(evaluated.vectors[first:])
    scores = scores + weighted(log_p, pool.grammar_weight).clamp(min=_NEVER)
    wanted = targets.clamp(min=0)[:, None]
    is_right = (targets != _WRONG) & (log_p.gather(1, wanted)[:, 0] > -torch.inf)
    right = scores.gather(1, wanted)[:, 0]
    whole = scores.logsumexp(dim=1)
    each_proposal = (nn.functional.softplus(whole) - right.where(is_right, 0)).sum()

    proposals = torch.cat(merges.proposals)  # [step of a sentence, proposal]
    proposals = proposals[nn.functional.pad(is_right, (first, 0))[proposals].any(dim=1)]
    both = torch.stack([whole, right.masked_fill(~is_right, _NEVER)])
    both = nn.functional.pad(both, (first, 0), value=_NEVER).index_select(1, proposals.flatten())
    of_all, of_right = both.view(2, *proposals.shape).logsumexp(dim=2)
    return tagging + each_proposal + (of_all - of_right).sum()
