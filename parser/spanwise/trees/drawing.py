"""One tree as terminal art, SVG or LaTeX. Words are text in all three, whatever they hold."""

import unicodedata
from collections.abc import Container, Iterator
from html import escape as escape_markup
from itertools import count
from typing import Any

from spanwise.trees.tree import Tree, fold

# The drawing libraries recurse, and take seconds over very large trees. Those get an outline.
_DEEPEST, _MOST_WORDS = 100, 200
_SECOND_HALF = "\ue000"  # Follows a wide character while a layout counts columns.
_MARK_COLOUR = "#c1121f"
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\u00a0": "~"}
)


def as_text(tree: Tree) -> str:
    if not _fits(tree):
        return "\n".join(_outline(tree))
    import nltk

    def padded(text: str) -> str:
        return "".join(c + _SECOND_HALF * _is_wide(c) for c in _printable(text))

    def convert(node: Tree, below: list[Any]) -> Any:
        return nltk.Tree(padded(node.label), below or ["\u03b5"])

    art = nltk.tree.TreePrettyPrinter(fold(tree, convert, padded)).text(
        unicodelines=True, maxwidth=None
    )
    lines = (line.replace(_SECOND_HALF, "").rstrip() for line in art.split("\n"))
    return "\n".join(line for line in lines if line)


def as_svg(tree: Tree, marked: Container[int] = ()) -> str:
    """`marked` are places in `tree.subtrees()`, whose labels are coloured and starred."""
    if not _fits(tree):
        return _outline_svg(tree)
    import svgling

    def padded(text: str) -> str:
        margin = "\u00a0" * ((sum(map(_is_wide, text)) + 1) // 2)
        return f"{margin}{_printable(text)}{margin}"

    paths, numbers = [], count()

    def convert(node: Tree | str, path: tuple[int, ...]) -> Any:
        if isinstance(node, str):
            return padded(node)
        is_marked = next(numbers) in marked
        paths.extend([path] * is_marked)
        below = (convert(child, (*path, n)) for n, child in enumerate(node.children))
        return (padded(node.label) + "*" * is_marked, *below)

    style = svgling.core.cssfont("sans-serif")
    layout = svgling.draw_tree(
        convert(tree, ()), font_style=style, average_glyph_width=1.6, font_size=14
    )
    for path in paths:
        layout.sublayout(path)[0].options.update(text_color=_MARK_COLOUR)
    if paths:
        layout.relayout()
    drawing = layout.get_svg()
    # A dark page would otherwise hide black text.
    drawing["style"] = f"{drawing.attribs.get('style', '')};background:white".lstrip(";")
    return drawing.tostring()


def as_latex(tree: Tree) -> str:
    """For the package `forest`."""

    def braced(text: str) -> str:
        return f"{{{_printable(text).translate(_LATEX)}}}"

    def node(tree: Tree, below: list[str]) -> str:
        return f"[{' '.join([braced(tree.label), *below])}]"

    return f"\\begin{{forest}}\n{fold(tree, node, lambda w: f'[{braced(w)}]')}\n\\end{{forest}}"


def _fits(tree: Tree) -> bool:
    depth = fold(tree, lambda _, below: 1 + max(below, default=0), lambda _: 0)
    return depth <= _DEEPEST and len(tree.leaves()) <= _MOST_WORDS


def _outline(tree: Tree) -> Iterator[str]:
    pending: list[tuple[Tree | str, int]] = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        if isinstance(node, Tree) and not node.is_tag:
            pending += [(child, depth + 1) for child in reversed(node.children)]
            text = node.label
        else:
            text = node if isinstance(node, str) else f"{node.label} {node.children[0]}"
        yield " " * depth + _printable(text)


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
    """A control character would act on a terminal, and XML cannot hold most of them."""
    barred = ("Cc", "Cs", "Co", "Cn", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in barred else c for c in text)


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"
