"""Turning trees into nested dicts, and strings, dicts and other libraries' trees into trees."""

import re
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import BLANKS, Tree, fold

_TOKEN = re.compile(rf"\([{BLANKS}]*+([^(){BLANKS}]*+)|\)|[^(){BLANKS}]++")


def from_string(text: str) -> Tree:
    """Read one tree in bracket notation, exactly as it is written."""

    def fail(offset: int, cause: str) -> SpanwiseError:
        line = text.count("\n", 0, offset) + 1
        column = offset - text.rfind("\n", 0, offset)
        return SpanwiseError(f"<string>:{line}:{column}: {cause}")

    unclosed: list[tuple[re.Match[str], list[Tree | str]]] = []
    tree = None
    for token in _TOKEN.finditer(text):
        is_opening = token[1] is not None
        if not unclosed and (tree or not is_opening):
            if is_opening:
                raise fail(token.start(), "a second tree begins; for several, use read_trees")
            raise fail(token.start(), f"{token[0][:40]!r} is outside the tree")
        if is_opening:
            unclosed.append((token, []))
        elif token[0] != ")":
            unclosed[-1][1].append(token[0])
        else:
            opening, children = unclosed.pop()
            tree = Tree(opening[1], children)
            if unclosed:
                unclosed[-1][1].append(tree)
    if unclosed:
        raise fail(unclosed[0][0].start(), f"this tree lacks {len(unclosed)} ')'")
    if tree is None:
        raise fail(0, "there is no tree")
    return tree


class _Converted(NamedTuple):
    value: Any
    start: int
    end: int


def to_dict(tree: Tree, offsets: Sequence[tuple[int | None, int | None]] | None = None) -> Any:
    """Return the nested dicts of `Tree.to_dict`. With `offsets`, each also has its characters."""
    positions = count()
    seen = 0

    def convert_word(word: str) -> _Converted:
        nonlocal seen
        seen = next(positions) + 1
        return _Converted(word, seen - 1, seen)

    def convert_node(node: Tree, children: list[_Converted]) -> _Converted:
        start = children[0].start if children else seen
        record: dict[str, Any] = {"label": node.label, "start": start, "end": seen}
        if offsets:
            record["char_start"] = offsets[start][0]
            record["char_end"] = offsets[seen - 1][1]
        if node.is_tag:
            record["word"] = children[0].value
        else:
            record["children"] = [child.value for child in children]
        return _Converted(record, start, seen)

    return fold(tree, convert_node, convert_word).value


def from_dict(record: Mapping[str, Any]) -> Tree:
    """Undo `to_dict`."""
    root = Tree("")
    pending: list[tuple[Tree, Any]] = [(root, record)]
    while pending:
        node, own = pending.pop()
        children = None
        if isinstance(own, Mapping) and isinstance(own.get("label"), str):
            children = [own["word"]] if isinstance(own.get("word"), str) else own.get("children")
        if not isinstance(children, list | tuple):
            found = f"the keys {list(own)}" if isinstance(own, Mapping) else type(own).__name__
            raise SpanwiseError(
                f'a node is a dict with a "label", and a "word" or "children", not {found}; '
                'a result\'s tree is under "nodes"'
            )
        node.label = own["label"]
        node.children = tuple(child if isinstance(child, str) else Tree("") for child in children)
        pairs = zip(node.children, children, strict=True)
        pending += [(new, child) for new, child in pairs if isinstance(new, Tree)]
    return root


def as_tree(given: Any, place: str) -> Tree:
    """Take a tree, a result, an NLTK tree or a bracket string. `place` says which, for messages."""
    given = getattr(given, "tree", given)
    if isinstance(given, Tree):
        return given
    if callable(getattr(given, "label", None)):
        return Tree.from_nltk(given)
    if not isinstance(given, str):
        kinds = "a Tree, a Result, an NLTK tree or a string of brackets"
        raise SpanwiseError(f"{place}: should be {kinds}, not {type(given).__name__}")
    try:
        return from_string(given) if given.strip() else Tree("")
    except SpanwiseError as error:
        raise SpanwiseError(f"{place}: {error}") from None
