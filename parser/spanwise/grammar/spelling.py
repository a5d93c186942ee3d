"""Guessing tags from spelling. Only Unicode's character classes are built in."""

import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from spanwise.support.arrays import Array

_MOST_RUNS = 4
_BACKOFF_WEIGHT = 3.0  # A context needs this many words to weigh as much as the one before it.


class _Classes(dict[int, str]):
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
            # A script without case: its name tells kanji from hiragana from katakana.
            kind = unicodedata.name(character, "X")[0].replace("A", "Z")
        else:
            kind = {"Pd": "-", "Sc": "$"}.get(category, "+" if category[0] == "S" else ".")
        self[code] = kind
        return kind


_CLASSES = _Classes()


def shape(word: str) -> str:
    """The runs of character classes: "Aa0" for Bmp4, "0.0" for 3.14."""
    if word.isalpha() and word.isascii() and word.islower():
        return "a"
    runs = [kind for kind, _ in groupby(word.translate(_CLASSES))]
    return "".join(runs if len(runs) <= _MOST_RUNS else [*runs[:2], "*", runs[-1]])


class SpellingModel:
    """P(class | shape and suffix), learned from `words` and their [word, class] `counts`."""

    def __init__(self, words: Sequence[str], counts: Array, suffix_length: int) -> None:
        self._suffix_length = suffix_length
        self._ids: dict[str, int] = {}
        parents, depths, owners, members = [], [], [], []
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
        table = np.zeros((len(self._ids), counts.shape[1]), np.float32)  # [context, class]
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
        """Each word's row of `table`: its most specific context that training saw."""
        ids, rows = self._ids, []
        for word in words:
            for context in self._contexts(word):
                if context in ids:
                    rows.append(ids[context])
                    break
        return np.array(rows, np.int64)

    def _contexts(self, word: str) -> Iterator[str]:
        """Ever vaguer descriptions: shape with suffix, shape, the shape's ends, nothing."""
        form, lower = shape(word), word.lower()
        for size in range(min(self._suffix_length, len(lower)), 0, -1):
            yield f"{form} {lower[-size:]}"
        yield f"{form} "
        yield f"{form[:1]}{form[-1:]}?"
        yield ""
