"""What every kind of parser offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Unpack, overload

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.errors import SpanwiseError
from spanwise.files import PathLike
from spanwise.parsers.collector import collector_paused
from spanwise.parsers.config import Config
from spanwise.parsers.model_file import ModelParts, write_model
from spanwise.parsers.results import EMPTY, Query, QueryOptions, Result
from spanwise.parsers.sentences import Input, Job, job_of
from spanwise.trees.tree import ROOT, Tree

# Sentences are sorted into batches one window at a time, so memory does not grow with the input.
_WINDOW_TOKENS = 1 << 16
_WINDOW_TREE_TOKENS = 1 << 20  # The same bound, where each sentence gives many trees.
_FALLBACK_LABEL = "X"


class Parser(ABC):
    """A trained parser, from `spanwise.load` or `spanwise.train`. Threads may share one."""

    def __init__(self, config: Config, hardware: Hardware) -> None:
        self._config = config
        self._backend = choose_backend(hardware, config.decoding.batch_memory_mb << 20)

    @overload
    def parse(
        self, sentences: Sequence[Input], **options: Unpack[QueryOptions]
    ) -> list[Result]: ...
    @overload
    def parse(
        self, sentences: Iterator[Input], **options: Unpack[QueryOptions]
    ) -> Iterator[Result]: ...
    @overload
    def parse(
        self, sentences: Iterable[Input], **options: Unpack[QueryOptions]
    ) -> Iterable[Result]: ...
    def parse(
        self, sentences: Iterable[Input], **options: Unpack[QueryOptions]
    ) -> Iterable[Result]:
        """One result for each sentence, in order: a list for a list, a stream for an iterator.

        A sentence is a list of tokens, a string of tokens separated by blanks, or a `Sentence`.

        exact: search the whole chart. Every option below implies it.
        decode: "viterbi" for the likeliest tree, "brackets" for the most expected correct brackets.
        k_best: also give this many of the best trees.
        samples: also draw this many trees, with `seed` or else the model's.
        probabilities: also give the sentence's log-probability and the best tree's posterior.
        marginals: also give the probability of each labeled span and of each word's tags.
        """
        if isinstance(sentences, str):
            raise SpanwiseError("give a list of sentences, not one string: parse([text])")
        query = Query.checked(options)
        trees = 1 + (query.k_best or 0) + (query.samples or 0)
        windows = _windows(sentences, min(_WINDOW_TOKENS, _WINDOW_TREE_TOKENS // trees))
        results = (result for window in windows for result in self._answer(window, query))
        return results if isinstance(sentences, Iterator) else list(results)

    def save(self, path: PathLike) -> None:
        """Write the model file, whole or not at all."""
        write_model(path, self._parts())

    def _answer(self, window: list[Job], query: Query) -> Iterator[Result]:
        limit = self._config.decoding.max_length
        with collector_paused():
            answers = iter(
                self._decode([job for job in window if 0 < len(job.tokens) <= limit], query)
            )
        for job in window:
            length = len(job.tokens)
            if length > limit:
                answer: Result | str = f"too long: {length} words, limit {limit}"
            else:
                answer = next(answers) if length else EMPTY
            yield self._fallback(job, answer, query) if isinstance(answer, str) else answer

    def _fallback(self, job: Job, status: str, query: Query) -> Result:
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
        return result

    @abstractmethod
    def _decode(self, jobs: list[Job], query: Query) -> list[Result | str]:
        """Parse sentences within the length limit. A string says why one has no parse."""

    @abstractmethod
    def _guess_tags(self, tokens: list[str]) -> list[str]:
        """Tags for a fallback tree, in time linear in its length."""

    @abstractmethod
    def _parts(self) -> ModelParts:
        """What the model file holds."""


def _windows(sentences: Iterable[Input], most_tokens: int) -> Iterator[list[Job]]:
    window: list[Job] = []
    size = 0
    for index, sentence in enumerate(sentences):
        window.append(job_of(sentence, index))
        size += len(window[-1].tokens) + 1
        if size >= most_tokens:
            yield window
            window, size = [], 0
    if window:
        yield window
