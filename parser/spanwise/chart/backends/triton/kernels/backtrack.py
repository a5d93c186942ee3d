"""The kernel that recovers the best derivations from a packed chart, with no backpointers.

A program handles one sentence. It visits the spans in preorder, and finds each one's best chain,
rule and split again. Ties are broken as `spanwise.chart.backends.base` says.
"""

from typing import Any

import triton
import triton.language as tl

from spanwise.chart.backends.triton.kernels.common import IMPOSSIBLE, kernel


@triton.jit
def _best_chain(
    cell: tl.tensor,  # Points to the span's cell in the chart's first column.
    cells: int,
    first: tl.tensor,
    end: tl.tensor,
    chain_column: tl.tensor,
    chain_score: tl.tensor,
    ENTRIES: tl.constexpr,
) -> tl.tensor:
    """Return the first best of the chains from `first` to `end`."""
    best_chain = first
    best = tl.full((), IMPOSSIBLE, tl.float32)
    while first < end:
        chain = first + tl.arange(0, ENTRIES)
        column = tl.load(chain_column + chain, mask=chain < end, other=0).to(tl.int64)
        scores = tl.load(cell + column * cells, mask=chain < end, other=IMPOSSIBLE)
        scores += tl.load(chain_score + chain, mask=chain < end, other=0.0)
        peak = tl.max(scores, 0)
        best_chain = tl.where(
            peak > best, tl.min(tl.where(scores == peak, chain, end), 0), best_chain
        )
        best = tl.maximum(best, peak)
        first += ENTRIES
    return best_chain


@triton.jit
def _best_rule(
    chart: tl.tensor,  # Points to the sentence's rank in the chart's first column.
    cells: int,
    first: tl.tensor,
    end: tl.tensor,
    rule_left: tl.tensor,
    rule_right: tl.tensor,
    rule_score: tl.tensor,
    first_slot: tl.tensor,
    cell_offset: tl.tensor,
    span_start: tl.tensor,
    span_end: tl.tensor,
    ENTRIES: tl.constexpr,
) -> Any:
    """Return the first best of the rules from `first` to `end`, and its leftmost best split."""
    best_rule = first
    best_split = span_start + 1
    best = tl.full((), IMPOSSIBLE, tl.float32)
    last_word = chart + tl.load(first_slot + span_end - 1)
    while first < end:
        rule = first + tl.arange(0, ENTRIES)
        left = tl.load(rule_left + rule, mask=rule < end, other=0).to(tl.int64) * cells
        right = tl.load(rule_right + rule, mask=rule < end, other=0).to(tl.int64) * cells
        scores = tl.full((ENTRIES,), IMPOSSIBLE, tl.float32)
        split = span_start + 1
        splits = tl.zeros((ENTRIES,), tl.int32) + split
        while split < span_end:
            left_cell = chart + tl.load(first_slot + split - 1)
            left_cell += tl.load(cell_offset + split - span_start)
            right_cell = last_word + tl.load(cell_offset + span_end - split)
            both = tl.load(left_cell + left, mask=rule < end, other=IMPOSSIBLE)
            both += tl.load(right_cell + right, mask=rule < end, other=IMPOSSIBLE)
            splits = tl.where(both > scores, split, splits)
            scores = tl.maximum(scores, both)
            split += 1
        scores += tl.load(rule_score + rule, mask=rule < end, other=0.0)
        peak = tl.max(scores, 0)
        winner = tl.min(tl.where(scores == peak, rule, end), 0)
        best_rule = tl.where(peak > best, winner, best_rule)
        best_split = tl.where(
            peak > best, tl.sum(tl.where(rule == winner, splits, 0), 0), best_split
        )
        best = tl.maximum(best, peak)
        first += ENTRIES
    return best_rule, best_split


@kernel
def backtrack(
    chart: tl.tensor,  # [column, cell]
    totals: tl.tensor,  # [batch] the best scores
    nodes: tl.tensor,  # [(chain, start, end, topmost symbol), batch, node], given as 0 and written
    rule_score: tl.tensor,
    chain_score: tl.tensor,
    rule_start: tl.tensor,  # These six are the tables of `BacktrackTables`.
    rule_left: tl.tensor,
    rule_right: tl.tensor,
    chain_start: tl.tensor,
    chain_bottom: tl.tensor,
    chain_column: tl.tensor,
    first_slot: tl.tensor,  # These four are tables of `Packing`.
    cell_offset: tl.tensor,
    ranks: tl.tensor,
    lengths: tl.tensor,
    cells: int,
    node_count: int,
    root: int,
    ENTRIES: tl.constexpr,
) -> None:
    """Write one sentence's best derivation. A sentence with no parse is left as it is."""
    sentence = tl.program_id(0)
    plane = tl.num_programs(0).to(tl.int64) * node_count
    chains = nodes + sentence.to(tl.int64) * node_count
    starts = chains + plane
    ends = starts + plane
    symbols = ends + plane
    length = tl.load(lengths + sentence)
    chart += tl.load(ranks + sentence)
    tl.store(ends, length)
    tl.store(symbols, root)
    node = 0
    last_node = tl.where(tl.load(totals + sentence) > IMPOSSIBLE, 2 * length - 2, -1)
    while node <= last_node:
        tl.debug_barrier()  # One thread wrote this node, and all the threads will read it.
        start = tl.load(starts + node)
        end = tl.load(ends + node)
        top = tl.load(symbols + node)
        cell = chart + tl.load(cell_offset + end - start) + tl.load(first_slot + end - 1)
        chain = _best_chain(
            cell, cells, tl.load(chain_start + top), tl.load(chain_start + top + 1), chain_column,
            chain_score, ENTRIES,
        )  # fmt: skip
        tl.store(chains + node, chain)
        if end - start > 1:
            parent = tl.load(chain_bottom + chain)
            first_rule = tl.load(rule_start + parent)
            rules_end = tl.load(rule_start + parent + 1)
            rule, split = _best_rule(
                chart, cells, first_rule, rules_end, rule_left, rule_right, rule_score, first_slot,
                cell_offset, start, end, ENTRIES,
            )  # fmt: skip
            # A left child of k words has 2k - 1 spans, and the right child follows them.
            right_node = node + 2 * (split - start)
            tl.store(starts + node + 1, start)
            tl.store(ends + node + 1, split)
            tl.store(symbols + node + 1, tl.load(rule_left + rule, mask=rule < rules_end, other=0))
            tl.store(starts + right_node, split)
            tl.store(ends + right_node, end)
            right = tl.load(rule_right + rule, mask=rule < rules_end, other=0)
            tl.store(symbols + right_node, right)
        node += 1
