"""Reading Penn Treebank bracket notation, exactly as it is written."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import BLANKS, Tree

ROOT_LABELS = frozenset({"", "TOP", "ROOT", "S1", "VROOT"})

# Only ASCII blanks separate: treebanks have other kinds of space inside words.
_ATOM = f"[^(){BLANKS}]+"
_TOKEN = re.compile(rf"\(({_ATOM}) ({_ATOM})\)|\(({_ATOM})?|(\))|({_ATOM})")
_TAGGED_WORD, _CLOSE, _TEXT = 2, 4, 5
_COMMENT = re.compile(r"\s*(#|%|;|//|\*x\*|\*{3}|</?[A-Za-z?!][^<>]*>[^()]*$|/\*.*\*/\s*$|\x1a)")
_NEW_ROOT = re.compile(r"\(\s*(\(|(TOP|ROOT|S1|VROOT)[\s(])")


class LocatedTree(NamedTuple):
    """A tree and where it begins."""

    tree: Tree
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"


class _BrokenError(Exception):
    def __init__(self, line: int, column: int, cause: str) -> None:
        super().__init__(f"{line}:{column + 1}: {cause}")


@dataclass(slots=True)
class _Open:
    label: str
    line: int
    column: int
    children: list[Tree] = field(default_factory=list)
    words: list[str] = field(default_factory=list)


def parse_brackets(
    lines: Iterable[str], name: str, on_broken: Callable[[SpanwiseError], None] | None = None
) -> Iterator[LocatedTree]:
    """Yield each tree. A broken one raises, or goes to `on_broken` and is skipped."""
    for block in _blocks(lines):
        try:
            trees = _parse_block(block)
        except _BrokenError as broken:
            error = SpanwiseError(f"{name}:{broken}")
            if on_broken is None:
                raise error from None
            on_broken(error)
        else:
            yield from (LocatedTree(tree, name, line) for tree, line in trees)


def _blocks(lines: Iterable[str]) -> Iterator[list[tuple[int, str]]]:
    """Group numbered lines by tree, so that a broken tree takes no neighbour with it."""
    block: list[tuple[int, str]] = []
    depth = margin = 0
    for number, line in enumerate(lines, 1):
        text = line.lstrip()
        if not text or (depth <= 0 and _COMMENT.match(line)):
            continue
        indent = len(line) - len(text)
        # A wrapped line is indented past its tree's first, unless the file indents nothing.
        if (
            block
            and indent <= margin
            and (_NEW_ROOT.match(text) or (depth <= 0 and text[0] != ")"))
        ):
            yield from _split_unclosed(block, margin) if depth > 0 else [block]
            block = []
        if not block:
            depth, margin = 0, indent
        block.append((number, line))
        depth += line.count("(") - line.count(")")
    if block:
        yield from _split_unclosed(block, margin) if depth > 0 else [block]


def _split_unclosed(block: list[tuple[int, str]], margin: int) -> list[list[tuple[int, str]]]:
    """An unclosed tree has swallowed those after it; cut again at each unindented bracket."""
    if _NEW_ROOT.match(block[0][1].lstrip()) and not any(
        line[: margin + 1].lstrip() == "(" and line.count("(") == line.count(")") > 1
        for _, line in block[1:]
    ):
        return [block]
    parts: list[list[tuple[int, str]]] = []
    for number, line in block:
        if not parts or line[: margin + 1].lstrip() == "(":
            parts.append([])
        if not _COMMENT.match(line) or line.count("(") != line.count(")"):
            parts[-1].append((number, line))
    return parts


def _parse_block(block: list[tuple[int, str]]) -> list[tuple[Tree, int]]:
    trees: list[tuple[Tree, int]] = []
    stack: list[_Open] = []
    for number, line in block:
        for token in _TOKEN.finditer(line):
            kind, began = token.lastindex, number
            if kind == _TAGGED_WORD:
                tree = Tree(token[1], (token[2],))
            elif kind == _CLOSE:
                if not stack:
                    raise _BrokenError(number, token.start(), "')' closes no bracket")
                node = stack.pop()
                tree, began = _close(node), node.line
            elif kind == _TEXT:
                if stack:
                    _add_text(stack[-1], token[0])
                elif trees and _COMMENT.match(line, token.start()):
                    break
                elif not token[0].isspace():
                    cause = f"text outside any tree: {token[0][:40]!r}"
                    raise _BrokenError(number, token.start(), cause)
                continue
            else:
                stack.append(_Open((token[3] or "").strip(), number, token.start()))
                continue
            if stack:
                stack[-1].children.append(tree)
            else:
                trees.append((tree, began))
    if stack:
        cause = f"this tree is never closed: it lacks {len(stack)} ')'"
        raise _BrokenError(stack[0].line, stack[0].column, cause)
    return trees


def _add_text(node: _Open, text: str) -> None:
    if node.label or node.children:
        node.words.append(text)
    else:
        node.label = text.strip()


def _close(node: _Open) -> Tree:
    # Some files indent with no-break spaces.
    words = [word for word in node.words if not word.isspace()]
    if not words and not node.children:
        words = node.words[:1]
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
            raise _BrokenError(node.line, node.column, f"({node.label} ...) holds an empty bracket")
        return Tree(node.label, [child for child in node.children if child.children])
    raise _BrokenError(node.line, node.column, cause)
