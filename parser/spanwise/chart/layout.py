"""The index tables that every backend shares. They depend on the rules, but not on their scores.

A chart has a row for each span. A row has one column for each symbol, which holds its score as the
topmost node of that span. A symbol that takes part in unary rules also has a base column, which
holds its score before any unary rule is applied.

Many binary rules have the same two children, so the sum over splits is done once for each distinct
pair of children. If one child can only cover a single word, the pair has only one split.
"""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array, expand_runs, run_starts

UNBOUNDED = 1 << 30

# The kinds of child pair, in the order in which the layout lists them.
_WIDE, _LEFT_IS_WORD, _RIGHT_IS_WORD = range(3)


class Layout(NamedTuple):
    """A grammar's rules, arranged for the chart."""

    symbols: int
    columns: int  # The symbols, and then the base columns.
    tags: int
    root: int
    label: Array  # [symbol] its column in the span scores
    base: Array  # [symbol] its base column, or its own column if it is in no unary rule
    chained: Array  # the symbols that have a base column, in the order of those columns
    longest: Array  # [symbol] the most words that it can cover: 1 or UNBOUNDED
    pair_left: Array  # [pair] its left child
    pair_right: Array  # [pair] its right child
    wide_pairs: int  # This many pairs come first, and need every split.
    left_word_pairs: int  # These come next. In the rest, the right child is one word.
    rule_start: Array  # [symbol + 1] where its binary rules start; they keep their given order
    rule_parent: Array  # [rule]
    rule_pair: Array  # [rule]
    rule_source: Array  # [rule] its row in `Rules.binary`
    chain_start: Array  # [symbol + 1] where the chains under it start; the empty one is first
    chain_top: Array  # [chain]
    chain_bottom: Array  # [chain]


_layouts: WeakKeyDictionary[Rules, Layout] = WeakKeyDictionary()


def layout_of(rules: Rules) -> Layout:
    """Return the layout of some rules. It is built on the first call."""
    if rules not in _layouts:
        _layouts[rules] = _build(rules)
    return _layouts[rules]


@lru_cache(maxsize=64)
def span_rows(length: int) -> Array:
    """Return [start, end], the chart row of each span. Rows go by width, and then by start."""
    start, end = np.indices((length + 1, length + 1))
    narrower = np.maximum(end - start - 1, 0)
    rows = narrower * length - narrower * (narrower - 1) // 2 + start
    return np.where(end > start, rows, 0).astype(np.int64)


def span_bounds(length: int) -> tuple[Array, Array]:
    """Return [row], the start of each row's span, and [row], its end."""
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
    kind = np.select(
        [longest[left] == 1, longest[right] == 1], [_LEFT_IS_WORD, _RIGHT_IS_WORD], _WIDE
    )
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
        wide_pairs=int((pairs[:, 0] == _WIDE).sum()),
        left_word_pairs=int((pairs[:, 0] == _LEFT_IS_WORD).sum()),
        **{name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()},
    )


def _chains(rules: Rules) -> tuple[Array, Array]:
    """List every (top, bottom) that is joined by zero or more unary rules."""
    below: dict[int, set[int]] = {}
    for parent, child in rules.unary.tolist():
        below.setdefault(parent, set()).add(child)
    chains = []
    for top in range(rules.symbols):
        reached = {top}
        pending = [top]
        while pending:
            fresh = below.get(pending.pop(), set()) - reached
            reached |= fresh
            pending.extend(fresh)
        chains += [(top, top), *((top, bottom) for bottom in sorted(reached - {top}))]
    table = np.array(chains)
    return table[:, 0], table[:, 1]
