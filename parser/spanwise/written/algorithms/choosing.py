"""Running the algorithm that the user chose, and explaining each sentence that has no parse."""

from collections.abc import Callable, Container, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.text.sentences import OK, CheckedSentence, Constraint, SentenceError
from spanwise.written.algorithms import active_chart, backtracking
from spanwise.written.algorithms.cky import Cky
from spanwise.written.algorithms.dotted import DottedRules
from spanwise.written.algorithms.earley import Earley, earley
from spanwise.written.forests.cky_table import CkyTable
from spanwise.written.forests.packed import AlgorithmOptions, PackedForest, look_up
from spanwise.written.forests.restriction import restricted
from spanwise.written.rules.cfg import Cfg

if TYPE_CHECKING:
    from spanwise.written.algorithms.batched_cky import BatchedCky

_Algorithm = Callable[[DottedRules, Sequence[int], AlgorithmOptions], PackedForest]
_ON_DOTTED_RULES: dict[str, _Algorithm] = {
    "earley": earley,
    "chart-top-down": active_chart.chart_top_down,
    "chart-bottom-up": active_chart.chart_bottom_up,
    "best-first": active_chart.best_first,
    "top-down": backtracking.top_down,
    "shift-reduce": backtracking.shift_reduce,
    "shift-reduce-deterministic": backtracking.shift_reduce_deterministic,
}
ALGORITHMS = ("cky", *_ON_DOTTED_RULES)
MAX_LENGTH = 1000
MAX_TABLE_WORDS = 30
MAX_TABLE_BACKPOINTERS = 20_000
_MARKS = '.,;:!?"()'
_WINDOW = 256  # The sentences that batched CKY reads ahead, to sort them into batches.


def _advice_on_marks(token: str, known: Container[str]) -> str:
    """Explain an unknown token that is a known word with punctuation stuck to it."""
    word = token.strip(_MARKS)
    if word not in known:
        return ""
    before, _, after = token.partition(word)
    mark = after[:1] or before[-1]
    advice = f"; put a blank {'before' if after else 'after'} the {mark!r}"
    return advice if mark in known else f"{advice}, or leave it out, as the grammar lacks it too"


class Outcome(NamedTuple):
    """What parsing one sentence gave."""

    tokens: list[str]
    packed: PackedForest
    status: str


class Algorithms:
    """Every algorithm for one grammar. Each one's tables are built when it is first used."""

    def __init__(self, grammar: Cfg) -> None:
        self._grammar = grammar
        self._batched_by_device: dict[str, BatchedCky] = {}

    def parse_all(
        self,
        sentences: Iterator[CheckedSentence],
        algorithm: str | None,
        options: AlgorithmOptions,
        device: str,
    ) -> Iterator[Outcome]:
        """Check the options at once, and return a stream of the sentences' outcomes."""
        algorithm = algorithm or ("cky" if self._grammar.weighted else "earley")
        if algorithm not in ALGORITHMS:
            raise SpanwiseError(f"unknown algorithm {algorithm!r}; choose {', '.join(ALGORITHMS)}")
        if options.max_steps < 1:
            raise SpanwiseError(f"the step limit should be 1 or more, not {options.max_steps}")
        if algorithm == "cky" and self._grammar.weighted and self._cky.nonempty.rules:
            return self._in_batches(sentences, options, self._batched_cky(device))
        return (self._parse_one(sentence, algorithm, options) for sentence in sentences)

    def table(self, tokens: list[str]) -> CkyTable:
        """Return a sentence's CKY table, to show on a screen. Refuse one too large to read."""
        if not 0 < len(tokens) <= MAX_TABLE_WORDS:
            raise SpanwiseError(
                f"a table is drawn for 1 to {MAX_TABLE_WORDS} words, not {len(tokens)}"
            )
        sentence = CheckedSentence(0, tokens)
        if refusal := self._refusal(sentence):
            raise SpanwiseError(refusal.status)
        table = self._cky.table(self._word_ids(sentence), MAX_TABLE_BACKPOINTERS)
        if not table.is_detailed:
            raise SpanwiseError(
                f"the table would have over {MAX_TABLE_BACKPOINTERS:,} backpointers, which is the "
                "limit; try a shorter sentence"
            )
        return table

    def status(self, tokens: list[str]) -> str:
        """Return "ok" if a sentence has a parse, and otherwise the reason why it has none."""
        return self._parse_one(CheckedSentence(0, tokens), "cky", AlgorithmOptions()).status

    def _parse_one(
        self, sentence: CheckedSentence, algorithm: str, options: AlgorithmOptions
    ) -> Outcome:
        if refusal := self._refusal(sentence):
            return refusal
        words = self._word_ids(sentence)
        if algorithm == "cky":
            packed = self._cky.packed(words, self._cky.fill(words), options)
        else:
            packed = _ON_DOTTED_RULES[algorithm](self._dotted, words, options)
        return self._outcome(sentence, packed)

    def _in_batches(
        self, sentences: Iterator[CheckedSentence], options: AlgorithmOptions, cky: "BatchedCky"
    ) -> Iterator[Outcome]:
        while window := list(islice(sentences, _WINDOW)):
            batched = [each for each in window if each.tokens and not self._refusal(each)]
            forests = cky.parse([self._word_ids(each) for each in batched], options)
            forest_of = {each.number: found for each, found in zip(batched, forests, strict=True)}
            for sentence in window:
                if sentence.number not in forest_of:
                    yield self._parse_one(sentence, "cky", options)
                elif packed := forest_of[sentence.number]:
                    yield self._outcome(sentence, packed)
                else:
                    yield self._failure(sentence, "out of memory", gave_up=True)

    def _refusal(self, sentence: CheckedSentence) -> Outcome | None:
        """Return the outcome of a sentence that is too long or has an unknown word."""
        if len(sentence.tokens) > MAX_LENGTH:
            status = f"too long: {len(sentence.tokens)} words, limit {MAX_LENGTH}"
            return self._failure(sentence, status, gave_up=True)
        known = self._grammar.word_ids
        for number, token in enumerate(sentence.tokens, 1):
            if token not in known:
                status = f"unknown word: the grammar lacks word {number}, {token!r}"
                if alike := next((word for word in known if word.lower() == token.lower()), None):
                    status += f", though it has {alike!r}"
                else:
                    status += _advice_on_marks(token, known)
                return self._failure(sentence, status, gave_up=False)
        return None

    def _failure(self, sentence: CheckedSentence, status: str, gave_up: bool) -> Outcome:
        """Return an empty forest. If the search `gave_up`, the sentence may still have a parse."""
        packed = PackedForest(self._grammar.names, (0, 0, 0), look_up({}))
        if gave_up:
            packed.gave_up = status
        return Outcome(sentence.tokens, packed, status)

    def _outcome(self, sentence: CheckedSentence, packed: PackedForest) -> Outcome:
        """Apply a sentence's tags and constraints to its forest, and work out its status."""
        status = packed.gave_up or OK
        if status == OK and not packed.has_parse():
            status = Earley(self._dotted, self._word_ids(sentence)).why_no_parse()
        tags = enumerate(sentence.tags or ())
        tag_constraints = [Constraint(True, tag, at, at + 1) for at, tag in tags if tag]
        for constraint in (*tag_constraints, *sentence.constraints):
            label = constraint.label
            if label and (label, "phrase") not in self._grammar.names:
                raise SentenceError(sentence.number, f"the grammar has no symbol {label!r}")
            packed = restricted(packed, constraint)
            if status == OK and not packed.has_parse():
                status = "no parse: no tree meets the constraints"
        return Outcome(sentence.tokens, packed, status)

    def _word_ids(self, sentence: CheckedSentence) -> list[int]:
        return [self._grammar.word_ids[token] for token in sentence.tokens]

    @cached_property
    def _dotted(self) -> DottedRules:
        return DottedRules(self._grammar.useful)

    @cached_property
    def _cky(self) -> Cky:
        return Cky(self._grammar.useful)

    def _batched_cky(self, device: str) -> "BatchedCky":
        # The other algorithms do not need the chart engine, which is slow to import.
        from spanwise.chart.backends import Hardware
        from spanwise.written.algorithms.batched_cky import BatchedCky

        if device not in self._batched_by_device:
            self._batched_by_device[device] = BatchedCky(self._cky, Hardware(device))
        return self._batched_by_device[device]
