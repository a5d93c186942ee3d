"""Reading files and tables, and noting where each sentence is from."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from spanwise.documents.kinds import A_SENTENCE_A_LINE, TABLE_INPUTS, kind_of_file, suffix_of
from spanwise.documents.reading import read_sentences
from spanwise.errors import SpanwiseError
from spanwise.support.files import STDIN, find_files, name_of, printable_name, read_lines
from spanwise.text.documents import DocumentSplitter
from spanwise.text.sentences import Origin, Tokenized, joined
from spanwise.text.tables import read_csv, read_json_lines
from spanwise.text.tokenizer import Tokenizer

log = logging.getLogger(__name__)

_TABLE_OF_SUFFIX = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl"}


class InputOptions(NamedTuple):
    """How to read the input. The fields are the values of the options with those names."""

    kind: str | None = None  # --input
    column: str | None = None
    encoding: str | None = None
    quoting: str = "auto"
    markup: str | None = None

    def check(self) -> None:
        """Refuse an option that the kind of input has no use for."""
        for option in ("column", "markup"):
            if getattr(self, option) is not None and self.kind not in TABLE_INPUTS:
                raise SpanwiseError(f"--{option} needs --input csv or --input jsonl")
        if self.quoting != "auto" and self.kind != "csv":
            raise SpanwiseError("--quoting needs --input csv")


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

    def groups(self, tokenizer: Tokenizer, is_typed: bool) -> Iterator[Iterable[Tokenized]]:
        """Yield groups of sentences to parse together: all of them, or each one that is typed."""

        def groups_of(file: str) -> Iterator[Iterable[Tokenized]]:
            record = {"file": printable_name(file)} if self._names_files else {}
            lines = read_lines(file, self.options.encoding)
            return self.groups_in(lines, file, record, tokenizer, is_typed)

        groups = chain.from_iterable(map(groups_of, self.files))
        yield from groups if is_typed else [chain.from_iterable(groups)]

    def groups_in(
        self,
        lines: Iterator[str],
        file: str,
        record: dict[str, Any],
        tokenizer: Tokenizer,
        is_typed: bool = False,
        on_document: Callable[[dict[str, Any]], None] = lambda _: None,
    ) -> Iterator[Iterable[Tokenized]]:
        """Do that for one file, which `record` describes.

        A document is the file, or a row of a table. Its sentences' origins share one record, and
        `on_document` is given that record before any of them is yielded.
        """
        name, kind = name_of(file), kind_of_file(file, self.options.kind)
        if kind in TABLE_INPUTS:
            yield self._of_table(lines, name, record, tokenizer, on_document)
            return
        if kind == "text" and (table := _TABLE_OF_SUFFIX.get(suffix_of(file))):
            message = "%s is read as prose; for a table, add --input %s --column NAME"
            log.warning(message, name, table)
        on_document(record)
        prefix = f"{name}:" if kind in A_SENTENCE_A_LINE else f"{name}: sentence "
        number = 0

        def located(sentence: Tokenized) -> Tokenized:
            nonlocal number
            number += 1
            comments = sentence.origin.comments if sentence.origin else ()
            origin = Origin(f"{prefix}{number}", record, number == 1, comments)
            # The origin is the last field. This is much faster than `_replace`.
            return Tokenized._make((*sentence[:-1], origin))

        for group in read_sentences(lines, name, kind, tokenizer, is_typed):
            yield map(located, group)

    def _of_table(
        self,
        lines: Iterator[str],
        name: str,
        of_file: dict[str, Any],
        tokenizer: Tokenizer,
        on_document: Callable[[dict[str, Any]], None],
    ) -> Iterator[Tokenized]:
        kind, column, _, quoting, markup = self.options
        read_rows = partial(read_csv, quoting=quoting) if kind == "csv" else read_json_lines
        splitter = DocumentSplitter(tokenizer, markup, "--markup html")
        starts_file = True
        for row in read_rows(lines, name, column):
            record = of_file | {"row": row.number, "fields": row.fields}
            on_document(record)
            place, content = f"{name}:{row.line}", row.content
            if isinstance(content, str):
                sentences = splitter.split(content, place)
            else:
                sentences = [joined(content)]
            # An empty cell gets an empty result, so that its row is not lost.
            for sentence in sentences or [joined([])]:
                yield sentence._replace(origin=Origin(place, record, starts_file))
                starts_file = False
