"""Parsing the sentences of files, a window at a time, with errors that name a file and a line."""

from collections.abc import Iterable, Iterator
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.parsing.model import Model
from spanwise.parsing.results import Query, Result
from spanwise.support.threads import read_ahead
from spanwise.text.sentences import CheckedSentence, SentenceError, Tokenized

Window = list[CheckedSentence]


def windows_of(
    model: Model, groups: Iterable[Iterable[Tokenized]], query: Query
) -> Iterator[Window]:
    """Check groups of sentences, and cut each into windows. Warn of text unlike the model's."""
    done = 0
    latest = None
    unlike = model.unlike_text()

    def remembered(sentence: Tokenized) -> Tokenized:
        nonlocal latest
        latest = sentence
        return sentence

    try:
        for group in groups:
            for window in model.split_into_windows(map(remembered, group), query, done):
                done += len(window)
                unlike.add(window)
                yield window
    except SentenceError as error:
        raise _located(error, latest) from None
    unlike.report()


def parsed_windows(
    model: Model, windows: Iterable[Window], query: Query, is_typed: bool = False
) -> Iterator[tuple[Window, list[Result]]]:
    """Parse each window, while the next is tokenized and the caller works on the last."""
    has_room = model.backend.workers > 1 or model.backend.queues_work
    ahead: Any = read_ahead if has_room and not is_typed else iter
    return ahead((window, parse_window(model, window, query)) for window in ahead(windows))


def parse_window(model: Model, window: Window, query: Query) -> list[Result]:
    """Return one window's results."""
    try:
        return list(model.parse_window(window, query))
    except SentenceError as error:
        raise _located(error, window[error.index - window[0].number].source) from None


def _located(error: SentenceError, sentence: Tokenized | None) -> SpanwiseError:
    """Reword an error so that it names the sentence's file and line."""
    if sentence and sentence.origin:
        return SpanwiseError(f"{sentence.origin.place}: {error.cause}")
    return error
