"""Reading the sentences of a file, for each value of --input."""

import logging
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from spanwise.errors import SpanwiseError
from spanwise.support.files import name_of, read_lines
from spanwise.text.sentences import Tokenized, split_on_blanks

if TYPE_CHECKING:
    from spanwise.text.convention import TextOptions

log = logging.getLogger(__name__)


def read_sentences(
    file: str, kind: str, encoding: str | None, convention: "TextOptions", is_typed: bool
) -> Iterator[Iterable[Tokenized]]:
    """Yield groups of sentences to parse together: a whole file, or each line that is typed."""
    lines = read_lines(file, encoding)
    if kind == "text":
        from spanwise.text.prose import split_prose

        groups: Iterable[Iterable[str]] = ([line] for line in lines) if is_typed else [lines]
        yield from (split_prose((f"{line}\n" for line in group), convention) for group in groups)
        return
    sentences: Iterator[Tokenized]
    if kind == "lines":
        from spanwise.text.tokens import tokenize

        sentences = (tokenize(line, convention) for line in lines)
    else:
        sentences = _split_lines(lines, name_of(file), kind == "tagged")
    if is_typed:
        yield from ([sentence] for sentence in sentences)
    else:
        yield sentences


def _split_lines(lines: Iterable[str], name: str, is_tagged: bool) -> Iterator[Tokenized]:
    warned = False
    for number, line in enumerate(lines, 1):
        sentence = split_on_blanks(line)
        if "\u00a0" in line and not warned:
            warned = True
            log.warning("%s:%d: a no-break space does not separate tokens", name, number)
        yield _split_off_tags(sentence, f"{name}:{number}") if is_tagged else sentence


def _split_off_tags(sentence: Tokenized, place: str) -> Tokenized:
    words, tags, offsets = [], [], []
    for token, (start, _) in zip(sentence.tokens, sentence.offsets, strict=True):
        word, _, tag = token.rpartition("/")
        if not (word and tag):
            raise SpanwiseError(f"{place}: {token!r} is not word/TAG")
        words.append(word)
        tags.append(tag)
        offsets.append((start, start + len(word)))
    return Tokenized(words, words, offsets, sentence.text, tags)
