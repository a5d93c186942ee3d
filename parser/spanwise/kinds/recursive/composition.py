"""The composition p = f(W [a; b] + bias), where each node picks its own W.

Gathering a matrix for each node would copy far more than it multiplies. An embedding bag computes
the same product without the copy, as a weighted sum of the matrix's rows.

Autograd would give every level of a tree a gradient as large as all the matrices together, so the
backward pass is written out by hand. A user's own composition is left to autograd.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from spanwise.neural.operations import sum_rows
from spanwise.neural.own_parts import OwnPart

NO_NODE = 0  # The right child of a unary node, and both children of a leaf. Its vector is 0.


class Composition(NamedTuple):
    """The parameters of the composition, for every matrix."""

    weight: Tensor  # [matrix, 2 * size, size], W transposed
    bias: Tensor  # [matrix, size]
    activation: str

    def __call__(self, matrix: Tensor, children: Tensor) -> Tensor:
        """Return [node, size], from each node's matrix and its children's [node, 2 * size]."""
        return activate(
            self.activation, _multiply(self.weight, matrix, children) + self.bias[matrix]
        )


class OwnComposition(NamedTuple):
    """A user's module in place of the matrices. It is the same for every pair of categories."""

    module: OwnPart

    def __call__(self, matrix: Tensor, children: Tensor) -> Tensor:
        """Return [node, size], from each node's children as [node, 2 * size]."""
        left, right = (half.contiguous() for half in children.chunk(2, dim=1))
        if not len(left):  # Not every layer can take an empty batch.
            return left
        return self.module(left, right, node=len(left), size=left.shape[1])


class Graph(NamedTuple):
    """Trees that share their common subtrees. The first node is NO_NODE."""

    children: Tensor  # [node, 2]
    category: Tensor  # [node]
    level: Tensor  # [node] 0 for a leaf, and else more than its children's
    word: Tensor  # [node] for a leaf, its word among all those of the padded batch
    level_sizes: list[int]  # The number of nodes on each level, which the host must know.


def activate(activation: str, sums: Tensor) -> Tensor:
    """Apply the activation function with this name."""
    return sums.tanh() if activation == "tanh" else sums.relu()


def levels_of(graph: Graph, matrix: Tensor) -> list[Tensor]:
    """List the nodes of each level above the leaves. They are sorted by matrix, for the cache."""
    order = (graph.level * (matrix.max() + 1) + matrix).argsort(stable=True)
    return list(torch.split(order, graph.level_sizes)[1:])


def compose_graph(
    composition: Composition | OwnComposition,
    graph: Graph,
    matrix: Tensor,
    levels: list[Tensor],
    leaves: Tensor,
) -> Tensor:
    """Return [node, size], every node's vector. `leaves` has that shape, and gives level 0."""
    if isinstance(composition, OwnComposition):
        return _fill_levels(composition, graph.children, matrix, levels, leaves)
    return _Recursion.apply(leaves, *composition, graph.children, matrix, levels)  # type: ignore[no-untyped-call]


def _fill_levels(
    compose: Composition | OwnComposition,
    children: Tensor,
    matrix: Tensor,
    levels: list[Tensor],
    leaves: Tensor,
) -> Tensor:
    vectors = leaves.clone()
    for nodes in levels:
        vectors[nodes] = compose(matrix[nodes], child_vectors(vectors, children[nodes]))
    return vectors


def _multiply(weight: Tensor, matrix: Tensor, vectors: Tensor) -> Tensor:
    """Multiply each vector by its own matrix."""
    height = weight.shape[1]
    rows = matrix[:, None].int() * height + torch.arange(height, device=matrix.device).int()
    return sum_rows(weight.detach().flatten(0, 1), rows, vectors)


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
        compose = Composition(weight, bias, activation)
        vectors = _fill_levels(compose, children, matrix, levels, leaves)
        ctx.save_for_backward(vectors, weight, children, matrix)
        ctx.levels = levels
        ctx.activation = activation
        return vectors

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        vectors, weight, children, matrix = ctx.saved_tensors
        slope = 1 - vectors.square() if ctx.activation == "tanh" else (vectors > 0).to(vectors)
        downward = weight.transpose(1, 2).contiguous()
        size = vectors.shape[1]
        vector_gradient = gradients[0].clone()
        for nodes in reversed(ctx.levels):
            sum_gradient = vector_gradient.index_select(0, nodes) * slope.index_select(0, nodes)
            child_gradient = _multiply(downward, matrix[nodes], sum_gradient).view(-1, size)
            vector_gradient.index_add_(0, children[nodes].flatten(), child_gradient)
        # Each matrix's gradient is then one product over all the nodes that use it.
        inner = torch.cat([matrix[:0], *ctx.levels])
        inner = inner[matrix[inner].argsort(stable=True)]
        sum_gradient = (vector_gradient * slope).index_select(0, inner)
        inputs = child_vectors(vectors, children[inner])
        uses = matrix[inner].bincount(minlength=len(weight)).tolist()
        weight_gradient = torch.empty_like(weight)
        groups = zip(torch.split(inputs, uses), torch.split(sum_gradient, uses), strict=True)
        for number, (x, y) in enumerate(groups):
            torch.mm(x.T, y, out=weight_gradient[number])
        bias_gradient = sum_gradient.new_zeros(len(weight), size).index_add_(
            0, matrix[inner], sum_gradient
        )
        return (
            vector_gradient.index_fill_(0, inner, 0),
            weight_gradient,
            bias_gradient,
            None,
            None,
            None,
            None,
        )


def child_vectors(vectors: Tensor, children: Tensor) -> Tensor:
    """Return [node, 2 * size], the [a; b] of each node."""
    return vectors.index_select(0, children.flatten()).view(len(children), 2 * vectors.shape[1])
