"""The rules of a grammar over numbered symbols. Their scores are kept separately."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array


class Rules:
    """Binary and unary rules over the symbols from 0 to `symbols` - 1.

    Args:
        symbols: The number of symbols.
        tags: How many of the first symbols may cover a word directly.
        root: The symbol that must cover the whole sentence.
        binary: A (parent, left, right) row for each binary rule.
        unary: A (parent, child) row for each unary rule.
        labels: Each symbol's column in the span scores. By default each symbol has its own.
    """

    binary_shape: tuple[int, ...] | None = None  # That of the scores of `full`.

    def __init__(
        self,
        *,
        symbols: int,
        tags: int,
        root: int,
        binary: ArrayLike,
        unary: ArrayLike = (),
        labels: ArrayLike | None = None,
    ) -> None:
        if not (0 < tags <= symbols and 0 <= root < symbols):
            raise SpanwiseError(f"{tags} tags and root {root} do not fit {symbols} symbols")
        self.symbols = symbols
        self.tags = tags
        self.root = root
        self.binary = _table("binary", binary, 3, symbols)
        self.unary = _table("unary", unary, 2, symbols)
        self.labels = np.arange(symbols, dtype=np.int32) if labels is None else np.array(labels)
        if self.labels.shape != (symbols,) or self.labels.dtype.kind != "i" or min(self.labels) < 0:
            raise SpanwiseError(f"labels should be {symbols} whole numbers, none negative")

    @classmethod
    def full(cls, *, phrases: int, tags: int) -> "Rules":
        """Make the grammar of a neural PCFG, in which any phrase may have any two children.

        The tags are numbered first, then the phrases, and last the root, which has a unary rule to
        each phrase. The binary scores may also be given as [phrase, left, right], where `left` and
        `right` count the tags and then the phrases.

        Args:
            phrases: The number of phrase symbols.
            tags: The number of tags.

        Returns:
            The rules.

        Examples:
            >>> rules = spanwise.chart.Rules.full(phrases=30, tags=60)
            >>> len(rules.binary), len(rules.unary), rules.root
            (243000, 30, 90)
        """
        if not all(isinstance(count, Integral) and count > 0 for count in (phrases, tags)):
            raise SpanwiseError(f"phrases and tags should be 1 or more, not {phrases} and {tags}")
        root = tags + phrases
        binary = np.indices((phrases, root, root), np.int32).reshape(3, -1).T
        binary[:, 0] += tags
        unary = [(root, phrase) for phrase in range(tags, root)]
        rules = cls(symbols=root + 1, tags=tags, root=root, binary=binary, unary=unary)
        rules.binary_shape = phrases, root, root
        return rules


def _table(name: str, rows: ArrayLike, width: int, symbols: int) -> Array:
    table = np.asarray(rows)
    if table.size == 0:
        return np.zeros((0, width), np.int32)
    if table.ndim != 2 or table.shape[1] != width or table.dtype.kind not in "iu":
        raise SpanwiseError(f"{name} rules should be rows of {width} whole numbers")
    bad = np.flatnonzero(((table < 0) | (table >= symbols)).any(axis=1))
    if len(bad):
        raise SpanwiseError(f"{name} rule {bad[0]} names a symbol outside 0 to {symbols - 1}")
    return table.astype(np.int32)
