"""The shape of a grammar, laid out for the chart. Scores are kept apart from it."""

import numpy as np
from numpy.typing import ArrayLike

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array


class Rules:
    """Binary and unary rules over the symbols 0 to `symbols` - 1.

    `binary` has rows of (parent, left, right) and `unary` rows of (parent, child). The first
    `tags` symbols may cover a word, and `root` must cover the sentence. `labels` maps each symbol
    to its column in the span scores; by default each symbol has its own.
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
        self.symbols, self.tags, self.root = symbols, tags, root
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
