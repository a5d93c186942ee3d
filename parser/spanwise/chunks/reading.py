"""Chunked sentences from CoNLL-2000 column files and from treebanks, as flat trees."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path

from spanwise.chunks.derive import derive_chunks
from spanwise.chunks.iob import NO_TAG, Chunked, chunks_of
from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike, find_files, name_of, read_lines
from spanwise.text.sentences import Sentence, split_tokens
from spanwise.trees.brackets import LocatedTree
from spanwise.trees.clean import Cleaning
from spanwise.trees.treebank import cleaned, trees_in

_MARK = re.compile(r"O|[BI]-[^()]+")
_NOT_DATA = re.compile(r"\s*(#|%|;|//|\*|<|-DOCSTART-)")


def read_chunked(
    paths: Iterable[PathLike], cleaning: Cleaning, encoding: str | None, skip_broken: bool = False
) -> Iterator[LocatedTree]:
    for file in find_files(paths):
        is_columns, lines = _sniff(read_lines(file, encoding))
        if is_columns:
            yield from _read_columns(lines, name_of(file))
        else:
            for located in cleaned(trees_in(lines, name_of(file), skip_broken), cleaning):
                yield located._replace(tree=derive_chunks(located.tree).tree)


def holds_columns(path: PathLike, encoding: str | None) -> bool:
    """Whether the first file does. A pipe cannot be read twice, so it is never looked at."""
    file = find_files([path])[0]
    return Path(file).is_file() and _sniff(read_lines(file, encoding), False)[0]


def _sniff(lines: Iterator[str], if_unsure: bool = True) -> tuple[bool, Iterator[str]]:
    """Whether the first line of data is in columns, and all the lines again."""
    head = []
    for line in lines:
        head.append(line)
        fields = split_tokens(line)
        if _is_row(fields) or (fields and not _NOT_DATA.match(line)):
            is_unsure = not line.lstrip().startswith("(")
            return _is_row(fields) or (is_unsure and if_unsure), chain(head, lines)
    return False, iter(head)


def _is_row(fields: list[str]) -> bool:
    return len(fields) in (2, 3) and bool(_MARK.fullmatch(fields[-1]))


def _read_columns(lines: Iterable[str], name: str) -> Iterator[LocatedTree]:
    rows: list[list[str]] = []
    width = first = 0
    for number, line in enumerate(chain(lines, [""]), 1):
        fields = split_tokens(line.lstrip("\u00a0"))
        if not fields and rows:
            words, marks = [row[0] for row in rows], [row[-1] for row in rows]
            tags = [row[1] if width == 3 else NO_TAG for row in rows]
            yield LocatedTree(Chunked(words, tags, chunks_of(marks)).tree, name, first)
            rows = []
        if not fields or fields[0] == "-DOCSTART-":
            continue
        if _is_row(fields) and width in (0, len(fields)):
            width, first = len(fields), first if rows else number
            rows.append(fields)
        elif rows or not _NOT_DATA.match(line):  # Comments stand between sentences.
            wanted = {0: "a word, perhaps a tag,", 2: "a word", 3: "a word, a tag"}[width]
            raise SpanwiseError(
                f"{name}:{number}: expected {wanted} and then O, B-TYPE or I-TYPE, "
                f"not {line.strip()[:60]!r}"
            )


def read_words(path: PathLike, encoding: str | None) -> Iterator[Sentence]:
    """Sentences to chunk, from lines of a word, perhaps its tag, and perhaps a mark to ignore."""
    numbered = enumerate(map(split_tokens, read_lines(path, encoding)), 1)
    for is_sentence, lines in groupby(numbered, key=lambda line: bool(line[1])):
        rows = [row for row in lines if is_sentence and row[1][0] != "-DOCSTART-"]
        for number, fields in rows:
            if len(fields) > 3 or (len(fields) == 3 and not _is_row(fields)):
                raise SpanwiseError(
                    f"{name_of(path)}:{number}: expected a word and perhaps its tag"
                )
        tags = [f[1] if len(f) - _is_row(f) == 2 and f[1] != NO_TAG else None for _, f in rows]
        if rows:
            yield Sentence([fields[0] for _, fields in rows], tags=tags)
