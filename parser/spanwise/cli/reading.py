"""The sentences of a file, for each value of --input."""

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
    file: str, kind: str, encoding: str | None, convention: "TextOptions", typing: bool
) -> Iterator[Iterable[Tokenized]]:
    """In groups to parse together: the whole file, or each line that a person types."""
    lines = read_lines(file, encoding)
    if kind == "text":
        from spanwise.text.prose import split_prose

        groups: Iterable[Iterable[str]] = ([line] for line in lines) if typing else [lines]
        yield from (split_prose((f"{line}\n" for line in group), convention) for group in groups)
        return
    sentences: Iterator[Tokenized]
    if kind == "lines":
        from spanwise.text.tokens import tokenize

        sentences = (tokenize(line, convention) for line in lines)
    else:
        sentences = _on_blanks(lines, name_of(file), kind == "tagged")
    yield from ([sentence] for sentence in sentences) if typing else [sentences]


def _on_blanks(lines: Iterable[str], name: str, is_tagged: bool) -> Iterator[Tokenized]:
    warned = False
    for number, line in enumerate(lines, 1):
        sentence = split_on_blanks(line)
        if "\u00a0" in line and not warned:
            warned = True
            log.warning("%s:%d: a no-break space does not separate tokens", name, number)
        if is_tagged:
            parts = [token.rpartition("/") for token in sentence.tokens]
            for token, (word, _, tag) in zip(sentence.tokens, parts, strict=True):
                if not (word and tag):
                    raise SpanwiseError(f"{name}:{number}: {token!r} is not word/TAG")
            words = [word for word, _, _ in parts]
            offsets = [(a, a + len(w)) for (a, _), w in zip(sentence.offsets, words, strict=True)]
            sentence = Tokenized(words, words, offsets, sentence.text, [p[2] for p in parts])
        yield sentence
