"""Reading the documents of some files, and parsing those that are text."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from typing import Any

from spanwise.documents.kinds import TREES
from spanwise.documents.pipeline import parsed_windows, windows_of
from spanwise.documents.sources import Sources
from spanwise.documents.tree_files import TreeFiles, holds_trees
from spanwise.measures.rows import Document, ParsedSentence
from spanwise.parsing.model import Model
from spanwise.parsing.results import is_flat_tree
from spanwise.support.files import printable_name, read_lines
from spanwise.trees.clean import Cleaning
from spanwise.trees.treebank import Reading, cleaned

Files = Iterable[tuple[str, Iterator[str]]]  # The path and the lines of each.
Record = dict[str, Any]  # One document's sentences share one of these objects.


class DocumentFiles:
    """The documents of some sources, in order, including those with no sentence.

    Args:
        sources: The files, which may be text, tables or trees.
        model: Returns the model. It is called only if there is text to parse.
        reading: How to read trees.
        function_tags: Whether the trees should have them.
    """

    def __init__(
        self, sources: Sources, model: Callable[[], Model], reading: Reading, function_tags: bool
    ) -> None:
        self._sources = sources
        self._model = model
        self._reading = reading
        self._function_tags = function_tags
        self._begun: deque[Record] = deque()  # The documents that reading has got ahead by.

    def __iter__(self) -> Iterator[Document]:
        for has_trees, run in groupby(map(self._opened, self._sources.files), lambda file: file[0]):
            files = ((file, lines) for _, file, lines in run)
            sentences = self._of_trees(files) if has_trees else self._of_text(files)
            for identity, own in groupby(sentences, lambda pair: id(pair[0])):
                while id(self._begun[0]) != identity:
                    yield Document(_names(self._begun.popleft()), ())
                yield Document(_names(self._begun[0]), (sentence for _, sentence in own))
                self._begun.popleft()
            while self._begun:
                yield Document(_names(self._begun.popleft()), ())

    def _opened(self, file: str) -> tuple[bool, str, Iterator[str]]:
        options = self._sources.options
        lines = read_lines(file, options.encoding)
        if options.kind:
            return options.kind == TREES, file, lines
        has_trees, lines = holds_trees(file, lines)
        return has_trees, file, lines

    def _of_trees(self, files: Files) -> Iterator[tuple[Record, ParsedSentence]]:
        raw = TreeFiles(self._reading, self._begun.append).trees_in(files)
        for located in cleaned(raw, Cleaning(), self._function_tags):
            assert located.source
            document, text, offsets = located.source
            is_flat = is_flat_tree(located.tree)
            yield document, ParsedSentence(located.tree, located.place, is_flat, text, offsets)

    def _of_text(self, files: Files) -> Iterator[tuple[Record, ParsedSentence]]:
        model = self._model()
        query = model.check_query({"function_tags": self._function_tags})
        groups = (
            group
            for file, lines in files
            for group in self._sources.groups_in(
                lines,
                file,
                {"file": printable_name(file)},
                model.tokenizer,
                False,
                self._begun.append,
            )
        )
        windows = windows_of(model, [chain.from_iterable(groups)], query)
        for window, results in parsed_windows(model, windows, query):
            for sentence, result in zip(window, results, strict=True):
                assert sentence.source
                assert sentence.source.origin
                place, record, *_ = sentence.source.origin
                if result.tokens:
                    yield record, ParsedSentence.of_result(result, place)


def _names(record: Record) -> dict[str, Any]:
    return {key: record[key] for key in ("file", "row") if key in record}
