"""Reading chunked sentences, as flat trees, from CoNLL-2000 column files and from treebanks."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from spanwise.chunks.derive import derive_chunks
from spanwise.chunks.iob import NO_TAG, Chunk, Chunked, chunks_of
from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike, find_files, name_of, read_lines
from spanwise.text.sentences import Tokenized, joined, split_tokens
from spanwise.trees.brackets import LocatedTree
from spanwise.trees.clean import Cleaning
from spanwise.trees.other_formats import CONLLU_ROW
from spanwise.trees.treebank import Reading, TreebankReader, cleaned

# The last four prefixes are those of the IOBES and BILOU schemes.
_IOB_TAG = re.compile(r"O|[BIESLU]-[^()]+")
_AS_IOB = {"E": "I", "L": "I", "S": "B", "U": "B"}
_NOT_DATA = re.compile(r"\s*(#|%|;|//|\*|<|-DOCSTART-)")
_MARKUP = re.compile(r"\s*</?[A-Za-z][^<>]*>\s*$")
_CHUNK_COLUMN = 2  # CoNLL-2003 has a fourth column, of named entities.


def read_chunked(
    paths: Iterable[PathLike], cleaning: Cleaning, reading: Reading
) -> Iterator[LocatedTree]:
    """Stream the sentences of some files. A treebank's chunks are derived from its trees."""
    reader = TreebankReader(reading)
    for file in find_files(paths):
        is_columns, lines = _sniff(read_lines(file, reading.encoding))
        if is_columns:
            yield from _read_columns(lines, name_of(file))
        else:
            yield from as_chunks(cleaned(reader.trees_in(lines, name_of(file)), cleaning))
    reader.finish()


def as_chunks(trees: Iterable[LocatedTree]) -> Iterator[LocatedTree]:
    """Replace each cleaned tree by the flat tree of its chunks."""
    return (located._replace(tree=derive_chunks(located.tree).tree) for located in trees)


def holds_columns(path: PathLike, encoding: str | None) -> bool:
    """Say whether a path's first file is in columns. A pipe is not read, so that it stays whole."""
    file = find_files([path])[0]
    if not Path(file).is_file():
        return False
    is_columns, _ = _sniff(read_lines(file, encoding), if_unsure=False)
    return is_columns


def _sniff(lines: Iterator[str], if_unsure: bool = True) -> tuple[bool, Iterator[str]]:
    """Say whether the first line of data is in columns, and return all the lines again."""
    head = []
    for line in lines:
        head.append(line)
        fields = split_tokens(line)
        if CONLLU_ROW.match(line):  # The reader of treebanks says what is wrong with this.
            return False, chain(head, lines)
        if _is_row(fields) or (fields and not _NOT_DATA.match(line)):
            is_unsure = not line.lstrip().startswith("(")
            return _is_row(fields) or (is_unsure and if_unsure), chain(head, lines)
    return False, iter(head)


def _is_row(fields: list[str]) -> bool:
    iob_tags = fields[_CHUNK_COLUMN:] or fields[1:]
    return len(fields) in (2, 3, 4) and all(map(_IOB_TAG.fullmatch, iob_tags))


def _chunks_in(rows: list[list[str]]) -> list[Chunk]:
    iob_tags = []
    has_ended = False
    for row in rows:
        given = row[min(_CHUNK_COLUMN, len(row) - 1)]
        prefix = _AS_IOB.get(given[0], given[0])
        iob_tags.append(("B" if has_ended and prefix == "I" else prefix) + given[1:])
        has_ended = given[0] in _AS_IOB
    return chunks_of(iob_tags)


def _read_columns(lines: Iterable[str], name: str) -> Iterator[LocatedTree]:
    rows: list[list[str]] = []
    width = 0  # The number of columns, which the file's first row sets.
    first_line = 0
    for number, line in enumerate(chain(lines, [""]), 1):
        fields = split_tokens(line.lstrip("\u00a0"))
        if not fields and rows:
            words = [row[0] for row in rows]
            tags = [row[1] if width > 2 else NO_TAG for row in rows]
            yield LocatedTree(Chunked(words, tags, _chunks_in(rows)).tree, name, first_line)
            rows = []
        if not fields or fields[0] == "-DOCSTART-":
            continue
        if _is_row(fields) and width in (0, len(fields)):
            width = len(fields)
            if not rows:
                first_line = number
            rows.append(fields)
        elif rows or not _NOT_DATA.match(line):  # Comments may only stand between sentences.
            wanted = {0: "a word, perhaps a tag,", 2: "a word", 3: "a word, a tag"}.get(
                width, "a word, a tag, a chunk"
            )
            raise SpanwiseError(
                f"{name}:{number}: expected {wanted} and then O, B-TYPE or I-TYPE, "
                f"not {line.strip()[:60]!r}"
            )


def looks_like_columns(line: str) -> bool:
    """Say whether the first line of a file is surely from a column file with chunks."""
    fields = split_tokens(line)
    return fields[:1] == ["-DOCSTART-"] or (
        _is_row(fields) and len(fields) > 2 and fields[2] != "O"
    )


def read_words(lines: Iterable[str], name: str) -> Iterator[Tokenized]:
    """Stream sentences to parse or chunk from the lines of a column file.

    A line has a word, perhaps its part of speech, and perhaps IOB tags, which are ignored.
    """
    words: list[str] = []
    tags: list[Any] = []
    for number, line in enumerate(chain(lines, [""]), 1):
        fields = split_tokens(line)
        if not fields and words:
            yield joined(words, tags)
            words, tags = [], []
        if not fields or fields[0] == "-DOCSTART-" or (not words and _is_comment(line, fields)):
            continue
        if _is_row(fields):
            fields = fields[: min(_CHUNK_COLUMN, len(fields) - 1)]
        if len(fields) > 2:
            raise SpanwiseError(f"{name}:{number}: expected a word and perhaps its tag")
        words.append(fields[0])
        tags.append(fields[1] if len(fields) == 2 and fields[1] != NO_TAG else None)


def _is_comment(line: str, fields: list[str]) -> bool:
    """Tell a comment from a sentence's first word, which may be a sign such as # too."""
    if _MARKUP.match(line):
        return True
    has_prose = len(fields) > 2 or (len(fields) == 2 and fields[1] != fields[1].upper())
    return has_prose and bool(_NOT_DATA.match(line)) and not _is_row(fields)
