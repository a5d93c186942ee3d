"""Reading Penn Treebank bracket notation, exactly as it is written."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.treebanks.dialects import DIALECTS, Dialect
from spanwise.treebanks.unusual_brackets import UnreadableTreeError
from spanwise.trees.labels import ROOT_LABELS
from spanwise.trees.tree import BLANKS, Tree

# Only ASCII blanks separate tokens, because treebanks have other kinds of space inside words.
_ATOM = f"[^(){BLANKS}]+"
# A token is a whole "(TAG word)", an opening bracket with its label, a closing bracket, or text.
_TOKEN = re.compile(rf"\(({_ATOM}) ({_ATOM})\)|\(({_ATOM})?|(\))|({_ATOM})")
_TAGGED_WORD, _CLOSE, _TEXT = 2, 4, 5  # The last group of _TOKEN that each kind matches.
_COMMENT = re.compile(r"\s*(#|%|;|//|\*x\*|\*{3}|</?[A-Za-z?!][^<>]*>[^()]*$|/\*.*\*/\s*$|\x1a)")
_NEW_ROOT = re.compile(r"\(\s*(\(|(TOP|ROOT|S1|VROOT)[\s(])")


class TreeSource(NamedTuple):
    """What a file of trees says of the text that one of them was parsed from."""

    document: dict[str, Any]  # Its "file", and any "row" and "fields". Its trees share this object.
    text: str | None = None
    offsets: Sequence[Sequence[int]] | None = None


class LocatedTree(NamedTuple):
    """A tree, with the file and the line on which it begins."""

    tree: Tree
    file: str
    line: int
    source: TreeSource | None = None

    @property
    def place(self) -> str:
        """The file and line, as messages give them."""
        return f"{self.file}:{self.line}"


class _BrokenTreeError(Exception):
    def __init__(self, line: int, column: int, cause: str) -> None:
        super().__init__(f"{line}:{column + 1}: {cause}")


@dataclass(slots=True)
class _OpenBracket:
    label: str
    line: int
    column: int
    children: list[Tree] = field(default_factory=list)
    words: list[str] = field(default_factory=list)


def parse_brackets(
    lines: Iterable[str],
    name: str,
    on_broken: Callable[[SpanwiseError], None] | None = None,
    dialect: Dialect = DIALECTS["penn"],
) -> Iterator[LocatedTree]:
    """Stream the trees that some lines of text hold.

    Args:
        lines: The lines of one file.
        name: The file's name, for messages.
        on_broken: Called with the error for each broken tree, which is then skipped. By default the
            error is raised.
        dialect: How the leaves are written.
    """
    if dialect.as_brackets:
        lines = dialect.as_brackets(lines, name)
    for escape, meaning in dialect.escapes:
        lines = map(methodcaller("replace", escape, meaning), lines)
    for block in _lines_by_tree(lines):
        try:
            trees = _parse_block(block, dialect)
        except _BrokenTreeError as broken:
            error = SpanwiseError(f"{name}:{broken}")
            if on_broken is None:
                raise error from None
            on_broken(error)
        else:
            yield from (LocatedTree(tree, name, line) for tree, line in trees)


def _lines_by_tree(lines: Iterable[str]) -> Iterator[list[tuple[int, str]]]:
    """Group numbered lines by tree, so that a broken tree does not damage the next one."""
    block: list[tuple[int, str]] = []
    depth = margin = 0
    for number, line in enumerate(lines, 1):
        text = line.lstrip()
        if not text or (depth <= 0 and _COMMENT.match(line)):
            continue
        indent = len(line) - len(text)
        # The later lines of a tree are indented past its first, unless the file indents nothing.
        follows_closed_tree = depth <= 0 and text[0] != ")"
        if block and indent <= margin and (_NEW_ROOT.match(text) or follows_closed_tree):
            yield from _split_unclosed(block, margin) if depth > 0 else [block]
            block = []
        if not block:
            depth = 0
            margin = indent
        block.append((number, line))
        depth += line.count("(") - line.count(")")
    if block:
        yield from _split_unclosed(block, margin) if depth > 0 else [block]


def _split_unclosed(block: list[tuple[int, str]], margin: int) -> list[list[tuple[int, str]]]:
    """Recover the trees that an unclosed tree has swallowed, by cutting at unindented brackets."""

    def opens_at_margin(line: str) -> bool:
        return line[: margin + 1].lstrip() == "("

    def is_whole_tree(line: str) -> bool:
        return opens_at_margin(line) and line.count("(") == line.count(")") > 1

    # In a file that marks its roots, the next root has ended the block already.
    has_marked_root = _NEW_ROOT.match(block[0][1].lstrip())
    if has_marked_root and not any(is_whole_tree(line) for _, line in block[1:]):
        return [block]
    parts: list[list[tuple[int, str]]] = []
    for number, line in block:
        if not parts or opens_at_margin(line):
            parts.append([])
        if not _COMMENT.match(line) or line.count("(") != line.count(")"):
            parts[-1].append((number, line))
    return parts


def _parse_block(block: list[tuple[int, str]], dialect: Dialect) -> list[tuple[Tree, int]]:
    """Return the trees of some numbered lines, each with the line on which it begins."""
    trees: list[tuple[Tree, int]] = []
    stack: list[_OpenBracket] = []
    for number, line in block:
        for token in _TOKEN.finditer(line):
            kind = token.lastindex
            began = number
            if kind == _TAGGED_WORD:
                if token[1] in dialect.skipped:
                    continue
                tree = dialect.read_leaf and dialect.read_leaf(token[1], [token[2]])
                tree = tree or Tree(token[1], (token[2],))
            elif kind == _CLOSE:
                if not stack:
                    raise _BrokenTreeError(number, token.start(), "')' closes no bracket")
                node = stack.pop()
                if node.label in dialect.skipped:
                    continue
                tree = _close(node, dialect)
                began = node.line
            elif kind == _TEXT:
                if stack:
                    _add_text(stack[-1], token[0])
                elif trees and _COMMENT.match(line, token.start()):
                    break
                elif not token[0].isspace():
                    cause = f"text outside any tree: {token[0][:40]!r}"
                    raise _BrokenTreeError(number, token.start(), cause)
                continue
            else:
                stack.append(_OpenBracket((token[3] or "").strip(), number, token.start()))
                continue
            if stack:
                stack[-1].children.append(tree)
            else:
                trees.append((_finished(tree, dialect, began), began))
    if stack:
        cause = f"this tree is never closed: it lacks {len(stack)} ')'"
        raise _BrokenTreeError(stack[0].line, stack[0].column, cause)
    return trees


def _finished(tree: Tree, dialect: Dialect, line: int) -> Tree:
    try:
        return dialect.finish_tree(tree) if dialect.finish_tree else tree
    except UnreadableTreeError as error:
        raise _BrokenTreeError(line, 0, str(error)) from None


def _add_text(node: _OpenBracket, text: str) -> None:
    if node.label or node.children:
        node.words.append(text)
    else:
        node.label = text.strip()


def _close(node: _OpenBracket, dialect: Dialect) -> Tree:
    """Turn a bracket that has just been closed into a tree, or say what is wrong with it."""
    # Some files indent with no-break spaces.
    words = [word for word in node.words if not word.isspace()]
    if not words and not node.children:
        words = node.words[:1]
    is_leaf = node.label and not node.children
    if is_leaf and dialect.read_leaf and (leaf := dialect.read_leaf(node.label, words)):
        return leaf
    if node.children and words:
        cause = f"the word {words[0]!r} in ({node.label} ...) has no tag"
    elif len(words) > 1:
        cause = f"({node.label} ...) has {len(words)} words, but a tag takes one"
    elif words:
        return Tree(node.label, words)
    elif not node.children and node.label not in ROOT_LABELS:
        cause = f"({node.label}) has no word"
    else:
        # Parsers write "(())" for a sentence on which they failed.
        if len(node.children) > 1 and any(not child.children for child in node.children):
            raise _BrokenTreeError(
                node.line, node.column, f"({node.label} ...) holds an empty bracket"
            )
        return Tree(node.label, [child for child in node.children if child.children])
    raise _BrokenTreeError(node.line, node.column, cause)
