"""Reading chunked sentences, as flat trees, from CoNLL-2000 column files and from treebanks."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from spanwise.chunks.columns import CHUNK_COLUMN, NOT_DATA, is_row
from spanwise.chunks.derive import derive_chunks
from spanwise.chunks.iob import NO_TAG, Chunk, Chunked, chunks_of
from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike, find_files, name_of, peek, read_lines
from spanwise.text.sentences import split_tokens
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.other_formats import CONLLU_ROW
from spanwise.treebanks.reading import TreebankReader, cleaned

_AS_IOB = {"E": "I", "L": "I", "S": "B", "U": "B"}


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
    head, lines = peek(lines, 1, _is_data)
    if not (head and _is_data(head[-1])):
        return False, lines
    first = head[-1]
    if CONLLU_ROW.match(first):  # The reader of treebanks says what is wrong with this.
        return False, lines
    is_unsure = not first.lstrip().startswith("(")
    return is_row(split_tokens(first)) or (is_unsure and if_unsure), lines


def _is_data(line: str) -> bool:
    fields = split_tokens(line)
    return bool(CONLLU_ROW.match(line) or is_row(fields) or (fields and not NOT_DATA.match(line)))


def _chunks_in(rows: list[list[str]]) -> list[Chunk]:
    iob_tags = []
    has_ended = False
    for row in rows:
        given = row[min(CHUNK_COLUMN, len(row) - 1)]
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
        if is_row(fields) and width in (0, len(fields)):
            width = len(fields)
            if not rows:
                first_line = number
            rows.append(fields)
        elif rows or not NOT_DATA.match(line):  # Comments may only stand between sentences.
            wanted = {0: "a word, perhaps a tag,", 2: "a word", 3: "a word, a tag"}.get(
                width, "a word, a tag, a chunk"
            )
            raise SpanwiseError(
                f"{name}:{number}: expected {wanted} and then O, B-TYPE or I-TYPE, "
                f"not {line.strip()[:60]!r}"
            )
