"""The measures that go by a tree's words: their number, and how deep they lie."""

import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from spanwise.languages.defaults import DEFAULT_PUNCTUATION
from spanwise.trees.search.labels import unescaped
from spanwise.trees.tree import Tree

_NO_WORDS = DEFAULT_PUNCTUATION | {"NFP", "-LSB-", "-RSB-"}
_HYPHENS = ("-", "\u2010", "\u2011")
_SIGNS_FOR_WORDS = "%&#@\xa7"  # Unicode calls these punctuation, but they are read aloud.


class Leaves(NamedTuple):
    """What one walk over a tree finds."""

    tokens: list[str]
    tags: list[str]
    height: int  # As `Tree.height` gives it.
    yngve_depths: int  # Summed over the tokens.


def leaves_of(tree: Tree) -> Leaves:
    """Walk a tree. A token's Yngve depth counts the later sisters on its path (Yngve 1960)."""
    tokens, tags = [], []
    height, total = 1, 0
    pending: list[tuple[Tree | str, str, int]] = [(tree, "", 1)]  # With its parent and its level.
    while pending:
        node, tag, level = pending.pop()
        if isinstance(node, str):
            word = node
        elif len(node.children) == 1 and isinstance(node.children[0], str):
            word, tag, level = node.children[0], node.label, level + 1
        else:
            pending += [(child, node.label, level + 1) for child in reversed(node.children)]
            continue
        tokens.append(word)
        tags.append(tag)
        height = max(height, level)
        total += len(pending)  # All that waits is a later sister of a node on the path.
    return Leaves(tokens, tags, height, total)


def word_spans(leaves: Leaves, offsets: Sequence[Sequence[int]] | None) -> list[tuple[int, int]]:
    """List the tokens of each word. Punctuation is none, and a hyphenated word is one."""
    spans: list[tuple[int, int]] = []
    tokens = leaves.tokens
    for index, (token, tag) in enumerate(zip(tokens, leaves.tags, strict=True)):
        if token.isalnum() or not _is_punctuation(token, tag):
            start, end = spans[-1] if spans else (0, -2)
            if end == index - 1 and tokens[end] in _HYPHENS and _joins(leaves, offsets, end):
                spans[-1] = start, index + 1
            else:
                spans.append((index, index + 1))
    return spans


def _is_punctuation(token: str, tag: str) -> bool:
    if tag in _NO_WORDS:
        return True
    signs = unescaped(token)
    return all(unicodedata.category(s)[0] == "P" and s not in _SIGNS_FOR_WORDS for s in signs)


def _joins(leaves: Leaves, offsets: Sequence[Sequence[int]] | None, hyphen: int) -> bool:
    """Tell a hyphen from a dash: by its neighbours in the text, or else by its tag."""
    gaps = [later[0] - earlier[1] for earlier, later in pairwise(offsets or ())]
    if len(gaps) + 1 != len(leaves.tokens) or all(gaps):  # The tokens came already cut.
        return leaves.tags[hyphen] == "HYPH"
    # A word may be broken after its hyphen, at the end of a line.
    return gaps[hyphen - 1] == 0 and (gaps[hyphen] == 0 or leaves.tags[hyphen] == "HYPH")
