"""Building one sentence's tree out of the trees that an ensemble's members propose.

Voting on each bracket by itself can give a phrase children that no grammar would. So the units here
are whole productions: a phrase, with its children's labels and spans. The proposals' productions
make a packed forest, in which one member's sentence can have another's noun phrase. The search
takes the tree whose brackets the members like best.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

from spanwise.parsing.labeling import trees_of_outlines
from spanwise.support.k_best import best_first
from spanwise.trees.tree import Scored, Tree, fold

# The topmost node of a span: its label, its start, its end, and whether it is a tag.
Item = tuple[str, int, int, bool]


class Production(NamedTuple):
    """A span's unary chain, and what lies under it: two or more children, or else a tag."""

    phrases: tuple[str, ...]  # From the top down.
    children: tuple[Item, ...]
    tag: str | None
    # The children's labels in full. A function tag belongs to a phrase's place in its parent.
    child_labels: tuple[str, ...] = ()


class Forest:
    """The productions of some trees of one sentence.

    Args:
        tokens: The sentence's words.
        name_of: Gives what two labels must share, for the one to stand in for the other.
    """

    def __init__(self, tokens: list[str], name_of: Callable[[str], str]) -> None:
        self._tokens = tokens
        self._name_of = name_of
        # Those that differ only where `name_of` does not look count once, as they first came.
        self._productions: dict[Item, dict[Any, Production]] = defaultdict(dict)
        self._root: Item | None = None

    def add(self, tree: Tree) -> None:
        """Add the productions of a tree."""
        positions = iter(range(len(self._tokens)))

        def read(node: Tree, below: list[Any]) -> tuple[Production, int, int]:
            """Take and return (production, start, end), which a parent may still lengthen."""
            if node.is_tag:
                return Production((), (), node.label), (start := next(positions)), start + 1
            if len(below) > 1:
                children = tuple(self._enter(*child) for child in below)
                labels = tuple(child.label for child in node.children if isinstance(child, Tree))
                return Production((node.label,), children, None, labels), below[0][1], below[-1][2]
            lower, start, end = below[0]
            return lower._replace(phrases=(node.label, *lower.phrases)), start, end

        self._root = self._enter(*fold(tree, read))

    def best(self, k: int, gain_of: Callable[[Production, int, int], float]) -> list[Scored]:
        """Return the k trees with the highest total gain, which is each one's score."""
        assert self._root
        ranked: dict[Item, list[tuple[float, Production]]] = {}
        for item in sorted(self._productions, key=lambda item: item[2] - item[1]):
            _, start, end, _ = item
            totals = [
                (gain_of(own, start, end) + sum(ranked[child][0][0] for child in own.children), own)
                for own in self._productions[item].values()
            ]
            ranked[item] = sorted(totals, key=itemgetter(0), reverse=True)
        derivations = best_first(
            self._root,
            lambda item: [-total for total, _ in ranked[item]],
            lambda item, rank: ranked[item][rank][1].children,
        )
        outlines, scores = [], []
        for extra_cost, items, ranks in islice(derivations, k):
            chosen = [ranked[item][rank][1] for item, rank in zip(items, ranks, strict=True)]
            outlines.append(list(_outline(items, chosen)))
            scores.append(ranked[self._root][0][0] - extra_cost)
        return list(map(Scored, trees_of_outlines(outlines, self._tokens), scores))

    def _enter(self, production: Production, start: int, end: int) -> Item:
        phrases, children, tag, _ = production
        names = tuple(map(self._name_of, phrases))
        item = (
            (names[0], start, end, False) if names else (self._name_of(tag or ""), start, end, True)
        )
        self._productions[item].setdefault((names, children, tag), production)
        return item


def _outline(
    items: Sequence[Item], chosen: Iterable[Production]
) -> Iterator[tuple[str, int, bool]]:
    label_of: dict[Item, str] = {}
    for item, (phrases, children, tag, child_labels) in zip(items, chosen, strict=True):
        _, _, end, _ = item
        label_of.update(zip(children, child_labels, strict=True))
        if phrases:
            yield from (
                (label, end, False) for label in (label_of.get(item, phrases[0]), *phrases[1:])
            )
        if tag is not None:
            yield tag, end, True
