"""Active charts: dotted rules and found phrases meet by the fundamental rule."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count

from spanwise.errors import SpanwiseError
from spanwise.written.algorithms.dotted import COMPLETE, DottedRules
from spanwise.written.algorithms.traces import item_table
from spanwise.written.forests.packed import (
    MOST_WAYS,
    TOO_LARGE,
    AlgorithmOptions,
    Chart,
    Expansion,
    ForestNode,
    PackedForest,
    look_up,
)


class _ActiveChart:
    """The agenda is first in, first out; or `by_score`, most probable first.

    No rule raises a probability, so by score each edge leaves the agenda with its best derivation.
    """

    def __init__(
        self, rules: DottedRules, words: Sequence[int], top_down: bool, by_score: bool
    ) -> None:
        self._rules, self._top_down, self._by_score = rules, top_down, by_score
        self.root: ForestNode = rules.grammar.start, 0, len(words)
        self.chart: Chart = {}
        self.scores: dict[
            ForestNode, float
        ] = {}  # Of the edges that have left the agenda, in order.
        self._agenda: list[tuple[float, int, ForestNode, Expansion]] = []
        self._numbers, self.is_too_large = count(), False
        self._active: dict[tuple[int, int], list[ForestNode]] = defaultdict(
            list
        )  # by (awaited, end)
        self._found: dict[tuple[int, int], list[ForestNode]] = defaultdict(
            list
        )  # by (symbol, start)
        self._predicted: set[tuple[int, int]] = set()
        for place, word in enumerate(words):
            self._propose((word, place, place + 1))
        for place in (0,) if top_down else range(len(words) + 1):
            self._predict(self.root[0] if top_down else COMPLETE, place)

    def run(self, goal: ForestNode | None = None) -> None:
        """Until the agenda is empty, or `goal` is found."""
        rules = self._rules
        while self._agenda and goal not in self.chart and not self.is_too_large:
            _, _, edge, way = heapq.heappop(self._agenda)
            self.chart.setdefault(edge, []).append(way)
            if edge in self.scores:
                continue
            self.scores[edge], (state, start, end) = self._score(way), edge
            if state < len(rules.grammar.names):
                self._found[state, start].append(edge)
                for active in self._active[state, start]:
                    self._propose((active[0] + 1, active[1], end), active, edge)
                if not self._top_down:
                    self._predict(state, start)
            elif (symbol := rules.awaited[state]) == COMPLETE:
                rule = rules.rule[state]
                self._propose((rule.left, start, end), edge, weight=rules.grammar.log_weight(rule))
            else:
                self._active[symbol, end].append(edge)
                for found in self._found[symbol, end]:
                    self._propose((state + 1, start, found[2]), edge, found)
                if self._top_down:
                    self._predict(symbol, end)

    def _predict(self, symbol: int, place: int) -> None:
        """Top-down, the rules of a symbol that is awaited; else those that a found one begins."""
        if (symbol, place) not in self._predicted:
            self._predicted.add((symbol, place))
            rules = self._rules
            firsts = (
                rules.starts[symbol] if self._top_down else rules.beginning_with.get(symbol, ())
            )
            for first in firsts:
                self._propose((first, place, place))

    def _propose(self, edge: ForestNode, *children: ForestNode, weight: float = 0.0) -> None:
        way, number = (weight, children), next(self._numbers)
        self.is_too_large = number > MOST_WAYS
        heapq.heappush(self._agenda, (-self._score(way), number, edge, way))

    def _score(self, way: Expansion) -> float:
        return way[0] + sum(self.scores[child] for child in way[1]) if self._by_score else 0.0

    def packed(self, options: AlgorithmOptions) -> PackedForest:
        packed = PackedForest(self._rules.grammar.names, self.root, look_up(self.chart))
        packed.gave_up = TOO_LARGE if self.is_too_large else None
        if options.trace:
            items = [edge for edge in self.scores if edge[0] >= len(packed.names)]
            predictor = "top-down rule" if self._top_down else "bottom-up rule"
            operations = predictor, "fundamental rule", "fundamental rule"
            chances = [self._chance(item) for item in items] if self._by_score else None
            packed.trace = item_table(self._rules, self.chart, items, operations, chances)
        return packed

    def _chance(self, item: ForestNode) -> float:
        rules = self._rules
        is_complete = rules.awaited[item[0]] == COMPLETE
        own = rules.grammar.log_weight(rules.rule[item[0]]) if is_complete else 0.0
        return math.exp(self.scores[item] + own)


def chart_top_down(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    chart = _ActiveChart(rules, words, top_down=True, by_score=False)
    chart.run()
    return chart.packed(options)


def chart_bottom_up(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    chart = _ActiveChart(rules, words, top_down=False, by_score=False)
    chart.run()
    return chart.packed(options)


def best_first(rules: DottedRules, words: Sequence[int], options: AlgorithmOptions) -> PackedForest:
    """Stops at the first parse, and goes on only if more is asked of the forest."""
    chart = _ActiveChart(rules, words, top_down=False, by_score=True)
    chart.run(chart.root)
    packed = chart.packed(options)

    def ways(node: ForestNode) -> Sequence[Expansion]:
        chart.run()
        if chart.is_too_large:
            raise SpanwiseError(TOO_LARGE)
        return chart.chart.get(node, ())

    if chart.root in chart.chart:
        packed.first = PackedForest(packed.names, chart.root, lambda n: chart.chart[n][:1]).whole()
        packed.ways = ways
    return packed
