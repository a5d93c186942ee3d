"""The recursive network's parameters, and the scores that they give (Socher et al. 2013)."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.grammar.counts import GrammarCounts
from spanwise.kinds.recursive.composition import (
    NO_NODE,
    Composition,
    Graph,
    OwnComposition,
    activate,
    compose_graph,
    levels_of,
)
from spanwise.neural.constants import TokenLists
from spanwise.neural.encoder import Encoder
from spanwise.neural.own_parts import OwnPart
from spanwise.parsing.config import RecursiveOptions
from spanwise.support.arrays import Array

# The two shared matrices, which a rare pair of children uses instead of one of its own.
_BINARY, _UNARY = 0, 1
SHARED_MATRICES = 2
# Adam moves every parameter at about the same speed. To give each part a speed that suits it, it is
# stored divided by one of these factors, and multiplied by it when it is used.
_W_LEARNING_RATE_SCALE = 0.25
_BIAS_LEARNING_RATE_SCALE = 2.5
_V_LEARNING_RATE_SCALE = 1.0
_OWN_LEARNING_RATE_SCALE = 0.4  # A pair's own parameters see far less data than the shared ones.
_INITIAL_NOISE = 0.25
_LEAN = 0.25  # How far each unit of a new W leans towards one child.
_TYPICAL_MERGE_COST = 4.0  # About -log P of a common merge, which should start with a score near 0.


def number_matrices(counts: GrammarCounts, category: Array, options: RecursiveOptions) -> Array:
    """Return [left category, right category], the number of the matrix that each pair uses.

    The category after the last stands for the missing child of a unary rule.
    """
    none = category.max() + 1
    uses = np.zeros((none + 1, none + 1), np.int64)
    np.add.at(uses, tuple(category[counts.binary[:, 1:3]].T), counts.binary[:, -1])
    np.add.at(uses, (category[counts.unary[:, 1]], none), counts.unary[:, -1])
    matrix = np.full(uses.shape, _BINARY)
    matrix[:, none] = _UNARY
    own = (uses >= options.min_pair_count) & options.untied
    matrix[own] = SHARED_MATRICES + np.arange(own.sum())
    return matrix


class Leaves(NamedTuple):
    """What the network makes of the words of a batch."""

    vectors: Tensor  # [batch, word, size]
    tag_scores: Tensor  # [batch, word, tag category]


class Weights(NamedTuple):
    """The W, bias and v of every matrix, with their shared and own parts added once for a batch."""

    compose: Composition | OwnComposition
    scoring: Tensor  # [matrix, size]


class Evaluated(NamedTuple):
    """What the network makes of the nodes of a graph."""

    vectors: Tensor  # [node, size]
    merge_scores: Tensor  # [node] v . p; meaningless for a leaf
    levels: list[Tensor]


class RecursiveNetwork(nn.Module):
    """Composes phrase vectors, and scores each merge as v . p.

    The W, bias and v of a pair of categories are the shared ones plus its own. A new network scores
    every merge as 0.
    """

    matrix_of: Tensor
    shared_of: Tensor
    rate_scale: Tensor

    def __init__(self, encoder: Encoder, options: RecursiveOptions, matrix_of: Array, tags: int):
        super().__init__()
        self.encoder = encoder
        self.activation = options.activation
        size = options.size
        self.no_category = len(matrix_of) - 1
        shared_of = np.full(matrix_of.max() + 1, _BINARY)
        shared_of[matrix_of[:, -1]] = _UNARY
        self.register_buffer("matrix_of", torch.tensor(matrix_of), persistent=False)
        self.register_buffer("shared_of", torch.tensor(shared_of), persistent=False)
        self.leaf = nn.Linear(encoder.size, size)
        self.tagger = _zeroed(encoder.size, tags)
        self.labeler = _zeroed(size, self.no_category) if options.label_scores else None
        # The rows of a matrix are W transposed, then the bias, then v.
        last_rows = [_BIAS_LEARNING_RATE_SCALE, _V_LEARNING_RATE_SCALE]
        rate_scale = torch.tensor([_W_LEARNING_RATE_SCALE] * 2 * size + last_rows)[:, None]
        shared = _starting_matrices(size)
        self.composition: OwnPart | None = None
        if name := options.composition:
            arguments = (size,), options.composition_options
            self.composition = OwnPart("recursive.composition", name, *arguments)
            rate_scale, shared = rate_scale[-1:], shared[:, -1:]  # Only v is left.
        self.register_buffer("rate_scale", rate_scale, persistent=False)
        self.shared = nn.Parameter(shared / rate_scale)
        self.own = nn.Parameter(torch.zeros(len(shared_of), len(rate_scale), size))

    @torch.no_grad()
    def start_from_priors(self, seen: Array, grammar_weight: float) -> None:
        """Set the biases to the log priors, as log P(children | X) alone favours a rare X.

        `seen` is the count of each category.
        """
        prior = grammar_weight * torch.tensor(np.log(seen / seen.sum()))
        self.tagger.bias.copy_(prior[: len(self.tagger.bias)])
        if self.labeler is not None:
            self.labeler.bias.copy_(prior + grammar_weight * _TYPICAL_MERGE_COST)

    def own_pairs(self) -> list[tuple[int, int]]:
        """List the pairs of categories that have a matrix of their own, in the matrices' order."""
        return [
            (left, right) for left, right in (self.matrix_of >= SHARED_MATRICES).nonzero().tolist()
        ]

    def weights(self) -> Weights:
        """Add up the shared and own parameters."""
        table = self.shared.index_select(0, self.shared_of)
        table = table.add_(self.own, alpha=_OWN_LEARNING_RATE_SCALE) * self.rate_scale
        if self.composition:
            return Weights(OwnComposition(self.composition), table[:, 0])
        weight, bias, scoring = torch.split(table, [table.shape[1] - 2, 1, 1], dim=1)
        return Weights(Composition(weight.contiguous(), bias[:, 0], self.activation), scoring[:, 0])

    def leaves(self, sentences: TokenLists) -> Leaves:
        """Encode the words of some sentences, and score their tags."""
        states = self.encoder(sentences)[:, 1:-1].contiguous()
        vectors = activate(self.activation, self.leaf(states))
        return Leaves(vectors, self.tagger(states))

    def matrices(self, category: Tensor, children: Tensor) -> Tensor:
        """Return [node], the matrix for each pair of `children`, which index `category`."""
        return self.matrix_of[category[children[:, 0]], category[children[:, 1]]]

    def evaluate(self, weights: Weights, leaves: Leaves, graph: Graph) -> Evaluated:
        """Compute the vector and the merge score of every node of a graph."""
        matrix = self.matrices(graph.category, graph.children)
        levels = levels_of(graph, matrix)
        words = leaves.vectors.flatten(0, 1).index_select(0, graph.word)
        words[NO_NODE].zero_()
        vectors = compose_graph(weights.compose, graph, matrix, levels, words)
        merge_scores = (weights.scoring.index_select(0, matrix) * vectors).sum(1)
        return Evaluated(vectors, merge_scores, levels)

    def label_scores(self, vectors: Tensor) -> Tensor:
        """Return [node, category], the term u[X] . p + c[X], or 0 if the model has no such term."""
        if self.labeler is None:
            return vectors.new_zeros(len(vectors), self.no_category)
        return self.labeler(vectors)


def _starting_matrices(size: int) -> Tensor:
    """Return [(binary, unary), row, size], the shared parameters of a new network."""
    shared = torch.zeros(2, 2 * size + 2, size)
    shared[:, : 2 * size] = _INITIAL_NOISE * torch.randn(2, 2 * size, size) / size**0.5
    # W starts near the mean of the two children. Half of the units lean to the left child and half
    # to the right, because the edges of a phrase matter most.
    lean = torch.where(torch.arange(size) % 2 == 0, _LEAN, -_LEAN)
    shared[_BINARY, : 2 * size] += torch.cat([(0.5 + lean).diag(), (0.5 - lean).diag()])
    shared[_UNARY, :size] += torch.eye(size)
    return shared


def _zeroed(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
