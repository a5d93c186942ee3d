"""What pruning needs, all of it derived from a grammar's counts.

The coarse grammar has the bare treebank labels, and says how promising each label is on a span. The
words on either side of the span then say which splits of that label are promising.
"""

from typing import NamedTuple

import numpy as np

from spanwise.grammar.counts import GrammarCounts, sum_duplicate_rows
from spanwise.support.arrays import Array
from spanwise.trees.binarize import Symbol

# A coarse rule that is rarer than both of these is left out, which makes the first pass faster.
_MIN_SHARE_OF_NODES = 1.5e-6
_MIN_PROBABILITY = 0.02
# A rule whose children are both phrases is tried at every split, and so must be commoner.
_MIN_SHARE_IF_WIDE = 1e-5
# Neighbouring words are only a hint. Their evidence is smoothed, is given a lower bound, and weighs
# less than the grammar's.
_NEIGHBOUR_SMOOTHING = 10.0
_NEIGHBOUR_FLOOR = 0.05
_NEIGHBOUR_WEIGHT = 0.8
_UNSEEN_NEIGHBOUR_COUNT = 1e-3


class CoarseGrammar(NamedTuple):
    """A grammar without its state splits. The grammar with them is called fine."""

    symbols: list[Symbol]
    label: Array  # [fine symbol] its coarse symbol
    prior: Array  # [fine symbol] log P(fine | coarse)
    binary: Array  # [rule, (parent, left, right)]
    binary_scores: Array
    unary: Array  # [rule, (parent, child)]
    unary_scores: Array

    @property
    def tags(self) -> int:
        """The number of coarse symbols that are tags."""
        return sum(symbol.kind == "tag" for symbol in self.symbols)

    def tag_scores(self, fine_scores: Array) -> Array:
        """Turn [word, fine tag] into [word, coarse tag], by taking the best split of each tag."""
        word, tag = np.divmod(np.flatnonzero(fine_scores > -np.inf), fine_scores.shape[1])
        scores = np.full((len(fine_scores), self.tags), -np.inf, np.float32)
        cells = word * self.tags + self.label[tag]
        np.maximum.at(scores.ravel(), cells, fine_scores[word, tag] + self.prior[tag])
        return scores


def coarsen(counts: GrammarCounts) -> CoarseGrammar:
    """Merge the symbols that have the same label and kind, and estimate their rules again."""
    bare = [Symbol(symbol.label, symbol.kind) for symbol in counts.symbols]
    index = {symbol: number for number, symbol in enumerate(dict.fromkeys(bare))}
    label = np.array([index[symbol] for symbol in bare])
    fine_seen = counts.symbol_counts()
    seen = np.bincount(label, fine_seen)
    binary, unary = (
        sum_duplicate_rows(np.column_stack([label[rules[:, :-1]], rules[:, -1]]))
        for rules in (counts.binary, counts.unary)
    )
    is_phrase = np.array([symbol.kind != "tag" for symbol in index])
    binary = binary[_is_worth_its_cost(binary, is_phrase, seen)]
    return CoarseGrammar(
        list(index),
        label,
        np.log(fine_seen / seen[label]).astype(np.float32),
        binary[:, :-1],
        np.log(binary[:, -1] / seen[binary[:, 0]]),
        unary[:, :-1],
        np.log(unary[:, -1] / seen[unary[:, 0]]),
    )


def _is_worth_its_cost(binary: Array, is_phrase: Array, seen: Array) -> Array:
    """Choose among the coarse [rule, (parent, left, right, count)], given each symbol's count."""
    parent, left, right, count = binary.T
    is_wide = is_phrase[left] & is_phrase[right]
    # Wide rules share their work if they differ only in their left child, so they count together.
    sharers = np.where(is_wide, parent * len(seen) + right, -1 - np.arange(len(binary)))
    _, group = np.unique(sharers, return_inverse=True)
    share = np.where(is_wide, _MIN_SHARE_IF_WIDE, _MIN_SHARE_OF_NODES)
    least = np.minimum(share * seen.sum(), _MIN_PROBABILITY * seen[parent])
    return np.bincount(group, count)[group] >= least


def neighbour_scores(
    counts: GrammarCounts, coarse: CoarseGrammar, word_class: Array
) -> list[Array]:
    """Return two tables of [class, symbol], for the words just before and just after a span.

    Their sum estimates log P(symbol | its label, both classes). A word's class is its likeliest tag
    group, which `word_class` gives for each known word. The last class is the edge of the sentence.
    """
    word, tag, count = counts.lexical.T
    class_of_tag = np.zeros((counts.tags + 1, counts.tag_groups().max() + 2))  # P(class | tag)
    np.add.at(class_of_tag, (tag, word_class[word]), count)
    class_of_tag[-1, -1] = 1
    class_of_tag /= class_of_tag.sum(axis=1, keepdims=True)
    tables = []
    for neighbours in (counts.before, counts.after):
        by_tag = np.zeros((len(counts.symbols), counts.tags + 1))
        by_tag[neighbours[:, 0], neighbours[:, 1]] = neighbours[:, 2]
        fine = by_tag @ class_of_tag  # [symbol, class]
        pooled = np.full((len(coarse.symbols), fine.shape[1]), _UNSEEN_NEIGHBOUR_COUNT)
        np.add.at(pooled, coarse.label, fine)
        expected = (pooled / pooled.sum(axis=1, keepdims=True))[coarse.label]
        seen = fine.sum(axis=1, keepdims=True)
        ratio = (fine / expected + _NEIGHBOUR_SMOOTHING) / (seen + _NEIGHBOUR_SMOOTHING)
        tables.append(_NEIGHBOUR_WEIGHT * np.log(ratio + _NEIGHBOUR_FLOOR * (1 - ratio)).T)
    return [np.ascontiguousarray(t, np.float32) for t in (tables[0] + coarse.prior, tables[1])]
