"""What the span model's decoder asks of a network: tokens in, and span, label and tag scores out.

A phrase scores `span + log P(label | span)`, and a span that is no phrase scores 0. A label here is
a whole unary chain. `TorchScorer` serves training, GPUs and transformers, and `CpuScorer` the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from spanwise.chart.compiled import Scores
from spanwise.kinds.span.shortlist import Shortlist, ShortlistRequest
from spanwise.neural.constants import TokenLists
from spanwise.support.arrays import Array

FUNCTION_TAGGER_SIZE = 128  # Of its hidden layer.


class BatchScores(ABC):
    """A network's scores for one batch. Whatever is `Scores` stays on the backend's device."""

    spans: Scores  # [batch, start, end] each span's score as a phrase, with any label

    @abstractmethod
    def best_labels(self) -> tuple[Scores, Scores]:
        """Return [batch, start, end], each span's score with its best label, and that label.

        A label only lowers a score. So a span that scores 0 or less is in no best tree whatever its
        label, and need not be labeled at all.
        """

    @abstractmethod
    def best_tags(self, given: Array | None) -> tuple[Scores, Scores]:
        """Return [batch, word], the log-probability of each word's best tag, and that tag.

        `given` is [batch, word], the tag that a word must have, or -1.
        """

    @abstractmethod
    def start_shortlist(self, request: ShortlistRequest) -> Callable[[], Shortlist]:
        """Pick the likeliest spans, labels and tags. Return a function that waits for them."""

    @abstractmethod
    def of_sentence(self, row: int) -> tuple[Array, Array]:
        """Return all of one sentence's scores, as [start, end, label] and [word, tag]."""

    @abstractmethod
    def function_tags(self, phrases: Array) -> Scores:
        """Return [phrase, tag], the logits for [phrase, (row, start, end, label, parent)]."""


class SpanScorer(ABC):
    """Runs a span network for parsing."""

    @abstractmethod
    def score(self, sentences: TokenLists, lengths: Array, spelling: Array | None) -> BatchScores:
        """Score a batch. `spelling` is [batch, word], the row of `tag_limits` for each word."""

    def input_length(self, tokens: list[str]) -> int:
        """Return how many positions a sentence takes in the encoder. Batches are filled by this."""
        return len(tokens)

    def running(self) -> AbstractContextManager[None]:
        """Return a context manager that is held for as long as batches run."""
        return nullcontext()
