"""Minimum Bayes risk (MBR) decoding: the most expected correct brackets (Goodman 1996).

Each bracket earns its marginal probability and pays a fixed cost. Without the cost the tree would
be binary, and its precision poor. The tree need not be one that the grammar can derive.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Batch, CompiledGrammar
from spanwise.chart.layout import span_rows
from spanwise.chart.rules import Rules
from spanwise.parsing.labeling import Labeling, trees_of_outlines
from spanwise.support.arrays import Array
from spanwise.trees.tree import ROOT, Tree

_ANY_TREE = CompiledGrammar(Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)]), [0.0], [])


def mbr_trees(
    backend: Backend,
    stacking: Mapping[tuple[str, str], float],
    labeling: Labeling,
    marginals: Array,
    token_lists: Sequence[list[str]],
    padded_length: int,
    cost: float,
) -> list[Tree]:
    """Find each sentence's tree with the highest total of marginal minus cost.

    Args:
        backend: Finds the best set of spans that do not cross.
        stacking: For each (upper, lower), how strongly the model puts the one label over the other
            on the same span. It must give 0 for any other pair.
        labeling: The labels of the groups.
        marginals: [batch, row, group] the probability of each label on each span.
        token_lists: The words of each sentence.
        padded_length: The length of the chart that `marginals` comes from.
        cost: What each bracket pays.
    """
    phrases = {label: group for label, group in labeling.phrase_groups.items() if label != ROOT}
    labels = list(phrases)
    tags = list(labeling.tag_groups)
    rows = span_rows(padded_length)
    gains = np.minimum(marginals[..., list(phrases.values())], 1) - np.float32(cost)
    span_scores = np.maximum(gains, 0).sum(axis=2)[:, rows, None]  # [batch, start, end, 1]
    lengths = np.array([len(tokens) for tokens in token_lists], np.int32)
    no_tags = np.zeros((len(token_lists), padded_length, 1), np.float32)
    best = backend.best(_ANY_TREE, Batch(no_tags, lengths, span_scores))
    best_tags = marginals[:, :padded_length, list(labeling.tag_groups.values())].argmax(axis=2)

    def top_down(chain: list[str]) -> list[str]:
        height = {a: sum(stacking[a, b] > stacking[b, a] for b in chain) for a in chain}
        return sorted(chain, key=lambda label: -height[label])

    trees = []
    for index, tokens in enumerate(token_lists):
        spans = slice(2 * len(tokens) - 1)
        starts, ends = best.start[index, spans], best.end[index, spans]
        chains: list[list[str]] = [[] for _ in starts]
        for node, label in np.argwhere(gains[index, rows[starts, ends]] > 0).tolist():
            chains[node].append(labels[label])
        outline = [(ROOT, len(tokens), False)]
        for chain, start, end in zip(chains, starts.tolist(), ends.tolist(), strict=True):
            outline += [(label, end, False) for label in top_down(chain)]
            if end - start == 1:
                outline.append((tags[best_tags[index, start]], end, True))
        trees += trees_of_outlines([outline], tokens)
    return trees


def unary_weights(grammar: CompiledGrammar, labeling: Labeling) -> dict[tuple[str, str], float]:
    """Total the probability of the unary rules between each (upper, lower) pair of labels."""
    weights: dict[tuple[str, str], float] = defaultdict(float)
    for rule, score in zip(grammar.rules.unary, grammar.unary_scores.tolist(), strict=True):
        weights[labeling.labels[rule[0]], labeling.labels[rule[1]]] += math.exp(score)
    return weights
