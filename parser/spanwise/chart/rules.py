"""The rules of a grammar over numbered symbols. Their scores are kept separately."""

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
