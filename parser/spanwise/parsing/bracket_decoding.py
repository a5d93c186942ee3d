"""Decoding for the most expected correct brackets, after Goodman (1996).

Each bracket earns its marginal and pays a fixed cost. With no cost the tree would be binary, and
its precision poor. The tree need not be one that the grammar can derive.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Batch, CompiledGrammar
from spanwise.chart.layout import span_rows
from spanwise.chart.rules import Rules
from spanwise.parsing.labeling import Labeling, tree_of
from spanwise.support.arrays import Array
from spanwise.trees.tree import ROOT, Tree

_ANY_TREE = CompiledGrammar(Rules(symbols=1, tags=1, root=0, binary=[(0, 0, 0)]), [0.0], [])


def likeliest_brackets(
    backend: Backend,
    above: Mapping[tuple[str, str], float],  # As from `unary_weights`.
    labeling: Labeling,
    marginals: Array,  # [batch, row, group]
    sentences: Sequence[list[str]],
    padded: int,
    cost: float,
) -> list[Tree]:
    phrases = {label: group for label, group in labeling.phrase_groups.items() if label != ROOT}
    labels, tags, rows = list(phrases), list(labeling.tag_groups), span_rows(padded)
    gains = np.minimum(marginals[..., list(phrases.values())], 1) - np.float32(cost)
    span_scores = np.maximum(gains, 0).sum(axis=2)[:, rows, None]  # [batch, start, end, 1]
    lengths = np.array([len(tokens) for tokens in sentences], np.int32)
    no_tags = np.zeros((len(sentences), padded, 1), np.float32)
    trace = backend.best(_ANY_TREE, Batch(no_tags, lengths, span_scores))
    best_tags = marginals[:, :padded, list(labeling.tag_groups.values())].argmax(axis=2)

    trees = []
    for index, tokens in enumerate(sentences):
        outline, spans = [(ROOT, len(tokens), False)], slice(2 * len(tokens) - 1)
        starts, ends = trace.start[index, spans], trace.end[index, spans]
        chains: list[list[str]] = [[] for _ in starts]
        for node, label in np.argwhere(gains[index, rows[starts, ends]] > 0).tolist():
            chains[node].append(labels[label])
        for chain, start, end in zip(chains, starts.tolist(), ends.tolist(), strict=True):
            # Labels on one span stack in the order that the unary rules prefer.
            height = {a: sum(above[a, b] > above[b, a] for b in chain) for a in chain}
            outline += [(label, end, False) for label in sorted(chain, key=lambda a: -height[a])]
            if end - start == 1:
                outline.append((tags[best_tags[index, start]], end, True))
        trees.append(tree_of(outline, tokens))
    return trees


def unary_weights(grammar: CompiledGrammar, labeling: Labeling) -> dict[tuple[str, str], float]:
    """(upper, lower) -> how much unary rules put the one label over the other."""
    weights: dict[tuple[str, str], float] = defaultdict(float)
    for rule, score in zip(grammar.rules.unary, grammar.unary_scores.tolist(), strict=True):
        weights[labeling.labels[rule[0]], labeling.labels[rule[1]]] += math.exp(score)
    return weights
