"""p = f(W [a; b] + bias), where each node has a W of its own choosing.

Gathering a matrix for each node would copy far more than it multiplies. An embedding bag sums
weighted rows in place, which is the same product. Autograd would give each level a gradient the
size of all the matrices, so the backward pass over a graph is written out here.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

NO_NODE = 0  # Its vector is 0. It is the right child of a unary node, and both of a leaf's.


class Composition(NamedTuple):
    weight: Tensor  # [matrix, 2 * size, size], W transposed
    bias: Tensor  # [matrix, size]
    activation: str

    def __call__(self, matrix: Tensor, children: Tensor) -> Tensor:
        """[node, size] from each node's matrix and its children's vectors [node, 2 * size]."""
        return activate(self.activation, _times(self.weight, matrix, children) + self.bias[matrix])


class Graph(NamedTuple):
    """Nodes that may have many parents. The first is NO_NODE."""

    children: Tensor  # [node, 2]
    category: Tensor  # [node]
    level: Tensor  # [node] 0 for a leaf, and else more than its children's
    word: Tensor  # [node] for a leaf, its word among all those of the padded batch


def activate(activation: str, sums: Tensor) -> Tensor:
    return sums.tanh() if activation == "tanh" else sums.relu()


def levels_of(graph: Graph, matrix: Tensor) -> list[Tensor]:
    """The nodes above the leaves, level by level. Those of one matrix adjoin, for the cache."""
    order = (graph.level * (matrix.max() + 1) + matrix).argsort(stable=True)
    return list(torch.split(order, graph.level.bincount().tolist())[1:])


def compose_graph(
    composition: Composition, graph: Graph, matrix: Tensor, levels: list[Tensor], leaves: Tensor
) -> Tensor:
    """[node, size] from `leaves`, which has that shape and is read at level 0 only."""
    return _Recursion.apply(leaves, *composition, graph.children, matrix, levels)  # type: ignore[no-untyped-call]


def _times(weight: Tensor, matrix: Tensor, vectors: Tensor) -> Tensor:
    height = weight.shape[1]
    rows = matrix[:, None].int() * height + torch.arange(height, device=matrix.device).int()
    table = weight.detach().flatten(0, 1)
    return nn.functional.embedding_bag(rows, table, mode="sum", per_sample_weights=vectors)


class _Recursion(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        leaves: Tensor,
        weight: Tensor,
        bias: Tensor,
        activation: str,
        children: Tensor,
        matrix: Tensor,
        levels: list[Tensor],
    ) -> Tensor:
        vectors, compose = leaves.clone(), Composition(weight, bias, activation)
        for nodes in levels:
            vectors[nodes] = compose(matrix[nodes], pairs_of(vectors, children[nodes]))
        ctx.save_for_backward(vectors, weight, children, matrix)
        ctx.levels, ctx.activation = levels, activation
        return vectors

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        vectors, weight, children, matrix = ctx.saved_tensors
        slope = 1 - vectors.square() if ctx.activation == "tanh" else (vectors > 0).to(vectors)
        downward, size = weight.transpose(1, 2).contiguous(), vectors.shape[1]
        by_vector = gradients[0].clone()
        for nodes in reversed(ctx.levels):
            by_sum = by_vector.index_select(0, nodes) * slope.index_select(0, nodes)
            by_children = _times(downward, matrix[nodes], by_sum).view(-1, size)
            by_vector.index_add_(0, children[nodes].flatten(), by_children)
        inner = torch.cat([matrix[:0], *ctx.levels])
        inner = inner[matrix[inner].argsort(stable=True)]
        by_sum = (by_vector * slope).index_select(0, inner)
        inputs = pairs_of(vectors, children[inner])
        uses = matrix[inner].bincount(minlength=len(weight)).tolist()
        by_weight = torch.empty_like(weight)
        groups = zip(torch.split(inputs, uses), torch.split(by_sum, uses), strict=True)
        for number, (x, y) in enumerate(groups):
            torch.mm(x.T, y, out=by_weight[number])
        by_bias = by_sum.new_zeros(len(weight), size).index_add_(0, matrix[inner], by_sum)
        return by_vector.index_fill_(0, inner, 0), by_weight, by_bias, None, None, None, None


def pairs_of(vectors: Tensor, children: Tensor) -> Tensor:
    """[node, 2 * size] each node's [a; b]."""
    return vectors.index_select(0, children.flatten()).view(len(children), 2 * vectors.shape[1])
