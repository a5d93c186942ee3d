"""From a published tree to the one that a parser learns from and is scored against."""

import re
from functools import lru_cache
from typing import Any

from spanwise.support.settings import Settings
from spanwise.trees.brackets import ROOT_LABELS
from spanwise.trees.tree import ROOT, Tree, fold

TRACE_TAG = "-NONE-"

_BASE = re.compile(r"-[^-]+-|.(?:-[LR][RSC]B-|[^-=;])*")
_INDEX = re.compile(r"[-=]\d+(?=[-=;]|$)")
_NAMED_TRACE = re.compile(r"\*([A-Za-z]+\*)?(-\d+)?")


class Cleaning(Settings):
    """The [cleaning] table."""

    keep_traces: bool = False
    keep_function_tags: bool = False
    remove: list[str] = ["CODE"]
    unwrap: list[str] = []
    rename: dict[str, str] = {}


@lru_cache(maxsize=1 << 14)
def base_label(label: str) -> str:
    """A label without function tags and indices: NP for NP-SBJ-1, but -LRB- for -LRB-."""
    base = _BASE.match(label)
    return base[0] if base and not label.startswith("--") else label


def with_root(tree: Tree) -> Tree:
    """The tree under one TOP node, whatever its treebank calls the root."""
    if tree.label not in ROOT_LABELS or tree.is_tag:
        return Tree(ROOT, (tree,))
    while len(tree.children) == 1:
        only = tree.children[0]
        if isinstance(only, str) or only.is_tag or only.label not in (ROOT, "ROOT"):
            break
        tree = only
    return Tree(ROOT, tree.children)


def clean(tree: Tree, options: Cleaning) -> Tree:
    """Clean a tree. If no word is left, the result is a TOP with no children."""
    children = with_root(tree).children
    # An (ID ...) beside the tree marks CorpusSearch files, where a star opens an empty element.
    kept = [c for c in children if not (isinstance(c, Tree) and c.label == "ID" and c.is_tag)]
    corpus_search = 0 < len(kept) < len(children)
    root = Tree(ROOT, kept if corpus_search else children)

    def is_trace(tag: str, word: str) -> bool:
        if tag == TRACE_TAG:
            return True
        return word.startswith("*") and (
            corpus_search or (base_label(tag) != tag and bool(_NAMED_TRACE.fullmatch(word)))
        )

    def rebuild(node: Tree, parts: list[Any]) -> list[Tree]:
        base = label = base_label(node.label)
        if base in options.remove and node is not root:
            return []
        if options.keep_function_tags:
            label = node.label if options.keep_traces else _INDEX.sub("", node.label) or base
        if base in options.rename:
            label = options.rename[base] + label[len(base) :]
        if node.is_tag:
            if not options.keep_traces and is_trace(node.label, parts[0]):
                return []
            return [Tree(label, parts)]
        subtrees = [subtree for part in parts for subtree in part]
        if node is root or not (subtrees and label) or base in options.unwrap:
            return subtrees
        return [Tree(label, subtrees)]

    return Tree(ROOT, fold(root, rebuild))


def without_full_stop(tree: Tree) -> Tree:
    """The tree less a last word ".", unless that would leave a phrase empty."""
    spine = [tree]
    while isinstance(last := spine[-1].children[-1], Tree):
        spine.append(last)
    if last != "." or len(spine) < 2 or len(spine[-2].children) == 1:
        return tree
    shorter = Tree(spine[-2].label, spine[-2].children[:-1])
    for node in reversed(spine[:-2]):
        shorter = Tree(node.label, [*node.children[:-1], shorter])
    return shorter
