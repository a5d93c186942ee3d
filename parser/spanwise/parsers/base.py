"""What every kind of parser offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import overload

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.errors import SpanwiseError
from spanwise.files import PathLike
from spanwise.parsers.config import Config
from spanwise.parsers.model_file import ModelParts, write_model
from spanwise.parsers.sentences import EMPTY, NO_PARSE, Result, Sentence, tokens_of
from spanwise.trees.tree import ROOT, Tree

# Sentences are sorted into batches one window at a time, so memory does not grow with the input.
_WINDOW_TOKENS = 1 << 16
_FALLBACK_LABEL = "X"


class Parser(ABC):
    """A trained parser, from `spanwise.load` or `spanwise.train`. Threads may share one."""

    def __init__(self, config: Config, hardware: Hardware) -> None:
        self._config = config
        self._backend = choose_backend(hardware, config.decoding.batch_memory_mb << 20)

    @overload
    def parse(self, sentences: Sequence[Sentence], *, exact: bool = ...) -> list[Result]: ...
    @overload
    def parse(self, sentences: Iterator[Sentence], *, exact: bool = ...) -> Iterator[Result]: ...
    @overload
    def parse(self, sentences: Iterable[Sentence], *, exact: bool = ...) -> Iterable[Result]: ...
    def parse(self, sentences: Iterable[Sentence], *, exact: bool = False) -> Iterable[Result]:
        """One result for each sentence, in order: a list for a list, a stream for an iterator.

        A sentence is a list of tokens, or a string of tokens separated by blanks.
        """
        if isinstance(sentences, str):
            raise SpanwiseError("give a list of sentences, not one string: parse([text])")
        results = (
            result for window in _windows(sentences) for result in self._answer(window, exact)
        )
        return results if isinstance(sentences, Iterator) else list(results)

    def save(self, path: PathLike) -> None:
        """Write the model file, whole or not at all."""
        write_model(path, self._parts())

    def _answer(self, window: list[list[str]], exact: bool) -> Iterator[Result]:
        limit = self._config.decoding.max_length
        results = iter(self._decode([s for s in window if 0 < len(s) <= limit], exact))
        for tokens in window:
            if not tokens:
                yield Result(tokens, Tree(ROOT), -math.inf, EMPTY)
            elif len(tokens) > limit:
                yield self._fallback(tokens, f"too long: {len(tokens)} words, limit {limit}")
            else:
                yield next(results) or self._fallback(tokens, NO_PARSE)

    def _fallback(self, tokens: list[str], status: str) -> Result:
        tagged = zip(self._guess_tags(tokens), tokens, strict=True)
        flat = Tree(_FALLBACK_LABEL, [Tree(tag, (word,)) for tag, word in tagged])
        return Result(tokens, Tree(ROOT, (flat,)), -math.inf, status)

    @abstractmethod
    def _decode(self, sentences: list[list[str]], exact: bool) -> list[Result | None]:
        """Parse sentences within the length limit; None where there is no parse."""

    @abstractmethod
    def _guess_tags(self, tokens: list[str]) -> list[str]:
        """Tags for a fallback tree, in time linear in its length."""

    @abstractmethod
    def _parts(self) -> ModelParts:
        """What the model file holds."""


def _windows(sentences: Iterable[Sentence]) -> Iterator[list[list[str]]]:
    window: list[list[str]] = []
    size = 0
    for index, sentence in enumerate(sentences):
        window.append(tokens_of(sentence, index))
        size += len(window[-1]) + 1
        if size >= _WINDOW_TOKENS:
            yield window
            window, size = [], 0
    if window:
        yield window
