"""A tree whose nodes are numbered, so that a search can move in any direction."""

from collections.abc import Iterator
from functools import cached_property

from spanwise.errors import SpanwiseError
from spanwise.trees.heads import HeadFinder
from spanwise.trees.search.labels import unescaped
from spanwise.trees.tree import Tree

NO_PARENT = -1
_MOST_STEPS = 500_000  # For one pattern on one tree.
_STEPS_FOR_EACH_NODE = 20  # So many more are allowed, so that work in linear time always ends.


class Nodes:
    """The nodes of one tree, numbered in preorder. As in Tregex, each word is a node too.

    Most patterns need few of the other tables, so each is built when it is first used.
    """

    def __init__(self, tree: Tree, heads: HeadFinder) -> None:
        items: list[Tree | str] = []
        labels: list[str] = []
        parents: list[int] = []
        starts: list[int] = []
        ends: list[int] = []
        position = 0
        # The nodes that are still open, each with the children that are yet to be numbered.
        path: list[tuple[int, Iterator[Tree | str]]] = [(NO_PARENT, iter([tree]))]
        while path:
            parent, children = path[-1]
            for item in children:
                items.append(item)
                parents.append(parent)
                starts.append(position)
                ends.append(position + 1)
                if isinstance(item, str):
                    labels.append(unescaped(item))
                    position += 1
                    continue
                labels.append(item.label)
                below = item.children
                if len(below) != 1 or not isinstance(word := below[0], str):
                    path.append((len(items) - 1, iter(below)))
                    break
                # Most nodes are a tag over a word, and it is quicker not to put those on the path.
                parents.append(len(items) - 1)
                items.append(word)
                labels.append(word if word.isalpha() else unescaped(word))
                starts.append(position)
                position += 1
                ends.append(position)
            else:
                path.pop()
                if path:
                    ends[parent] = position
        self.items = items
        self.labels = labels
        self.parents = parents
        self.starts = starts  # The number of words before each node.
        self.ends = ends  # The position after each node's last word.
        self._head_finder = heads
        self._heads: dict[int, int] = {}
        self.steps = 0  # How many the present search has taken.

    def count_steps(self, steps: int) -> None:
        """Add to the present search's steps, and stop it if they are too many."""
        self.steps += steps
        if self.steps > _MOST_STEPS + _STEPS_FOR_EACH_NODE * len(self.items):
            raise SpanwiseError(
                f"the pattern takes over {_MOST_STEPS:,} steps on a tree of {self.ends[0]:,} "
                "words; name fewer nodes, or use narrower relations, such as < for <<"
            )

    @cached_property
    def children(self) -> list[list[int]]:
        """The children of each node."""
        children: list[list[int]] = [[] for _ in self.items]
        for node, parent in enumerate(self.parents[1:], 1):
            children[parent].append(node)
        return children

    @cached_property
    def places(self) -> list[int]:
        """The place of each node among its parent's children, from 0."""
        places = [0] * len(self.items)
        for sisters in self.children:
            for place, node in enumerate(sisters):
                places[node] = place
        return places

    @cached_property
    def words(self) -> list[int]:
        """The nodes that are words, from left to right."""
        return [node for node, item in enumerate(self.items) if isinstance(item, str)]

    @cached_property
    def starting_at(self) -> list[list[int]]:
        """The nodes that start at each position."""
        return self._by_position(self.starts)

    @cached_property
    def ending_at(self) -> list[list[int]]:
        """The nodes that end at each position."""
        return self._by_position(self.ends)

    def _by_position(self, positions: list[int]) -> list[list[int]]:
        groups: list[list[int]] = [[] for _ in range(self.ends[0] + 1)]
        for node, position in enumerate(positions):
            groups[position].append(node)
        return groups

    def head_child(self, node: int) -> list[int]:
        """Return a node's head child in a list, which is empty for a word."""
        children = self.children[node]
        if len(children) < 2:
            return children
        if node not in self._heads:
            labels = [self.labels[child] for child in children]
            self._heads[node] = children[self._head_finder.find(self.labels[node], labels)]
        return [self._heads[node]]
