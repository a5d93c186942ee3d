"""The grammar of all bracketings, in which each tree has exactly one derivation.

A phrase takes its children from left to right, so an unfinished PART is only ever a left child.
Sums, samples and k-best lists therefore need no correction for binarization.

Labels stay out of the chart. A span's best label, and the sum over its labels, do not depend on the
rest of the tree.
"""

from collections.abc import Iterator

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Batch, CompiledGrammar
from spanwise.chart.layout import span_rows
from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array

WORD, PHRASE, PART = range(3)

_BINARY = [
    (parent, left, right)
    for parent in (PHRASE, PART)
    for left in (WORD, PHRASE, PART)
    for right in (WORD, PHRASE)
]
# The root is a PHRASE whether or not it has a label under TOP, so its score must cover both.
_RULES = Rules(symbols=3, tags=1, root=PHRASE, binary=_BINARY, unary=[(PHRASE, WORD)])
GRAMMAR = CompiledGrammar(_RULES, [0.0] * len(_BINARY), [0.0])
# For marginals, PHRASE is in a group by itself.
PHRASE_GROUP = 1
GROUPS = np.array([0, PHRASE_GROUP, 0])


def batch_of(phrase: Array, lengths: Array, no_phrase: Array | float = 0.0) -> Batch:
    """Build the chart's input from each span's score as a phrase, and as no phrase.

    Both are [batch, start, end].
    """
    scores = np.empty((*phrase.shape, 3), np.float32)
    scores[..., WORD] = scores[..., PART] = no_phrase
    scores[..., PHRASE] = phrase
    words = np.zeros((len(phrase), phrase.shape[1] - 1, 1), np.float32)
    return Batch(words, lengths.astype(np.int32), scores)


def _split_for_backend(backend: Backend, batch: Batch) -> Iterator[Batch]:
    """Cut a network's batch into pieces that are small enough for a backend."""
    size = max(backend.batch_size(GRAMMAR, batch.tag_scores.shape[1], charts=2), 1)
    for first in range(0, len(batch.lengths), size):
        rows = slice(first, first + size)
        yield Batch(*(table[rows] for table in batch if table is not None))


def marginals_in_pieces(backend: Backend, batch: Batch) -> tuple[Array, Array]:
    """Return [batch], the log partition, and [batch, start, end], the probability of a PHRASE."""
    length = batch.tag_scores.shape[1]
    pieces = _split_for_backend(backend, batch)
    found = [backend.marginals(GRAMMAR, piece, GROUPS) for piece in pieces]
    totals, marginals = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return totals, np.triu(marginals[..., PHRASE_GROUP][:, span_rows(length)], 1)
