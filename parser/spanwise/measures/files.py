"""Measuring the documents of some files, and parsing those that are text."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from spanwise.documents import sources as cutting
from spanwise.documents.pipeline import Parsed, ParseJob
from spanwise.documents.sources import Files, Share, Sources
from spanwise.documents.tree_files import TreeFiles, holds_trees, trees_or_text
from spanwise.measures.rows import Document, Measurer, ParsedSentence, Part
from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.parsing.results import is_flat_tree
from spanwise.support.counted_warnings import CountedWarning, WarningTotals
from spanwise.support.files.reading import printable_name
from spanwise.text.tokenizer import Tokenizer
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.reading import cleaned
from spanwise.trees.search.corpus import LabelNotes

Record = dict[str, Any]  # One document's trees share one of these objects.


class Measured(NamedTuple):
    """The output of one share."""

    parts: list[Part]
    out_of_domain: CountedWarning
    notes: LabelNotes


@dataclass(frozen=True)
class MeasureJob(ParseJob[Measured]):
    """Parses and measures a share of text."""

    measurer: Measurer

    def write(self, model: Model, parsed: Parsed) -> Measured:
        """Measure the share's part of each document."""
        parts = []
        for section, placed in parsed.by_section():
            own = (ParsedSentence.of_result(result, place) for place, result in placed)
            names = {"file": printable_name(section.excerpt.name)} | _names(section.record)
            is_row = section.line is not None
            parts.append(self.measurer.part(names, own, section.opens_document, is_row))
        return Measured(parts, parsed.out_of_domain, self.measurer.search.notes)


Run = Callable[[MeasureJob, Iterable[Share]], Iterator[Measured]]


class DocumentFiles:
    """The documents of some sources, in order, including those with no sentence.

    Args:
        sources: The files, which may be text, tables or trees.
        measurer: What to measure.
        reading: How to read trees.
        function_tags: Whether the trees should have them.
    """

    def __init__(
        self, sources: Sources, measurer: Measurer, reading: Reading, function_tags: bool
    ) -> None:
        self._sources = sources
        self._measurer = measurer
        self._reading = reading
        self._function_tags = function_tags

    def parts(self, run: Run, tokenizer: Callable[[], Tokenizer]) -> Generator[Part, None, None]:
        """Measure each document. The two functions are called only if there is text to parse."""
        for has_trees, files in trees_or_text(self._sources, holds_trees):
            if has_trees:
                for document in self._documents_of_trees(files):
                    yield from self._measurer.parts(document)
            else:
                yield from self._of_text(files, run, tokenizer)

    def _documents_of_trees(self, files: Files) -> Iterator[Document]:
        begun: deque[Record] = deque()  # The documents that reading has got ahead by.
        raw = TreeFiles(self._reading, begun.append).trees_in(files)
        trees = cleaned(raw, Cleaning(), self._function_tags)
        for identity, own in groupby(trees, lambda tree: id(tree.source and tree.source[0])):
            while id(begun[0]) != identity:
                yield Document(_names(begun.popleft()), ())
            yield Document(_names(begun[0]), map(_as_sentence, own))
            begun.popleft()
        yield from (Document(_names(record), ()) for record in begun)

    def _of_text(
        self, files: Files, run: Run, tokenizer: Callable[[], Tokenizer]
    ) -> Iterator[Part]:
        query, markup = Query(function_tags=self._function_tags), self._sources.options.markup
        job = MeasureJob(query, markup, (), (), self._measurer)
        shares = self._sources.shares(files, tokenizer, cutting.SHARE_CHARACTERS)
        warnings = WarningTotals()
        for parts, out_of_domain, notes in run(job, shares):
            warnings.add([out_of_domain])
            self._measurer.search.add_notes(notes)
            yield from parts
        warnings.report()


def _as_sentence(located: LocatedTree) -> ParsedSentence:
    assert located.source
    _, text, offsets = located.source
    return ParsedSentence(located.tree, located.place, is_flat_tree(located.tree), text, offsets)


def _names(record: Record) -> dict[str, Any]:
    return {key: record[key] for key in ("file", "row") if key in record}
