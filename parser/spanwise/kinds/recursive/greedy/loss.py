"""Teaching the greedy parser, in the states that its own choices lead to.

A merge is right if the gold tree has its span and neither child still lacks a unary rule,
whatever mistakes lie below it. Two likelihoods are summed. Each offer must choose between its
right category and not being made, which scores 0; that makes scores comparable between steps, as
a beam needs. And each step must choose a right offer over all the others.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.kinds.recursive.greedy.merge_rules import MOST_UNARIES, MergeRules, weighted
from spanwise.kinds.recursive.greedy.merging import Merges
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
    """[node, (start, end, height, category)] of a binarized tree."""
    nodes = list(root.preorder())
    position = sum(not node.children for node in nodes)
    places: dict[SymbolNode, tuple[int, int, int]] = {}
    for node in reversed(nodes):
        if not node.children:
            places[node], position = (position - 1, position, 0), position - 1
            continue
        (start, _, height), (_, end, _) = places[node.children[0]], places[node.children[-1]]
        height = min(height + 1, MOST_UNARIES + (node is root)) if len(node.children) == 1 else 0
        places[node] = start, end, height
    # Of a chain too tall to build, the lowest nodes and the topmost stay.
    kept = {places[node]: categories[node.symbol.label, node.symbol.kind] for node in nodes[::-1]}
    return np.array([(*place, category) for place, category in kept.items()], np.int16)


class Oracle:
    """Knows each offer's right category. Sentences that are `guided` take no other."""

    def __init__(self, gold: Sequence[Array], guided: Tensor) -> None:
        self._guided, fences = guided, max(int(nodes[:, 1].max()) for nodes in gold) + 1
        table = np.full((len(gold), fences, fences, MOST_UNARIES + 3), _WRONG, np.int16)
        for sentence, nodes in enumerate(gold):
            table[sentence, nodes[:, 0], nodes[:, 1], nodes[:, 2]] = nodes[:, 3]
        self._table = torch.as_tensor(table, device=guided.device)

    def targets(self, pool: NodePool, facts: Tensor) -> Tensor:
        """[node] the right category, or _WRONG."""
        below = pool.facts[facts[:, LEFT : RIGHT + 1]]  # [node, child, fact]
        is_early = (self._look_up(below, 1) != _WRONG).any(dim=1) & (facts[:, RIGHT] != 0)
        return self._look_up(facts, 0).long().masked_fill(is_early, _WRONG)

    def __call__(self, pool: NodePool, facts: Tensor, totals: Tensor) -> Tensor:
        category = torch.arange(totals.shape[1], device=totals.device)
        is_wrong = category != self.targets(pool, facts)[:, None]
        return totals.masked_fill(is_wrong & self._guided[facts[:, SENTENCE], None], -torch.inf)

    def _look_up(self, facts: Tensor, higher: int) -> Tensor:
        sentence, start, end, height = (facts[..., f] for f in (SENTENCE, START, END, HEIGHT))
        return self._table[sentence, start, end, height + higher]


def greedy_loss(
    network: RecursiveNetwork,
    rules: MergeRules,
    pool: NodePool,
    merges: Merges,
    oracle: Oracle,
    evaluated: Evaluated,
    tag_scores: Tensor,  # [sentence, word, tag category]
) -> Tensor:
    """`evaluated` and `tag_scores` are the pool's values again, this time with gradients."""
    first = 1 + tag_scores.shape[0] * tag_scores.shape[1]
    targets = oracle.targets(pool, pool.facts[1 : pool.size])
    tags, targets, facts = targets[: first - 1], targets[first - 1 :], pool.facts[first : pool.size]
    tagging = nn.functional.cross_entropy(
        tag_scores.flatten(0, 1), tags, ignore_index=_WRONG, reduction="sum"
    )
    log_p = rules.parents(facts[:, ROW], pool.is_whole(facts), facts[:, HEIGHT])
    scores = evaluated.merge_scores[first:, None] + network.label_scores(evaluated.vectors[first:])
    scores = scores + weighted(log_p, pool.grammar_weight).clamp(min=_NEVER)
    wanted = targets.clamp(min=0)[:, None]
    is_right = (targets != _WRONG) & (log_p.gather(1, wanted)[:, 0] > -torch.inf)
    right, whole = scores.gather(1, wanted)[:, 0], scores.logsumexp(dim=1)
    each_offer = (nn.functional.softplus(whole) - right * is_right).sum()

    offers = torch.cat(merges.offers)  # [step of a sentence, offer]
    offers = offers[nn.functional.pad(is_right, (first, 0))[offers].any(dim=1)]
    both = torch.stack([whole, right.masked_fill(~is_right, _NEVER)])
    both = nn.functional.pad(both, (first, 0), value=_NEVER).index_select(1, offers.flatten())
    of_all, of_right = both.view(2, *offers.shape).logsumexp(dim=2)
    return tagging + each_offer + (of_all - of_right).sum()
