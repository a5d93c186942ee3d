"""The compiled loops of `cpu_scorer.py` and `labels.py`."""

import numpy as np

from spanwise.chart.compiled import NO_LABEL
from spanwise.support.arrays import Array
from spanwise.support.jit.exp_log import exp_lanes, log_lanes
from spanwise.support.jit.kernels import standalone_kernel
from spanwise.support.jit.sizes import LANES


@standalone_kernel
def score_spans(opens: Array, closes: Array, lengths: Array, spans: Array) -> None:
    """Write [batch, start, end], the product of a span's first word's vector and its last word's.

    Those are [word, size]. A library's matrix product would add in an order that depends on the
    batch and on its threads.
    """
    first = 0
    for row in range(len(lengths)):
        for start in range(lengths[row]):
            opening = opens[first + start]
            for end in range(start + 1, lengths[row] + 1):
                closing = closes[first + end - 1]
                product = np.float32(0)
                for index in range(len(opening)):
                    product += opening[index] * closing[index]
                spans[row, start, end] = product
        first += lengths[row]


@standalone_kernel
def add_and_rectify(
    lefts: Array, rights: Array, left_rows: Array, right_rows: Array, sums: Array
) -> None:
    """Write [span, size], the ReLU of the sum of a row of each table."""
    for span in range(len(sums)):
        left, right, total = lefts[left_rows[span]], rights[right_rows[span]], sums[span]
        for index in range(len(total)):
            value = left[index] + right[index]
            total[index] = np.float32(0) if value < 0 else value


@standalone_kernel
def log_softmax(scores: Array, terms: Array) -> None:
    """Normalize each row of [row, choice]. `terms` has room for a row, and for two more vectors."""
    choices = scores.shape[1]
    spare = len(terms) - LANES
    for row in range(len(scores)):
        values = scores[row]
        peak = values[0]
        for index in range(choices):
            peak = values[index] if values[index] > peak else peak
        for index in range(choices):
            terms[index] = values[index] - peak
        for index in range(choices, len(terms)):
            terms[index] = -1
        for index in range(0, choices, LANES):
            exp_lanes(terms, index)
        total = np.float32(0)
        for index in range(choices):
            total += terms[index]
        for index in range(spare, len(terms)):
            terms[index] = total
        log_lanes(terms, spare)
        shift = terms[spare]
        for index in range(choices):
            values[index] = (values[index] - peak) - shift


@standalone_kernel
def best_choices(scores: Array, floors: Array, choices: Array, best: Array) -> None:
    """Write [row, slot], the best columns of [row, choice] that are over each row's floor.

    A tie goes to the left, and a slot that is left over scores -inf.
    """
    slots = choices.shape[1]
    for row in range(len(scores)):
        for slot in range(slots):
            choices[row, slot], best[row, slot] = 0, -np.inf
        least = floors[row]
        for choice in range(scores.shape[1]):
            score = scores[row, choice]
            if score > least:
                slot = slots - 1
                while slot and score > best[row, slot - 1]:
                    choices[row, slot] = choices[row, slot - 1]
                    best[row, slot] = best[row, slot - 1]
                    slot -= 1
                choices[row, slot], best[row, slot] = choice, score
                least = max(least, best[row, slots - 1])


@standalone_kernel
def expand_chains(
    symbol_tables: tuple[Array, Array, int],
    nodes: Array,  # [(label, start, end), tree, node] binary derivations, in preorder
    tags: Array,  # [tree, word]
    symbols: Array,
    ends: Array,
    count: Array,  # [1] how many symbols and ends were written
) -> None:
    """Write the symbol and the end of each node of the finished trees, for `Labeling.build`."""
    chain_starts, chain_symbols, root = symbol_tables
    written = words_before = 0
    for tree in range(len(tags)):
        length = nodes[2, tree, 0]
        symbols[written], ends[written] = root, words_before + length
        written += 1
        for node in range(2 * length - 1):
            chain, start, end = nodes[0, tree, node], nodes[1, tree, node], nodes[2, tree, node]
            if chain != NO_LABEL:
                for index in range(chain_starts[chain], chain_starts[chain + 1]):
                    symbols[written], ends[written] = chain_symbols[index], words_before + end
                    written += 1
            if end - start == 1:  # A tag's number is also that of its symbol.
                symbols[written], ends[written] = tags[tree, start], words_before + end
                written += 1
        words_before += length
    count[0] = written
