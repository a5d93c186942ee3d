"""Active chart parsing (Kay 1980). The fundamental rule joins dotted rules to finished phrases."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import count

from spanwise.errors import SpanwiseError
from spanwise.written.algorithms.dotted import COMPLETE, NO_WORD, DottedRules
from spanwise.written.algorithms.progress import SlowSentence
from spanwise.written.algorithms.traces import item_table
from spanwise.written.forests.packed import (
    MAX_EXPANSIONS,
    TOO_LARGE,
    AlgorithmOptions,
    Chart,
    Expansion,
    ForestNode,
    PackedForest,
    look_up,
)

_EDGES_BETWEEN_REPORTS = 1 << 14


class _ActiveChart:
    """A chart of edges, and an agenda of those that are still to be added.

    The agenda is first in, first out. With `by_score` the most probable edge comes first instead.
    No rule raises a probability, so each edge then first leaves the agenda with its best
    derivation.

    With `looks_ahead`, an edge is left out if it awaits a symbol that cannot begin with the next
    word. A trace turns that off, to show what textbooks do.
    """

    def __init__(
        self,
        rules: DottedRules,
        words: Sequence[int],
        top_down: bool,
        by_score: bool,
        looks_ahead: bool,
    ) -> None:
        self._rules = rules
        self._words = [*words, NO_WORD]
        self._looks_ahead = looks_ahead
        # For each position, the rules of each symbol that can begin there.
        self._ahead = [rules.predictions(word) for word in self._words] if looks_ahead else []
        self._top_down = top_down
        self._by_score = by_score
        self._skips_dead_ends = looks_ahead and not (top_down or by_score)
        self.root: ForestNode = rules.grammar.start, 0, len(words)
        self.chart: Chart = {}
        self.scores: dict[ForestNode, float] = {}  # Of the edges that left the agenda, in order.
        # Only one of these two holds the agenda.
        self._by_arrival: deque[tuple[ForestNode, Expansion]] = deque()
        self._best_first: list[tuple[float, int, ForestNode, Expansion]] = []
        self._numbers = count()
        self._slow = SlowSentence(len(words))
        self.is_too_large = False
        # The edges by the symbol that they await and their end, and then by symbol and start.
        self._active: dict[tuple[int, int], list[ForestNode]] = defaultdict(list)
        self._found: dict[tuple[int, int], list[ForestNode]] = defaultdict(list)
        self._predicted: set[tuple[int, int]] = set()
        for position, word in enumerate(words):
            self._propose((word, position, position + 1))
        if top_down:
            self._predict(rules.grammar.start, 0)
        else:
            for position in range(len(words) + 1):  # No word starts an empty rule, so add them now.
                self._predict(COMPLETE, position)

    def run(self, goal: ForestNode | None = None) -> None:
        """Process edges until the agenda is empty, or until `goal` is found."""
        rules = self._rules
        agenda = self._best_first if self._by_score else self._by_arrival
        while agenda and goal not in self.chart and not self.is_too_large:
            if self._by_score:
                _, _, edge, expansion = heapq.heappop(self._best_first)
            else:
                edge, expansion = self._by_arrival.popleft()
            self.chart.setdefault(edge, []).append(expansion)
            if edge in self.scores:
                continue
            self.scores[edge] = self._score(expansion)
            state, start, end = edge
            if state < len(rules.grammar.names):  # A word or a finished phrase.
                self._found[state, start].append(edge)
                for active in self._active[state, start]:
                    if self._can_go_on(active[0] + 1, end):
                        self._propose((active[0] + 1, active[1], end), active, edge)
                if self._skips_dead_ends:
                    self._predict_rules_that_go_on(state, start, end)
                elif not self._top_down:
                    self._predict(state, start)
            elif (symbol := rules.awaited[state]) == COMPLETE:
                rule = rules.rule[state]
                self._propose((rule.left, start, end), edge, weight=rules.grammar.log_weight(rule))
            else:
                self._active[symbol, end].append(edge)
                for found in self._found[symbol, end]:
                    if self._can_go_on(state + 1, found[2]):
                        self._propose((state + 1, start, found[2]), edge, found)
                if self._top_down:
                    self._predict(symbol, end)

    def _predict(self, symbol: int, position: int) -> None:
        """Propose the rules of an awaited symbol, or bottom-up those that a found symbol begins."""
        if (symbol, position) not in self._predicted:
            self._predicted.add((symbol, position))
            rules = self._rules
            firsts: Sequence[int]
            if not self._top_down:
                firsts = rules.beginning_with.get(symbol, ())
            elif self._looks_ahead:
                firsts = self._ahead[position].get(symbol, ())
            else:
                firsts = rules.starts[symbol]
            for first in firsts:
                self._propose((first, position, position))

    def _predict_rules_that_go_on(self, symbol: int, start: int, end: int) -> None:
        """Predict bottom-up, but only the rules whose second child can begin at `end`."""
        for firsts in self._rules.by_second_child(symbol):
            # A symbol's number is below every dotted rule's, so both can be keys of one set.
            if self._can_go_on(firsts[0] + 1, end) and (firsts[0], start) not in self._predicted:
                self._predicted.add((firsts[0], start))
                for first in firsts:
                    self._propose((first, start, start))

    def _can_go_on(self, state: int, position: int) -> bool:
        """Say whether a dotted rule that has come as far as `position` may yet be completed."""
        awaited = self._rules.awaited[state]
        if awaited == COMPLETE or not self._looks_ahead:
            return True
        return awaited in self._ahead[position] or awaited == self._words[position]

    def _propose(self, edge: ForestNode, *children: ForestNode, weight: float = 0.0) -> None:
        expansion = (weight, children)
        number = next(self._numbers)
        self.is_too_large = number > MAX_EXPANSIONS
        if not number % _EDGES_BETWEEN_REPORTS:
            self._slow.report(number, MAX_EXPANSIONS, "entries that a chart may have")
        if self._by_score:
            heapq.heappush(self._best_first, (-self._score(expansion), number, edge, expansion))
        else:
            self._by_arrival.append((edge, expansion))

    def _score(self, expansion: Expansion) -> float:
        if not self._by_score:
            return 0.0
        weight, children = expansion
        return weight + sum(self.scores[child] for child in children)

    def packed(self, options: AlgorithmOptions) -> PackedForest:
        packed = PackedForest(self._rules.grammar.names, self.root, look_up(self.chart))
        packed.gave_up = TOO_LARGE if self.is_too_large else None
        if options.trace:
            items = [edge for edge in self.scores if edge[0] >= len(packed.names)]
            predictor = "top-down rule" if self._top_down else "bottom-up rule"
            operations = predictor, "fundamental rule", "fundamental rule"
            probabilities = [self._probability(item) for item in items] if self._by_score else None
            packed.trace = item_table(self._rules, self.chart, items, operations, probabilities)
        return packed

    def _probability(self, item: ForestNode) -> float:
        rules = self._rules
        is_complete = rules.awaited[item[0]] == COMPLETE
        own = rules.grammar.log_weight(rules.rule[item[0]]) if is_complete else 0.0
        return math.exp(self.scores[item] + own)


def chart_top_down(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    """Parse one sentence with an active chart that predicts top-down."""
    chart = _ActiveChart(rules, words, top_down=True, by_score=False, looks_ahead=not options.trace)
    chart.run()
    return chart.packed(options)


def chart_bottom_up(
    rules: DottedRules, words: Sequence[int], options: AlgorithmOptions
) -> PackedForest:
    """Parse one sentence with an active chart that predicts bottom-up."""
    chart = _ActiveChart(
        rules, words, top_down=False, by_score=False, looks_ahead=not options.trace
    )
    chart.run()
    return chart.packed(options)


def best_first(rules: DottedRules, words: Sequence[int], options: AlgorithmOptions) -> PackedForest:
    """Parse one sentence by probability. Stop at the first parse, until more is asked for."""
    chart = _ActiveChart(rules, words, top_down=False, by_score=True, looks_ahead=not options.trace)
    chart.run(chart.root)
    packed = chart.packed(options)

    def expansions(node: ForestNode) -> Sequence[Expansion]:
        chart.run()
        if chart.is_too_large:
            raise SpanwiseError(TOO_LARGE)
        return chart.chart.get(node, ())

    if chart.root in chart.chart:
        packed.first = PackedForest(packed.names, chart.root, lambda n: chart.chart[n][:1]).whole()
        packed.expansions = expansions
    return packed
