"""All the parses of one sentence."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Literal, get_args

from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike
from spanwise.text.sentences import Constraint
from spanwise.trees.tree import Scored, Tree
from spanwise.written.forests.frames import Frames
from spanwise.written.forests.listing import cheapest_first
from spanwise.written.forests.packed import Expansion, ForestNode, PackedForest, look_up
from spanwise.written.forests.restriction import restricted
from spanwise.written.rules.equations import children_in, components, log_totals

Ranking = Literal["probability", "minimal-attachment", "right-association", "lexical-preference"]

_MOST_SORTED = 100_000
_MOST_BITS = 14_000  # Python refuses to print much longer numbers.


class Forest:
    """What `Grammar.parse` gives. Iterating yields the trees lazily, best first.

    `status` is "ok", or says why there is no parse or why the search gave up before the last one.
    """

    def __init__(
        self, tokens: list[str], packed: PackedForest, status: str, weighted: bool
    ) -> None:
        self.tokens, self.status, self.trace = tokens, status, packed.trace
        self._packed, self._weighted = packed, weighted

    def __iter__(self) -> Iterator[Tree]:
        return (tree for tree, _ in self.ranked())

    def __bool__(self) -> bool:
        return self._packed.has_parse()

    def __repr__(self) -> str:
        return f"<Forest of {' '.join(self.tokens)!r}: {self.status}>"

    @property
    def tree(self) -> Tree | None:
        """The most probable tree, or without weights the smallest."""
        return next(iter(self), None)

    @cached_property
    def count(self) -> int | float:
        """How many trees there are, exactly and without listing them. It may be `math.inf`."""
        self._check_finished()
        chart, counts = self._packed.whole(), dict[ForestNode, int]()
        for (node, *_), has_cycle in components(chart, children_in(chart)):
            if has_cycle:
                return math.inf
            counts[node] = sum(
                math.prod(counts[c] for c in children) for _, children in chart[node]
            )
            if counts[node].bit_length() > _MOST_BITS:
                raise SpanwiseError("the number of trees has over 4,000 digits, which is the limit")
        return counts.get(self._packed.root, 0)

    @cached_property
    def log_probability(self) -> float:
        """Of the sentence: the sum over all its trees."""
        self._check_weighted()
        self._check_finished()
        if not self:
            return -math.inf
        packed = self._packed
        return packed.total() if packed.total else log_totals(packed.whole())[packed.root]

    def marginal(self, label: str, start: int, end: int) -> float:
        """The probability that the sentence's tree has this phrase."""
        total, having = (
            self.log_probability,
            restricted(self._packed, Constraint(True, label, start, end)),
        )
        if not having.has_parse():
            return 0.0
        return min(math.exp(log_totals(having.whole())[having.root] - total), 1.0)

    def k_best(self, k: int) -> list[Scored]:
        """The first `k` of `ranked()`."""
        if k < 1:
            raise SpanwiseError(f"k should be 1 or more, not {k}")
        return list(islice(self.ranked(), k))

    def ranked(
        self, by: Ranking | None = None, frames: PathLike | Mapping[str, str] | None = None
    ) -> Iterator[Scored]:
        """(tree, log-probability) in order of preference. Without weights each score is 0.

        The default is "probability", or without weights "minimal-attachment". `frames` is for
        "lexical-preference": a table's file, a treebank, or a dict such as {"put": "NP PP"}.
        """
        by = by or ("probability" if self._weighted else "minimal-attachment")
        if (by == "lexical-preference") != (frames is not None):
            raise SpanwiseError(
                "ranking by lexical-preference needs frames, and no other takes any"
            )
        if frames is not None:
            return self._by_frames(frames if isinstance(frames, Frames) else Frames.of(frames))
        if by == "probability":
            self._check_weighted()
            return self._by_probability()
        if by == "minimal-attachment":
            return map(Scored._make, cheapest_first(self._packed, self._phrases))
        if by == "right-association":
            return self._by_right_association()
        raise SpanwiseError(f"unknown ranking {by!r}; choose {', '.join(get_args(Ranking))}")

    def _by_probability(self) -> Iterator[Scored]:
        def cost(_: ForestNode, way: Expansion) -> float:
            return max(-way[0], 0)

        packed, best, first = self._packed, self._packed.best, None
        if packed.first:
            ((first, score),) = cheapest_first(
                PackedForest(packed.names, packed.root, look_up(packed.first)), cost
            )
            yield Scored(first, score)
        for tree, score in cheapest_first(packed, cost, best and (lambda node: -best(node))):
            if first and tree == first:
                first = None
            else:
                yield Scored(tree, score)

    def _by_frames(self, frames: Frames) -> Iterator[Scored]:
        """A frame spans several steps of the forest, so this ranking must list the trees."""
        if not self._packed.gave_up and self.count > _MOST_SORTED:
            raise SpanwiseError(
                f"lexical preference ranks up to {_MOST_SORTED:,} trees, not {self.count:,}"
            )
        trees = islice(self.ranked(), _MOST_SORTED)
        return iter(sorted(trees, key=lambda scored: frames.cost(scored.tree)))

    def _phrases(self, node: ForestNode, _: Expansion) -> float:
        return float(self._packed.name(node) is not None)

    def _by_right_association(self) -> Iterator[Scored]:
        """A node pays for the words after it, which might have attached inside it.

        A first child does not, since its parent carries it on. Each node's copy says if it is one.
        """
        packed = self._packed

        def ways(copy: ForestNode) -> list[Expansion]:
            opens = copy[-1] or packed.name(copy) is not None
            return [
                (weight, tuple((*child, opens and child[1] == copy[1]) for child in children))
                for weight, children in packed.ways(copy[:-1])
            ]

        def cost(copy: ForestNode, way: Expansion) -> float:
            return 0.0 if copy[-1] else self._phrases(copy, way) * (len(self.tokens) - copy[2])

        marked = PackedForest(packed.names, (*packed.root, True), ways)
        return map(Scored._make, cheapest_first(marked, cost))

    def _check_weighted(self) -> None:
        if not self._weighted:
            raise SpanwiseError("the grammar has no weights, and so no probabilities")

    def _check_finished(self) -> None:
        if self._packed.gave_up:
            raise SpanwiseError(self._packed.gave_up)
