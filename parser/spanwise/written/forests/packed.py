"""What every algorithm gives: nodes, and the ways to make each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spanwise.written.rules.cfg import Name

# (symbol, start, end). A symbol past the grammar's own is part of a rule, and shows in no tree.
# Constraints add further entries, to tell copies of a node apart.
ForestNode = tuple[int, ...]
Expansion = tuple[float, tuple[ForestNode, ...]]  # A log weight, and the children.
Chart = dict[ForestNode, list[Expansion]]

AS_GIVEN: list[Expansion] = [(0.0, ())]  # The way of a word, or of a rule not yet begun.
OK = "ok"
MOST_WAYS = 10_000_000
TOO_LARGE = f"the chart passed the limit of {MOST_WAYS:,} entries"


class AlgorithmOptions(NamedTuple):
    trace: bool = False
    max_steps: int = 1_000_000


@dataclass
class PackedForest:
    """`ways` is empty for a node that was not found. Every way of the others leads to a tree."""

    names: Sequence[Name]
    root: ForestNode
    ways: Callable[[ForestNode], Sequence[Expansion]]
    trace: str | None = None
    gave_up: str | None = None  # Why the search ended before it had found every parse.
    # What an algorithm may know without a walk over the whole forest:
    best: Callable[[ForestNode], float] | None = None  # a node's best log-probability,
    total: Callable[[], float] | None = None  # the sentence's log-probability,
    first: Chart = field(default_factory=dict)  # and the one way of each node of the best tree.

    def name(self, node: ForestNode) -> Name | None:
        """None for a node that trees do not show."""
        shown = node[0] < len(self.names) and self.names[node[0]].kind != "helper"
        return self.names[node[0]] if shown else None

    def has_parse(self) -> bool:
        return bool(self.first or self.ways(self.root))

    def whole(self) -> Chart:
        """All that the root reaches."""
        chart: Chart = {}
        pending = [self.root] if self.has_parse() else []
        while pending:
            if (node := pending.pop()) not in chart:
                chart[node] = list(self.ways(node))
                pending += [child for _, children in chart[node] for child in children]
        return chart


def look_up(chart: Chart) -> Callable[[ForestNode], Sequence[Expansion]]:
    return lambda node: chart.get(node, ())


def word_nodes(words: Sequence[int]) -> Chart:
    return {(word, place, place + 1): AS_GIVEN for place, word in enumerate(words)}
