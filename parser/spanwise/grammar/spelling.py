"""Guessing a word's tag from its spelling, for any language.

Only Unicode's character classes are built in. Everything else is learned from the treebank.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from spanwise.support.arrays import Array

_MAX_SHAPE_LENGTH = 4
_BACKOFF_WEIGHT = 3.0  # A context with this many words weighs as much as its back-off.


class _CharacterClasses(dict[int, str]):
    """A `str.translate` table that classifies each character when it first sees it."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if category in ("Lu", "Lt"):
            kind = "A"
        elif category == "Ll":
            kind = "a"
        elif category[0] == "N":
            kind = "0"
        elif category[0] == "M":
            kind = ""
        elif category[0] == "L":
            # In a script without case, the Unicode name tells kanji, hiragana and katakana apart.
            kind = unicodedata.name(character, "X")[0].replace("A", "Z")
        elif category == "Pd":
            kind = "-"
        elif category == "Sc":
            kind = "$"
        elif category[0] == "S":
            kind = "+"
        else:
            kind = "."
        self[code] = kind
        return kind


_CLASSES = _CharacterClasses()


def shape(word: str) -> str:
    """Describe a word by its runs of character classes: "Aa0" for Bmp4, or "0.0" for 3.14."""
    if word.isalpha() and word.isascii() and word.islower():
        return "a"
    runs = [kind for kind, _ in groupby(word.translate(_CLASSES))]
    if len(runs) > _MAX_SHAPE_LENGTH:
        runs = [*runs[:2], "*", runs[-1]]
    return "".join(runs)


class SpellingModel:
    """Estimates P(tag group | a word's shape and suffix).

    Args:
        words: The rare words of a treebank, which stand in for unknown words.
        counts: [word, group] how often each was seen with each group of tags.
        suffix_length: The longest suffix to use.
    """

    def __init__(self, words: Sequence[str], counts: Array, suffix_length: int) -> None:
        self._suffix_length = suffix_length
        self._ids: dict[str, int] = {}
        # The contexts form a tree, in which each backs off to its vaguer parent.
        parents, depths = [], []
        owners, members = [], []  # Pairs of a context and a word that fits it.
        for index, word in enumerate(words):
            parent = 0
            for depth, context in enumerate([*self._contexts(word)][::-1]):
                if context not in self._ids:
                    self._ids[context] = len(self._ids)
                    parents.append(parent)
                    depths.append(depth)
                parent = self._ids[context]
                owners.append(parent)
                members.append(index)
        # Each word votes once, since an unknown word is a new type.
        votes = counts / counts.sum(axis=1, keepdims=True)
        owner, member = np.array(owners), np.array(members)
        table = np.zeros((len(self._ids), counts.shape[1]), np.float32)  # [context, group]
        for column in np.flatnonzero(votes.any(axis=0)):
            table[:, column] = np.bincount(owner, votes[member, column])
        table[0] /= table[0].sum()
        parent_of, depth_of = np.array(parents), np.array(depths)
        for depth in range(1, max(depths) + 1):
            level = np.flatnonzero(depth_of == depth)
            mixed = table[level] + _BACKOFF_WEIGHT * table[parent_of[level]]
            table[level] = mixed / mixed.sum(axis=1, keepdims=True)
        self.table = table

    def rows(self, words: Sequence[str]) -> Array:
        """Return each word's row of `table`: the most specific context that training saw."""
        ids = self._ids
        rows = []
        for word in words:
            for context in self._contexts(word):
                if context in ids:
                    rows.append(ids[context])
                    break
        return np.array(rows, np.int64)

    def _contexts(self, word: str) -> Iterator[str]:
        """Yield ever vaguer descriptions: shape with suffix, shape, the shape's ends, nothing."""
        form, lower = shape(word), word.lower()
        for size in range(min(self._suffix_length, len(lower)), 0, -1):
            yield f"{form} {lower[-size:]}"
        yield f"{form} "
        yield f"{form[:1]}{form[-1:]}?"
        yield ""
