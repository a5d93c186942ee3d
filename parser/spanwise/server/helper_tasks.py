"""The work that runs in a helper process. Most of it returns the text of an answer."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spanwise.documents.formats import OutputFormat
from spanwise.documents.match_records import match_records
from spanwise.errors import SpanwiseError
from spanwise.measures.rows import Document, Measurer, ParsedSentence
from spanwise.parsing.results import is_flat_tree
from spanwise.server import limits
from spanwise.server.corenlp.records import match_record
from spanwise.text.documents import DocumentSplitter
from spanwise.text.sentences import Tokenized
from spanwise.text.tokenizer import Tokenizer
from spanwise.treebanks.brackets import parse_brackets
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.reading import cleaned
from spanwise.trees.function_tags import without_function_tags
from spanwise.trees.heads import HeadFinder
from spanwise.trees.search.corpus import CorpusSearch
from spanwise.trees.search.labels import TREGEX_ROOT
from spanwise.trees.search.matching import Pattern
from spanwise.trees.tree import Tree, with_words
from spanwise.written.algorithms.choosing import Algorithms
from spanwise.written.grammar import cfg_of_text

# What was parsed, or else trees in brackets that are still to be read.
Trees = Sequence[ParsedSentence | str]

_FOR_ROLES = "function_tags"


class _AnswerWriter:
    """Writes the matches of one search, and refuses it as soon as they are too large."""

    def __init__(self) -> None:
        self._size = 0

    def as_json(self, record: dict[str, Any]) -> str:
        text = _as_json(record)
        self._size += len(text)
        limits.check_size(self._size, limits.ANSWER_BYTES, "bytes or more in the answer")
        return text


def split_text(text: str, markup: str | None, tokenizer: Tokenizer) -> list[Tokenized]:
    """Cut a text into sentences."""
    splitter = DocumentSplitter(tokenizer, markup, '"markup": "html"')
    return splitter.split(text, "the text")


def search(pattern: str, trees: Trees, function_tags: bool, heads: HeadFinder) -> str:
    """List a pattern's matches, as `spanwise search --format json` does."""
    searcher = CorpusSearch({"": Pattern(pattern)}, heads)
    records = []
    written = _AnswerWriter()
    for number, (tree, place, _, text, offsets) in _numbered(trees, function_tags):
        for record in match_records(searcher.matches(tree, place)[""], tree, text, offsets):
            records.append(written.as_json({"sentence": number} | record))
    searcher.report(_FOR_ROLES)
    return f"[{', '.join(records)}]"


def tregex(
    pattern: str, trees: list[Tree], sentences: list[dict[str, Any]], heads: HeadFinder
) -> str:
    """List a pattern's matches as CoreNLP does. `sentences` has its record of each tree's words."""
    searcher = CorpusSearch({"": Pattern(pattern)}, heads)
    found = []
    written = _AnswerWriter()
    for tree, sentence in zip(trees, sentences, strict=True):
        rooted, place = Tree(TREGEX_ROOT, tree.children), f"sentence {sentence['index']}"
        matches = searcher.matches(rooted, place)[""] if tree.children else []
        records = (written.as_json(match_record(match, sentence)) for match in matches)
        members = ", ".join(f'"{number}": {record}' for number, record in enumerate(records))
        found.append(f"{{{members}}}")
    searcher.report(f"{_FOR_ROLES} on /search")
    return f'{{"sentences": [{", ".join(found)}]}}'


def measure(patterns: Mapping[str, str], trees: Trees, function_tags: bool) -> str:
    """Measure some sentences as one document."""
    by_column = {}
    for name, pattern in patterns.items():
        try:
            by_column[name] = Pattern(pattern)
        except SpanwiseError as error:
            raise SpanwiseError(f"{name}: {error}") from None
    document = Document({}, (sentence for _, sentence in _numbered(trees, function_tags)))
    measurer = Measurer(by_column)
    (row,) = measurer.rows(measurer.parts(document), _FOR_ROLES)
    return _as_json(row)


def fill_table(grammar: str, tokens: list[str], *reading: bool) -> str:
    """Fill a written grammar's CKY table. `reading` has the options of `cfg_of_text`."""
    algorithms = Algorithms(cfg_of_text(grammar, *reading))
    table = algorithms.table(tokens)
    cells = [
        {
            "start": start,
            "end": end,
            "entries": [
                entry._asdict()
                | {
                    "backpointers": [
                        way._asdict() | {"children": [child._asdict() for child in way.children]}
                        for way in entry.backpointers
                    ]
                }
                for entry in entries
            ],
        }
        for (start, end), entries in table.cells.items()
    ]
    return _as_json(table._asdict() | {"cells": cells, "status": algorithms.status(tokens)})


def export(brackets: str, tokens: list[str], function_tags: bool, format_name: str) -> str:
    """Write a tree as the command does. Its `tokens` are its words before they were escaped."""
    tree = Tree.fromstring(brackets)
    tree = tree if function_tags else without_function_tags(tree)
    if len(tree.leaves()) != len(tokens):
        raise SpanwiseError(f"the tree has {len(tree.leaves())} words, not {len(tokens)}")
    return OutputFormat(format_name).of_trees([with_words(tree, tokens)]).rstrip("\n") + "\n"


def _numbered(trees: Trees, function_tags: bool) -> Iterator[tuple[int, ParsedSentence]]:
    """Yield each sentence that has words, with its position in the request, from 1."""
    for index, given in enumerate(trees):
        if not isinstance(given, str):
            if given.tree.children:
                yield index + 1, given
            continue
        place = f"tree {index}"
        located = list(parse_brackets(given.split("\n"), place))
        if len(located) > 1:
            raise SpanwiseError(f"{place}: holds {len(located)} trees; give each its own string")
        for tree, *_ in cleaned(located, Cleaning(), function_tags):
            yield index + 1, ParsedSentence(tree, place, is_flat_tree(tree))


def _as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
