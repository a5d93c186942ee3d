"""Reading chunked sentences, as flat trees, from CoNLL-2000 column files and from treebanks."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from spanwise.chunks.derive import derive_chunks
from spanwise.chunks.iob import NO_TAG, Chunked, chunks_of
from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike, find_files, name_of, read_lines
from spanwise.text.sentences import Sentence, split_tokens
from spanwise.trees.brackets import LocatedTree
from spanwise.trees.clean import Cleaning
from spanwise.trees.treebank import cleaned, trees_in

_IOB_TAG = re.compile(r"O|[BI]-[^()]+")
_NOT_DATA = re.compile(r"\s*(#|%|;|//|\*|<|-DOCSTART-)")


def read_chunked(
    paths: Iterable[PathLike], cleaning: Cleaning, encoding: str | None, skip_broken: bool = False
) -> Iterator[LocatedTree]:
    """Stream the sentences of some files. A treebank's chunks are derived from its trees."""
    for file in find_files(paths):
        is_columns, lines = _sniff(read_lines(file, encoding))
        if is_columns:
            yield from _read_columns(lines, name_of(file))
        else:
            for located in cleaned(trees_in(lines, name_of(file), skip_broken), cleaning):
                yield located._replace(tree=derive_chunks(located.tree).tree)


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
        if _is_row(fields) or (fields and not _NOT_DATA.match(line)):
            is_unsure = not line.lstrip().startswith("(")
            return _is_row(fields) or (is_unsure and if_unsure), chain(head, lines)
    return False, iter(head)


def _is_row(fields: list[str]) -> bool:
    return len(fields) in (2, 3) and bool(_IOB_TAG.fullmatch(fields[-1]))


def _read_columns(lines: Iterable[str], name: str) -> Iterator[LocatedTree]:
    rows: list[list[str]] = []
    width = 0  # The number of columns, which the file's first row sets.
    first_line = 0
    for number, line in enumerate(chain(lines, [""]), 1):
        fields = split_tokens(line.lstrip("\u00a0"))
        if not fields and rows:
            words = [row[0] for row in rows]
            tags = [row[1] if width == 3 else NO_TAG for row in rows]
            chunks = chunks_of([row[-1] for row in rows])
            yield LocatedTree(Chunked(words, tags, chunks).tree, name, first_line)
            rows = []
        if not fields or fields[0] == "-DOCSTART-":
            continue
        if _is_row(fields) and width in (0, len(fields)):
            width = len(fields)
            if not rows:
                first_line = number
            rows.append(fields)
        elif rows or not _NOT_DATA.match(line):  # Comments may only stand between sentences.
            wanted = {0: "a word, perhaps a tag,", 2: "a word", 3: "a word, a tag"}[width]
            raise SpanwiseError(
                f"{name}:{number}: expected {wanted} and then O, B-TYPE or I-TYPE, "
                f"not {line.strip()[:60]!r}"
            )


def read_words(path: PathLike, encoding: str | None) -> Iterator[Sentence]:
    """Stream sentences to chunk from a column file.

    A line has a word, perhaps its part of speech, and perhaps an IOB tag, which is ignored.
    """
    words: list[str] = []
    tags: list[str | None] = []
    for number, line in enumerate(chain(read_lines(path, encoding), [""]), 1):
        fields = split_tokens(line)
        if not fields and words:
            yield Sentence(words, tags=tags)
            words, tags = [], []
        if not fields or fields[0] == "-DOCSTART-":
            continue
        if _is_row(fields):
            fields.pop()
        if len(fields) > 2:
            raise SpanwiseError(f"{name_of(path)}:{number}: expected a word and perhaps its tag")
        words.append(fields[0])
        tags.append(fields[1] if len(fields) == 2 and fields[1] != NO_TAG else None)
