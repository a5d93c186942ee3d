"""Earley's algorithm (1970). Its chart also explains why a sentence has no parse."""

from collections.abc import Sequence

from spanwise.written.algorithms.dotted import COMPLETE, NO_WORD, DottedRules
from spanwise.written.algorithms.progress import SlowSentence
from spanwise.written.algorithms.traces import item_table
from spanwise.written.forests.packed import (
    MAX_EXPANSIONS,
    NO_CHILDREN,
    TOO_LARGE,
    AlgorithmOptions,
    Chart,
    ForestNode,
    PackedForest,
    look_up,
    word_nodes,
)
from spanwise.written.rules.analysis import list_names


class Earley:
    """One run of Earley's algorithm over a sentence.

    With `looks_ahead`, the predictor skips rules that cannot begin with the next word. A trace
    turns that off, to show what textbooks do.
    """

    def __init__(self, rules: DottedRules, words: Sequence[int], looks_ahead: bool = True) -> None:
        self._rules = rules
        self._words = words
        self._looks_ahead = looks_ahead
        self.chart: Chart = word_nodes(words)
        self.columns: list[list[ForestNode]] = [[]]  # The items that end at each position.
        self._waiting: list[dict[int, list[ForestNode]]] = []  # The same, by the symbol awaited.
        self._room = MAX_EXPANSIONS
        slow = SlowSentence(len(words))
        for position in range(len(words) + 1):
            slow.report(
                MAX_EXPANSIONS - self._room, MAX_EXPANSIONS, "entries that a chart may have"
            )
            self._predict_and_complete(position)
            if position == len(words) or not self._scan(position):
                break

    @property
    def is_too_large(self) -> bool:
        """Whether the run stopped because the chart reached its size limit."""
        return self._room < 0

    def _predict_and_complete(self, end: int) -> None:
        rules = self._rules
        chart = self.chart
        column = self.columns[end]
        waiting: dict[int, list[ForestNode]] = {}
        self._waiting.append(waiting)
        ahead = rules.predictions(self._words[end] if end < len(self._words) else NO_WORD)

        def predict(symbol: int) -> None:
            waiting[symbol] = []
            firsts = ahead.get(symbol, ()) if self._looks_ahead else rules.starts[symbol]
            for first in firsts:
                chart[first, end, end] = NO_CHILDREN
                column.append((first, end, end))

        if end == 0:
            predict(rules.grammar.start)
        for item in column:  # The loop also visits the items that it adds.
            if self._room < 0:
                return
            if (symbol := rules.awaited[item[0]]) != COMPLETE:
                if symbol not in waiting:
                    predict(symbol)
                waiting[symbol].append(item)
                if (symbol, end, end) in chart:  # The symbol has been found empty already.
                    self._advance([item], (symbol, end, end))
                continue
            rule = rules.rule[item[0]]
            phrase = (rule.left, item[1], end)
            expansion = (rules.grammar.log_weight(rule), (item,))
            if phrase in chart:
                chart[phrase].append(expansion)
            else:
                chart[phrase] = [expansion]
                self._advance(self._waiting[item[1]][rule.left], phrase)

    def _scan(self, position: int) -> bool:
        """Advance the items that await the next word, and say whether parsing can go on."""
        word = self._words[position]
        if items := self._waiting[position].get(word):
            self.columns.append([])
            self._advance(items, (word, position, position + 1))
        return bool(items) and not self.is_too_large

    def _advance(self, items: list[ForestNode], child: ForestNode) -> None:
        """Move the dot of each item over `child`."""
        chart = self.chart
        end = child[2]
        self._room -= len(items)
        for item in items:
            moved = item[0] + 1, item[1], end
            if moved in chart:
                chart[moved].append((0.0, (item, child)))
            else:
                chart[moved] = [(0.0, (item, child))]
                self.columns[end].append(moved)

    def why_no_parse(self) -> str:
        """Say where the sentence goes wrong, and what was expected there.

        The grammar has only useful rules, so every item could be completed. The fault is therefore
        at the last position that has any item.
        """
        grammar = self._rules.grammar
        position = len(self.columns) - 1
        if not grammar.rules:
            return "no parse: the grammar derives no sentence"
        if (grammar.start, 0, len(self._words)) in self.chart:
            return "no parse found: there is one, but this parser's choices led to a dead end"
        expected = []
        if words := grammar.first_words(set(self._waiting[position])):
            by_text = sorted(words, key=lambda word: grammar.names[word].text)
            expected.append(list_names(grammar, by_text))
        if (grammar.start, 0, position) in self.chart:
            expected.append("the end")
        if position == len(self._words):
            fault = "the sentence ends too soon"
        else:
            word = grammar.names[self._words[position]].text
            fault = f"word {position + 1}, {word!r}, cannot come there"
        return f"no parse: {fault}; expected {' or '.join(expected)}"


def earley(rules: DottedRules, words: Sequence[int], options: AlgorithmOptions) -> PackedForest:
    """Parse one sentence with Earley's algorithm."""
    run = Earley(rules, words, looks_ahead=not options.trace)
    grammar = rules.grammar
    packed = PackedForest(grammar.names, (grammar.start, 0, len(words)), look_up(run.chart))
    packed.gave_up = TOO_LARGE if run.is_too_large else None
    if options.trace:
        items = [item for column in run.columns for item in column]
        packed.trace = item_table(rules, run.chart, items, ("predictor", "scanner", "completer"))
    return packed
