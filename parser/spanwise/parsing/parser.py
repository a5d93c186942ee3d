"""What every kind of parser offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack, overload

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chunks.derive import derive_chunks
from spanwise.chunks.iob import Chunked
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts
from spanwise.parsing.collector import collector_paused
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts, write_model
from spanwise.parsing.results import EMPTY, Query, QueryOptions, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.files import PathLike
from spanwise.text.sentences import CheckedSentence, SentenceError, SentenceInput, check_sentence
from spanwise.trees.tree import ROOT, Tree

if TYPE_CHECKING:
    from spanwise.written.grammar import Grammar

# Sentences are sorted into batches one window at a time, so memory does not grow with the input.
_WINDOW_TOKENS = 1 << 16
_WINDOW_TREE_TOKENS = 1 << 20  # The same bound, where each sentence gives many trees.
_FALLBACK_LABEL = "X"


class Parser(ABC):
    """A trained parser, from `spanwise.load` or `spanwise.train`. Threads may share one."""

    _NAME: ClassVar[str]
    _OPTIONS: ClassVar[frozenset[str]]  # Those of `Query` that this kind answers.
    _TAKES_SPANS: ClassVar[bool] = True

    def __init__(self, config: Config, hardware: Hardware) -> None:
        self._config = config
        self._backend = choose_backend(hardware, config.decoding.batch_memory_mb << 20)

    @overload
    def parse(
        self, sentences: Sequence[SentenceInput], **options: Unpack[QueryOptions]
    ) -> list[Result]: ...
    @overload
    def parse(
        self, sentences: Iterator[SentenceInput], **options: Unpack[QueryOptions]
    ) -> Iterator[Result]: ...
    @overload
    def parse(
        self, sentences: Iterable[SentenceInput], **options: Unpack[QueryOptions]
    ) -> Iterable[Result]: ...
    def parse(
        self, sentences: Iterable[SentenceInput], **options: Unpack[QueryOptions]
    ) -> Iterable[Result]:
        """One result for each sentence, in order: a list for a list, a stream for an iterator.

        A sentence is a string, which is tokenized; a list of tokens; or a `Sentence`.

        exact: search the whole chart. Every option below implies it.
        decode: "viterbi" for the likeliest tree, "brackets" for the most expected correct brackets.
        k_best: also give this many of the best trees.
        samples: also draw this many trees, with `seed` or else the model's.
        probabilities: also give the sentence's log-probability and the best tree's posterior.
        marginals: also give the probability of each labeled span and of each word's tags.

        Recursive models take these instead of most of those:
        beam_width: for a greedy model, how many forests to keep at each step.
        trace: also give the merges in order, each with its neural score and its log P.
        vectors: also give each phrase's vector.
        """
        if isinstance(sentences, str):
            raise SpanwiseError(
                "give a list of sentences, not one string; for prose, call parse_text"
            )
        windows = self._windows(sentences, query := self._query(options))
        results = (result for window in windows for result in self._answer(window, query))
        return results if isinstance(sentences, Iterator) else list(results)

    def parse_text(self, text: str, **options: Unpack[QueryOptions]) -> list[Result]:
        """Split running prose into sentences, and `parse` them. Offsets are into `text`."""
        from spanwise.text.prose import split_prose

        if not isinstance(text, str):
            raise SpanwiseError("parse_text takes one string; for a list of sentences, call parse")
        return self.parse([*split_prose(text.splitlines(True), self._config.text)], **options)

    def chunk(self, sentences: Iterable[SentenceInput]) -> Iterable[Chunked]:
        """Each sentence's flat phrases, as a list or a stream. A parser reads them off a tree."""

        def chunked(result: Result) -> Chunked:
            found = self._chunked(result.tree) if result.tokens else Chunked([], [], [])
            is_flat = result.score == -math.inf
            return found._replace(chunks=[] if is_flat else found.chunks, status=result.status)

        results = self.parse(sentences)
        return map(chunked, results) if isinstance(results, Iterator) else [*map(chunked, results)]

    def save(self, path: PathLike) -> None:
        """Write the model file, whole or not at all."""
        write_model(path, self._parts())

    def grammar(self) -> "Grammar":
        """A PCFG's rules as a written grammar, with its state splits in the symbols' names."""
        from spanwise.written.grammar import Grammar
        from spanwise.written.rules.writing import from_counts

        if self._config.model.kind not in ("pcfg", "recursive", "lexicalized"):
            raise SpanwiseError(f"{self._NAME} has no plain PCFG to export")
        return Grammar._of(from_counts(GrammarCounts.from_parts(*self._parts()[1:])))

    def _chunked(self, tree: Tree) -> Chunked:
        return derive_chunks(tree)

    def _query(self, options: Mapping[str, Any]) -> Query:
        query = Query.checked(options)
        for name in query.model_dump(exclude={"seed", *self._OPTIONS}, exclude_defaults=True):
            offered = ", ".join(sorted(self._OPTIONS))
            raise SpanwiseError(f"{self._NAME} has no option '{name}'; it has {offered}")
        return query

    def _windows(
        self, sentences: Iterable[SentenceInput], query: Query, first: int = 0
    ) -> Iterator[list[CheckedSentence]]:
        trees = 1 + (query.k_best or 0) + (query.samples or 0)
        window: list[CheckedSentence] = []
        size, most = 0, min(_WINDOW_TOKENS, _WINDOW_TREE_TOKENS // trees)
        for index, sentence in enumerate(sentences, first):
            if isinstance(sentence, str):
                from spanwise.text.tokens import tokenize

                sentence = tokenize(sentence, self._config.text)
            window.append(check_sentence(sentence, index))
            size += len(window[-1].tokens) + 1
            if size >= most:
                yield window
                window, size = [], 0
        if window:
            yield window

    def _answer(self, window: list[CheckedSentence], query: Query) -> Iterator[Result]:
        for job in window:
            if job.constraints and not self._TAKES_SPANS:
                raise SentenceError(job.number, f"{self._NAME} cannot require or forbid spans")
        with collector_paused():
            answers = self._decode(self._within_limit(window), query)
        return self._completed(window, answers, query)

    def _within_limit(self, jobs: list[CheckedSentence]) -> list[CheckedSentence]:
        return [job for job in jobs if 0 < len(job.tokens) <= self._config.decoding.max_length]

    def _completed(
        self, window: list[CheckedSentence], decoded: list[Result | str], query: Query
    ) -> Iterator[Result]:
        """A result for every job, given the answers for those within the limit."""
        limit, answers = self._config.decoding.max_length, iter(decoded)
        for job in window:
            length = len(job.tokens)
            if length > limit:
                answer: Result | str = f"too long: {length} words, limit {limit}"
            else:
                answer = next(answers) if length else EMPTY
            result = self._fallback(job, answer, query) if isinstance(answer, str) else answer
            if job.source:
                result._show_as(job.source)
            yield result

    def _fallback(self, job: CheckedSentence, status: str, query: Query) -> Result:
        guessed = self._guess_tags(job.tokens)
        tagged = zip(job.tags or guessed, guessed, job.tokens, strict=True)
        leaves = [Tree(given or guess, (word,)) for given, guess, word in tagged]
        tree = Tree(ROOT, [Tree(_FALLBACK_LABEL, leaves)] if leaves else [])
        result = Result(job.tokens, tree, -math.inf, status)
        result.k_best, result.samples = [] if query.k_best else None, [] if query.samples else None
        if query.probabilities:
            result.log_probability, result.posterior = -math.inf, 0.0
        if query.marginals:
            result.span_marginals, result.tag_marginals = {}, [{} for _ in job.tokens]
        result.merges, result.vectors = [] if query.trace else None, {} if query.vectors else None
        return result

    @classmethod
    @abstractmethod
    def _train(cls, config: Config, training_input: TrainingInput) -> Self:
        """A new model."""

    @classmethod
    @abstractmethod
    def _from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        """A saved model."""

    @abstractmethod
    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        """Parse sentences within the length limit. A string says why one has no parse."""

    @abstractmethod
    def _guess_tags(self, tokens: list[str]) -> list[str]:
        """Tags for a fallback tree, in time linear in its length."""

    @abstractmethod
    def _parts(self) -> ModelParts:
        """What the model file holds."""
