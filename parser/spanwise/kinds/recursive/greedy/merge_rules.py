"""The grammar as greedy merging reads it: from two children to the log P of each parent."""

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.grammar.counts import GrammarCounts
from spanwise.support.arrays import Array

MAX_UNARIES = 3  # On one span, not counting the root.
# The first two rows of the tables are for children that no rule of the grammar has.
_UNSEEN_PAIR, NO_UNARY = 0, 1
_FIRST_SEEN_ROW = 2


class MergeRules(nn.Module):
    """The rules by their children. Of the splits of one category, the likeliest rule counts.

    Every sentence must get a tree. So any two nodes may merge into any phrase, and the root may
    cover anything. A rule that the grammar lacks scores 1 below its least likely rule.
    """

    row_of: Tensor  # [left symbol, right symbol]; one more symbol stands for no child
    log_p: Tensor  # [row, category]
    symbol: Tensor  # [row, category] the parent
    forbidden: Tensor  # [(a part, the whole sentence, the top of its chain), category] -inf or 0

    def __init__(self, counts: GrammarCounts, category: Array) -> None:
        super().__init__()
        self.no_symbol = len(category)
        self.root = int(category[counts.root])
        categories = category.max() + 1
        first_phrase = category[counts.tags]
        unary = np.insert(counts.unary[:, :2], 2, self.no_symbol, axis=1)
        parent, left, right = np.concatenate([counts.binary[:, :3], unary]).T
        scores = np.concatenate(counts.log_probabilities())
        floor = float(np.float32(scores.min() - 1))
        pairs, row = np.unique(np.stack([left, right], axis=1), axis=0, return_inverse=True)
        row_of = np.full((self.no_symbol + 1,) * 2, _UNSEEN_PAIR, np.int32)
        row_of[:, self.no_symbol] = NO_UNARY
        row_of[pairs[:, 0], pairs[:, 1]] = _FIRST_SEEN_ROW + np.arange(len(pairs))

        log_p = np.full((_FIRST_SEEN_ROW + len(pairs), categories), -np.inf, np.float32)
        binary_rows = _FIRST_SEEN_ROW + np.flatnonzero(pairs[:, 1] != self.no_symbol)
        log_p[[_UNSEEN_PAIR, *binary_rows], first_phrase:] = floor
        log_p[:, self.root] = floor
        # The last write to a cell stays, so writing in ascending order keeps the best.
        commonest = np.empty(categories, np.int64)  # [category] its most frequent symbol
        ascending = counts.symbol_counts().argsort()
        commonest[category[ascending]] = ascending
        symbol = np.tile(commonest, (len(log_p), 1))
        ascending = scores.argsort(kind="stable")
        cells = _FIRST_SEEN_ROW + row.ravel()[ascending], category[parent[ascending]]
        log_p[cells], symbol[cells] = scores[ascending], parent[ascending]

        is_root = np.arange(categories) == self.root
        forbidden = np.where([is_root, np.zeros_like(is_root), ~is_root], -np.inf, 0).astype("f4")
        tables = {"row_of": row_of, "log_p": log_p, "symbol": symbol, "forbidden": forbidden}
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)

    def parents(self, row: Tensor, is_whole: Tensor, height: Tensor) -> Tensor:
        """Return [node, category], the log P of each parent.

        Args:
            row: [node] the row of its children.
            is_whole: [node] whether it covers the whole sentence. Only then may it be the root.
            height: [node] the number of unary rules on its span, up to and including it. Above the
                limit it must be the root.
        """
        place = torch.where(is_whole, torch.where(height > MAX_UNARIES, 2, 1), 0)
        return self.log_p.index_select(0, row) + self.forbidden.index_select(0, place)


def weighted(log_p: Tensor, weight: float) -> Tensor:
    """Multiply log probabilities by a weight. What is impossible stays so at a weight of 0."""
    return log_p * weight if weight else log_p.masked_fill(log_p > -torch.inf, 0)
