"""Two kernels that fill one width of the chart `[column, row, batch]`.

A position is a (start, sentence) of that width. Positions are adjacent in memory, so every load
is coalesced. Each output has one writer, and no launch reads what it writes.
"""

import triton
import triton.language as tl

IMPOSSIBLE = tl.constexpr(float("-inf"))


@triton.jit
def _shift(peak: tl.tensor) -> tl.tensor:
    """Return what to subtract before exp(), so that -inf minus -inf never arises."""
    return tl.where(peak == IMPOSSIBLE, 0.0, peak)


@triton.jit
def _finish(peak: tl.tensor, mass: tl.tensor) -> tl.tensor:
    return peak + tl.log(tl.maximum(mass, 1.0))


@triton.jit(
    do_not_specialize=["pair_count", "wide_pairs", "word_pairs", "length", "width", "batch"]
)
def join_pairs(
    chart: tl.tensor,
    pairs: tl.tensor,  # [pair, position], written
    pair_left: tl.tensor,
    pair_right: tl.tensor,
    pair_count: int,
    wide_pairs: int,
    word_pairs: int,  # where the pairs whose left child is one word end
    length: int,
    width: int,
    batch: int,
    SUM: tl.constexpr,
    ENTRIES: tl.constexpr,
    POSITIONS: tl.constexpr,
) -> None:
    """Reduce over the splits, for a tile of pairs and positions."""
    first = tl.program_id(0) * ENTRIES
    pair = first + tl.arange(0, ENTRIES)
    position = tl.program_id(1) * POSITIONS + tl.arange(0, POSITIONS)
    positions, column_size = (length - width + 1) * batch, length * (length + 1) // 2 * batch
    inside = (pair < pair_count)[:, None] & (position < positions)[None, :]
    left = tl.load(pair_left + pair, mask=pair < pair_count, other=0) * column_size
    right = tl.load(pair_right + pair, mask=pair < pair_count, other=0) * column_size
    first_split = tl.where(pair < word_pairs, 1, width - 1)
    last_split = tl.where((pair >= wide_pairs) & (pair < word_pairs), 1, width - 1)

    peak = tl.full((ENTRIES, POSITIONS), IMPOSSIBLE, tl.float32)
    mass = tl.zeros((ENTRIES, POSITIONS), tl.float32)
    split, last = tl.min(first_split, 0), tl.max(last_split, 0)
    while split <= last:
        rest = width - split
        left_row = (split - 1) * length - (split - 1) * (split - 2) // 2
        right_row = (rest - 1) * length - (rest - 1) * (rest - 2) // 2 + split
        wanted = inside & ((first_split <= split) & (split <= last_split))[:, None]
        left_at = left[:, None] + (left_row * batch + position)[None, :]
        right_at = right[:, None] + (right_row * batch + position)[None, :]
        term = tl.load(chart + left_at, mask=wanted, other=IMPOSSIBLE)
        term += tl.load(chart + right_at, mask=wanted, other=IMPOSSIBLE)
        higher = tl.maximum(peak, term)
        if SUM:
            mass = mass * tl.exp(peak - _shift(higher)) + tl.exp(term - _shift(higher))
        peak = higher
        split += 1
    if SUM:
        peak = _finish(peak, mass)
    tl.store(pairs + pair.to(tl.int64)[:, None] * positions + position[None, :], peak, mask=inside)


@triton.jit(do_not_specialize=["positions", "column_size", "offset"])
def reduce_runs(
    source: tl.tensor,  # [pair or symbol, position]
    start: tl.tensor,  # [symbol + 1] its run of entries: binary rules, or unary chains
    index: tl.tensor,  # [entry] what it reads of `source`
    score: tl.tensor,  # [entry]
    target: tl.tensor,  # [symbol, column_size], written from `offset` on
    spans: tl.tensor,  # [label, column_size]
    label: tl.tensor,  # [symbol]
    positions: int,
    column_size: int,
    offset: int,
    SUM: tl.constexpr,
    SPANS: tl.constexpr,
    ENTRIES: tl.constexpr,
    POSITIONS: tl.constexpr,
) -> None:
    """Reduce one symbol's weighted entries, for a block of positions."""
    symbol = tl.program_id(0).to(tl.int64)
    position = tl.program_id(1) * POSITIONS + tl.arange(0, POSITIONS)
    inside = position < positions

    peak = tl.full((POSITIONS,), IMPOSSIBLE, tl.float32)
    mass = tl.zeros((POSITIONS,), tl.float32)
    first, end = tl.load(start + symbol), tl.load(start + symbol + 1)
    while first < end:
        entry = first + tl.arange(0, ENTRIES)
        row = tl.load(index + entry, mask=entry < end, other=0)
        wanted = (entry < end)[:, None] & inside[None, :]
        at = row[:, None] * positions + position[None, :]
        terms = tl.load(source + at, mask=wanted, other=IMPOSSIBLE)
        terms += tl.load(score + entry, mask=entry < end, other=0.0)[:, None]
        higher = tl.maximum(peak, tl.max(terms, 0))
        if SUM:
            shift = _shift(higher)
            mass = mass * tl.exp(peak - shift) + tl.sum(tl.exp(terms - shift[None, :]), 0)
        peak = higher
        first += ENTRIES
    if SUM:
        peak = _finish(peak, mass)
    if SPANS:
        column = tl.load(label + symbol) * column_size
        peak += tl.load(spans + column + offset + position, mask=inside, other=0.0)
    tl.store(target + symbol * column_size + offset + position, peak, mask=inside)
