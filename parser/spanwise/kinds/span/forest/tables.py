"""The arrays that the forest's kernels work on. This file needs no Numba.

The grammar is a weighted automaton that reads the children of a phrase from left to right. So the
forest has two kinds of node. A **child** is a tag, or a finished phrase, on a span. A **row** is
the first few children of an unfinished phrase, and is known by the automaton's state after them.
Each tree has exactly one derivation, so sums, samples and k-best lists need no correction.
"""

from typing import NamedTuple

import numpy as np

from spanwise.support.arrays import Array

# The nodes of a span are made in these stages. A unary chain is one phrase here, so a row that a
# phrase opens must not close on the same span. That is why those rows come after the phrases.
TAGS, ROWS, PHRASES, OPENED, ROOT_STAGE = range(5)

NO_NODE = 0  # It stands for a missing part of an edge, and scores 0.
ROOT_NODE = 1
# The columns of `Chart.edges`. An edge builds the node with the SYMBOL from a LEFT and a RIGHT
# node. A row's symbol is its state. The CHOICE is a phrase's candidate, or a tag's slot.
SYMBOL, LEFT, RIGHT, CHOICE = range(4)
# A row of `Chart.nodes` has the columns of the node's best edge, and then these.
START, END, STAGE = range(4, 7)
# The columns of `Chart.scores`: the Viterbi score and the inside score.
BEST, INSIDE = range(2)
# The columns of `Chart.cells`: where each stage's nodes begin, and the span's candidates.
FIRST_TAG, FIRST_PHRASE, CHILDREN_END, FIRST_ROW, FIRST_OPENED, ROWS_END = range(6)
FIRST_CANDIDATE, CANDIDATES_END = range(6, 8)
# The values of `marks`, a table of [start, end] with a user's required spans. A REQUIRED span shows
# only its phrases to the wider spans, and a span that is CROSSING one has no nodes.
FREE, REQUIRED, CROSSING = range(3)


class Automaton(NamedTuple):
    """The grammar, with its weight and its bonus applied.

    A symbol is a tag or a phrase label, numbered as `SpanLabels` does. The first states are those
    in which each phrase label starts, in the labels' order.
    """

    next_state: Array  # [state, symbol]
    step: Array  # [state, symbol] the score of that child
    stop: Array  # [state] the score of ending the phrase
    parent: Array  # [state] the label of the phrase that is being read, as its first state
    chain_parent: Array  # [chain] its lowest label, likewise
    chain_score: Array  # [chain] the score of the unary rules inside it
    chain_starts: Array  # [chain + 1] where its symbols start
    chain_symbols: Array  # From the top of each chain down.
    root_symbol: int
    root_parent: int


class Candidates(NamedTuple):
    """The tags and labeled spans that a batch's trees may use, with the network's scores."""

    lengths: Array  # [batch]
    tags: Array  # [word, slot], one sentence after another
    tag_scores: Array  # [word, slot]; an unused slot has -inf
    firsts: Array  # [batch + 1] where each sentence's phrases start
    phrases: Array  # [phrase, (start, end, chain)], sorted by span within each sentence
    phrase_scores: Array  # [phrase]

    @classmethod
    def of_one(
        cls, tags: Array, tag_scores: Array, phrases: Array, phrase_scores: Array
    ) -> "Candidates":
        """Make a batch of one sentence."""
        lengths, firsts = np.array([len(tags)]), np.array([0, len(phrases)])
        return cls(lengths, tags, tag_scores, firsts, phrases, phrase_scores)

    def sentence(self, row: int) -> "Candidates":
        """Return one sentence's candidates, as a batch of one."""
        return self.sentences(row, row + 1)

    def sentences(self, first: int, end: int) -> "Candidates":
        """Return the candidates of some sentences in a row, as a smaller batch."""
        words = slice(self.lengths[:first].sum(), self.lengths[:end].sum())
        phrases = slice(self.firsts[first], self.firsts[end])
        return Candidates(
            self.lengths[first:end],
            self.tags[words],
            self.tag_scores[words],
            self.firsts[first : end + 1] - phrases.start,
            self.phrases[phrases],
            self.phrase_scores[phrases],
        )


class Chart(NamedTuple):
    """The nodes of one sentence. Its edges are too many to keep, and are listed when needed."""

    cells: Array  # [start, end, column]
    reach: Array  # [start, parent] the furthest end of a candidate with that parent
    last_end: Array  # [start] the furthest end of any span that has a cell
    nodes: Array  # [node, column]: the children, and from `first_row` on the rows
    scores: Array  # [node, column]
    edges: Array  # [edge, column], those of one stage of one span
    weights: Array  # [edge] its own score
    terms: Array  # [edge + LANES] room for the terms of the inside sums
    sums: Array  # [symbol or state + LANES] and for the sums
    node_of: Array  # [symbol or state] its node in the stage that is being worked on
    pending: Array  # A stack of nodes.
    first_row: int


class BestTrees(NamedTuple):
    """What the search of a batch finds."""

    scores: Array  # [batch, (BEST, INSIDE)] the best tree's score, and the log partition
    node_start: Array  # [batch + 1]; a sentence with no tree has no nodes
    nodes: Array  # [(symbol, end), node] in preorder, for `Labeling.build`

    @classmethod
    def joined(cls, pieces: list[Candidates], found: list["BestTrees"]) -> "BestTrees":
        """Put together what was found in the pieces of a batch."""
        nodes, words_before = [], 0
        for piece, own in zip(pieces, found, strict=True):
            symbols, ends = own.nodes[:, : own.node_start[-1]]
            nodes.append([symbols, ends + words_before])  # Positions run on through a batch.
            words_before += len(piece.tags)
        sizes = np.concatenate([np.diff(own.node_start) for own in found])
        scores = np.concatenate([own.scores for own in found])
        return cls(scores, np.append(0, sizes.cumsum()), np.concatenate(nodes, axis=1))
