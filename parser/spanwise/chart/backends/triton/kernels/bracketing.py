"""The kernels for the grammar of all bracketings. One program does a whole sentence.

That grammar's three symbols come down to these tables, each of (words + 1) ** 2 floats:

- `built` [start, end] totals the ways to divide a span in two. It is 0 for one word.
- `as_left` [start, end] is a span's total as a left child, which may or may not be a phrase.
- `as_right` [end, start] is its total as a right child, which must be a phrase or one word.
- `outside` [start, end] is the outside score of `built`, less the sentence's total.

The threads of a program share each width's spans, and meet at a barrier before the next width.
"""

import triton
import triton.language as tl

from spanwise.chart.backends.triton.kernels.common import (
    IMPOSSIBLE,
    add_terms,
    kernel,
    plus,
    total_of,
)

TABLES = 4
_TABLES = tl.constexpr(TABLES)
# The rules of `spanwise.chart.bracketing`, by their children and in the order that breaks ties.
_WORD_WORD = tl.constexpr(0)
_WORD_PHRASE = tl.constexpr(1)
_PHRASE_WORD = tl.constexpr(2)
_PHRASE_PHRASE = tl.constexpr(3)
_PART_WORD = tl.constexpr(4)
_PART_PHRASE = tl.constexpr(5)
_NO_RULE = tl.constexpr(6)


@triton.jit
def _total_of_sums(
    first: tl.tensor,  # [span] pointers
    first_stride: int,
    second: tl.tensor,  # [span] pointers
    second_stride: int,
    counts: tl.tensor,  # [span]
    SUM: tl.constexpr,
    TERMS: tl.constexpr,
    SPANS: tl.constexpr,
) -> tl.tensor:
    """Return [span], the total of first[k] + second[k] over each k below that span's count."""
    peak = tl.full((SPANS,), IMPOSSIBLE, tl.float32)
    mass = tl.zeros((SPANS,), tl.float32)
    done = 0
    most = tl.max(counts, 0)
    while done < most:
        term = done + tl.arange(0, TERMS)[:, None]
        wanted = term < counts[None, :]
        terms = tl.load(first[None, :] + term * first_stride, mask=wanted, other=IMPOSSIBLE)
        terms += tl.load(second[None, :] + term * second_stride, mask=wanted, other=0.0)
        peak, mass = add_terms(peak, mass, terms, SUM)
        done += TERMS
    return total_of(peak, mass, SUM)


@triton.jit
def _fill(
    phrase: tl.tensor,
    built: tl.tensor,
    length: tl.tensor,
    size: int,
    SUM: tl.constexpr,
    TERMS: tl.constexpr,
    SPANS: tl.constexpr,
) -> tl.tensor:
    """Fill one sentence's first three tables, and return its total."""
    as_left = built + size * size
    as_right = as_left + size * size
    width = 1
    while width <= length:
        first = 0
        while first + width <= length:
            start = first + tl.arange(0, SPANS)
            end = start + width
            exists = end <= length
            divided = _total_of_sums(
                as_left + start * size + start + 1, 1, as_right + end * size + start + 1, 1,
                tl.where(exists, width - 1, 0), SUM, TERMS, SPANS,
            )  # fmt: skip
            divided = tl.where(width == 1, 0.0, divided)
            labeled = divided + tl.load(phrase + start * size + end, mask=exists, other=0.0)
            either = plus(divided, labeled, SUM)
            tl.store(built + start * size + end, divided, mask=exists)
            tl.store(as_left + start * size + end, either, mask=exists)
            as_child = tl.where(width == 1, either, labeled)
            tl.store(as_right + end * size + start, as_child, mask=exists)
            first += SPANS
        tl.debug_barrier()
        width += 1
    return tl.load(built + length) + tl.load(phrase + length)


@triton.jit
def _best_division(
    phrase: tl.tensor,
    built: tl.tensor,
    size: int,
    start: tl.tensor,
    end: tl.tensor,
    SPLITS: tl.constexpr,
) -> tl.tensor:
    """Return rule * size + split, for a span's first best rule and its leftmost best split."""
    best = tl.load(built + start * size + end)
    first = start + 1
    choice = _NO_RULE * size + first
    while first < end:
        split = first + tl.arange(0, SPLITS)
        exists = split < end
        left = tl.load(built + start * size + split, mask=exists, other=0.0)
        right = tl.load(built + split * size + end, mask=exists, other=0.0)
        left_phrase = left + tl.load(phrase + start * size + split, mask=exists, other=0.0)
        right_phrase = right + tl.load(phrase + split * size + end, mask=exists, other=0.0)
        left_is_word = split == start + 1
        right_is_word = split == end - 1
        rule = tl.where(
            left + right_phrase == best,
            tl.where(left_is_word, _WORD_PHRASE, _PART_PHRASE),
            _NO_RULE,
        )
        rule = tl.where(
            right_is_word & (left + right == best),
            tl.where(left_is_word, _WORD_WORD, _PART_WORD),
            rule,
        )
        rule = tl.where(left_phrase + right_phrase == best, tl.minimum(rule, _PHRASE_PHRASE), rule)
        rule = tl.where(
            right_is_word & (left_phrase + right == best), tl.minimum(rule, _PHRASE_WORD), rule
        )
        choice = tl.minimum(choice, tl.min(tl.where(exists, rule * size + split, choice), 0))
        first += SPLITS
    return choice


@kernel
def search_bracketings(
    phrase: tl.tensor,  # [batch, start, end]
    lengths: tl.tensor,  # [batch]
    tables: tl.tensor,  # [batch, table, size, size], written
    totals: tl.tensor,  # [batch], written
    nodes: tl.tensor,  # [(is a phrase, start, end), batch, node], given as 0 and written
    size: int,  # The padded length, plus 1.
    TERMS: tl.constexpr,
    SPANS: tl.constexpr,
) -> None:
    """Fill one sentence's Viterbi chart, and write its best tree in preorder."""
    sentence = tl.program_id(0).to(tl.int64)
    length = tl.load(lengths + sentence)
    phrase += sentence * size * size
    built = tables + sentence * _TABLES * size * size
    tl.store(totals + sentence, _fill(phrase, built, length, size, False, TERMS, SPANS))

    node_count = 2 * size - 3
    plane = tl.num_programs(0).to(tl.int64) * node_count
    is_phrase = nodes + sentence * node_count
    starts = is_phrase + plane
    ends = starts + plane
    tl.store(is_phrase, 1)
    tl.store(ends, length)
    node = 0
    while node < 2 * length - 1:
        tl.debug_barrier()  # One thread wrote this node, and all the threads will read it.
        start = tl.load(starts + node)
        end = tl.load(ends + node)
        if end - start > 1:
            choice = _best_division(phrase, built, size, start, end, SPANS)
            rule = choice // size
            split = choice % size
            # A left child of k words has 2k - 1 spans, and the right child follows them.
            right_node = node + 2 * (split - start)
            left_is_phrase = (rule == _PHRASE_WORD) | (rule == _PHRASE_PHRASE)
            tl.store(is_phrase + node + 1, left_is_phrase.to(tl.int32))
            tl.store(starts + node + 1, start)
            tl.store(ends + node + 1, split)
            tl.store(is_phrase + right_node, rule % 2)  # The odd rules end in a phrase.
            tl.store(starts + right_node, split)
            tl.store(ends + right_node, end)
        node += 1


@kernel
def sum_bracketings(
    phrase: tl.tensor,  # [batch, start, end]
    lengths: tl.tensor,  # [batch]
    tables: tl.tensor,  # [batch, table, size, size], written
    totals: tl.tensor,  # [batch], written
    marginals: tl.tensor,  # [batch, start, end], given as 0 and written if they are wanted
    size: int,  # The padded length, plus 1.
    wants_marginals: int,
    TERMS: tl.constexpr,
    SPANS: tl.constexpr,
) -> None:
    """Fill one sentence's inside chart. For marginals, also fill its outside chart."""
    sentence = tl.program_id(0).to(tl.int64)
    length = tl.load(lengths + sentence)
    phrase += sentence * size * size
    marginals += sentence * size * size
    built = tables + sentence * _TABLES * size * size
    total = _fill(phrase, built, length, size, True, TERMS, SPANS)
    tl.store(totals + sentence, total)

    as_left = built + size * size
    as_right = as_left + size * size
    outside = as_right + size * size
    at_root = tl.where(total == IMPOSSIBLE, IMPOSSIBLE, -total)
    width = tl.where(wants_marginals != 0, length, 0)
    while width > 0:
        first = 0
        while first + width <= length:
            start = first + tl.arange(0, SPANS)
            end = start + width
            exists = end <= length
            cell = start * size + end
            # The parents that end after this span, and then those that start before it.
            of_left = _total_of_sums(
                outside + cell + 1, 1, as_right + (end + 1) * size + end, size,
                tl.where(exists, length - end, 0), True, TERMS, SPANS,
            )  # fmt: skip
            of_right = _total_of_sums(
                outside + end, size, as_left + start, size,
                tl.where(exists, start, 0), True, TERMS, SPANS,
            )  # fmt: skip
            of_phrase = tl.where(width == length, at_root, plus(of_left, of_right, True))
            of_phrase += tl.load(phrase + cell, mask=exists, other=0.0)
            inside = tl.load(built + cell, mask=exists, other=IMPOSSIBLE)
            tl.store(marginals + cell, tl.exp(of_phrase + inside), mask=exists)
            tl.store(outside + cell, plus(of_phrase, of_left, True), mask=exists)
            first += SPANS
        tl.debug_barrier()
        width -= 1
