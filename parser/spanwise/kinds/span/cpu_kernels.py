"""The compiled loops of `cpu_scorer.py` and `labels.py`."""

import numpy as np

from spanwise.chart.compiled import NO_LABEL
from spanwise.support.arrays import Array
from spanwise.support.jit import standalone_kernel


@standalone_kernel
def score_spans(opens: Array, closes: Array, firsts: Array, lengths: Array, spans: Array) -> None:
    """Write [batch, start, end], the products of [boundary, size] vectors, for every true span.

    A library's matrix product would add in an order that depends on the batch and on its threads.
    """
    for row in range(len(lengths)):
        for start in range(lengths[row]):
            opening = opens[firsts[row] + start]
            for end in range(start + 1, lengths[row] + 1):
                closing = closes[firsts[row] + end]
                product = np.float32(0)
                for index in range(len(opening)):
                    product += opening[index] * closing[index]
                spans[row, start, end] = product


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
