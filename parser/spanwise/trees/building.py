"""Building many trees at once from arrays.

This is the parser's largest cost in Python. So NumPy finds each node's children, which leaves the
loops nothing to do but fill in the objects.
"""

from collections.abc import Iterable
from itertools import pairwise, repeat

import numpy as np

from spanwise.support.arrays import Array
from spanwise.trees.tree import Tree


def build_trees(labels: Array, ends: Array, is_tag: Array, words: Iterable[str]) -> list[Tree]:
    """Build trees from their nodes, which come in preorder and one tree after another.

    Args:
        labels: [node] its label, as an object.
        ends: [node] the position at which it ends. Positions run on from each tree to the next.
        is_tag: [node] whether it is a tag.
        words: The words of all the trees.
    """
    count = len(labels)
    depth = depths_of(ends, is_tag)
    # In order of depth, the children of each phrase follow those of the phrase before it.
    by_depth = np.argsort(depth.astype(np.min_scalar_type(depth.max())), kind="stable")
    place = np.empty_like(by_depth)
    place[by_depth] = np.arange(count)
    phrases = by_depth[~is_tag[by_depth]]
    first_child = [*place[phrases + 1].tolist(), count]

    nodes: tuple[Tree, ...] = tuple(map(object.__new__, repeat(Tree, count)))  # In order of depth.
    tags = zip(place[is_tag].tolist(), labels[is_tag].tolist(), words, strict=True)
    for index, label, word in tags:
        node = nodes[index]
        node.label = label
        node.children = (word,)
    inner = zip(
        place[phrases].tolist(), labels[phrases].tolist(), pairwise(first_child), strict=True
    )
    for index, label, (first, end) in inner:
        node = nodes[index]
        node.label = label
        node.children = nodes[first:end]
    return list(nodes[: first_child[0]])


def depths_of(ends: Array, is_tag: Array) -> Array:
    """Return [node], the number of nodes before it, less those that end before it starts."""
    starts = is_tag.cumsum() - is_tag
    return np.arange(len(ends)) - np.bincount(ends).cumsum()[starts]
