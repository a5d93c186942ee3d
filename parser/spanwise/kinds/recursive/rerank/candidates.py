"""A sentence's k best trees as one graph, in which each distinct subtree appears once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.cpu.jit import allocating_kernel, int64
from spanwise.chart.compiled import Derivations
from spanwise.kinds.recursive.composition import NO_NODE, Graph
from spanwise.kinds.recursive.network import Leaves, RecursiveNetwork
from spanwise.support.arrays import Array

LEFT, RIGHT, CATEGORY, LEVEL, START, END = range(6)


class Candidates(NamedTuple):
    """The trees are in the grammar's order. Nodes count from 1, since 0 is NO_NODE."""

    nodes: Array  # [node, the columns above]
    roots: Array  # [tree]
    log_p: Array  # [tree]
    derivations: Array  # [tree] which of the derivations given it came from

    def preorder(self, tree: int) -> list[int]:
        """A tree's rows in `nodes`."""
        rows, pending = [], [self.roots.item(tree)]
        while pending:
            if (node := pending.pop()) != NO_NODE:
                rows.append(node - 1)
                pending += self.nodes.item(node - 1, RIGHT), self.nodes.item(node - 1, LEFT)
        return rows


def share_subtrees(found: Derivations, chosen: Array, category: Array, tags: int) -> Candidates:
    """Join the derivations numbered `chosen`. Of those that give one tree, the first stays."""
    bounds = np.stack([found.node_start[chosen], found.node_start[chosen + 1]], axis=1)
    spans = (np.asarray(table, np.int32) for table in (found.symbol, found.start, found.end))
    nodes, roots = _share(bounds, *spans, category, tags)
    first = np.sort(np.unique(roots, return_index=True)[1])
    return Candidates(nodes, roots[first], found.score[chosen[first]], chosen[first])


@allocating_kernel
def _share(
    bounds: Array, symbols: Array, starts: Array, ends: Array, category: Array, tags: int
) -> Any:
    nodes = np.zeros(((bounds[:, 1] - bounds[:, 0]).sum() + 1, END + 1), np.int32)
    roots, known, built = np.empty(len(bounds), np.int64), {(0, 0, -1): 0}, [0]
    for tree in range(len(bounds)):
        for at in range(bounds[tree, 1] - 1, bounds[tree, 0] - 1, -1):
            kind, left, right, level = int64(category[symbols[at]]), NO_NODE, NO_NODE, 0
            if kind >= tags:
                left = built.pop()
                right = built.pop() if ends[at + 1] < ends[at] else NO_NODE
                level = 1 + max(nodes[left, LEVEL], nodes[right, LEVEL])
            key = (left, right if level else int64(starts[at]), kind)
            node = known.setdefault(key, len(known))
            row = nodes[node]
            row[LEFT], row[RIGHT], row[CATEGORY], row[LEVEL] = left, right, kind, level
            row[START], row[END] = starts[at], ends[at]
            built.append(node)
        roots[tree] = built.pop()
    return nodes[1 : len(known)].copy(), roots


class Rescored(NamedTuple):
    totals: Tensor  # [sentence, tree] the network's score, or -inf past a sentence's last tree
    log_p: Tensor  # [sentence, tree], or 0 there
    scores: Tensor  # [node] of all the sentences in turn, after NO_NODE
    vectors: Tensor  # [node, size]


def rescore(network: RecursiveNetwork, leaves: Leaves, lists: Sequence[Candidates]) -> Rescored:
    device, (_, words, tags) = leaves.vectors.device, leaves.tag_scores.shape
    sizes = [len(candidates.nodes) for candidates in lists]
    offsets, sentence = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(lists)), sizes)
    joined = np.concatenate([np.zeros((1, END + 1), np.int64), *(c.nodes for c in lists)])
    joined[NO_NODE, CATEGORY] = network.no_category
    joined[1:, :CATEGORY] += offsets[sentence, None] * (joined[1:, :CATEGORY] != NO_NODE)
    joined[1:, START] += sentence * words
    nodes = torch.as_tensor(joined, device=device)
    graph = Graph(nodes[:, :CATEGORY], nodes[:, CATEGORY], nodes[:, LEVEL], nodes[:, START])

    vectors, scores, levels = network.evaluate(network.weights(), leaves, graph)
    if network.labeler is not None:
        label = graph.category.clamp(max=network.no_category - 1)[:, None]
        scores = scores + network.label_scores(vectors).gather(1, label)[:, 0]
    tag = graph.word * tags + graph.category.clamp(max=tags - 1)
    scores = scores.where(graph.level > 0, leaves.tag_scores.flatten().index_select(0, tag))
    totals = scores = scores * (graph.category != network.no_category)
    for level in levels:
        below = totals.index_select(0, graph.children[level].flatten())
        totals = totals.index_add(0, level, below.view(-1, 2).sum(dim=1))

    roots = padded([c.roots + n for c, n in zip(lists, offsets, strict=True)], device)
    totals = totals.index_select(0, roots.flatten()).view_as(roots)
    log_p = padded([candidates.log_p for candidates in lists], device)
    return Rescored(totals.masked_fill(roots == NO_NODE, -torch.inf), log_p, scores, vectors)


def padded(rows: Sequence[Array], device: torch.device, filler: float = 0) -> Tensor:
    table = np.full((len(rows), max(map(len, rows))), filler, rows[0].dtype)
    for number, row in enumerate(rows):
        table[number, : len(row)] = row
    return torch.as_tensor(table, device=device)
