"""The packed forest that every algorithm returns: its nodes, and the expansions of each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spanwise.written.rules.cfg import Name

# A node is (symbol, start, end). A symbol beyond the grammar's own is a dotted rule, which no tree
# shows. Constraints and rankings make copies of a node, and add entries to tell them apart.
ForestNode = tuple[int, ...]
# One way to build a node: a log weight, and the children.
Expansion = tuple[float, tuple[ForestNode, ...]]
Chart = dict[ForestNode, list[Expansion]]

# The expansions of a word, or of a rule whose dot is at its start.
NO_CHILDREN: list[Expansion] = [(0.0, ())]
MAX_EXPANSIONS = 10_000_000
TOO_LARGE = f"the chart passed the limit of {MAX_EXPANSIONS:,} entries"


class AlgorithmOptions(NamedTuple):
    """The options of `Grammar.parse` that an algorithm needs."""

    trace: bool = False
    max_steps: int = 1_000_000


@dataclass
class PackedForest:
    """All the parses of one sentence, with their common parts shared.

    Attributes:
        names: The names of the grammar's symbols.
        root: The start symbol over the whole sentence.
        expansions: Gives a node's expansions, each of which leads to a tree. A node that was not
            found has none.
        trace: A table of the algorithm's steps, if the user asked for one.
        gave_up: Why the search stopped before it had found every parse, if it did.
        best: Gives a node's best log-probability, if the algorithm knows it already.
        total: Gives the sentence's log-probability, if the algorithm has a fast way to it.
        first: The nodes of the best tree, if the algorithm found that before the rest.
    """

    names: Sequence[Name]
    root: ForestNode
    expansions: Callable[[ForestNode], Sequence[Expansion]]
    trace: str | None = None
    gave_up: str | None = None
    best: Callable[[ForestNode], float] | None = None
    total: Callable[[], float] | None = None
    first: Chart = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        # The functions reach into an algorithm's tables, so a pickle holds their answers instead.
        chart = self.whole()
        best = {node: self.best(node) for node in chart} if self.best else None
        total = self.total() if self.total and chart else None
        plain = {"trace": self.trace, "gave_up": self.gave_up, "first": self.first}
        return _from_tables, (self.names, self.root, chart, best, total, plain)

    def name(self, node: ForestNode) -> Name | None:
        """Return a node's name, or None if trees do not show it."""
        symbol = node[0]
        if symbol >= len(self.names) or self.names[symbol].kind == "helper":
            return None
        return self.names[symbol]

    def has_parse(self) -> bool:
        """Say whether the forest holds any tree."""
        return bool(self.first or self.expansions(self.root))

    def whole(self) -> Chart:
        """Return every node that the root reaches, with its expansions."""
        return dict(reached_from([self.root] if self.has_parse() else [], self.expansions))


def reached_from(
    nodes: Sequence[ForestNode], expansions: Callable[[ForestNode], Sequence[Expansion]]
) -> Iterator[tuple[ForestNode, list[Expansion]]]:
    """Yield some nodes and all that they reach, once each, with their expansions."""
    seen: set[ForestNode] = set()
    pending = list(nodes)
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            ways = list(expansions(node))
            pending += [child for _, children in ways for child in children]
            yield node, ways


def _from_tables(
    names: Sequence[Name],
    root: ForestNode,
    chart: Chart,
    best: dict[ForestNode, float] | None,
    total: float | None,
    plain: dict[str, Any],
) -> PackedForest:
    """Rebuild a pickled forest. Pickles name this function, so it must keep its name and module."""
    packed = PackedForest(names, root, look_up(chart), **plain)
    packed.best = None if best is None else best.__getitem__
    packed.total = None if total is None else lambda: total
    return packed


def look_up(chart: Chart) -> Callable[[ForestNode], Sequence[Expansion]]:
    """Return the `expansions` function of a forest that is held in a chart."""
    return lambda node: chart.get(node, ())


def word_nodes(words: Sequence[int]) -> Chart:
    """Return a chart that holds only the words of a sentence."""
    return {(word, position, position + 1): NO_CHILDREN for position, word in enumerate(words)}
