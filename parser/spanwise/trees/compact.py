"""A list of trees that takes little memory, for training on millions of words."""

from array import array
from collections.abc import Sequence
from typing import overload

from spanwise.trees.tree import Tree, events

_WORD = -1  # Stands in the place of a node's number of children.


class CompactTrees(Sequence[Tree]):
    """Holds trees as flat arrays of numbers, and builds a `Tree` again whenever one is read.

    That takes about an eighth of the memory of the trees themselves. Equal words share one string,
    so lists of the trees' leaves are small too.
    """

    def __init__(self) -> None:
        self._ids: dict[str, int] = {}
        self._texts: list[str] = []
        # For each node and word in preorder, the number of its text and how many children it has.
        self._text_ids = array("i")
        self._sizes = array("i")
        self._starts = array("q", [0])

    def append(self, tree: Tree) -> None:
        """Add a tree at the end."""
        for item in events(tree):
            if item is None:
                continue
            if isinstance(item, str):
                text = item
                self._sizes.append(_WORD)
            else:
                text = item.label
                self._sizes.append(len(item.children))
            if text not in self._ids:
                self._ids[text] = len(self._texts)
                self._texts.append(text)
            self._text_ids.append(self._ids[text])
        self._starts.append(len(self._sizes))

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
        items = slice(self._starts[number], self._starts[number + 1])
        finished: list[Tree | str] = []  # The subtrees that have no parent yet, rightmost first.
        backwards = zip(reversed(self._text_ids[items]), reversed(self._sizes[items]), strict=True)
        for text_id, size in backwards:
            if size == _WORD:
                finished.append(self._texts[text_id])
            else:
                children = [finished.pop() for _ in range(size)]
                finished.append(Tree(self._texts[text_id], children))
        (root,) = finished
        assert isinstance(root, Tree)
        return root
