"""Reading the files and tables of `spanwise parse`, and noting where each sentence is from."""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spanwise.cli import options
from spanwise.cli.reading import read_sentences
from spanwise.errors import SpanwiseError
from spanwise.support.files import STDIN, find_files, name_of, read_lines
from spanwise.text.sentences import Origin, Tokenized, joined

if TYPE_CHECKING:
    from spanwise.text.convention import TextOptions

log = logging.getLogger(__name__)

_KIND_OF_SUFFIX = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl"}
_A_SENTENCE_A_LINE = ("lines", "tokens", "tagged")


class Sources:
    """The input of one command. The arguments are the values of its options.

    A folder or a glob does not stand for the files that are `left_over` from an earlier run.
    """

    def __init__(
        self,
        paths: Sequence[str],
        kind: str,
        column: str | None,
        encoding: str | None,
        quoting: str,
        left_over: Collection[Path],
    ) -> None:
        self.files = [
            file
            for file in find_files(paths or [STDIN])
            if not left_over or file in paths or Path(file).resolve() not in left_over
        ]
        if not self.files:
            raise SpanwiseError(f"{paths[0]}: holds only the files of an earlier run")
        # A folder names its files even if it has only one, so that scripts can rely on that.
        self._names_files = len(self.files) > 1 or any(Path(path).is_dir() for path in paths)
        self._kind = kind
        self._column = column
        self._encoding = encoding
        self._quoting = quoting

    def groups(self, convention: "TextOptions", is_typed: bool) -> Iterator[Iterable[Tokenized]]:
        """Yield groups of sentences to parse together: all of them, or each one that is typed."""
        if self._kind in options.TABLE_INPUTS:
            yield chain.from_iterable(self._of_table(file, convention) for file in self.files)
            return
        groups = (
            group for file in self.files for group in self._of_text(file, convention, is_typed)
        )
        yield from groups if is_typed else [chain.from_iterable(groups)]

    def _of_text(
        self, file: str, convention: "TextOptions", is_typed: bool
    ) -> Iterator[Iterable[Tokenized]]:
        name = name_of(file)
        if self._kind == "text" and (kind := _KIND_OF_SUFFIX.get(Path(file).suffix.lower())):
            log.warning(
                "%s is read as prose; for a table, add --input %s --column NAME", name, kind
            )
        record = self._record_of(file)
        prefix = f"{name}:" if self._kind in _A_SENTENCE_A_LINE else f"{name}: sentence "
        number = 0

        def located(sentence: Tokenized) -> Tokenized:
            nonlocal number
            number += 1
            # The origin is the last field. This is much faster than `_replace`.
            return Tokenized._make(
                (*sentence[:-1], Origin(f"{prefix}{number}", record, number == 1))
            )

        for group in read_sentences(file, self._kind, self._encoding, convention, is_typed):
            yield map(located, group)

    def _of_table(self, file: str, convention: "TextOptions") -> Iterator[Tokenized]:
        from spanwise.text.prose import split_prose
        from spanwise.text.tables import read_csv, read_json_lines

        name = name_of(file)
        is_csv = self._kind == "csv"
        read_rows = partial(read_csv, quoting=self._quoting) if is_csv else read_json_lines
        starts_file = True
        for row in read_rows(read_lines(file, self._encoding), name, self._column):
            record = self._record_of(file) | {"row": row.number, "fields": row.fields}
            if isinstance(row.content, str):
                sentences = list(split_prose(row.content.splitlines(keepends=True), convention))
            else:
                sentences = [joined(row.content)]
            # An empty cell gets an empty result, so that its row is not lost.
            for sentence in sentences or [joined([])]:
                yield sentence._replace(origin=Origin(f"{name}:{row.line}", record, starts_file))
                starts_file = False

    def _record_of(self, file: str) -> dict[str, Any]:
        # A name that is not valid Unicode could not be printed.
        name = name_of(file).encode(errors="backslashreplace").decode()
        return {"file": name} if self._names_files else {}
