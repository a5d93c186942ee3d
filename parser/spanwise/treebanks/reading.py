"""Reading treebanks from files, folders and globs."""

import logging
from collections.abc import Iterable, Iterator
from typing import IO, Any

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike, peek, sources_of
from spanwise.treebanks.brackets import LocatedTree, parse_brackets
from spanwise.treebanks.clean import Cleaning, clean, clean_and_cut
from spanwise.treebanks.dialects import DIALECT_NAMES, DIALECTS, Reading, detect_dialect
from spanwise.treebanks.misreads import MisreadCheck, lacks_labels
from spanwise.treebanks.other_formats import refuse_other_formats
from spanwise.trees.function_tags import FunctionTags, with_function_tags
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

_EVIDENCE_CHARACTERS = 20_000  # This much of a file decides its dialect. That is dozens of trees.


class TreebankReader:
    """Reads the files of one treebank, and gives each notice only once for all of them."""

    def __init__(self, reading: Reading) -> None:
        if reading.dialect not in DIALECT_NAMES:
            names = ", ".join(DIALECT_NAMES)
            raise SpanwiseError(f"unknown dialect {reading.dialect!r}; choose {names}")
        self._reading = reading
        self._announced = {"penn"}
        self._first_skipped = ""  # The first file that had a broken tree.
        self._has_trees = self._has_warned_of_labels = False

    def trees_in(self, lines: Iterable[str], name: str) -> Iterator[LocatedTree]:
        """Stream the trees of one file. With `skip_broken`, a broken tree is only logged."""

        def report(error: SpanwiseError) -> None:
            log.warning("skipped %s", error)
            self._first_skipped = self._first_skipped or name

        head, lines = peek(lines, _EVIDENCE_CHARACTERS, lambda line: len(line) + 1)
        dialect = DIALECTS[self._dialect_of("\n".join(head)[:_EVIDENCE_CHARACTERS], name)]
        on_broken = report if self._reading.skip_broken else None
        located = None
        for located in parse_brackets(lines, name, on_broken, dialect):
            self._has_trees = True
            yield located
        if located is None:
            log.warning("%s holds no trees", name)

    def finish(self) -> None:
        """Refuse a treebank of which every tree was broken."""
        if self._first_skipped and not self._has_trees:
            raise SpanwiseError(f"{self._first_skipped}: every tree is broken, so none is left")

    def _dialect_of(self, head: str, name: str) -> str:
        refuse_other_formats(head, name)
        if self._reading.dialect != "auto":
            return self._reading.dialect
        dialect = detect_dialect(head)
        if dialect == "penn" and not self._has_warned_of_labels and lacks_labels(head):
            self._has_warned_of_labels = True
            log.warning(
                "%s: these brackets seem to have no labels, so the first word in each is read as "
                "one; write (X (X Old) (X dogs)) for ( Old dogs )",
                name,
            )
        if dialect not in self._announced:
            self._announced.add(dialect)
            log.warning(
                "%s: read in the dialect '%s', where %s; --dialect or data.dialect sets another",
                *(name, dialect, DIALECTS[dialect].description),
            )
        return dialect


def read_raw(paths: Iterable[PathLike | IO[Any]], reading: Reading) -> Iterator[LocatedTree]:
    """Stream every tree of some paths or open files before cleaning, with its file and line."""
    reader = TreebankReader(reading)
    for name, lines in sources_of(paths, reading.encoding):
        yield from reader.trees_in(lines, name)
    reader.finish()


def cleaned(
    trees: Iterable[LocatedTree], options: Cleaning, function_tags: bool = False
) -> Iterator[LocatedTree]:
    """Clean each tree. Trees with no word left are dropped, and a warning counts them.

    With `function_tags`, the phrases keep theirs, and all else is as without it.
    """
    for located, tags in cleaned_and_cut(trees, options, function_tags):
        yield located._replace(tree=with_function_tags(located.tree, tags)) if tags else located


def cleaned_and_cut(
    trees: Iterable[LocatedTree], options: Cleaning, function_tags: bool = True
) -> Iterator[tuple[LocatedTree, tuple[FunctionTags, ...]]]:
    """Clean each tree, and give the function tags that its phrases lost, in preorder."""
    dropped = 0
    first_place = first_file = ""
    check = MisreadCheck()
    for located in trees:
        if function_tags:
            tree, tags = clean_and_cut(located.tree, options)
        else:
            tree, tags = clean(located.tree, options), ()
        first_file = first_file or located.file
        if tree.children:
            check.add(located.tree, tree)
            yield located._replace(tree=tree), tags
        else:
            dropped += 1
            first_place = first_place or located.place
    check.report(first_file, cuts_tags=not (options.keep_whole_tags or options.keep_function_tags))
    if dropped:
        log.warning("left out %d tree(s) with no words, the first at %s", dropped, first_place)


def read_trees(
    *paths: PathLike | IO[Any] | Iterable[PathLike],
    keep_traces: bool = False,
    keep_function_tags: bool = False,
    keep_whole_tags: bool = False,
    penn_style: bool = False,
    dialect: str = "auto",
    encoding: str | None = None,
    skip_broken: bool = False,
) -> Iterator[Tree]:
    """Read the trees of a treebank in bracket notation.

    Args:
        *paths: Files, folders or globs, lists of them, or open files. "-" is standard input.
        keep_traces: Keep empty elements, such as `(-NONE- *T*-1)`, as words.
        keep_function_tags: Keep a label such as NP-SBJ whole, instead of cutting it to NP.
        keep_whole_tags: Keep a part-of-speech tag such as N-D whole, but still cut other labels.
        penn_style: Rebracket English trees as the Penn Treebank would, which is how the shipped
            models were trained.
        dialect: How the leaves are written: "penn", "icepahc", "greynir", "ancora", "floresta",
            "spmrl", "indonesian", "conll2012" or "discbracket". By default it is detected for
            each file.
        encoding: The encoding of files that have no byte-order mark. By default it is guessed.
        skip_broken: Log a broken tree and go on, instead of raising an error.

    Returns:
        An iterator over the cleaned trees. The root of each is labeled TOP.

    Examples:
        >>> tree = next(spanwise.read_trees("data/sample/dev.mrg"))
        >>> tree.leaves()
        ['The', 'sailor', 'painted', 'the', 'boat', '.']
    """
    options = Cleaning(
        keep_traces=keep_traces,
        keep_function_tags=keep_function_tags,
        keep_whole_tags=keep_whole_tags,
        penn_style=penn_style,
    )
    sources: list[Any] = []
    for given in paths:
        is_list = isinstance(given, Iterable) and not (
            isinstance(given, str) or hasattr(given, "read")
        )
        sources += given if isinstance(given, Iterable) and is_list else [given]
    raw = read_raw(sources, Reading(encoding, skip_broken, dialect))
    return (located.tree for located in cleaned(raw, options))
