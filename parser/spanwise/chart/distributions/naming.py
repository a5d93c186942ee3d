"""Giving names and words to the nodes that a distribution has chosen."""

from collections.abc import Sequence

import numpy as np

from spanwise.chart.compiled import ChartItem
from spanwise.errors import SpanwiseError
from spanwise.trees.building import build_trees
from spanwise.trees.tree import ROOT, UNKNOWN_TAG, Tree

Words = Sequence[Sequence[str]]


def named_trees(
    node_lists: Sequence[list[ChartItem]],
    sentences: Words,
    names: Sequence[str | None] | None,
    count: int,
    tags: Words | None = None,
) -> list[Tree | None]:
    """Build each sentence's tree, or give None where it has no nodes.

    Args:
        node_lists: Each sentence's (number, start, end) in preorder.
        sentences: Their words.
        names: The label of each number, or None for one that trees leave out.
        count: How many numbers there are.
        tags: The words' tags. Without them, the lowest node over a word is its tag.
    """
    names = [str(number) for number in range(count)] if names is None else names
    if len(names) != count:
        raise SpanwiseError(f"there should be {count} names, not {len(names)}")
    trees: list[Tree | None] = []
    for argument, rows in (("sentences", sentences), ("tags", tags)):
        if rows is None:
            continue
        if len(rows) != len(node_lists):
            raise SpanwiseError(f"{argument} should have {len(node_lists)} rows, not {len(rows)}")
        for index, (nodes, row) in enumerate(zip(node_lists, rows, strict=True)):
            if isinstance(row, str) or (nodes and len(row) != nodes[0][2]):
                wanted = f"a list of {nodes[0][2]} strings" if nodes else "a list"
                raise SpanwiseError(f"{argument}[{index}] should be {wanted}, not {row!r:.60}")
    for index, nodes in enumerate(node_lists):
        own_tags = tags[index] if tags else None
        trees.append(_tree(nodes, sentences[index], names, own_tags) if nodes else None)
    return trees


def _tree(
    nodes: list[ChartItem],
    words: Sequence[str],
    names: Sequence[str | None],
    tags: Sequence[str] | None,
) -> Tree:
    outline: list[tuple[str, int, bool]] = []  # (label, end, whether it is a tag)
    next_starts = [start for _, start, _ in nodes[1:]] + [len(words)]
    for (number, start, end), next_start in zip(nodes, next_starts, strict=True):
        name, is_lowest = names[number], next_start > start
        if name and (tags or not is_lowest):
            outline.append((name, end, False))
        if is_lowest:
            outline.append((tags[start] if tags else name or UNKNOWN_TAG, end, True))
    if outline[0] != (ROOT, len(words), False):
        outline.insert(0, (ROOT, len(words), False))
    labels, ends, is_tag = zip(*outline, strict=True)
    return build_trees(np.array(labels, object), np.array(ends), np.array(is_tag), words)[0]
