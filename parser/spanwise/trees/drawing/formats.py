"""Drawing a tree for a terminal, as SVG or as LaTeX. Words are always escaped as plain text."""

import unicodedata
from collections.abc import Container, Iterator
from html import escape as escape_markup
from typing import Any

from spanwise.trees.drawing.svg_layout import draw_svg
from spanwise.trees.tree import Tree, events, fold

# A larger tree gets an outline. Nobody could read its picture, and NLTK would recurse too deeply.
_MAX_DEPTH, _MAX_WORDS = 100, 200
_MAX_INDENT = 200  # Without a limit, the size of an outline would be quadratic.
# NLTK counts each character as one column. This filler follows a double-width one during layout.
_SECOND_HALF = "\ue000"
# NLTK wraps a longer label. Its older versions need a limit, and its newer ones refuse a huge one.
_MAX_LABEL_WIDTH = 10_000
_LATEX_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\u00a0": "~"}
)


def as_text(tree: Tree) -> str:
    """Draw a tree with box-drawing characters."""
    if not _is_small_enough(tree):
        return "\n".join(_outline(tree))
    import nltk

    def padded(text: str) -> str:
        return "".join(c + _SECOND_HALF if _is_wide(c) else c for c in _printable(text))

    def convert(node: Tree, children: list[Any]) -> Any:
        return nltk.Tree(padded(node.label), children or ["\u03b5"])

    printer = nltk.tree.TreePrettyPrinter(fold(tree, convert, padded))
    drawing = printer.text(unicodelines=True, maxwidth=_MAX_LABEL_WIDTH)
    lines = (line.replace(_SECOND_HALF, "").rstrip() for line in drawing.split("\n"))
    return "\n".join(line for line in lines if line)


def as_svg(tree: Tree, highlighted: Container[int] = ()) -> str:
    """Draw a tree as an SVG document.

    Args:
        tree: The tree to draw.
        highlighted: The nodes to colour and star, by their positions in `tree.subtrees()`.
    """
    if not _is_small_enough(tree):
        return _outline_svg(tree)
    return draw_svg(tree, highlighted, _printable)


def as_latex(tree: Tree) -> str:
    """Write a tree for the LaTeX package `forest`."""

    def braced(text: str) -> str:
        return "{" + _printable(text).translate(_LATEX_ESCAPES) + "}"

    parts = []
    for item in events(tree):
        if isinstance(item, Tree):
            parts.append(f" [{braced(item.label)}")
        else:
            parts.append("]" if item is None else f" [{braced(item)}]")
    return f"\\begin{{forest}}\n{''.join(parts).lstrip()}\n\\end{{forest}}"


def _is_small_enough(tree: Tree) -> bool:
    return tree.height() - 1 <= _MAX_DEPTH and len(tree.leaves()) <= _MAX_WORDS


def _outline(tree: Tree) -> Iterator[str]:
    """Yield a line for each node, indented by its depth. A very deep one states its depth."""
    pending: list[tuple[Tree | str, int]] = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        if isinstance(node, Tree) and not node.is_tag:
            pending += [(child, depth + 1) for child in reversed(node.children)]
            text = node.label
        else:
            text = node if isinstance(node, str) else f"{node.label} {node.children[0]}"
        stated = f"[{depth}] " if depth > _MAX_INDENT else ""
        yield " " * min(depth, _MAX_INDENT) + stated + _printable(text)


def _outline_svg(tree: Tree) -> str:
    lines = list(_outline(tree))
    texts = "".join(
        f'<text x="{8 * (len(line) - len(line.lstrip(" ")))}" y="{16 * row}">'
        f"{escape_markup(line.lstrip(' '))}</text>"
        for row, line in enumerate(lines, 1)
    )
    size = f'width="{10 * max(map(len, lines))}" height="{16 * len(lines) + 8}"'
    style = 'style="font:13px monospace;background:white"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>{texts}</svg>'


def _printable(text: str) -> str:
    """Escape control characters. They would act on a terminal, and XML forbids most of them."""
    unprintable = ("Cc", "Cs", "Co", "Cn", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unprintable else c for c in text)


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"
