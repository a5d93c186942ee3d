"""`spanwise.measure`, the Python call for the measures of syntactic complexity."""

import os
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import groupby
from typing import Any

from spanwise.chart.backends import Hardware
from spanwise.documents.kinds import INPUTS, TABLE_INPUTS, TREES, InputOptions
from spanwise.documents.sources import Share, Sources
from spanwise.errors import SpanwiseError
from spanwise.jobs.job import Count, in_this_process
from spanwise.kinds.loading import load_model
from spanwise.measures.files import DocumentFiles, Measured, MeasureJob
from spanwise.measures.rows import Document, Measurer, ParsedSentence, Part
from spanwise.parsing.model import Model
from spanwise.parsing.parser import Parser, model_of
from spanwise.parsing.results import Result, is_flat_tree
from spanwise.support.files.reading import PathLike
from spanwise.text.sentences import check_is_a_list
from spanwise.treebanks.clean import with_root
from spanwise.treebanks.dialects import Reading
from spanwise.trees.search.pattern_files import read_pattern_file
from spanwise.trees.tree import Tree

_FOR_TEXTS = "to measure texts, give parser.parse_documents(texts)"


def measure(
    documents: PathLike | Iterable[PathLike | Iterable[Result | Tree]],
    *,
    parser: Parser | None = None,
    input: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    pattern_file: PathLike | None = None,
    function_tags: bool = False,
) -> Iterable[dict[str, Any]]:
    """Measure the syntactic complexity of documents, as `spanwise measure` does.

    Args:
        documents: A file, a folder or a glob, or several of them. Or each document as a list of its
            results or trees, which is what `Parser.parse_documents` returns.
        parser: For the files that are text. By default it is the shipped English model.
        input: The kind of the files, as for --input. By default each file shows its own.
        column: The column of a table that holds the text.
        encoding: The encoding of files that have no byte-order mark. By default it is guessed.
        pattern_file: A file of Tregex patterns, each of which adds a column.
        function_tags: Give the files' trees their function tags, for those patterns.

    Returns:
        A dict for each document, in order, which `pandas.DataFrame` takes as its rows. A ratio over
        nothing is None. An iterator gives an iterator, and anything else gives a list.

    Examples:
        >>> parser = spanwise.load()
        >>> (row,) = spanwise.measure(parser.parse_documents(["I know that he left. We stayed."]))
        >>> row["W"], row["C"], row["DC/C"]
        (7, 3, 0.3333333333333333)
    """
    given = [documents] if isinstance(documents, str | os.PathLike) else documents
    check_is_a_list(given, "", "documents")
    if input not in (None, *(kinds := (*INPUTS, *TABLE_INPUTS, TREES))):
        raise SpanwiseError(f"input should be one of {', '.join(kinds)}, not {input!r}")
    measurer = Measurer(read_pattern_file(pattern_file) if pattern_file else {})

    @cache
    def model() -> Model:
        return model_of(parser) if parser else load_model(None, Hardware())

    def run(job: MeasureJob, shares: Iterable[Share]) -> Iterator[Measured]:
        return in_this_process(model(), job, shares, Count())

    def parts() -> Iterator[Part]:
        for are_paths, items in groupby(given, lambda item: isinstance(item, str | os.PathLike)):
            if are_paths:
                sources = _sources(list(items), InputOptions(input, column, encoding))
                files = DocumentFiles(sources, measurer, Reading(encoding), function_tags)
                yield from files.parts(run, lambda: model().tokenizer)
            else:
                for parsed in items:
                    yield from measurer.parts(Document({}, _sentences(parsed)))

    rows = measurer.rows(parts(), "function_tags=True")
    return rows if isinstance(documents, Iterator) else list(rows)


def _sources(paths: list[Any], options: InputOptions) -> Sources:
    names = list(map(os.fspath, paths))
    for name in names:
        is_like_text = not name or (" " in name and not {"*", "?"} & set(name[:-1]))
        if is_like_text and not os.path.exists(name):  # noqa: PTH110 - Path raises for a long name
            raise SpanwiseError(f"{name!r:.60}: no such file or folder; {_FOR_TEXTS}")
    return Sources(names, options)


def _sentences(parsed: Any) -> Iterator[ParsedSentence]:
    if not isinstance(parsed, Iterable):
        cause = (
            f"a document is a path, or a list of results or of trees, not {type(parsed).__name__}"
        )
        raise SpanwiseError(f"{cause}; for one document, put its list in another list")
    for number, item in enumerate(parsed):
        place = f"sentence {number}"
        if isinstance(item, Result):
            if item.tokens:
                yield ParsedSentence.of_result(item, place)
        elif isinstance(item, Tree):
            if item.children:
                tree = with_root(item)
                yield ParsedSentence(tree, place, is_flat_tree(tree))
        else:
            cause = f"should be a Result or a Tree, not {type(item).__name__}"
            raise SpanwiseError(f"{place}: {cause}; {_FOR_TEXTS}")
