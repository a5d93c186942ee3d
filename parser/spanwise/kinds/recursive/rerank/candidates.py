"""A sentence's k best trees as one graph, in which each distinct subtree appears only once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.compiled import Derivations
from spanwise.kinds.recursive.composition import NO_NODE, Graph
from spanwise.kinds.recursive.network import Leaves, RecursiveNetwork
from spanwise.support.arrays import Array, pad_runs
from spanwise.support.device_copies import upload
from spanwise.support.jit.kernels import allocating_kernel, int64

# The columns of `Candidates.nodes`.
LEFT, RIGHT, CATEGORY, LEVEL, START, END = range(6)


class Candidates(NamedTuple):
    """The candidate trees of one sentence, from the PCFG's best down.

    Nodes are numbered from 1, because 0 is NO_NODE. So node n is row n - 1 of `nodes`.
    """

    nodes: Array  # [node, the columns above]
    roots: Array  # [tree]
    log_p: Array  # [tree]
    derivations: Array  # [tree] which of the derivations given it came from

    def preorder(self, tree: int) -> list[int]:
        """Return the rows of one tree's nodes, in preorder."""
        rows = []
        pending = [self.roots.item(tree)]
        while pending:
            node = pending.pop()
            if node != NO_NODE:
                row = node - 1
                rows.append(row)
                pending += self.nodes.item(row, RIGHT), self.nodes.item(row, LEFT)
        return rows


def share_subtrees(found: Derivations, chosen: Array, category: Array, tags: int) -> Candidates:
    """Merge the `chosen` derivations into one graph. Of those with the same tree, keep the first.

    `category` gives each symbol's category, and the first `tags` categories are tags.
    """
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
    roots = np.empty(len(bounds), np.int64)
    known = {(0, 0, -1): NO_NODE}  # Each (left child, right child or word, category) so far.
    built = [NO_NODE]  # The subtrees that have no parent yet.
    for tree in range(len(bounds)):
        for index in range(bounds[tree, 1] - 1, bounds[tree, 0] - 1, -1):
            node_category = int64(category[symbols[index]])
            left, right = NO_NODE, NO_NODE
            level = 0
            if node_category >= tags:
                left = built.pop()
                right = built.pop() if ends[index + 1] < ends[index] else NO_NODE
                level = 1 + max(nodes[left, LEVEL], nodes[right, LEVEL])
            key = (left, right if level else int64(starts[index]), node_category)
            node = known.setdefault(key, len(known))
            row = nodes[node]
            row[LEFT] = left
            row[RIGHT] = right
            row[CATEGORY] = node_category
            row[LEVEL] = level
            row[START], row[END] = starts[index], ends[index]
            built.append(node)
        roots[tree] = built.pop()
    return nodes[1 : len(known)].copy(), roots


class Rescored(NamedTuple):
    """The network's scores for the candidates of a batch."""

    totals: Tensor  # [sentence, tree] the network's score, or -inf past a sentence's last tree
    log_p: Tensor  # [sentence, tree], or 0 there
    scores: Tensor  # [node] of all the sentences in turn, after NO_NODE
    vectors: Tensor  # [node, size]


def rescore(network: RecursiveNetwork, leaves: Leaves, lists: Sequence[Candidates]) -> Rescored:
    """Run the network once over the candidates of all the sentences of a batch."""
    device = leaves.vectors.device
    _, words, tags = leaves.tag_scores.shape
    sizes = [len(candidates.nodes) for candidates in lists]
    offsets = np.cumsum(sizes) - sizes
    sentence = np.repeat(np.arange(len(lists)), sizes)  # [node]
    # The sentences' graphs are joined into one, so their children and words are renumbered.
    joined = np.concatenate([np.zeros((1, END + 1), np.int64), *(c.nodes for c in lists)])
    joined[NO_NODE, CATEGORY] = network.no_category
    children = joined[1:, LEFT : RIGHT + 1]
    children += np.where(children != NO_NODE, offsets[sentence, None], 0)
    joined[1:, START] += sentence * words
    nodes = upload(joined[:, :END].astype(np.int32), device).long()
    level_sizes = np.bincount(joined[:, LEVEL]).tolist()
    graph = Graph(
        nodes[:, LEFT : RIGHT + 1],
        nodes[:, CATEGORY],
        nodes[:, LEVEL],
        nodes[:, START],
        level_sizes,
    )

    vectors, scores, levels = network.evaluate(network.weights(), leaves, graph)
    if network.labeler is not None:
        label = graph.category.clamp(max=network.no_category - 1)[:, None]
        scores = scores + network.label_scores(vectors).gather(1, label)[:, 0]
    tag = graph.word * tags + graph.category.clamp(max=tags - 1)
    scores = scores.where(graph.level > 0, leaves.tag_scores.flatten().index_select(0, tag))
    scores = scores.masked_fill(graph.category == network.no_category, 0)
    totals = scores  # Each node's score with those of all the nodes below it.
    for level in levels:
        below = totals.index_select(0, graph.children[level].flatten())
        totals = totals.index_add(0, level, below.view(-1, 2).sum(dim=1))

    roots = pad_rows([c.roots + n for c, n in zip(lists, offsets, strict=True)], device)
    totals = totals.index_select(0, roots.flatten()).view_as(roots)
    log_p = pad_rows([candidates.log_p for candidates in lists], device)
    return Rescored(totals.masked_fill(roots == NO_NODE, -torch.inf), log_p, scores, vectors)


def pad_rows(rows: Sequence[Array], device: torch.device, filler: float = 0) -> Tensor:
    """Stack rows of different lengths into one tensor."""
    lengths = np.array([len(row) for row in rows])
    return upload(pad_runs(np.concatenate(rows), lengths, filler), device)
