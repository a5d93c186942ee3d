"""Reading files of trees. Those that `spanwise parse` wrote also say where each tree is from."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse, groupby
from typing import Any

from spanwise.documents.kinds import TREES
from spanwise.documents.sources import Files, Sources
from spanwise.documents.tables import json_object
from spanwise.errors import SpanwiseError
from spanwise.support.files.office.opening import OFFICE_SUFFIXES
from spanwise.support.files.reading import name_of, peek, printable_name
from spanwise.text.markup.kinds import MARKUP_OF_SUFFIX, suffix_of
from spanwise.text.other_formats import TREE_OPENING
from spanwise.treebanks.brackets import LocatedTree, TreeSource
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.reading import TreebankReader
from spanwise.treebanks.unusual_brackets import CONLL_2012_ROW
from spanwise.trees.tree import Tree, with_words

_FILE_HEADING = "# file: "
_TREE_SUFFIXES = (".mrg", ".psd", ".ptb", ".tree", ".trees", ".penn", ".parse")
_MOST_HEAD_LINES = 200
_COMMENT = re.compile(r"\s*+(?:[#%;]|\*x\*|$)")
_TREE = re.compile(TREE_OPENING)
_ABOVE_TREES = re.compile(r"\s*+(?:[#%;<\x1a]|//|/\*|\*x\*|\*{3}|$)")
# A bracket that holds another, or is left open, or a lone leaf. "(CNN) It rained" is none of these.
_ANY_TREE = re.compile(r"\s*+(?:\{|\(\s*+[^\s()]*+\s*+(?:\(|$|[^\s()]++\s*+(?:\(|\)\s*+(?:\(|$))))")
_RESULT = re.compile(r'\s*+\{.*"tree": ')


def holds_trees(file: str, lines: Iterator[str]) -> tuple[bool, Iterator[str]]:
    """Say whether a file holds trees and not text. Return all its lines too."""
    head, lines = _head(lines, 3)
    is_marked = suffix_of(file) in _TREE_SUFFIXES
    return is_marked or bool(_TREE.match(head) or _RESULT.match(head)), lines


def may_hold_trees(file: str, lines: Iterator[str]) -> tuple[bool, Iterator[str]]:
    """Say whether a file may hold trees of any style, and not text. Return all its lines too."""
    if suffix_of(file) in (*MARKUP_OF_SUFFIX, *OFFICE_SUFFIXES):
        return False, lines
    head, lines = peek(lines, 1, lambda line: not _ABOVE_TREES.match(line), _MOST_HEAD_LINES)
    first = head[-1] if head else ""
    is_text = not (
        suffix_of(file) in _TREE_SUFFIXES
        or _ABOVE_TREES.match(first)
        or _ANY_TREE.match(first)
        or CONLL_2012_ROW.match(first)
        # This is NEGRA's format, which the reader of trees refuses by name.
        or any(line.startswith(("#BOS ", "#FORMAT ")) for line in head)
    )
    return not is_text, lines


def trees_or_text(
    sources: Sources, has_trees: Callable[[str, Iterator[str]], tuple[bool, Iterator[str]]]
) -> Iterator[tuple[bool, Files]]:
    """Yield each run of files that are trees, or that are not. `has_trees` guesses, if it must."""
    kind = sources.options.kind
    judged = (
        (file, *((kind == TREES, lines) if kind else has_trees(file, lines)))
        for file, lines in sources.opened()
    )
    for are_trees, run in groupby(judged, lambda entry: entry[1]):
        yield are_trees, ((file, lines) for file, _, lines in run)


class TreeFiles:
    """Reads trees in brackets, or in the JSON of `spanwise parse`, and gives each a `source`.

    `on_document` is given each document's record, before any of its trees is yielded.
    """

    def __init__(
        self, reading: Reading, on_document: Callable[[dict[str, Any]], None] = lambda _: None
    ) -> None:
        self._reader = TreebankReader(reading)
        self._on_document = on_document

    def trees_in(self, files: Iterable[tuple[str, Iterator[str]]]) -> Iterator[LocatedTree]:
        """Stream the trees of some files, each given as its path and its lines, before cleaning."""
        for file, all_lines in files:
            head, lines = _head(all_lines, 1)
            is_json = head.lstrip().startswith("{")
            yield from (self._of_json if is_json else self._of_brackets)(lines, file)
        self._reader.finish()

    def _of_brackets(self, lines: Iterable[str], file: str) -> Iterator[LocatedTree]:
        headings: deque[tuple[int, str]] = deque()  # Those that no tree has passed yet.

        def noting_headings() -> Iterator[str]:
            for number, line in enumerate(lines, 1):
                if line.startswith(_FILE_HEADING):
                    headings.append((number, line.removeprefix(_FILE_HEADING)))
                yield line

        source = None
        for located in self._reader.trees_in(noting_headings(), name_of(file)):
            while headings and headings[0][0] < located.line:
                source = TreeSource(self._announced({"file": headings.popleft()[1]}))
            source = source or TreeSource(self._announced({"file": printable_name(file)}))
            yield located._replace(source=source)
        if source is None:
            self._announced({"file": printable_name(file)})

    def _of_json(self, lines: Iterable[str], file: str) -> Iterator[LocatedTree]:
        name = name_of(file)
        document: dict[str, Any] = {}
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            result = json_object(line, f"{name}:{number}")
            named = {"file": printable_name(file)}
            named |= {key: result[key] for key in ("file", "row") if key in result}
            if isinstance(result.get("fields"), dict):
                named["fields"] = result["fields"]
            if named != document:
                document = self._announced(named)
            if tree := _tree_of(result, f"{name}:{number}"):
                source = TreeSource(document, result.get("text"), result.get("offsets"))
                yield LocatedTree(tree, name, number, source)

    def _announced(self, document: dict[str, Any]) -> dict[str, Any]:
        self._on_document(document)
        return document


def _tree_of(result: dict[str, Any], place: str) -> Tree | None:
    """Return a result's tree, with its words as they were typed. An empty sentence has none."""
    brackets, tokens = result.get("tree"), result.get("tokens")
    text, offsets = result.get("text"), result.get("offsets")
    if not isinstance(brackets, str):
        raise SpanwiseError(f'{place}: has no "tree", so it is not the JSON of spanwise parse')
    if not brackets:
        return None
    try:
        tree = Tree.fromstring(brackets)
    except SpanwiseError as error:
        raise SpanwiseError(f'{place}: its "tree" is broken: {error}') from None
    words = len(tree.leaves())
    if tokens is not None and not _is_list(tokens, words, str):
        raise SpanwiseError(f'{place}: its "tokens" are not the {words} words of its tree')
    has_pairs = _is_list(offsets, words, list) and all(
        _is_list(pair, 2, int) for pair in offsets or ()
    )
    if offsets is not None and not (has_pairs and isinstance(text, str)):
        raise SpanwiseError(f'{place}: its "text" and "offsets" do not fit its tree')
    return with_words(tree, tokens) if tokens else tree


def _is_list(value: Any, length: int, kind: type) -> bool:
    is_long_enough = isinstance(value, list) and len(value) == length
    return is_long_enough and all(isinstance(item, kind) for item in value)


def _head(lines: Iterator[str], wanted: int) -> tuple[str, Iterator[str]]:
    """Join the first few lines that are neither blank nor comments. Return all the lines too."""
    read, lines = peek(lines, wanted, lambda line: not _COMMENT.match(line), _MOST_HEAD_LINES)
    return "\n".join(filterfalse(_COMMENT.match, read)), lines
