"""Trees that stay in their arrays, for work that only prints them.

Making a tree's objects, walking them and freeing them would be a third of all that the command's
own code does for a sentence.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import filterfalse, pairwise
from json.encoder import encode_basestring as quoted
from typing import Any

import numpy as np

from spanwise.support.arrays import Array
from spanwise.trees.building import build_trees, depths_of
from spanwise.trees.tree import Tree, escape, events

# A node's label, start and end, and how many nodes end with it. That is 0 for a phrase.
Node = tuple[str, int, int, int]

_CHILDREN = '"children": ['


class PackedTrees:
    """The nodes of many trees. The arguments are as for `build_trees`, but labels are numbered."""

    def __init__(
        self, names: Array, labels: Array, ends: Array, is_tag: Array, words: Iterable[str]
    ) -> None:
        self._names = names
        self._labels = labels
        self._ends = ends
        self._is_tag = is_tag
        self._words = list(words)
        depths = depths_of(ends, is_tag)
        self._closed = np.where(is_tag, depths + 1 - np.append(depths[1:], 0), 0)  # [node]
        self._roots = np.append(np.flatnonzero(depths == 0), len(depths))

    def roots(self) -> list[Tree]:
        """Return trees that make their children only when those are asked for."""
        labels = self._names[self._labels[self._roots[:-1]]].tolist()
        return [_PackedTree(label, self, index) for index, label in enumerate(labels)]

    @cached_property
    def built(self) -> list[Tree]:
        """The trees as ordinary ones, with an object for each node."""
        return build_trees(self._names[self._labels], self._ends, self._is_tag, self._words)

    @cached_property
    def brackets(self) -> list[str]:
        """Each tree in bracket notation."""
        escaped = {word: escape(word) for word in filterfalse(str.isalpha, set(self._words))}
        words = map(escaped.get, self._words, self._words)
        used = np.flatnonzero(np.bincount(self._labels))
        openings = np.empty(len(self._names), object)
        openings[used] = [f"({escape(name)} " for name in self._names[used]]
        closings = np.array([")" * count + " " for count in range(self._closed.max() + 1)], object)
        # A phrase is one part. A tag is three: its opening, its word, and the brackets that close.
        sizes = np.where(self._is_tag, 3, 1)
        places = np.append(0, sizes.cumsum())
        parts = np.empty(places[-1], object)
        parts[places[:-1]] = openings[self._labels]
        tags = places[:-1][self._is_tag]
        parts[tags + 1] = np.fromiter(words, object, len(self._words))
        parts[tags + 2] = closings[self._closed[self._is_tag]]
        listed, bounds = parts.tolist(), places[self._roots].tolist()
        return ["".join(listed[first:last])[:-1] for first, last in pairwise(bounds)]

    def nodes(self, index: int) -> Iterable[Node]:
        """List one tree's nodes, in preorder."""
        bounds, *columns = self._columns
        return zip(*(column[bounds[index] : bounds[index + 1]] for column in columns), strict=True)

    @cached_property
    def _columns(self) -> list[list[Any]]:
        starts = self._is_tag.cumsum() - self._is_tag
        origins = starts[self._roots[:-1]].repeat(np.diff(self._roots))
        columns = self._names[self._labels], starts - origins, self._ends - origins, self._closed
        return [column.tolist() for column in (self._roots, *columns)]


class _PackedTree(Tree):
    __slots__ = ("index", "packed")

    def __init__(self, label: str, packed: PackedTrees, index: int) -> None:
        self.label = label
        self.packed = packed
        self.index = index

    def __getattr__(self, name: str) -> Any:
        if name != "children":
            raise AttributeError(name)
        self.children = self.packed.built[self.index].children
        return self.children

    def __str__(self) -> str:
        return self.packed.brackets[self.index]


def to_json(tree: Tree, words: Sequence[str], offsets: Sequence[tuple[int, int]]) -> str:
    """Write what `to_dict` gives as JSON, at any depth. Every word must have a tag of its own."""
    nodes = tree.packed.nodes(tree.index) if isinstance(tree, _PackedTree) else _nodes_of(tree)
    numbers = list(map(str, range(len(words) + 1)))
    starts = [f', "char_start": {start}, "char_end": ' for start, _ in offsets]
    ends = [str(end) for _, end in offsets]
    parts = []
    for label, start, end, closed in nodes:
        rest = f'"word": {quoted(words[start])}}}{"]}" * (closed - 1)}, ' if closed else _CHILDREN
        parts.append(
            f'{{"label": {quoted(label)}, "start": {numbers[start]}, "end": {numbers[end]}'
            f"{starts[start]}{ends[end - 1]}, {rest}"
        )
    return "".join(parts)[:-2]


def _nodes_of(tree: Tree) -> list[Any]:
    """List the nodes of an ordinary tree, as `PackedTrees.nodes` does."""
    nodes: list[list[Any]] = []
    unclosed: list[list[Any]] = []
    position = 0
    for item in events(tree):
        if item is None:
            unclosed.pop()[2] = position
            nodes[-1][3] += 1
        elif isinstance(item, str):
            position += 1
        else:
            nodes.append([item.label, position, position, 0])
            unclosed.append(nodes[-1])
    return nodes
