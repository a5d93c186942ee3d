"""Reading treebanks from files, folders and globs."""

import logging
from collections.abc import Iterable, Iterator

from spanwise.errors import SpanwiseError
from spanwise.support.files import PathLike, find_files, name_of, read_lines
from spanwise.trees.brackets import LocatedTree, parse_brackets
from spanwise.trees.clean import Cleaning, clean
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)


def read_raw(
    paths: Iterable[PathLike], encoding: str | None = None, skip_broken: bool = False
) -> Iterator[LocatedTree]:
    """Stream every tree of some paths exactly as it is written, with its file and line."""
    for file in find_files(paths):
        yield from trees_in(read_lines(file, encoding), name_of(file), skip_broken)


def trees_in(lines: Iterable[str], name: str, skip_broken: bool) -> Iterator[LocatedTree]:
    """Stream the trees of one file. With `skip_broken`, a broken tree is only logged."""

    def report(error: SpanwiseError) -> None:
        log.warning("skipped %s", error)

    located = None
    for located in parse_brackets(lines, name, report if skip_broken else None):
        yield located
    if located is None:
        log.warning("%s holds no trees", name)


def cleaned(trees: Iterable[LocatedTree], options: Cleaning) -> Iterator[LocatedTree]:
    """Clean each tree. Trees with no word left are dropped, and a warning counts them."""
    dropped = 0
    first_place = ""
    for located in trees:
        tree = clean(located.tree, options)
        if tree.children:
            yield located._replace(tree=tree)
        else:
            dropped += 1
            first_place = first_place or located.place
    if dropped:
        log.warning("left out %d tree(s) with no words, the first at %s", dropped, first_place)


def read_trees(
    *paths: PathLike,
    keep_traces: bool = False,
    keep_function_tags: bool = False,
    encoding: str | None = None,
    skip_broken: bool = False,
) -> Iterator[Tree]:
    """Read the trees of a treebank in Penn Treebank bracket notation.

    Args:
        *paths: Files, folders or globs. "-" is standard input.
        keep_traces: Keep empty elements, such as `(-NONE- *T*-1)`, as words.
        keep_function_tags: Keep a label such as NP-SBJ whole, instead of cutting it to NP.
        encoding: The encoding of files that have no byte-order mark. By default it is guessed.
        skip_broken: Log a broken tree and go on, instead of raising an error.

    Returns:
        An iterator over the cleaned trees. The root of each is labeled TOP.

    Example:
        >>> tree = next(spanwise.read_trees("data/sample/dev.mrg"))
        >>> tree.leaves()
        ['The', 'sailor', 'painted', 'the', 'boat', '.']
    """
    options = Cleaning(keep_traces=keep_traces, keep_function_tags=keep_function_tags)
    return (item.tree for item in cleaned(read_raw(paths, encoding, skip_broken), options))
