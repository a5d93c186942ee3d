"""Mending the trees of MASC as it was published, which gives the treebank masc-full.

The published trees have transcribers' marks among their words, brackets hidden in those marks,
characters that an old conversion damaged, and one tag for both sides of a straight quote. Traces
and function tags stay as they are.
"""

import html
import re
from collections.abc import Iterator
from typing import Any

from spanwise.treebanks.brackets import parse_brackets
from spanwise.trees.labels import TRACE_TAG, base_label
from spanwise.trees.tree import Tree, fold

_OPENING, _CLOSING = "-LRB-", "-RRB-"
# The tag and the word that each of these CODE marks stands for. The other marks are not text.
_HIDDEN_BRACKETS = {
    "-LRB-": (_OPENING, "-LRB-"),
    "-RRB-": (_CLOSING, "-RRB-"),
    "<bracket>": (_OPENING, "-LSB-"),
    "<$$bracket>": (_CLOSING, "-RSB-"),
    "<curly>": (_OPENING, "-LCB-"),
    "<$$curly>": (_CLOSING, "-RCB-"),
}
_PENN_TAGS = {"-LSB-": _OPENING, "-RSB-": _CLOSING, "PRO$": "PRP$", "BES": "VBZ", "HVS": "VBZ"}
# A phrase with any other label, such as REF or a part-of-speech tag, is unwrapped.
_PHRASE_LABELS = frozenset({
    "ADJP", "ADVP", "CONJP", "EDITED", "FRAG", "INTJ", "LST", "NAC", "NML", "NP", "PP", "PRN",
    "PRT", "QP", "RRC", "S", "SBAR", "SBARQ", "SINV", "SQ", "UCP", "VP", "WHADJP", "WHADVP",
    "WHNP", "WHPP", "X",
})  # fmt: skip
_SINGLE_QUOTES = "'`\u2018\u2019"


def mend_document(text: str, name: str) -> str:
    """Return a published file's usable trees, one on each line. `name` is for messages."""
    open_quotes: set[str] = set()  # A quotation may run on over several sentences.
    lines = []
    for tree in _published_trees(text, name):
        for root in fold(tree, _mend_node):
            if _is_usable(root):
                _pair_brackets(root)
                _tag_quotes(root, open_quotes)
                lines.append(f"{root}\n")
    return "".join(lines)


def _published_trees(text: str, name: str) -> Iterator[Tree]:
    # The one broken tree has a phrase label for a tag, and so would be left out in any case.
    lines = text.replace("\u00a0", " ").split("\n")
    for located in parse_brackets(lines, name, on_broken=lambda _: None):
        yield Tree("", [located.tree]) if located.tree.label else located.tree


def _mend_node(node: Tree, below: list[Any]) -> list[Tree]:
    """Return the nodes that take this one's place."""
    label = base_label(node.label)
    if label == "SU":
        return []
    if not node.is_tag:
        children = [child for replacement in below for child in replacement]
        is_kept = children and (label in _PHRASE_LABELS or not label)
        return [Tree(node.label, children)] if is_kept else children
    (word,) = below
    if label == "CODE":
        bracket = _HIDDEN_BRACKETS.get(word)
        return [Tree(bracket[0], [bracket[1]])] if bracket else []
    if label == TRACE_TAG:
        return [node]
    return [Tree(_PENN_TAGS.get(label, label), [_mend_word(word, label)])]


def _mend_word(word: str, tag: str) -> str:
    word = html.unescape(word.replace("RSQUO", "'").replace("$$", "/"))
    # A question mark that is not punctuation stands for a lost character, which the tag gives away.
    if "?" in word and tag in ("HYPH", "LS", '"'):
        return '"' if tag == '"' else "-"
    if "?" in word and re.match("POS$|VB|MD|RB", tag):
        return word.replace("?", "'")
    if "\u00c3" in word:  # This is UTF-8 that was read as Windows-1252.
        word = word.encode("cp1252", "replace").decode("utf-8", "replace").replace("\u00ed", "'")
    return re.sub(r"^@\w+", "@user", word)


def _tagged_words(root: Tree) -> list[Tree]:
    return [node for node in root.subtrees() if node.is_tag and node.label != TRACE_TAG]


def _is_usable(root: Tree) -> bool:
    """Say whether a tree has a word, and a real tag for each of its tokens."""
    tokens = [node for node in _tagged_words(root) if node.label not in (_OPENING, _CLOSING)]
    has_word = any(re.search(r"\w", str(node.children[0])) for node in tokens)
    return has_word and not any(node.label in _PHRASE_LABELS for node in tokens)


def _pair_brackets(root: Tree) -> None:
    """Move a bracket down beside its partner, in place. MASC hangs each as high as it can."""
    unclosed = []
    for node in _tagged_words(root):
        if node.label == _OPENING:
            unclosed.append(node)
        elif node.label == _CLOSING and unclosed:
            opening = unclosed.pop()
            if not _lower(root, node, opening, towards=-1):
                _lower(root, opening, node, towards=1)


def _lower(root: Tree, bracket: Tree, partner: Tree, towards: int) -> bool:
    """Put a bracket in its partner's phrase, if that phrase ends or begins right next to it."""
    parents = {id(child): node for node in root.subtrees() for child in node.children}
    old_parent, new_parent = parents[id(bracket)], parents[id(partner)]
    siblings = list(old_parent.children)
    place = next(place for place, child in enumerate(siblings) if child is bracket)
    if old_parent is new_parent or not 0 <= place + towards < len(siblings):
        return False
    neighbour = siblings[place + towards]
    while isinstance(neighbour, Tree) and neighbour is not new_parent:
        neighbour = neighbour.children[-1 if towards < 0 else 0]
    if neighbour is not new_parent:
        return False
    del siblings[place]
    old_parent.children = tuple(siblings)
    others = new_parent.children
    new_parent.children = (*others, bracket) if towards < 0 else (bracket, *others)
    return True


def _tag_quotes(root: Tree, open_quotes: set[str]) -> None:
    """Tag straight quotes as opening and closing by turns, in place."""
    words = _tagged_words(root)
    for node in words:
        word = str(node.children[0])
        if node.label in ('"', "'") or (node.label in ("``", "''") and word == '"'):
            mark = "'" if word in _SINGLE_QUOTES else '"'
            if node is words[0] or (node is not words[-1] and mark not in open_quotes):
                open_quotes.add(mark)
                node.label = "``"
            else:
                open_quotes.discard(mark)
                node.label = "''"
