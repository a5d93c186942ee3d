"""The public face of written grammars."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike, name_of, read_lines, replace_file
from spanwise.text.sentences import (
    CheckedSentence,
    Constraint,
    SentenceError,
    SentenceInput,
    check_sentence,
)
from spanwise.written.algorithms import active_chart, backtracking
from spanwise.written.algorithms.cky import Cky
from spanwise.written.algorithms.dotted import DottedRules
from spanwise.written.algorithms.earley import Earley, earley
from spanwise.written.forest import Forest
from spanwise.written.forests.packed import OK, AlgorithmOptions, PackedForest, look_up
from spanwise.written.forests.restriction import restricted
from spanwise.written.rules import analysis
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.generation import list_sentences, sample_sentences
from spanwise.written.rules.normal_form import chomsky_normal_form
from spanwise.written.rules.notation import Written, read_grammar
from spanwise.written.rules.writing import write_grammar

if TYPE_CHECKING:
    from spanwise.written.algorithms.batched_cky import Engine

log = logging.getLogger(__name__)

_ONE_BY_ONE: dict[str, Callable[[DottedRules, Sequence[int], AlgorithmOptions], PackedForest]] = {
    "earley": earley,
    "chart-top-down": active_chart.chart_top_down,
    "chart-bottom-up": active_chart.chart_bottom_up,
    "best-first": active_chart.best_first,
    "top-down": backtracking.top_down,
    "shift-reduce": backtracking.shift_reduce,
    "shift-reduce-deterministic": backtracking.shift_reduce_deterministic,
}
ALGORITHMS = ("cky", *_ONE_BY_ONE)
MAX_LENGTH = 1000
_WINDOW = 256  # Sentences that the engine sorts into batches.
_MAX_STEPS = AlgorithmOptions().max_steps


class Grammar:
    """A context-free grammar, with or without weights, from text in NLTK's notation or ours.

    `normalize` scales each symbol's weights to sum to 1. Otherwise a wrong sum is an error.
    """

    def __init__(self, text: str, *, normalize: bool = False) -> None:
        if not isinstance(text, str) or not ("->" in text or "→" in text):
            raise SpanwiseError("Grammar takes the text of rules; for a file, use Grammar.read")
        lines = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").split("\n")
        self._cfg = _accepted(read_grammar(lines, "<grammar>"), normalize)

    @classmethod
    def read(cls, path: PathLike, *, normalize: bool = False, encoding: str | None = None) -> Self:
        return cls._of(
            _accepted(read_grammar(read_lines(path, encoding), name_of(path)), normalize)
        )

    @classmethod
    def from_nltk(cls, grammar: Any) -> Self:
        """From an `nltk.CFG` or `nltk.PCFG`."""
        from spanwise.written.nltk_grammars import from_nltk

        return cls._of(from_nltk(grammar))

    def to_nltk(self) -> Any:
        """As an `nltk.CFG`, or with weights an `nltk.PCFG`."""
        from spanwise.written.nltk_grammars import to_nltk

        return to_nltk(self._cfg)

    @classmethod
    def _of(cls, cfg: Cfg) -> Self:
        grammar = cls.__new__(cls)
        grammar._cfg = cfg
        return grammar

    def __str__(self) -> str:
        return write_grammar(self._cfg)

    def __repr__(self) -> str:
        return f"<Grammar of {len(self._cfg.rules)} rules>"

    def save(self, path: PathLike) -> None:
        """Write the rules, whole or not at all."""
        replace_file(path, str(self).encode())

    def check(self) -> list[str]:
        """Wrong sums, unreachable and unproductive symbols, cycles and left recursion."""
        return [finding.message for finding in analysis.findings(self._cfg)]

    def cnf(self) -> Self:
        """In Chomsky normal form, with the same sentences at the same probabilities."""
        return self._of(chomsky_normal_form(self._cfg))

    def generate(self, max_length: int = MAX_LENGTH) -> Iterator[list[str]]:
        """Every sentence once, shortest first, lazily."""
        return list_sentences(self._cfg, max_length)

    def sample(self, max_length: int = 100, seed: int | None = None) -> Iterator[list[str]]:
        """Endless sentences drawn by probability. Without weights, alternatives are equal."""
        return sample_sentences(self._cfg, max_length, seed)

    def parse(
        self,
        sentence: SentenceInput,
        algorithm: str | None = None,
        *,
        trace: bool = False,
        max_steps: int = _MAX_STEPS,
    ) -> Forest:
        """The parses of one sentence: a list of tokens, a string of them, or a `Sentence`.

        The default algorithm is "earley", or "cky" for a grammar with weights. `max_steps` bounds
        those that backtrack.
        """
        return next(self.parse_all([sentence], algorithm, trace=trace, max_steps=max_steps))

    def parse_all(
        self,
        sentences: Iterable[SentenceInput],
        algorithm: str | None = None,
        *,
        trace: bool = False,
        max_steps: int = _MAX_STEPS,
        device: str = "cpu",
    ) -> Iterator[Forest]:
        """A stream of forests, in order. With weights, "cky" runs in batches on `device`."""
        algorithm = algorithm or ("cky" if self._cfg.weighted else "earley")
        if algorithm not in ALGORITHMS:
            raise SpanwiseError(f"unknown algorithm {algorithm!r}; choose {', '.join(ALGORITHMS)}")
        if isinstance(sentences, str):
            raise SpanwiseError("give a list of sentences, or call parse for one")
        if max_steps < 1:
            raise SpanwiseError(f"the step limit should be 1 or more, not {max_steps}")
        is_batched = algorithm == "cky" and self._cfg.weighted and self._cky.solid.rules
        engine = self._engine(device) if is_batched else None
        jobs = (check_sentence(sentence, index) for index, sentence in enumerate(sentences))
        return self._forests(jobs, algorithm, AlgorithmOptions(trace, max_steps), engine)

    def _forests(
        self,
        jobs: Iterator[CheckedSentence],
        algorithm: str,
        options: AlgorithmOptions,
        engine: "Engine | None",
    ) -> Iterator[Forest]:
        while window := list(islice(jobs, _WINDOW if engine else 1)):
            coded = [self._words(job.tokens) for job in window]
            batched = [words for words in coded if words and not isinstance(words, str)]
            filled = iter(engine.parse(batched, options) if engine else ())
            for job, words in zip(window, coded, strict=True):
                if isinstance(words, str):
                    yield self._failed(job, words, is_known=len(job.tokens) <= MAX_LENGTH)
                elif engine and words:
                    packed = next(filled)
                    yield (
                        self._forest(job, words, packed)
                        if packed
                        else self._failed(job, "out of memory", False)
                    )
                elif algorithm == "cky":
                    yield self._forest(
                        job, words, self._cky.packed(words, self._cky.fill(words), options)
                    )
                else:
                    yield self._forest(
                        job, words, _ONE_BY_ONE[algorithm](self._dotted, words, options)
                    )

    def _words(self, tokens: list[str]) -> list[int] | str:
        """The words' numbers, or why the sentence cannot be parsed."""
        if len(tokens) > MAX_LENGTH:
            return f"too long: {len(tokens)} words, limit {MAX_LENGTH}"
        ids = self._cfg.word_ids
        for number, token in enumerate(tokens, 1):
            if token not in ids:
                alike = next((word for word in ids if word.lower() == token.lower()), None)
                hint = f", though it has {alike!r}" if alike else ""
                return f"unknown word: the grammar lacks word {number}, {token!r}{hint}"
        return [ids[token] for token in tokens]

    def _failed(self, job: CheckedSentence, status: str, is_known: bool) -> Forest:
        """`is_known`: that there is no parse, rather than that none was sought."""
        packed = PackedForest(
            self._cfg.names, (0, 0, 0), look_up({}), gave_up=None if is_known else status
        )
        return Forest(job.tokens, packed, status, self._cfg.weighted)

    def _forest(self, job: CheckedSentence, words: list[int], packed: PackedForest) -> Forest:
        status = packed.gave_up or OK
        if not (packed.gave_up or packed.has_parse()):
            status = Earley(self._dotted, words).why_no_parse()
        tags = [Constraint(True, tag, n, n + 1) for n, tag in enumerate(job.tags or ()) if tag]
        for constraint in (*tags, *job.constraints):
            if constraint.label and (constraint.label, "phrase") not in self._cfg.names:
                raise SentenceError(job.number, f"the grammar has no symbol {constraint.label!r}")
            packed = restricted(packed, constraint)
            if status == OK and not packed.has_parse():
                status = "no parse: no tree meets the constraints"
        return Forest(job.tokens, packed, status, self._cfg.weighted)

    @cached_property
    def _dotted(self) -> DottedRules:
        return DottedRules(self._cfg.useful)

    @cached_property
    def _cky(self) -> Cky:
        return Cky(self._cfg.useful)

    @cached_property
    def _engines(self) -> dict[str, "Engine"]:
        return {}

    def _engine(self, device: str) -> "Engine":
        from spanwise.chart.backends import Hardware
        from spanwise.written.algorithms.batched_cky import Engine

        if device not in self._engines:
            self._engines[device] = Engine(self._cky, Hardware(device))
        return self._engines[device]


def _accepted(written: Written, normalize: bool) -> Cfg:
    cfg, places = written
    if normalize:
        cfg = analysis.normalized(cfg)
    for symbol, message, _ in analysis.bad_sums(cfg, analysis.SLACK):
        raise SpanwiseError(f"{places[symbol]}: {message}; mend them, or ask to normalize")
    start = analysis.listed(cfg, [cfg.start])
    for symbols, fault in (
        (analysis.unreachable(cfg), f"unreachable from {start} (%start sets another start symbol)"),
        (analysis.unproductive(cfg), "deriving no sentence (a word needs quotes)"),
    ):
        if written_by_user := [symbol for symbol in symbols if symbol in places]:
            names = analysis.listed(cfg, written_by_user)
            log.warning("%s: %s: %s", places[written_by_user[0]], fault, names)
    return cfg
