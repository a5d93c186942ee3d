"""Earley's algorithm, and from its chart the reason why a sentence has no parse."""

from collections.abc import Sequence

from spanwise.written.algorithms.dotted import COMPLETE, DottedRules
from spanwise.written.algorithms.traces import item_table
from spanwise.written.forests.packed import (
    AS_GIVEN,
    MOST_WAYS,
    TOO_LARGE,
    AlgorithmOptions,
    Chart,
    ForestNode,
    PackedForest,
    look_up,
    word_nodes,
)
from spanwise.written.rules.analysis import listed

_NO_WORD = -2


class Earley:
    """The predictor looks one word ahead, except in a trace, which shows what textbooks do."""

    def __init__(self, rules: DottedRules, words: Sequence[int], looks_ahead: bool = True) -> None:
        self._rules, self._words, self._looks_ahead = rules, words, looks_ahead
        self.chart: Chart = word_nodes(words)
        self.columns: list[list[ForestNode]] = [[]]  # The items that end at each position, as made.
        self._waiting: list[dict[int, list[ForestNode]]] = []  # The same, by the symbol awaited.
        self._room = MOST_WAYS
        for position in range(len(words) + 1):
            self._close(position)
            if position == len(words) or not self._scan(position):
                break

    @property
    def is_too_large(self) -> bool:
        return self._room < 0

    def _close(self, end: int) -> None:
        rules, chart, column = self._rules, self.chart, self.columns[end]
        waiting: dict[int, list[ForestNode]] = {}
        self._waiting.append(waiting)
        ahead = rules.predictions(self._words[end] if end < len(self._words) else _NO_WORD)

        def predict(symbol: int) -> None:
            waiting[symbol] = []
            for first in ahead.get(symbol, ()) if self._looks_ahead else rules.starts[symbol]:
                chart[first, end, end] = AS_GIVEN
                column.append((first, end, end))

        if end == 0:
            predict(rules.grammar.start)
        for item in column:  # It grows meanwhile.
            if self._room < 0:
                return
            if (symbol := rules.awaited[item[0]]) != COMPLETE:
                if symbol not in waiting:
                    predict(symbol)
                waiting[symbol].append(item)
                if (symbol, end, end) in chart:  # Found empty before this item came to wait for it.
                    self._advance([item], (symbol, end, end))
                continue
            rule = rules.rule[item[0]]
            phrase, way = (rule.left, item[1], end), (rules.grammar.log_weight(rule), (item,))
            if phrase in chart:
                chart[phrase].append(way)
            else:
                chart[phrase] = [way]
                self._advance(self._waiting[item[1]][rule.left], phrase)

    def _scan(self, position: int) -> bool:
        word = self._words[position]
        if items := self._waiting[position].get(word):
            self.columns.append([])
            self._advance(items, (word, position, position + 1))
        return bool(items) and not self.is_too_large

    def _advance(self, items: list[ForestNode], child: ForestNode) -> None:
        chart, end = self.chart, child[2]
        self._room -= len(items)
        for item in items:
            moved = item[0] + 1, item[1], end
            if moved in chart:
                chart[moved].append((0.0, (item, child)))
            else:
                chart[moved] = [(0.0, (item, child))]
                self.columns[end].append(moved)

    def why_no_parse(self) -> str:
        """Every item can be completed, so the last column is where the sentence goes wrong."""
        grammar, position = self._rules.grammar, len(self.columns) - 1
        if not grammar.rules:
            return "no parse: the grammar derives no sentence"
        if (grammar.start, 0, len(self._words)) in self.chart:
            return "no parse found: there is one, but this parser's choices led to a dead end"
        words = self._rules.first_words(set(self._waiting[position]))
        by_text = sorted(words, key=lambda word: grammar.names[word].text)
        choices = [listed(grammar, by_text)] * bool(words)
        choices += ["the end"] * ((grammar.start, 0, position) in self.chart)
        if position == len(self._words):
            fault = "the sentence ends too soon"
        else:
            word = grammar.names[self._words[position]].text
            fault = f"word {position + 1}, {word!r}, cannot come there"
        return f"no parse: {fault}; expected {' or '.join(choices)}"


def earley(rules: DottedRules, words: Sequence[int], options: AlgorithmOptions) -> PackedForest:
    run, grammar = Earley(rules, words, not options.trace), rules.grammar
    packed = PackedForest(grammar.names, (grammar.start, 0, len(words)), look_up(run.chart))
    packed.gave_up = TOO_LARGE if run.is_too_large else None
    if options.trace:
        items = [item for column in run.columns for item in column]
        packed.trace = item_table(rules, run.chart, items, ("predictor", "scanner", "completer"))
    return packed
