"""A grammar's trees as tensors: how often each one uses each score."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from torch import Tensor

from spanwise.chart.compiled import ChartItem
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload

_Numbers = dict[tuple[int, ...], int]


class RuleCounts(NamedTuple):
    """How often each score is used, by a tree or on average. A list adds an axis in front.

    Attributes:
        tags: [batch, word, tag]
        binary: [batch, rule], or [batch, phrase, left, right] if the scores had those axes.
        unary: [batch, rule]
        spans: [batch, start, end, label], for the topmost symbol of each span.
        nodes: [batch, node, (symbol, start, end)], a tree's nodes in preorder and then -1.
            Marginals have None.
    """

    tags: Tensor
    binary: Tensor
    unary: Tensor
    spans: Tensor
    nodes: Tensor | None = None

    def at(self, index: int) -> "RuleCounts":
        """Pick one entry of the first axis.

        Args:
            index: Which of the k best trees, or of the samples, to take.

        Returns:
            That tree of each sentence.
        """
        return RuleCounts(*(table[index] for table in self if table is not None))


_numbers: WeakKeyDictionary[Rules, _Numbers] = WeakKeyDictionary()


def rule_numbers(rules: Rules) -> _Numbers:
    """Return the row of each (parent, child) and (parent, left, right) in its own table."""
    if rules not in _numbers:
        numbers: _Numbers = {}
        for table in (rules.binary, rules.unary):
            for row, rule in enumerate(map(tuple, table.tolist())):
                if numbers.setdefault(rule, row) != row:
                    raise SpanwiseError(f"the rule {rule} is listed twice; list it once")
        _numbers[rules] = numbers
    return _numbers[rules]


def count_rules(
    rules: Rules, trees: Sequence[list[ChartItem]], lengths: Array, span_scores: Tensor
) -> RuleCounts:
    """Count the parts of some trees, with the shape, the type and the device of `span_scores`."""
    _, size, _, labels = span_scores.shape
    shapes = [
        (size - 1, rules.tags), (len(rules.binary),), (len(rules.unary),), (size, size, labels),
    ]  # fmt: skip
    uses: list[list[tuple[int, ...]]] = [[] for _ in shapes]
    nodes = np.full((len(trees), max(map(len, trees)), 3), -1, np.int64)
    for number, (tree, length) in enumerate(zip(trees, lengths.tolist(), strict=True)):
        if tree:
            for table, parts in zip(uses, _parts_of(tree, length, rules, number), strict=True):
                table += [(number, *part) for part in parts]
            nodes[number, : len(tree)] = tree

    def counted(places: list[tuple[int, ...]], shape: tuple[int, ...]) -> Tensor:
        table = span_scores.new_zeros(len(trees), *shape)
        index = upload(np.array(places, np.int64).reshape(-1, table.dim()).T, table.device)
        return table.index_put_(tuple(index), table.new_ones(len(places)), accumulate=True)

    tags, binary, unary, spans = map(counted, uses, shapes)
    return RuleCounts(tags, binary, unary, spans, upload(nodes, span_scores.device))


def _parts_of(
    tree: list[ChartItem], length: int, rules: Rules, number: int
) -> list[list[tuple[int, ...]]]:
    """List a tree's places in each table. Refuse one that the rules do not derive."""
    numbers = rule_numbers(rules)
    tags: list[tuple[int, ...]] = []
    by_children: dict[int, list[tuple[int, ...]]] = {1: [], 2: []}
    top_of: dict[tuple[int, int], int] = {}
    finished: list[ChartItem] = []  # The nodes that have no parent yet, with the leftmost last.
    for node in reversed(tree):
        symbol, start, end = node
        children = []
        while finished and finished[-1][1] < end:
            children.append(finished.pop())
        rule = symbol, *(child for child, _, _ in children)
        starts, ends = [child[1] for child in children], [child[2] for child in children]
        if not children and 0 <= symbol < rules.tags and 0 <= start == end - 1:
            tags.append((start, symbol))
        elif rule in numbers and [*starts, end] == [start, *ends]:
            by_children[len(children)].append((numbers[rule],))
        else:
            raise SpanwiseError(f"tree {number}: no rule gives the node {node} its {children=}")
        top_of[start, end] = symbol
        finished.append((symbol, start, end))
    if finished != [(rules.root, 0, length)]:
        raise SpanwiseError(f"tree {number}: its root should be {(rules.root, 0, length)}")
    spans = [(*span, rules.labels.item(symbol)) for span, symbol in top_of.items()]
    return [tags, by_children[2], by_children[1], [*spans]]
