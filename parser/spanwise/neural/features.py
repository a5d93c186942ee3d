"""What the encoder sees of a word: the word itself, its affixes and its shape."""

from array import array
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from spanwise.grammar.spelling import shape
from spanwise.neural.constants import EDGE_WORDS
from spanwise.support.arrays import Array
from spanwise.trees.tree import escape

_PREFIXES = (1, 2, 3)
_SUFFIXES = (1, 2, 3, 4)
_CACHED_WORDS = 1 << 16


def features_of(word: str, spelling: bool) -> list[str]:
    """Return one feature for each column, which begins with that column's letter.

    The first is the word itself. With `spelling`, its shape, prefixes and suffixes follow.
    """
    word = escape(word)
    lower = word.lower()
    if not spelling:
        return [f"w{lower}"]
    return [
        f"w{lower}",
        f"s{shape(word)}",
        *(f"p{size}{word[:size]}" for size in _PREFIXES),
        *(f"e{size}{lower[-size:]}" for size in _SUFFIXES),
    ]


def frequent_features(
    sentences: Iterable[Sequence[str]], spelling: bool, min_count: int
) -> list[str]:
    """List the features that occur at least `min_count` times.

    A repeated sentence counts once, so that listing a corpus twice does not hide its rare words.
    """
    words = Counter(word for sentence in set(map(tuple, sentences)) for word in sentence)
    counts: Counter[str] = Counter()
    for word, count in words.items():
        itself, *others = features_of(word, spelling)
        counts[itself] += count
        counts.update(others)  # An affix counts once for each different word that has it.
    return sorted(feature for feature, count in counts.items() if count >= min_count)


class Features:
    """Numbers the features: each column's unknown, then the two edges, and then `known`."""

    def __init__(self, known: Sequence[str], spelling: bool) -> None:
        self.columns = len(features_of("a", spelling))
        self.size = self.columns + 2 + len(known)
        self.names = [*range(self.columns + 2), *known]  # What each number stands for.
        self._edges = array("i", [self.columns] * self.columns + [self.columns + 1] * self.columns)
        ids = {feature: number for number, feature in enumerate(known, self.columns + 2)}

        @lru_cache(maxsize=_CACHED_WORDS)
        def row_of(word: str) -> bytes:
            features = enumerate(features_of(word, spelling))
            return array("i", [ids.get(feature, column) for column, feature in features]).tobytes()

        self._row_of = row_of

    def table(self, words: Iterable[str]) -> Array:
        """Return [2 + word, column], the numbers of the two edges and of some words' features."""
        # Joining bytes is several times as fast as making an array from lists.
        joined = bytearray().join([self._edges, *map(self._row_of, words)])
        return np.frombuffer(joined, np.int32).reshape(-1, self.columns)


def vector_rows(row_of_word: Mapping[str, int], words: Iterable[str]) -> Array:
    """Return [2 + word], the rows of loaded vectors for the edges and some words. -1 is none."""
    rows = [row_of_word.get(word, row_of_word.get(word.lower(), -1)) for word in words]
    return np.array([-1] * EDGE_WORDS + rows)


def column_of(feature: str) -> int:
    """Return the column of `features_of` that a feature belongs to."""
    columns = ["w", "s", *(f"p{size}" for size in _PREFIXES), *(f"e{size}" for size in _SUFFIXES)]
    return next(column for column, start in enumerate(columns) if feature.startswith(start))
