"""Telling the rows of a CoNLL-2000 column file, and reading its words."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from spanwise.chunks.iob import NO_TAG
from spanwise.errors import SpanwiseError
from spanwise.text.sentences import Tokenized, joined, split_tokens

NOT_DATA = re.compile(r"\s*(#|%|;|//|\*|<|-DOCSTART-)")
CHUNK_COLUMN = 2  # CoNLL-2003 has a fourth column, of named entities.
# The last four prefixes are those of the IOBES and BILOU schemes.
_IOB_TAG = re.compile(r"O|[BIESLU]-[^()]+")
_MARKUP = re.compile(r"\s*</?[A-Za-z][^<>]*>\s*$")


def is_row(fields: list[str]) -> bool:
    """Say whether a line's fields are a word, perhaps its tag, and then IOB tags."""
    iob_tags = fields[CHUNK_COLUMN:] or fields[1:]
    return len(fields) in (2, 3, 4) and all(map(_IOB_TAG.fullmatch, iob_tags))


def looks_like_columns(line: str) -> bool:
    """Say whether the first line of a file is surely from a column file with chunks."""
    fields = split_tokens(line)
    return fields[:1] == ["-DOCSTART-"] or (is_row(fields) and len(fields) > 2 and fields[2] != "O")


def read_words(lines: Iterable[str], name: str, first_line: int = 1) -> Iterator[Tokenized]:
    """Stream sentences to parse or chunk from the lines of a column file.

    A line has a word, perhaps its part of speech, and perhaps IOB tags, which are ignored.
    """
    words: list[str] = []
    tags: list[Any] = []
    for number, line in enumerate(chain(lines, [""]), first_line):
        fields = split_tokens(line)
        if not fields and words:
            yield joined(words, tags)
            words, tags = [], []
        if not fields or fields[0] == "-DOCSTART-" or (not words and _is_comment(line, fields)):
            continue
        if is_row(fields):
            fields = fields[: min(CHUNK_COLUMN, len(fields) - 1)]
        if len(fields) > 2:
            raise SpanwiseError(f"{name}:{number}: expected a word and perhaps its tag")
        words.append(fields[0])
        tags.append(fields[1] if len(fields) == 2 and fields[1] != NO_TAG else None)


def _is_comment(line: str, fields: list[str]) -> bool:
    """Tell a comment from a sentence's first word, which may be a sign such as # too."""
    if _MARKUP.match(line):
        return True
    has_prose = len(fields) > 2 or (len(fields) == 2 and fields[1] != fields[1].upper())
    return has_prose and bool(NOT_DATA.match(line)) and not is_row(fields)
