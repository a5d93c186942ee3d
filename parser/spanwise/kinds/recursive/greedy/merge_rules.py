"""The grammar as greedy merging reads it: from two children to log P of each parent category."""

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.grammar.counts import GrammarCounts
from spanwise.support.arrays import Array

MOST_UNARIES = 3  # On one span, not counting the root.
_UNSEEN_PAIR, NO_UNARY = 0, 1


class MergeRules(nn.Module):
    """Where split symbols share a category, the likeliest rule stands for them all.

    So that every sentence gets a tree, any two nodes may merge into any phrase, and the root may
    cover anything. A rule that the grammar lacks scores `floor`, 1 below its least likely rule.
    """

    row_of: Tensor  # [left symbol, right symbol]; one more symbol stands for no child
    log_p: Tensor  # [row, category]
    symbol: Tensor  # [row, category] the parent
    barred: Tensor  # [place, category] -inf or 0, within, across and at the top of a sentence

    def __init__(self, counts: GrammarCounts, category: Array) -> None:
        super().__init__()
        self.no_symbol, self.root = len(category), int(category[counts.root])
        categories, first_phrase = category.max() + 1, category[counts.tags]
        unary = np.insert(counts.unary[:, :2], 2, self.no_symbol, axis=1)
        parent, left, right = np.concatenate([counts.binary[:, :3], unary]).T
        scores = np.concatenate(counts.log_probabilities())
        floor = float(np.float32(scores.min() - 1))
        pairs, row = np.unique(np.stack([left, right], axis=1), axis=0, return_inverse=True)
        row_of = np.full((self.no_symbol + 1,) * 2, _UNSEEN_PAIR, np.int32)
        row_of[:, self.no_symbol] = NO_UNARY
        row_of[pairs[:, 0], pairs[:, 1]] = 2 + np.arange(len(pairs))

        log_p = np.full((2 + len(pairs), categories), -np.inf, np.float32)
        log_p[np.flatnonzero([True, False, *(pairs[:, 1] != self.no_symbol)]), first_phrase:] = (
            floor
        )
        log_p[:, self.root] = floor
        commonest, rising = np.empty(categories, np.int64), counts.symbol_counts().argsort()
        commonest[category[rising]] = rising  # Of several writes to one place, the last stays.
        symbol, rising = np.tile(commonest, (len(log_p), 1)), scores.argsort(kind="stable")
        cells = 2 + row.ravel()[rising], category[parent[rising]]
        log_p[cells], symbol[cells] = scores[rising], parent[rising]

        is_root = np.arange(categories) == self.root
        barred = np.where([is_root, np.zeros_like(is_root), ~is_root], -np.inf, 0).astype("f4")
        tables = {"row_of": row_of, "log_p": log_p, "symbol": symbol, "barred": barred}
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table), persistent=False)

    def parents(self, row: Tensor, is_whole: Tensor, height: Tensor) -> Tensor:
        """[node, category] log P of each parent, where `height` counts unary rules up to it."""
        place = is_whole * (1 + (height > MOST_UNARIES))
        return self.log_p.index_select(0, row) + self.barred.index_select(0, place)


def weighted(log_p: Tensor, weight: float) -> Tensor:
    """What is impossible stays so at a weight of 0."""
    return log_p * weight if weight else log_p.masked_fill(log_p > -torch.inf, 0)
