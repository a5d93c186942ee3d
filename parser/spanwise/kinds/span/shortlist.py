"""Pruning a network's scores to the candidates that the grammar searches.

A scorer lists each sentence's best spans, with the best few labels of each span and tags of each
word. That shortlist has a fixed size, so it can leave a GPU without the host waiting to count it.
The candidates are those of its entries that the network finds likely enough.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from spanwise.kinds.span.forest.tables import Candidates
from spanwise.support.arrays import Array, run_starts

Lengths = TypeVar("Lengths", int, Array)

SLOTS = 4  # The labels of a span, or the tags of a word, in a shortlist.
_SPANS_PER_WORD = 3
_EXTRA_SPANS = 3  # So a sentence of up to six words may list all its spans.
# The least log probability of a candidate. A lower floor finds no better trees, and each unit
# adds about half to the search's time.
_FLOOR = -4.0
# A short sentence costs little and has few trees to list, so its floor is this plus its length.
_FLOOR_OF_NO_WORDS = -12.0


def most_spans(lengths: Lengths) -> Lengths:
    """Return how many spans a shortlist may have for a sentence of some length."""
    return _SPANS_PER_WORD * lengths + _EXTRA_SPANS


def floors_for(lengths: Array) -> Array:
    """Return [batch], the least log probability of each sentence's candidates."""
    return np.minimum(_FLOOR_OF_NO_WORDS + lengths, _FLOOR, dtype=np.float32)


class ShortlistRequest(NamedTuple):
    """What a scorer is to list for a batch."""

    floors: Array  # [batch] what scores no more than this may be left out
    given: Array | None = None  # [batch, word] a tag whose score is wanted, or -1
    constrained: Array | None = None  # [(row, start, end), span] more spans to label
    allowed: Array = np.zeros((0, 0), bool)  # [constrained span, chain] the labels it may have


class Choices(NamedTuple):
    """The best few labels of some spans, or tags of some words, from the best down."""

    numbers: Array  # [span or word, slot]
    scores: Array  # [span or word, slot]

    def of_rows(self, rows: Array | slice) -> "Choices":
        """Return the choices of some of the spans or words."""
        return Choices(self.numbers[rows], self.scores[rows])


class Shortlist(NamedTuple):
    """A scorer's answer to a `ShortlistRequest`. Its words lie one sentence after another."""

    spans: Array  # [(row, start, end), span], sorted
    span_scores: Array  # [span]
    labels: Choices  # With log P(label | span).
    tags: Choices
    given_scores: Array | None = None  # [word]
    constrained: Choices | None = None  # With the span's score added.

    def above(self, floors: Array, lengths: Array) -> Candidates:
        """Keep each word's best tag, and whatever has a log probability over its sentence's floor.

        A span's probability is the sigmoid of its score, which is what the local loss trains.
        """
        least = floors[self.spans[0]] + np.logaddexp(0, -self.span_scores)  # [span]
        span, slot = np.nonzero(self.labels.scores > least[:, None])
        row, start, end = self.spans[:, span]
        phrases = np.empty((len(span), 3), np.int32)
        phrases[:, 0], phrases[:, 1], phrases[:, 2] = start, end, self.labels.numbers[span, slot]
        phrase_scores = self.span_scores[span] + self.labels.scores[span, slot]
        tag_scores = self.tags.scores.copy()
        others = tag_scores[:, 1:]
        others[others <= floors.repeat(lengths)[:, None]] = -np.inf
        firsts = run_starts(row, len(lengths))
        return Candidates(lengths, self.tags.numbers, tag_scores, firsts, phrases, phrase_scores)


def every_candidate(spans: Array, tags: Array) -> Candidates:
    """Prune nothing from one sentence's [start, end, label] and [word, tag] scores."""
    start, end = np.triu_indices(len(spans), 1)
    chains = spans.shape[2]
    phrases = np.empty((len(start), chains, 3), np.int32)
    phrases[..., 0], phrases[..., 1], phrases[..., 2] = start[:, None], end[:, None], range(chains)
    numbers = np.tile(np.arange(tags.shape[1], dtype=np.int32), (len(tags), 1))
    return Candidates.of_one(numbers, tags, phrases.reshape(-1, 3), spans[start, end].ravel())
