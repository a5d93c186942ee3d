"""All the parses of one sentence."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any, Literal, get_args

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike
from spanwise.text.sentences import Constraint
from spanwise.trees.tree import Scored, Tree
from spanwise.written.forests.cky_html import as_html
from spanwise.written.forests.cky_table import CkyTable
from spanwise.written.forests.frames import Frames
from spanwise.written.forests.listing import cheapest_first
from spanwise.written.forests.packed import Expansion, ForestNode, PackedForest, look_up
from spanwise.written.forests.restriction import restricted
from spanwise.written.rules.equations import derivation_counts, log_totals

Ranking = Literal["probability", "minimal-attachment", "right-association", "lexical-preference"]

NO_WEIGHTS = "the grammar has no weights, and so no probabilities"
_MAX_SORTED = 100_000


class Forest:
    """All the parses of one sentence, as `Grammar.parse` returns them.

    Iterating over a forest yields its trees one at a time, best first. A forest with no tree is
    false. A notebook shows a forest as its sentence's CKY table.

    Attributes:
        tokens: The words of the sentence.
        status: "ok", or why there is no parse, or why the search stopped before the last one.
        trace: A table of the algorithm's steps, if one was asked for, and otherwise None.

    Examples:
        >>> grammar = spanwise.Grammar("S -> S S [0.5] | 'a' [0.5]")
        >>> forest = grammar.parse("a a a")
        >>> forest.count
        2
        >>> round(forest.marginal("S", 0, 2), 3)
        0.5
    """

    # Fills the CKY table of some words. A pickle leaves it out, since it holds the whole grammar.
    _table_of: Callable[[list[str]], CkyTable] | None = None

    def __init__(
        self,
        tokens: list[str],
        packed: PackedForest,
        status: str,
        weighted: bool,
        table_of: Callable[[list[str]], CkyTable] | None = None,
    ) -> None:
        self.tokens = tokens
        self.status = status
        self.trace = packed.trace
        self._packed = packed
        self._weighted = weighted
        self._table_of = table_of

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table_of"}

    def __iter__(self) -> Iterator[Tree]:
        return (tree for tree, _ in self.ranked())

    def __bool__(self) -> bool:
        return self._packed.has_parse()

    def __repr__(self) -> str:
        return f"<Forest of {' '.join(self.tokens)!r}: {self.status}>"

    def _repr_html_(self) -> str | None:
        try:
            table = self._table_of(self.tokens) if self._table_of else None
        except SpanwiseError:  # It is too large to read, and the notebook shows `repr` instead.
            return None
        return table and as_html(table, self.status)

    @property
    def tree(self) -> Tree | None:
        """The most probable tree, or without weights the smallest. It is None if there is none."""
        return next(iter(self), None)

    @cached_property
    def count(self) -> int | float:
        """The exact number of trees, found without listing them. A cycle makes it `math.inf`."""
        self._check_finished()
        for node, count in derivation_counts(self._packed.whole()):
            if node == self._packed.root or count == math.inf:  # The root reaches every cycle.
                return count
        return 0

    @cached_property
    def log_probability(self) -> float:
        """The log of the sentence's probability, which is the sum over all its trees."""
        self._check_weighted()
        self._check_finished()
        if not self:
            return -math.inf
        packed = self._packed
        return packed.total() if packed.total else log_totals(packed.whole())[packed.root]

    def marginal(self, label: str, start: int, end: int) -> float:
        """Find the probability that the sentence's tree has a given phrase.

        Args:
            label: The phrase's label.
            start: Its first word, counted from 0.
            end: The position after its last word.

        Returns:
            The share of the sentence's probability that belongs to trees with that phrase.
        """
        total = self.log_probability
        having = restricted(self._packed, Constraint(True, label, start, end))
        if not having.has_parse():
            return 0.0
        return min(math.exp(log_totals(having.whole())[having.root] - total), 1.0)

    def k_best(self, k: int) -> list[Scored]:
        """List the best trees, in the default order of `ranked`.

        Args:
            k: The most trees to return.

        Returns:
            A (tree, log-probability) pair for each.
        """
        if k < 1:
            raise SpanwiseError(f"k should be 1 or more, not {k}")
        return list(islice(self.ranked(), k))

    def ranked(
        self, by: Ranking | None = None, frames: PathLike | Mapping[str, str] | None = None
    ) -> Iterator[Scored]:
        """Go through the trees in order of preference.

        Args:
            by: "probability", "minimal-attachment", "right-association" or "lexical-preference".
                The default is the first for a grammar with weights, and otherwise the second.
            frames: The verbs' frames, for "lexical-preference". Give the file of a table, a
                treebank, or a dict such as `{"put": "NP PP"}`.

        Returns:
            An iterator over (tree, log-probability) pairs. Without weights, every score is 0.
        """
        by = by or ("probability" if self._weighted else "minimal-attachment")
        if (by == "lexical-preference") != (frames is not None):
            raise SpanwiseError(
                "ranking by lexical-preference needs frames, and no other takes any"
            )
        if frames is not None:
            return self._by_frames(frames if isinstance(frames, Frames) else Frames.read(frames))
        if by == "probability":
            self._check_weighted()
            return self._by_probability()
        if by == "minimal-attachment":
            return cheapest_first(self._packed, self._one_if_shown)
        if by == "right-association":
            return self._by_right_association()
        raise SpanwiseError(f"unknown ranking {by!r}; choose {', '.join(get_args(Ranking))}")

    def _by_probability(self) -> Iterator[Scored]:
        def cost(_: ForestNode, expansion: Expansion) -> float:
            return max(-expansion[0], 0)

        packed = self._packed
        already_given = None
        if packed.first:  # This tree can be given before the algorithm finishes its search.
            only_first = PackedForest(packed.names, packed.root, look_up(packed.first))
            (scored,) = cheapest_first(only_first, cost)
            already_given = scored.tree
            yield scored
        best = packed.best
        least_cost = None if best is None else lambda node: -best(node)
        for scored in cheapest_first(packed, cost, least_cost):
            if already_given is not None and scored.tree == already_given:
                already_given = None
            else:
                yield scored

    def _by_frames(self, frames: Frames) -> Iterator[Scored]:
        """List all the trees and sort them, since a frame is not local to one expansion."""
        if not self._packed.gave_up and self.count > _MAX_SORTED:
            raise SpanwiseError(
                f"lexical preference ranks up to {_MAX_SORTED:,} trees, not {self.count:,}"
            )
        trees = islice(self.ranked(), _MAX_SORTED)
        return iter(sorted(trees, key=lambda scored: frames.cost(scored.tree)))

    def _one_if_shown(self, node: ForestNode, _: Expansion) -> float:
        return float(self._packed.name(node) is not None)

    def _by_right_association(self) -> Iterator[Scored]:
        """Charge each phrase for the words after it, which could have attached inside it.

        A first child is not charged, because its parent continues it. To know which nodes are first
        children, each node is copied with that as one more entry.
        """
        packed = self._packed

        def expansions(copy: ForestNode) -> list[Expansion]:
            node, is_first_child = copy[:-1], copy[-1]
            # The children of a hidden node belong to the nearest node above it that is shown.
            starts_phrase = is_first_child or packed.name(node) is not None
            found: list[Expansion] = []
            for weight, children in packed.expansions(node):
                copies = [(*child, starts_phrase and child[1] == node[1]) for child in children]
                found.append((weight, tuple(copies)))
            return found

        def cost(copy: ForestNode, expansion: Expansion) -> float:
            if copy[-1]:
                return 0.0
            words_after = len(self.tokens) - copy[2]
            return self._one_if_shown(copy, expansion) * words_after

        return cheapest_first(PackedForest(packed.names, (*packed.root, True), expansions), cost)

    def _check_weighted(self) -> None:
        if not self._weighted:
            raise SpanwiseError(NO_WEIGHTS)

    def _check_finished(self) -> None:
        if self._packed.gave_up:
            raise SpanwiseError(self._packed.gave_up)
