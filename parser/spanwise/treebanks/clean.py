"""Turning a tree as published into the tree that a parser learns from and is scored against."""

import re
from itertools import chain
from typing import Any

from spanwise.support.settings import Settings
from spanwise.treebanks.dialects import is_numeral
from spanwise.treebanks.penn_style import in_penn_style
from spanwise.trees.function_tags import FunctionTags, function_tags_of, with_function_tags
from spanwise.trees.labels import ROOT_LABELS, TRACE_TAG, base_label
from spanwise.trees.tree import ROOT, Tree, fold

_INDEX = re.compile(r"[-=]\d+(?=[-=;]|$)")  # The -1 of NP-SBJ-1.
_NAMED_TRACE = re.compile(r"\*([A-Za-z]+\*)?(-\d+)?")  # *, *pro* or *T*-1.


class Cleaning(Settings):
    """The [cleaning] table of a config."""

    keep_traces: bool = False
    keep_function_tags: bool = False
    remove: list[str] = ["CODE"]
    unwrap: list[str] = []
    rename: dict[str, str] = {}
    rename_under: dict[str, dict[str, str]] = {}
    keep_whole_tags: bool = False
    penn_style: bool = False

    @property
    def implied_language(self) -> str | None:
        """The language of a config that names none. Only English can be put in Penn's style."""
        return "english" if self.penn_style else None

    def unusual_changes(self) -> str:
        """Say what this cleaning does to a treebank beyond the usual."""
        changes = []
        if self.penn_style:
            changes.append("rebrackets it in Penn's style")
        if self.remove and self.remove != Cleaning().remove:
            changes.append(f"removes {', '.join(self.remove)}")
        if self.unwrap:
            changes.append(f"unwraps {', '.join(self.unwrap)}")
        if renamed := dict.fromkeys(chain(self.rename, *self.rename_under.values())):
            changes.append(f"renames {', '.join(renamed)}")
        return "; ".join(changes)


def with_root(tree: Tree) -> Tree:
    """Return the tree under exactly one TOP node, whatever its treebank calls the root."""
    if tree.label not in ROOT_LABELS or tree.is_tag:
        return Tree(ROOT, (tree,))
    while len(tree.children) == 1:
        child = tree.children[0]
        if isinstance(child, str) or child.is_tag or child.label not in (ROOT, "ROOT"):
            break
        tree = child
    return Tree(ROOT, tree.children)


def clean(tree: Tree, options: Cleaning) -> Tree:
    """Clean a tree as `options` says. If no word is left, return a TOP with no children."""
    return _clean(tree, options, None)


def clean_and_cut(tree: Tree, options: Cleaning) -> tuple[Tree, tuple[FunctionTags, ...]]:
    """Clean a tree. Also return the function tags cut from its phrases, in preorder."""
    cut: dict[int, FunctionTags] = {}
    cleaned = _clean(tree, options, cut)
    phrases = (node for node in cleaned.subtrees() if not node.is_tag and node is not cleaned)
    return cleaned, tuple(cut[id(node)] for node in phrases)


def _clean(tree: Tree, options: Cleaning, cut: dict[int, FunctionTags] | None) -> Tree:
    """Clean a tree. `cut` gets the function tags that each phrase lost, by the phrase's `id`."""
    children = with_root(tree).children
    # CorpusSearch files have an (ID ...) node beside each tree.
    without_id = [child for child in children if not _is_id_node(child)]
    is_corpus_search = 0 < len(without_id) < len(children)
    root = Tree(ROOT, without_id if is_corpus_search else children)
    if options.penn_style:
        root = in_penn_style(root)

    def clean_node(node: Tree, cleaned_children: list[Any]) -> list[Tree]:
        """Return the nodes that take this node's place: none, itself, or its children."""
        base = base_label(node.label)
        if base in options.remove and node is not root:
            return []
        label = _cleaned_label(node.label, base, options)
        if node.is_tag:
            word = cleaned_children[0]
            if not options.keep_traces and _is_trace(node.label, word, is_corpus_search):
                return []
            if options.keep_whole_tags and not options.keep_function_tags:
                label = options.rename.get(node.label, node.label)
            return [Tree(label, [word])]
        subtrees = [subtree for replacement in cleaned_children for subtree in replacement]
        if node is root or not subtrees or not label or base in options.unwrap:
            return subtrees
        if base in options.rename_under:
            new_labels = options.rename_under[base]
            for subtree in subtrees:  # These nodes are new, so nothing else refers to them.
                subtree.label = _renamed(subtree.label, new_labels)
        phrase = Tree(label, subtrees)
        if cut is not None:
            cut[id(phrase)] = () if options.keep_function_tags else function_tags_of(node.label)
        return [phrase]

    return Tree(ROOT, fold(root, clean_node))


def clean_but_for_function_tags(tree: Tree, options: Cleaning) -> Tree:
    """Clean a tree, and leave its phrases their function tags. Its words' tags are cut as usual."""
    return with_function_tags(*clean_and_cut(tree, options))


def without_full_stop(tree: Tree) -> Tree:
    """Remove a final ".", unless that would leave a phrase with no words."""
    right_edge = [tree]  # The nodes from the root down to the last word's tag.
    while isinstance(last := right_edge[-1].children[-1], Tree):
        right_edge.append(last)
    if last != "." or len(right_edge) < 2:
        return tree
    *ancestors, parent, _ = right_edge
    if len(parent.children) == 1:
        return tree
    shorter = Tree(parent.label, parent.children[:-1])
    for node in reversed(ancestors):
        shorter = Tree(node.label, [*node.children[:-1], shorter])
    return shorter


def _is_id_node(node: Tree | str) -> bool:
    return isinstance(node, Tree) and node.label == "ID" and node.is_tag


def _is_trace(tag: str, word: str, is_corpus_search: bool) -> bool:
    if tag == TRACE_TAG:
        return True
    if is_corpus_search and word == "0":  # A silent word, as in (WNP-1 0) or (BEP 0).
        return not is_numeral(tag)
    if not word.startswith("*"):
        return False
    if is_corpus_search:
        return True
    # Elsewhere a star may be a real word. It is a trace only in a leaf like (NP-SBJ *pro*).
    return base_label(tag) != tag and _NAMED_TRACE.fullmatch(word) is not None


def _cleaned_label(label: str, base: str, options: Cleaning) -> str:
    if not options.keep_function_tags:
        return options.rename.get(base, base)
    if not options.keep_traces:
        label = _INDEX.sub("", label) or base
    return _renamed(label, options.rename)


def _renamed(label: str, new_labels: dict[str, str]) -> str:
    """Rename the base of a label, and keep its function tags."""
    base = base_label(label)
    return new_labels.get(base, base) + label[len(base) :]
