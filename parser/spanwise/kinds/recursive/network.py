"""The recursive network's parameters, and the scores that they give."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.grammar.counts import GrammarCounts
from spanwise.kinds.recursive.composition import (
    NO_NODE,
    Composition,
    Graph,
    activate,
    compose_graph,
    levels_of,
)
from spanwise.neural.encoder import Encoder, Sentences
from spanwise.parsing.config import RecursiveOptions
from spanwise.support.arrays import Array

_BINARY, _UNARY = 0, 1  # The shared matrices, which rare children fall back on.
# Adam moves every parameter about as fast, so each is stored divided by the pace that suits it.
# A pair's own parameters see far less data than the shared ones, and move slower still.
_W_PACE, _BIAS_PACE, _V_PACE, _OWN_PACE = 0.25, 2.5, 1.0, 0.4
_LEAN = 0.25
_MERGE_HEAD_START = 4.0  # About -log P of a common merge, which should score near 0.


def number_matrices(counts: GrammarCounts, category: Array, options: RecursiveOptions) -> Array:
    """[left category, right category] -> matrix. One more category stands for no child."""
    none = category.max() + 1
    uses = np.zeros((none + 1, none + 1), np.int64)
    np.add.at(uses, tuple(category[counts.binary[:, 1:3]].T), counts.binary[:, -1])
    np.add.at(uses, (category[counts.unary[:, 1]], none), counts.unary[:, -1])
    matrix = np.full(uses.shape, _BINARY)
    matrix[:, none] = _UNARY
    own = (uses >= options.min_pair_count) & options.untied
    matrix[own] = 2 + np.arange(own.sum())
    return matrix


class Leaves(NamedTuple):
    vectors: Tensor  # [batch, word, size]
    tag_scores: Tensor  # [batch, word, tag category]


class Weights(NamedTuple):
    """W, bias and v of every matrix, summed once for a batch."""

    compose: Composition
    scoring: Tensor  # [matrix, size]


class Evaluated(NamedTuple):
    vectors: Tensor  # [node, size]
    merge_scores: Tensor  # [node] v . p; meaningless for a leaf
    levels: list[Tensor]


class RecursiveNetwork(nn.Module):
    """A pair's W, bias and v are the shared ones plus its own. A new network scores all as 0."""

    matrix_of: Tensor
    shared_of: Tensor
    pace: Tensor

    def __init__(self, encoder: Encoder, options: RecursiveOptions, matrix_of: Array, tags: int):
        super().__init__()
        self.encoder, self.activation, size = encoder, options.activation, options.size
        self.no_category = len(matrix_of) - 1
        shared_of = np.full(matrix_of.max() + 1, _BINARY)
        shared_of[matrix_of[:, -1]] = _UNARY
        self.register_buffer("matrix_of", torch.tensor(matrix_of), persistent=False)
        self.register_buffer("shared_of", torch.tensor(shared_of), persistent=False)
        self.leaf, self.tagger = nn.Linear(encoder.size, size), _zeroed(encoder.size, tags)
        self.labeler = _zeroed(size, self.no_category) if options.label_scores else None
        # The rows of a matrix are W transposed, then the bias, then v.
        pace = torch.tensor([*[_W_PACE] * 2 * size, _BIAS_PACE, _V_PACE])[:, None]
        self.register_buffer("pace", pace, persistent=False)
        shared = torch.zeros(2, 2 * size + 2, size)
        shared[:, : 2 * size] = 0.25 * torch.randn(2, 2 * size, size) / size**0.5
        # Two halved identities, but each unit leans to one child: a phrase's edges matter most.
        lean = torch.where(torch.arange(size) % 2 == 0, _LEAN, -_LEAN)
        shared[_BINARY, : 2 * size] += torch.cat([(0.5 + lean).diag(), (0.5 - lean).diag()])
        shared[_UNARY, :size] += torch.eye(size)
        self.shared = nn.Parameter(shared / pace)
        self.own = nn.Parameter(torch.zeros(len(shared_of), 2 * size + 2, size))

    @torch.no_grad()
    def start_from_priors(self, seen: Array, grammar_weight: float) -> None:
        """log P(children | X) alone favours rare categories. `seen` is each category's count."""
        prior = grammar_weight * torch.tensor(np.log(seen / seen.sum()))
        self.tagger.bias.copy_(prior[: len(self.tagger.bias)])
        if self.labeler is not None:
            self.labeler.bias.copy_(prior + grammar_weight * _MERGE_HEAD_START)

    def weights(self) -> Weights:
        table = self.shared.index_select(0, self.shared_of).add_(self.own, alpha=_OWN_PACE)
        weight, bias, scoring = torch.split(table * self.pace, [table.shape[1] - 2, 1, 1], dim=1)
        return Weights(Composition(weight.contiguous(), bias[:, 0], self.activation), scoring[:, 0])

    def leaves(self, sentences: Sentences) -> Leaves:
        states = self.encoder(sentences)[:, 1:-1].contiguous()
        vectors = activate(self.activation, self.leaf(states))
        return Leaves(vectors, self.tagger(states))

    def matrices(self, category: Tensor, children: Tensor) -> Tensor:
        """[node] the matrix for each pair of `children`, which index `category`."""
        return self.matrix_of[category[children[:, 0]], category[children[:, 1]]]

    def evaluate(self, weights: Weights, leaves: Leaves, graph: Graph) -> Evaluated:
        matrix = self.matrices(graph.category, graph.children)
        levels, start = levels_of(graph, matrix), leaves.vectors.flatten(0, 1)
        start = start.index_select(0, graph.word).index_fill(0, graph.word.new_tensor(NO_NODE), 0)
        vectors = compose_graph(weights.compose, graph, matrix, levels, start)
        return Evaluated(
            vectors, (weights.scoring.index_select(0, matrix) * vectors).sum(1), levels
        )

    def label_scores(self, vectors: Tensor) -> Tensor:
        """[node, category] u[X] . p + c[X], or 0 without that term."""
        if self.labeler is None:
            return vectors.new_zeros(len(vectors), self.no_category)
        return self.labeler(vectors)


def _zeroed(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
