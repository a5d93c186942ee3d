"""The CKY table as a textbook shows it: every entry, with its probabilities and its backpointers.

A forest needs only the entries that the root reaches. This table also has the dead ends.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.written.forests.packed import Chart, Expansion, ForestNode, reached_from
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.equations import (
    derivation_counts,
    least_costs,
    log_totals,
    probability_of,
)
from spanwise.written.rules.writing import spell

_LONGEST_COUNT = 10**6  # A larger count is rounded.


class Child(NamedTuple):
    """What a backpointer points to: an entry, a word, or a symbol that derives nothing there."""

    label: str
    start: int
    end: int
    is_word: bool

    def __str__(self) -> str:
        return self.label if self.is_word else f"{self.label} {self.start}-{self.end}"


class Backpointer(NamedTuple):
    """One way to make an entry. The probabilities are text, and are "" without weights."""

    children: tuple[Child, ...]
    rule: str  # The probability of the rule alone.
    best: str  # That of the best tree which begins in this way.

    def __str__(self) -> str:
        return ", ".join(map(str, self.children))


class Entry(NamedTuple):
    """One symbol in one cell."""

    label: str
    best: str  # The Viterbi probability, or "" without weights.
    inside: str  # The inside probability, or without weights the number of trees.
    backpointers: list[Backpointer]  # The best comes first.


class CkyTable(NamedTuple):
    """The filled table of one sentence.

    Attributes:
        words: The sentence.
        is_weighted: Whether the grammar has probabilities.
        start_symbol: The label that a parse has over the whole sentence.
        cells: The entries of each (start, end), in the order in which CKY fills the cells.
        is_detailed: Whether the entries have inside values and backpointers.
    """

    words: list[str]
    is_weighted: bool
    start_symbol: str
    cells: dict[tuple[int, int], list[Entry]]
    is_detailed: bool

    @property
    def legend(self) -> str:
        """A sentence that says what the table's numbers are."""
        if not self.is_detailed:
            shown = "only best (Viterbi) probabilities" if self.is_weighted else "only symbols"
            return f"This table is so large that it shows {shown}."
        if self.is_weighted:
            return "Each entry has its best (Viterbi) / inside probability, and its best children."
        return "Each entry has its number of trees, and the children of the smallest."


def cky_table(
    grammar: Cfg,
    words: Sequence[int],
    cell: Callable[[int, int], Mapping[int, float]],
    expansions: Callable[[ForestNode], Sequence[Expansion]],
    most_backpointers: int,
) -> CkyTable:
    """Describe a filled table.

    Args:
        grammar: The binarized grammar.
        words: The sentence's symbols.
        cell: Gives the symbols of a (start, end), with their best log-probabilities.
        expansions: Gives the ways to make a (symbol, start, end).
        most_backpointers: A table with more than this many is not detailed.
    """
    spans = [
        (start, start + width)
        for width in range(1, len(words) + 1)
        for start in range(len(words) - width + 1)
    ]
    nodes_in = {
        span: [(symbol, *span) for symbol in sorted(cell(*span)) if not grammar.is_word[symbol]]
        for span in spans
    }
    nodes: list[ForestNode] = [node for in_cell in nodes_in.values() for node in in_cell]
    chart = _chart_below(nodes, expansions, most_backpointers)
    labels = {symbol: spell(grammar.names[symbol]) for symbol, *_ in chart or nodes}

    def shown(log_probability: float) -> str:
        return _as_probability(log_probability) if grammar.weighted else ""

    def bare_entry(node: ForestNode) -> Entry:
        return Entry(labels[node[0]], shown(cell(*node[1:])[node[0]]), "", [])

    def detailed_entry(node: ForestNode) -> Entry:
        assert chart
        scored = [
            (weight + sum(best[child] for child in children), weight, children)
            for weight, children in chart[node]
        ]
        # The smallest tree wins a tie, so that the first backpointers never go round a cycle.
        scored.sort(key=lambda way: (-way[0], sum(size[child] for child in way[2])))
        backpointers = [
            Backpointer(tuple(map(as_child, children)), shown(weight), shown(score))
            for score, weight, children in scored
        ]
        return Entry(labels[node[0]], backpointers[0].best, inside[node], backpointers)

    def as_child(node: ForestNode) -> Child:
        return Child(labels[node[0]], node[1], node[2], grammar.is_word[node[0]])

    if chart:
        best = {node: -cost for node, cost in _least(chart, lambda w: max(-w, 0)).items()}
        size = _least(chart, lambda _: 1)
        inside = _inside_values(chart, grammar.weighted)
    entry_of = detailed_entry if chart else bare_entry
    return CkyTable(
        [grammar.names[word].text for word in words],
        grammar.weighted,
        spell(grammar.names[grammar.start]),
        {span: list(map(entry_of, in_cell)) for span, in_cell in nodes_in.items()},
        is_detailed=chart is not None,
    )


def _chart_below(
    nodes: list[ForestNode], expansions: Callable[[ForestNode], Sequence[Expansion]], limit: int
) -> Chart | None:
    """Return some nodes and all that they reach, or None if their expansions pass a limit."""
    chart: Chart = {}
    size = 0
    for node, ways in reached_from(nodes, expansions):
        chart[node] = ways
        if (size := size + len(ways)) > limit:
            return None
    return chart


def _least(chart: Chart, cost_of: Callable[[float], float]) -> dict[ForestNode, float]:
    return least_costs(
        {node: [(cost_of(w), children) for w, children in ways] for node, ways in chart.items()}
    )


def _inside_values(chart: Chart, is_weighted: bool) -> dict[ForestNode, str]:
    try:
        if is_weighted:
            return {node: _as_probability(total) for node, total in log_totals(chart).items()}
        return {node: _as_count(count) for node, count in derivation_counts(chart)}
    except SpanwiseError:  # A sum diverges, or a count is huge. The rest is still worth showing.
        return dict.fromkeys(chart, "?")


def _as_count(count: int | float) -> str:
    if count == math.inf:
        return "inf"
    return str(count) if count < _LONGEST_COUNT else f"{Decimal(count):.3g}"


def _as_probability(log_probability: float) -> str:
    return f"{probability_of(log_probability):.3g}"
