"""Reading files, folders and globs of trees."""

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
    """Every tree as written, with its place."""
    for file in find_files(paths):
        yield from trees_in(read_lines(file, encoding), name_of(file), skip_broken)


def trees_in(lines: Iterable[str], name: str, skip_broken: bool) -> Iterator[LocatedTree]:
    def report(error: SpanwiseError) -> None:
        log.warning("skipped %s", error)

    located = None
    for located in parse_brackets(lines, name, report if skip_broken else None):
        yield located
    if located is None:
        log.warning("%s holds no trees", name)


def cleaned(trees: Iterable[LocatedTree], options: Cleaning) -> Iterator[LocatedTree]:
    """Clean each tree. Those with no word left are dropped and counted in a warning."""
    dropped, first = 0, ""
    for located in trees:
        tree = clean(located.tree, options)
        if tree.children:
            yield located._replace(tree=tree)
        else:
            dropped, first = dropped + 1, first or located.place
    if dropped:
        log.warning("left out %d tree(s) with no words, the first at %s", dropped, first)


def read_trees(
    *paths: PathLike,
    keep_traces: bool = False,
    keep_function_tags: bool = False,
    encoding: str | None = None,
    skip_broken: bool = False,
) -> Iterator[Tree]:
    """Stream the cleaned trees of files, folders or globs, each under a TOP node."""
    options = Cleaning(keep_traces=keep_traces, keep_function_tags=keep_function_tags)
    return (item.tree for item in cleaned(read_raw(paths, encoding, skip_broken), options))
