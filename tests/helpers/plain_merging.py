"""The recursive model, one sentence and one node at a time, straight from its formula."""

import math
from typing import NamedTuple

import numpy as np
import torch

from spanwise.kinds.recursive.greedy.merge_rules import MAX_UNARIES


class Node(NamedTuple):
    symbol: int
    start: int
    end: int
    height: int
    vector: np.ndarray
    neural: float
    log_p: float
    children: tuple = ()

    @property
    def score(self):
        return self.neural + self.log_p

    @property
    def key(self):
        return self.symbol, self.start, self.end, tuple(child.key for child in self.children)


class PlainModel:
    def __init__(self, parser):
        self.network, self.search = parser._model.network, parser._model.search
        counts, self.group = self.search.counts, self.search.labeling.group
        rules = [*counts.binary[:, :-1].tolist(), *counts.unary[:, :-1].tolist()]
        scores = np.concatenate(counts.log_probabilities())
        self.rules = dict(zip(map(tuple, rules), scores, strict=True))
        self.floor, self.root = scores.min() - 1, counts.root
        self.phrases = range(counts.tags, len(counts.symbols))
        with torch.no_grad():
            (self.w, self.bias, _), self.v = self.network.weights()

    def compose(self, categories, vectors):
        """p and v . p"""
        matrix = self.network.matrix_of[categories[0], [*categories, -1][1]]
        both = np.concatenate(vectors)
        p = np.tanh(self.w[matrix].numpy().T[:, : len(both)] @ both + self.bias[matrix].numpy())
        return p, self.v[matrix].numpy() @ p

    @torch.no_grad()
    def label_scores(self, vector):
        return self.network.label_scores(torch.tensor(vector)[None])[0].numpy()

    @torch.no_grad()
    def leaves(self, words):
        vectors, neural = (table[0].numpy() for table in self.network.leaves([words]))
        lexical = self.search.lexicon.look_up(words, cutoff=False).tags
        return tuple(
            max(
                (
                    Node(tag, at, at + 1, 0, vectors[at], neural[at, self.group[tag]], log_p)
                    for tag, log_p in enumerate(lexical[at])
                ),
                key=lambda node: node.score,
            )
            for at in range(len(words))
        )

    def best_parent(self, children, length):
        start, end, unary = children[0].start, children[-1].end, len(children) == 1
        height, symbols = unary * (children[0].height + 1), [c.symbol for c in children]
        p, merge = self.compose(self.group[symbols], [child.vector for child in children])
        neural, options = merge + self.label_scores(p), []
        for parent in self.phrases:
            if parent == self.root:
                unseen = self.floor if end - start == length else None
            else:
                unseen = None if height > MAX_UNARIES else -math.inf if unary else self.floor
            if unseen is not None and (log_p := self.rules.get((parent, *symbols), unseen)) > -1e9:
                own = neural[self.group[parent]]
                options.append(Node(parent, start, end, height, p, own, log_p, children))
        return max(options, key=lambda node: node.score, default=None)

    def steps(self, forest, length):
        """Every (new node, new forest), from the left."""
        if forest[0].symbol == self.root:
            return
        for at in range(len(forest)):
            for size in (2, 1):
                children = forest[at : at + size]
                if len(children) == size and (node := self.best_parent(children, length)):
                    yield node, (*forest[:at], node, *forest[at + size :])

    def search_beam(self, words, width):
        """The nodes of the best tree, in the order made."""
        leaves = self.leaves(words)
        beam = [(0.0, leaves, leaves)]
        while any(forest[0].symbol != self.root for _, forest, _ in beam):
            grown = []
            for total, forest, made in beam:
                steps = sorted(self.steps(forest, len(words)), key=lambda step: -step[0].score)
                grown += [(total + n.score, new, (*made, n)) for n, new in steps[:width]]
                grown += [] if steps else [(total, forest, made)]
            distinct = {}
            for entry in sorted(grown, key=lambda entry: -entry[0]):
                distinct.setdefault(tuple(node.key for node in entry[1]), entry)
            beam = list(distinct.values())[:width]
        return beam[0][2]
