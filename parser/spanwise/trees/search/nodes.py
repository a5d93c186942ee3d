"""A tree whose nodes are numbered, so that a search can move in any direction."""

from functools import cached_property
from itertools import accumulate

from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree

NO_PARENT = -1


class Nodes:
    """The nodes of one tree, numbered in preorder. As in Tregex, each word is a node too.

    Most patterns need few of the tables, so each is built when it is first used.
    """

    def __init__(self, tree: Tree, heads: HeadFinder) -> None:
        items: list[Tree | str] = []
        labels: list[str] = []
        parents: list[int] = []
        pending: list[tuple[Tree | str, int]] = [(tree, NO_PARENT)]
        while pending:
            item, parent = pending.pop()
            node = len(items)
            items.append(item)
            parents.append(parent)
            if isinstance(item, str):
                labels.append(item)
            else:
                labels.append(item.label)
                for child in item.children[::-1]:
                    pending.append((child, node))
        self.items = items
        self.labels = labels
        self.parents = parents
        self._head_finder = heads
        self._heads: dict[int, int] = {}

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
    def starts(self) -> list[int]:
        """The number of words before each node. One more entry gives the number of all words."""
        return list(accumulate([isinstance(item, str) for item in self.items], initial=0))

    @cached_property
    def ends(self) -> list[int]:
        """The position after each node's last word."""
        ends = self.starts[1:]
        parents = self.parents
        for node in range(len(ends) - 1, 0, -1):
            if ends[node] > ends[parents[node]]:
                ends[parents[node]] = ends[node]
        return ends

    @cached_property
    def starting_at(self) -> list[list[int]]:
        """The nodes that start at each position."""
        return self._by_position(self.starts[:-1])

    @cached_property
    def ending_at(self) -> list[list[int]]:
        """The nodes that end at each position."""
        return self._by_position(self.ends)

    def _by_position(self, positions: list[int]) -> list[list[int]]:
        groups: list[list[int]] = [[] for _ in range(self.starts[-1] + 1)]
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
