"""Index tables that every backend shares. They depend on the rules and not on their scores.

A chart cell has one column for each symbol: its score as the topmost node of the span. A symbol
that takes part in unary rules has a second, its base column: its score before any unary rule.
"""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array, expand_runs, run_starts

UNBOUNDED = 1 << 30


class Layout(NamedTuple):
    """Each `x_start` gives, for every symbol, where its run begins in the `x_` tables."""

    symbols: int
    columns: int
    tags: int
    root: int
    label: Array  # [symbol] column in the span scores
    base: Array  # [symbol] column before unary rules
    chained: Array  # the symbols that have a base column of their own, in column order
    longest: Array  # [symbol] most words that it covers: 1 or UNBOUNDED
    pair_left: Array  # [pair] distinct child pairs; those that need every split come first
    pair_right: Array
    wide_pairs: int
    left_word_pairs: int  # These come next, and then those whose right child is one word.
    rule_start: Array  # binary rules by parent, otherwise in the order given
    rule_parent: Array
    rule_pair: Array
    rule_source: Array  # [rule] its row in Rules.binary
    chain_start: Array  # unary chains by top symbol: the empty chain, then by bottom symbol
    chain_top: Array
    chain_bottom: Array


_layouts: WeakKeyDictionary[Rules, Layout] = WeakKeyDictionary()


def layout_of(rules: Rules) -> Layout:
    """The layout of `rules`, built once."""
    if rules not in _layouts:
        _layouts[rules] = _build(rules)
    return _layouts[rules]


@lru_cache(maxsize=64)
def span_rows(length: int) -> Array:
    """[start, end] -> the span's row in a chart, which holds the spans width by width."""
    start, end = np.indices((length + 1, length + 1))
    narrower = np.maximum(end - start - 1, 0)
    rows = narrower * length - narrower * (narrower - 1) // 2 + start
    return np.where(end > start, rows, 0).astype(np.int64)


def span_bounds(length: int) -> tuple[Array, Array]:
    """The start and end of each row of a chart."""
    narrower, start = expand_runs(np.zeros(length, int), np.arange(length, 0, -1))
    return start, start + narrower + 1


def _build(rules: Rules) -> Layout:
    symbols = rules.symbols
    top, bottom = _chains(rules)
    chained = np.unique(rules.unary)
    base = np.arange(symbols)
    base[chained] = symbols + np.arange(len(chained))
    longest = np.ones(symbols, int)
    longest[top[np.isin(bottom, rules.binary[:, 0])]] = UNBOUNDED

    source = np.argsort(rules.binary[:, 0], kind="stable")
    parent, left, right = rules.binary[source].T
    kind = np.select([longest[left] == 1, longest[right] == 1], [1, 2])
    pairs, rule_pair = np.unique(np.stack([kind, left, right], 1), axis=0, return_inverse=True)
    tables = {
        "label": rules.labels,
        "base": base,
        "chained": chained,
        "longest": longest,
        "pair_left": pairs[:, 1],
        "pair_right": pairs[:, 2],
        "rule_start": run_starts(parent, symbols),
        "rule_parent": parent,
        "rule_pair": rule_pair.ravel(),
        "rule_source": source,
        "chain_start": run_starts(top, symbols),
        "chain_top": top,
        "chain_bottom": bottom,
    }
    return Layout(
        symbols=int(symbols),
        columns=int(symbols + len(chained)),
        tags=int(rules.tags),
        root=int(rules.root),
        wide_pairs=int((pairs[:, 0] == 0).sum()),
        left_word_pairs=int((pairs[:, 0] == 1).sum()),
        **{name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()},
    )


def _chains(rules: Rules) -> tuple[Array, Array]:
    """Every (top, bottom) that zero or more unary rules join."""
    below: dict[int, set[int]] = {}
    for parent, child in rules.unary.tolist():
        below.setdefault(parent, set()).add(child)
    chains = []
    for top in range(rules.symbols):
        reached, pending = {top}, [top]
        while pending:
            fresh = below.get(pending.pop(), set()) - reached
            reached |= fresh
            pending.extend(fresh)
        chains += [(top, top), *((top, bottom) for bottom in sorted(reached - {top}))]
    table = np.array(chains)
    return table[:, 0], table[:, 1]
