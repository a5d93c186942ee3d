"""Every node that the greedy search of a batch has scored, whether or not it joined a tree."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from spanwise.kinds.recursive.composition import NO_NODE, Graph, child_vectors
from spanwise.kinds.recursive.greedy.merge_rules import MAX_UNARIES, NO_UNARY, MergeRules, weighted
from spanwise.kinds.recursive.network import Leaves, RecursiveNetwork, Weights
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload

# The columns of `NodePool.fields`. HEIGHT counts the unary rules on a node's span, LEVEL is its
# distance from the leaves, and ROW is its children's row in `MergeRules`.
SENTENCE, START, END, HEIGHT, LEVEL, ROW, LEFT, RIGHT, CATEGORY, SYMBOL = range(10)
# The columns of `NodePool.scores`.
TOTAL, NEURAL, LOG_P = range(3)
_NODES_PER_WORD = 7  # The pool starts with this much room, and doubles when it is full.

# Takes the pool, some new nodes' fields up to RIGHT, and their [node, category] scores. Returns the
# scores with -inf for the categories that it rules out. Training uses one to follow the gold tree.
CategoryFilter = Callable[["NodePool", Tensor, Tensor], Tensor]


class NodePool:
    """The fields, scores and vector of each node, in three tables on the device.

    Node 0 is NO_NODE. The leaves follow it, sentence by sentence and with their padding.

    A pool that `is_masked` also scores the proposals that nobody wants, and never refers to them.
    That is more arithmetic, but to leave them out the host would have to wait for the device.
    """

    def __init__(
        self,
        network: RecursiveNetwork,
        weights: Weights,
        rules: MergeRules,
        grammar_weight: float,
        lengths: Array,
        category_filter: CategoryFilter | None = None,
        is_masked: bool = False,
    ) -> None:
        self._network = network
        self._weights = weights
        self._rules = rules
        self._category_filter = category_filter
        self.grammar_weight = grammar_weight
        self.is_masked = is_masked
        self.lengths = upload(lengths.astype(np.int64), weights.scoring.device)
        self.words = int(lengths.max())
        self.size = 1
        capacity = 1 + _NODES_PER_WORD * len(lengths) * self.words
        self.fields = self.lengths.new_empty(capacity, SYMBOL + 1)
        self.scores = weights.scoring.new_empty(capacity, LOG_P + 1)
        self.vectors = weights.scoring.new_empty(capacity, weights.scoring.shape[1])
        self.fields[NO_NODE] = 0
        self.scores[NO_NODE] = -torch.inf
        self.vectors[NO_NODE] = 0
        self.fields[NO_NODE, CATEGORY] = network.no_category
        self.fields[NO_NODE, SYMBOL] = rules.no_symbol

    def add_leaves(self, leaves: Leaves, log_p: Tensor, symbol: Tensor) -> Tensor:
        """Add each word under its best tag, and return the nodes as [sentence, word].

        `log_p` and `symbol` are [sentence, word, tag category], as is `leaves.tag_scores`.
        """
        sentences, words, _ = log_p.shape
        place = torch.arange(sentences * words, device=log_p.device)
        fields = place.new_zeros(len(place), RIGHT + 1)
        fields[:, SENTENCE], fields[:, START] = place // words, place % words
        fields[:, END] = fields[:, START] + 1
        vectors, neural, log_p = (
            t.flatten(0, 1) for t in (leaves.vectors, leaves.tag_scores, log_p)
        )
        by_category = symbol.flatten(0, 1)
        nodes = self._add(fields, vectors, neural, log_p, lambda c: by_category[place, c])
        is_word = fields[:, START] < self.lengths[fields[:, SENTENCE]]
        return nodes.where(is_word, NO_NODE).view(sentences, words)

    def propose(self, left: Tensor, right: Tensor, wanted: Tensor) -> Tensor:
        """Add the best parent of each `wanted` pair of nodes. A right child of NO_NODE is unary.

        Returns:
            The new node for each pair, or NO_NODE where it was not wanted or can have no parent.
        """
        rules = self._rules
        first, second = self.fields[left], self.fields[right]
        end = first[:, END].maximum(second[:, END])
        height = torch.where(right == NO_NODE, first[:, HEIGHT] + 1, 0)
        level = first[:, LEVEL].maximum(second[:, LEVEL]) + 1
        row = rules.row_of[first[:, SYMBOL], second[:, SYMBOL]].long()
        columns = [first[:, SENTENCE], first[:, START], end, height, level, row, left, right]
        fields = torch.stack(columns, dim=1)
        is_whole = self.is_whole(fields)
        possible = is_whole | ((row != NO_UNARY) & (height <= MAX_UNARIES))
        is_kept = wanted & possible & (first[:, CATEGORY] != rules.root)
        matrix = self._network.matrix_of[first[:, CATEGORY], second[:, CATEGORY]]
        if self.is_masked:
            return self._add_parents(fields, matrix, is_whole).where(is_kept, NO_NODE)
        (kept,) = is_kept.nonzero(as_tuple=True)
        matrix, order = matrix[kept].sort(stable=True)  # One matrix after another, for the cache.
        kept = kept[order]
        nodes = self._add_parents(fields[kept], matrix, is_whole[kept])
        return torch.full_like(left, NO_NODE).index_put_((kept,), nodes)

    def _add_parents(self, fields: Tensor, matrix: Tensor, is_whole: Tensor) -> Tensor:
        """Compose and score the nodes that `fields` describes, and return their numbers."""
        rules = self._rules
        vectors = self._weights.compose(matrix, child_vectors(self.vectors, fields[:, LEFT:]))
        merge = (self._weights.scoring.index_select(0, matrix) * vectors).sum(1, keepdim=True)
        neural = merge + self._network.label_scores(vectors)
        log_p = rules.parents(fields[:, ROW], is_whole, fields[:, HEIGHT])
        return self._add(fields, vectors, neural, log_p, lambda c: rules.symbol[fields[:, ROW], c])

    def is_whole(self, fields: Tensor) -> Tensor:
        """Return [node], whether each node covers its whole sentence."""
        return fields[:, END] - fields[:, START] == self.lengths[fields[:, SENTENCE]]

    def graph(self) -> Graph:
        """Return all the nodes as a graph, so that training can score them again with gradients."""
        fields = self.fields[: self.size]
        word = fields[:, SENTENCE] * self.words + fields[:, START]
        level = fields[:, LEVEL]
        sizes = level.bincount().tolist()
        return Graph(fields[:, LEFT : RIGHT + 1], fields[:, CATEGORY], level, word, sizes)

    def _add(
        self,
        fields: Tensor,
        vectors: Tensor,
        neural: Tensor,  # [node, category]
        log_p: Tensor,  # [node, category]
        symbol_of: Callable[[Tensor], Tensor],
    ) -> Tensor:
        """Give each new node its best category, and return the nodes' numbers."""
        totals = neural + weighted(log_p, self.grammar_weight)
        if self._category_filter:
            totals = self._category_filter(self, fields, totals)
        total, category = totals.max(dim=1, keepdim=True)
        first = self.size
        self.size += len(fields)
        while self.size > len(self.fields):
            self.fields, self.scores, self.vectors = (
                torch.cat([table, torch.empty_like(table)])
                for table in (self.fields, self.scores, self.vectors)
            )
        new = slice(first, self.size)
        symbol = symbol_of(category[:, 0])[:, None]
        self.fields[new] = torch.cat([fields, category, symbol], dim=1)
        self.vectors[new] = vectors
        parts = [total, neural.gather(1, category), log_p.gather(1, category)]
        self.scores[new] = torch.cat(parts, dim=1)
        return torch.arange(first, self.size, device=fields.device)
