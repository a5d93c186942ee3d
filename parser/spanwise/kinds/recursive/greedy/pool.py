"""Every node that a batch's greedy search has scored, whether or not it was then made."""

from collections.abc import Callable

import torch
from torch import Tensor

from spanwise.kinds.recursive.composition import NO_NODE, Graph, pairs_of
from spanwise.kinds.recursive.greedy.merge_rules import MOST_UNARIES, NO_UNARY, MergeRules, weighted
from spanwise.kinds.recursive.network import Leaves, RecursiveNetwork, Weights

# The columns of `NodePool.facts`. HEIGHT counts unary rules on a span, and ROW is of `MergeRules`.
SENTENCE, START, END, HEIGHT, LEVEL, ROW, LEFT, RIGHT, CATEGORY, SYMBOL = range(10)
# The columns of `NodePool.scores`.
TOTAL, NEURAL, LOG_P = range(3)
_NODES_A_WORD = 7  # A first guess.

# Given the facts up to RIGHT and [node, category] scores, it bars categories by giving them -inf.
Teacher = Callable[["NodePool", Tensor, Tensor], Tensor]


class NodePool:
    """Node 1 + sentence * words + position is a leaf."""

    def __init__(
        self,
        network: RecursiveNetwork,
        weights: Weights,
        rules: MergeRules,
        grammar_weight: float,
        lengths: Tensor,
        teacher: Teacher | None = None,
    ) -> None:
        self._network, self._weights, self._rules = network, weights, rules
        self.grammar_weight, self.lengths, self._teacher = grammar_weight, lengths, teacher
        self.words, self.size = int(lengths.max()), 1
        room = 1 + _NODES_A_WORD * len(lengths) * self.words
        self.facts = lengths.new_empty(room, SYMBOL + 1)
        self.scores = weights.scoring.new_empty(room, LOG_P + 1)
        self.vectors = weights.scoring.new_empty(room, weights.scoring.shape[1])
        self.facts[NO_NODE], self.scores[NO_NODE], self.vectors[NO_NODE] = 0, -torch.inf, 0
        self.facts[NO_NODE, CATEGORY] = network.no_category
        self.facts[NO_NODE, SYMBOL] = rules.no_symbol

    def add_leaves(self, leaves: Leaves, log_p: Tensor, symbol: Tensor) -> Tensor:
        """[sentence, word] each word under its best tag. Both tables are as `leaves.tag_scores`."""
        sentences, words, _ = log_p.shape
        place = torch.arange(sentences * words, device=log_p.device)
        facts = place.new_zeros(len(place), RIGHT + 1)
        facts[:, SENTENCE], facts[:, START] = place // words, place % words
        facts[:, END] = facts[:, START] + 1
        vectors, neural, log_p = (
            t.flatten(0, 1) for t in (leaves.vectors, leaves.tag_scores, log_p)
        )
        by_category = symbol.flatten(0, 1)
        nodes = self._add(facts, vectors, neural, log_p, lambda c: by_category[place, c])
        is_word = facts[:, START] < self.lengths[facts[:, SENTENCE]]
        return (nodes * is_word).view(sentences, words)

    def offer(self, left: Tensor, right: Tensor, wanted: Tensor) -> Tensor:
        """The best parent of each `wanted` pair, or NO_NODE. A right child of NO_NODE is unary."""
        rules, first, second = self._rules, self.facts[left], self.facts[right]
        is_unary = right == NO_NODE
        end, height = first[:, END].maximum(second[:, END]), (first[:, HEIGHT] + 1) * is_unary
        level = first[:, LEVEL].maximum(second[:, LEVEL]) + 1
        row = rules.row_of[first[:, SYMBOL], second[:, SYMBOL]].long()
        facts = torch.stack([*first[:, :END].T, end, height, level, row, left, right], dim=1)
        is_whole = self.is_whole(facts)
        possible = is_whole | ((row != NO_UNARY) & (height <= MOST_UNARIES))
        (kept,) = (wanted & possible & (first[:, CATEGORY] != rules.root)).nonzero(as_tuple=True)
        matrix = self._network.matrix_of[first[:, CATEGORY], second[:, CATEGORY]]
        matrix, order = matrix[kept].sort(stable=True)  # One matrix after another, for the cache.
        kept = kept[order]
        facts = facts[kept]
        vectors = self._weights.compose(matrix, pairs_of(self.vectors, facts[:, LEFT:]))
        merge = (self._weights.scoring.index_select(0, matrix) * vectors).sum(1, keepdim=True)
        neural = merge + self._network.label_scores(vectors)
        log_p = rules.parents(facts[:, ROW], is_whole[kept], facts[:, HEIGHT])
        nodes = self._add(facts, vectors, neural, log_p, lambda c: rules.symbol[facts[:, ROW], c])
        return torch.full_like(left, NO_NODE).index_put_((kept,), nodes)

    def is_whole(self, facts: Tensor) -> Tensor:
        return facts[:, END] - facts[:, START] == self.lengths[facts[:, SENTENCE]]

    def graph(self) -> Graph:
        facts = self.facts[: self.size]
        word = facts[:, SENTENCE] * self.words + facts[:, START]
        return Graph(facts[:, LEFT : RIGHT + 1], facts[:, CATEGORY], facts[:, LEVEL], word)

    def _add(
        self,
        facts: Tensor,
        vectors: Tensor,
        neural: Tensor,  # [node, category]
        log_p: Tensor,  # [node, category]
        symbol_of: Callable[[Tensor], Tensor],
    ) -> Tensor:
        totals = neural + weighted(log_p, self.grammar_weight)
        if self._teacher:
            totals = self._teacher(self, facts, totals)
        total, category = totals.max(dim=1, keepdim=True)
        first, self.size = self.size, self.size + len(facts)
        while self.size > len(self.facts):
            self.facts, self.scores, self.vectors = (
                torch.cat([table, torch.empty_like(table)])
                for table in (self.facts, self.scores, self.vectors)
            )
        new, symbol = slice(first, self.size), symbol_of(category[:, 0])[:, None]
        self.facts[new], self.vectors[new] = torch.cat([facts, category, symbol], dim=1), vectors
        parts = [total, neural.gather(1, category), log_p.gather(1, category)]
        self.scores[new] = torch.cat(parts, dim=1)
        return torch.arange(first, self.size, device=facts.device)
