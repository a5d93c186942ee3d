"""A self-contained HTML page of trees, with no scripts."""

from collections.abc import Sequence
from html import escape

from spanwise.trees.drawing.formats import as_svg
from spanwise.trees.tree import Tree

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; margin: 2em; color: #1b1b1b; background: white }
table { border-collapse: collapse } th, td { padding: .15em .8em; border-bottom: 1px solid #ddd }
section { border-top: 1px solid #ccc; margin-top: 1.5em } small, figcaption { color: #555 }
figure { margin: 0; overflow-x: auto; min-width: 0 } .pair { display: flex; gap: 2em }
.pair figure { flex: 1 } .pair figure > svg { max-width: 100%; height: auto }
label:has(:checked) + .pair { display: block } label:has(:checked) + .pair svg { max-width: none }
.tables { display: flex; flex-wrap: wrap; gap: 0 4em; align-items: start }
"""
PAGE_CLOSING = "</body>\n</html>\n"


def page_opening(title: str, more_style: str = "") -> str:
    """Write the start of a page, up to and including the opening of its body."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}{more_style}</style>\n</head>\n<body>\n"
    )


def section(trees: Sequence[Tree], note: str = "") -> str:
    """Write the part of a page that shows one sentence and its trees."""
    figures = "".join(f"<figure>{as_svg(tree)}</figure>" for tree in trees)
    return f"<section>{caption(trees[0], note)}{figures}</section>"


def caption(tree: Tree, note: str) -> str:
    """Write a tree's words, with a note below them."""
    return f"<p>{escape(' '.join(tree.leaves()))}<br><small>{escape(note)}</small></p>"
