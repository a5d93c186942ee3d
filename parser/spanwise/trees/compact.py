"""A list of trees that takes little memory, for training on millions of words."""

from array import array
from collections.abc import Sequence
from typing import overload

from spanwise.trees.tree import PreorderItem, Tree, from_preorder, to_preorder


class CompactTrees(Sequence[Tree]):
    """Holds trees as flat arrays of numbers, and builds a `Tree` again whenever one is read.

    That takes under an eighth of the memory of the trees themselves. Equal words share one string,
    so lists of the trees' leaves are small too.
    """

    def __init__(self) -> None:
        self._ids: dict[PreorderItem, int] = {}
        self._items: list[PreorderItem] = []
        self._preorder = array("i")  # The items of one tree after another, by their numbers.
        self._starts = array("q", [0])

    def append(self, tree: Tree) -> None:
        """Add a tree at the end."""
        for item in to_preorder(tree):
            if item not in self._ids:
                self._ids[item] = len(self._items)
                self._items.append(item)
            self._preorder.append(self._ids[item])
        self._starts.append(len(self._preorder))

    def __len__(self) -> int:
        return len(self._starts) - 1

    @overload
    def __getitem__(self, index: int) -> Tree: ...
    @overload
    def __getitem__(self, index: slice) -> list[Tree]: ...
    def __getitem__(self, index: int | slice) -> Tree | list[Tree]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self._build(number) for number in chosen]
        return self._build(chosen)

    def _build(self, number: int) -> Tree:
        ids = self._preorder[self._starts[number] : self._starts[number + 1]]
        return from_preorder([self._items[item] for item in ids])
