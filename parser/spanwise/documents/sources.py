"""Reading a command's files and tables, and cutting them into shares for its workers."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from spanwise.documents.fields import FieldChoice, FieldColumns
from spanwise.documents.kinds import (
    PROSE_INPUTS,
    TABLE_INPUTS,
    TABLE_OF_SUFFIX,
    InputOptions,
    kind_of_file,
)
from spanwise.documents.reading import Layout, cut_into_passages
from spanwise.documents.tables import Row, read_csv, read_json_lines
from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import STDIN, find_files, name_of, peek, printable_name
from spanwise.support.files.text_files import open_texts
from spanwise.text.markup.kinds import MARKUPS, suffix_of
from spanwise.text.notices import TextNotices

if TYPE_CHECKING:
    from spanwise.text.tokenizer import Tokenizer

log = logging.getLogger(__name__)

# About 65,000 tokens. A smaller share would have too few sentences of each length to fill batches.
SHARE_CHARACTERS = 5 << 16
_FILE_CHARACTERS = 20  # What a file counts for, so that empty ones fill a share too.
_FIELD_CHARACTERS_PER_CHARACTER = 16


class Excerpt(NamedTuple):
    """The part of one file that a share holds."""

    name: str
    record: dict[str, Any]  # What the output says of the file.
    layout: Layout
    opens_file: bool
    items: list[Any]  # Its passages, or the rows of a table.


Share = list[Excerpt]
Files = Iterable[tuple[str, Iterator[str]]]  # The path and the lines of each.


class Sources:
    """The input of one command.

    A folder or a glob does not stand for the files that are `left_over` from an earlier run.
    """

    def __init__(
        self, paths: Sequence[str], options: InputOptions, left_over: Collection[Path] = ()
    ) -> None:
        options.check()
        self.files = [
            file
            for file in find_files(paths or [STDIN])
            if not left_over or file in paths or Path(file).resolve() not in left_over
        ]
        if not self.files:
            raise SpanwiseError(f"{paths[0]}: holds only the files of an earlier run")
        # A folder names its files even if it has only one, so that scripts can rely on that.
        self._names_files = len(self.files) > 1 or any(Path(path).is_dir() for path in paths)
        self.options = options
        self._fields = FieldChoice(options.fields)

    def opened(self) -> Files:
        """Open each file in its turn."""
        is_prose = self.options.kind in (None, *PROSE_INPUTS)
        return open_texts(self.files, self.options.encoding, is_prose, self._names_files)

    def shares(
        self, files: Files, tokenizer: Callable[[], "Tokenizer"], size: int, is_typed: bool = False
    ) -> Iterator[Share]:
        """Cut some of the files into shares of about `size` characters, or of one typed sentence.

        The cuts depend only on the input. So the windows, and the places from which a run can
        resume, are the same for any number of workers.
        """
        share: Share = []
        filled = 0
        for file, lines in files:
            record = {"file": printable_name(file)} if self._names_files else {}
            layout, sized_items = self._items_of(file, lines, tokenizer, is_typed)
            excerpt = Excerpt(name_of(file), record, layout, True, [])
            share.append(excerpt)
            filled += _FILE_CHARACTERS
            for item, characters in sized_items:
                if not share:
                    excerpt = excerpt._replace(opens_file=False, items=[])
                    share.append(excerpt)
                excerpt.items.append(item)
                filled += characters
                if filled >= size or is_typed:
                    yield share
                    share, filled = [], 0
        if share:
            yield share

    def _items_of(
        self, file: str, lines: Iterator[str], tokenizer: Callable[[], "Tokenizer"], is_typed: bool
    ) -> tuple[Layout, Iterable[tuple[Any, int]]]:
        """Return how to read a file, and each of its passages or rows with its size."""
        name, kind = name_of(file), kind_of_file(file, self.options.kind)
        if kind in TABLE_INPUTS:
            return Layout(kind), self._rows_of(lines, name)
        if kind in PROSE_INPUTS and (table := TABLE_OF_SUFFIX.get(suffix_of(file))):
            message = "%s is read as prose; for a table, add --input %s --column NAME"
            log.warning(message, name, table)
        layout, passages = cut_into_passages(lines, name, kind, tokenizer, is_typed)
        return layout, ((passage, len(passage[1]) + 1) for passage in passages)

    def _rows_of(self, lines: Iterator[str], name: str) -> Iterator[tuple[Row, int]]:
        kind, column, _, quoting, markup, _ = self.options
        read_rows = partial(read_csv, quoting=quoting) if kind == "csv" else read_json_lines
        notice = TextNotices("--markup html")
        for whole_row in read_rows(lines, name, column):
            row = whole_row._replace(fields=self._fields.of(whole_row.fields))
            if kind == "csv":  # Its rows all have the same fields, so a slip shows at once.
                self._fields.check(name)
            if markup not in MARKUPS and isinstance(row.content, str):
                notice.check(row.content, f"{name}:{row.line}")
            size = len(row.content if isinstance(row.content, str) else " ".join(row.content))
            # The other fields take memory too, but no time to parse.
            yield row, 1 + size + len(str(row.fields)) // _FIELD_CHARACTERS_PER_CHARACTER
        self._fields.check(name)


def field_columns(
    shares: Iterator[Share], options: InputOptions, taken: Collection[str]
) -> tuple[FieldColumns, Iterator[Share]]:
    """Give the fields of the first share's rows their columns. Return all the shares too."""
    if options.kind not in TABLE_INPUTS:
        return FieldColumns([], taken), shares
    head, shares = peek(shares, 1, lambda _: 1)
    rows = (row for share in head for excerpt in share for row in excerpt.items)
    columns = FieldColumns((row.fields for row in rows), taken)

    def checked() -> Iterator[Share]:
        for share in shares:
            for excerpt in share:
                for row in excerpt.items:
                    columns.check(row.fields, f"{excerpt.name}:{row.line}")
            yield share

    return columns, checked()
