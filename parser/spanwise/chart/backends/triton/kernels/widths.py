"""The kernels that fill one span width of a packed chart, for the inside and outside passes.

A program handles a block of that width's spans. They are adjacent in memory, so loads are
coalesced. `Packing` explains slots and cells. Offsets are 64-bit, since a chart can pass 8 GB.
"""

from typing import Any

import triton
import triton.language as tl

from spanwise.chart.backends.triton.kernels.common import (
    IMPOSSIBLE,
    add_term,
    add_terms,
    kernel,
    total_of,
)


@triton.jit
def _child_cells(
    first_slot: tl.tensor,
    cell_offset: tl.tensor,
    slot: tl.tensor,  # [span] of its last word
    last_word: tl.tensor,  # [span] that word's position
    rank: tl.tensor,  # [span] its sentence
    width: int,
    left_width: tl.tensor,
) -> Any:
    """Return the cells of each span's left and right child at one split."""
    right_width = width - left_width
    left_slot = tl.load(first_slot + last_word - right_width) + rank
    return tl.load(cell_offset + left_width) + left_slot, tl.load(cell_offset + right_width) + slot


@kernel
def join_pairs(
    chart: tl.tensor,  # [column, cell]
    pairs: tl.tensor,  # [pair, span], written
    tile_left: tl.tensor,  # These four are the tables of `PairTiles`.
    tile_right: tl.tensor,
    tile_pair: tl.tensor,
    tile_splits: tl.tensor,
    first_slot: tl.tensor,  # These three are tables of `Packing`.
    cell_offset: tl.tensor,
    position: tl.tensor,
    cells: int,
    spans: int,
    width: int,
    SUM: tl.constexpr,
    SIDE: tl.constexpr,
    SPANS: tl.constexpr,
) -> None:
    """Total a tile of child pairs over the splits.

    The axes are [left child, right child, span]. At each split, a thread loads the tile's left and
    right children once, and adds every left to every right in its registers.
    """
    tile = tl.program_id(0)
    down = tl.arange(0, SIDE)[:, None, None]
    across = tl.arange(0, SIDE)[None, :, None]
    span = tl.program_id(1) * SPANS + tl.arange(0, SPANS)[None, None, :]
    exists = span < spans
    slot = tl.load(first_slot + width - 1) + span
    last_word = tl.load(position + slot, mask=exists, other=width - 1)
    rank = slot - tl.load(first_slot + last_word)
    left = tl.load(tile_left + tile * SIDE + down).to(tl.int64)
    right = tl.load(tile_right + tile * SIDE + across).to(tl.int64)

    peak = tl.full((SIDE, SIDE, SPANS), IMPOSSIBLE, tl.float32)
    mass = tl.zeros((SIDE, SIDE, SPANS), tl.float32)
    left_width = tl.where(tl.load(tile_splits + 2 * tile + 1) != 0, width - 1, 1)
    last_left_width = tl.where(tl.load(tile_splits + 2 * tile) != 0, 1, width - 1)
    while left_width <= last_left_width:
        left_cell, right_cell = _child_cells(
            first_slot, cell_offset, slot, last_word, rank, width, left_width
        )
        lefts = tl.load(chart + left * cells + left_cell, mask=(left >= 0) & exists, other=0.0)
        rights = tl.load(chart + right * cells + right_cell, mask=(right >= 0) & exists, other=0.0)
        peak, mass = add_term(peak, mass, lefts + rights, SUM)
        left_width += 1
    pair = tl.load(tile_pair + (tile * SIDE + down) * SIDE + across).to(tl.int64)
    tl.store(pairs + pair * spans + span, total_of(peak, mass, SUM), mask=(pair >= 0) & exists)


@kernel
def reduce_runs(
    source: tl.tensor,  # [row, span]
    target: tl.tensor,  # [row, span], written in rows that no program reads
    scores: tl.tensor,  # of the rules or the chains
    span_scores: tl.tensor,  # [label, span], with the same stride as `target`
    run_start: tl.tensor,  # These five are the tables of `Runs`.
    run_target: tl.tensor,
    run_label: tl.tensor,
    entry_source: tl.tensor,
    entry_score: tl.tensor,
    source_stride: int,
    target_stride: int,
    spans: int,
    SUM: tl.constexpr,
    ENTRIES: tl.constexpr,
    SPANS: tl.constexpr,
) -> None:
    """Total one run of rules or chains, each of which adds its score to a row of `source`."""
    run = tl.program_id(0)
    span = tl.program_id(1) * SPANS + tl.arange(0, SPANS)
    exists = span < spans
    peak = tl.full((SPANS,), IMPOSSIBLE, tl.float32)
    mass = tl.zeros((SPANS,), tl.float32)
    first = tl.load(run_start + run)
    end = tl.load(run_start + run + 1)
    while first < end:
        entry = first + tl.arange(0, ENTRIES)[:, None]
        row = tl.load(entry_source + entry, mask=entry < end, other=0).to(tl.int64)
        score = tl.load(scores + tl.load(entry_score + entry, mask=entry < end, other=0))
        wanted = (entry < end) & exists[None, :]
        terms = tl.load(source + row * source_stride + span[None, :], mask=wanted, other=IMPOSSIBLE)
        peak, mass = add_terms(peak, mass, terms + score, SUM)
        first += ENTRIES
    label = tl.load(run_label + run).to(tl.int64)
    bonus = tl.load(
        span_scores + label * target_stride + span, mask=exists & (label >= 0), other=0.0
    )
    target_row = tl.load(run_target + run).to(tl.int64)
    total = total_of(peak, mass, SUM) + bonus
    tl.store(target + target_row * target_stride + span, total, mask=exists)


@kernel
def pass_to_children(
    outside: tl.tensor,  # [symbol, cell], added to
    chart: tl.tensor,  # [column, cell]
    above: tl.tensor,  # [pair, span] the outside score of each pair of children
    run_start: tl.tensor,  # These five are the tables of `Siblings`.
    run_wide_end: tl.tensor,
    run_child: tl.tensor,
    entry_pair: tl.tensor,
    entry_sibling: tl.tensor,
    first_slot: tl.tensor,  # These three are tables of `Packing`.
    cell_offset: tl.tensor,
    position: tl.tensor,
    cells: int,
    spans: int,
    width: int,
    is_left: int,
    ENTRIES: tl.constexpr,
    SPANS: tl.constexpr,
) -> None:
    """Add to one symbol's outside scores what it gets as the left child, or as the right child.

    Two spans of one width never share a left child or a right child. One span's left child can be
    another's right child, so the two sides need separate launches.
    """
    run = tl.program_id(0)
    span = tl.program_id(1) * SPANS + tl.arange(0, SPANS)
    exists = span < spans
    slot = tl.load(first_slot + width - 1) + span
    last_word = tl.load(position + slot, mask=exists, other=width - 1)
    rank = slot - tl.load(first_slot + last_word)
    child = outside + tl.load(run_child + run).to(tl.int64) * cells
    left_width = 1
    while left_width < width:
        left_cell, right_cell = _child_cells(
            first_slot, cell_offset, slot, last_word, rank, width, left_width
        )
        own_cell = tl.where(is_left != 0, left_cell, right_cell)
        other_cell = tl.where(is_left != 0, right_cell, left_cell)
        peak = tl.load(child + own_cell, mask=exists, other=IMPOSSIBLE)
        mass = tl.full((SPANS,), 1.0, tl.float32)
        first = tl.load(run_start + run)
        is_at_edge = (left_width == 1) | (left_width == width - 1)
        end = tl.where(is_at_edge, tl.load(run_start + run + 1), tl.load(run_wide_end + run))
        while first < end:
            entry = first + tl.arange(0, ENTRIES)[:, None]
            pair = tl.load(entry_pair + entry, mask=entry < end, other=0).to(tl.int64)
            sibling = tl.load(entry_sibling + entry, mask=entry < end, other=0).to(tl.int64)
            wanted = (entry < end) & exists[None, :]
            terms = tl.load(above + pair * spans + span[None, :], mask=wanted, other=IMPOSSIBLE)
            terms += tl.load(chart + sibling * cells + other_cell[None, :], mask=wanted, other=0.0)
            peak, mass = add_terms(peak, mass, terms, True)
            first += ENTRIES
        tl.store(child + own_cell, total_of(peak, mass, True), mask=exists)
        left_width += 1
