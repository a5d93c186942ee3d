"""Laying a tree out as a picture. Each subtree gets a column of its own, so nothing overlaps."""

import unicodedata
from collections.abc import Callable, Container
from html import escape
from itertools import count
from typing import NamedTuple

from spanwise.trees.tree import Tree, fold

_FONT_SIZE = 14
_ROW_HEIGHT = 44
_GAP = 12  # Between two neighbours.
_ABOVE_BASELINE, _BELOW_BASELINE = 14, 5  # Where a line stops short of a label.
_HIGHLIGHT_COLOUR = "#c1121f"


class _Column(NamedTuple):
    """The room that a subtree takes."""

    text: str
    width: float
    children: list["_Column"]
    indent: float  # From its left edge to that of its first child.
    middle: float  # From its left edge to the middle of its label.


def draw_svg(tree: Tree, highlighted: Container[int], shown: Callable[[str], str]) -> str:
    """Return an SVG document.

    Args:
        tree: The tree to draw.
        highlighted: The nodes to colour and star, by their positions in `tree.subtrees()`.
        shown: Turns a label or a word into the text to show.
    """
    root = fold(
        tree,
        lambda node, children: _column(shown(node.label), children),
        lambda word: _column(shown(word), []),
    )
    lines, texts = [], []
    numbers = count()
    pending: list[tuple[Tree | str, _Column, float, int]] = [(tree, root, 0, _FONT_SIZE + 4)]
    height = 0
    while pending:
        node, column, left, baseline = pending.pop()
        height = max(height, baseline + 2 * _BELOW_BASELINE)
        x = left + column.middle
        is_marked = isinstance(node, Tree) and next(numbers) in highlighted
        colour, star = (f' fill="{_HIGHLIGHT_COLOUR}"', "*") if is_marked else ("", "")
        texts.append(f'<text x="{x:.0f}" y="{baseline}"{colour}>{escape(column.text)}{star}</text>')
        left += column.indent
        below = []
        for child, inner in zip(getattr(node, "children", ()), column.children, strict=True):
            below.append((child, inner, left, baseline + _ROW_HEIGHT))
            top, bottom = baseline + _BELOW_BASELINE, baseline + _ROW_HEIGHT - _ABOVE_BASELINE
            lines.append(f"M{x:.0f} {top}L{left + inner.middle:.0f} {bottom}")
            left += inner.width
        pending += reversed(below)
    size = f'width="{root.width:.0f}" height="{height}" viewBox="0 0 {root.width:.0f} {height}"'
    font = f'font-family="sans-serif" font-size="{_FONT_SIZE}" text-anchor="middle"'
    # A dark page would hide black text, were it not for the background.
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} style="background:white">'
        f'<path d="{"".join(lines)}" stroke="black" fill="none"/>'
        f"<g {font}>{''.join(texts)}</g></svg>"
    )


def _column(text: str, children: list[_Column]) -> _Column:
    """Put a label midway between its first and last children, and make room for it there."""
    half_label = (_text_width(text) + _GAP) / 2
    if not children:
        return _Column(text, 2 * half_label, [], 0, half_label)
    below = sum(child.width for child in children)
    middle = (children[0].middle + below - children[-1].width + children[-1].middle) / 2
    indent = max(half_label - middle, 0)
    return _Column(
        text, indent + max(below, middle + half_label), children, indent, indent + middle
    )


def _text_width(text: str) -> float:
    """Guess generously, since the reader's font is not known."""

    def ems(character: str) -> float:
        if unicodedata.east_asian_width(character) in "WF" or character in "MWmw@%":
            return 1.05
        return 0.75 if character.isupper() or not character.isascii() else 0.62

    return _FONT_SIZE * sum(map(ems, text))
