"""The span network with a user's module in place of the biaffine scorer and the labeler."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.distributions.brackets import spans_within
from spanwise.kinds.span.network import SpanNetwork
from spanwise.neural.constants import TokenLists
from spanwise.neural.own_parts import OwnPart
from spanwise.parsing.config import SpanOptions
from spanwise.support.device_copies import upload

_LEAST_SCORE = -1e4  # It stands for -inf, under which the labels of a span would be NaN.


class OwnScorerNetwork(SpanNetwork):
    """The module scores every label on every span, as against a score of 0 for no phrase.

    The rest of the model wants `span + log P(label | span)`, which is the same sum in two parts.
    The label table here is that log probability, as [batch, start, end, label].
    """

    def _add_scorer(self, options: SpanOptions, labels: int) -> None:
        assert options.scorer
        self._labels = labels
        sizes = self.encoder.size, labels
        self.scorer = OwnPart("span.scorer", options.scorer, sizes, options.scorer_options)

    def _score_spans(self, boundaries: Tensor, sentences: TokenLists) -> tuple[Tensor, Tensor]:
        batch, size, _ = boundaries.shape
        lengths = upload(np.array([len(words) for words in sentences]), boundaries.device)
        mask = torch.arange(size, device=boundaries.device) <= lengths[:, None]
        scores = self.scorer(
            boundaries, mask, batch=batch, start=size, end=size, label=self._labels
        )
        is_span = spans_within(lengths, size - 1)
        scores = scores.masked_fill(~is_span[..., None], 0).clamp(min=_LEAST_SCORE)
        spans = scores.logsumexp(dim=3)
        return spans, scores - spans[..., None]

    def labels(self, table: Tensor, row: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """Return [..., label], log P(label | span), for the spans that the indices list."""
        return table[row, start, end]

    labels_of_many = labels

    def all_labels(self, table: Tensor, length: int) -> Tensor:
        """Return [batch, start, end, label], for every span of the first `length` words."""
        return table[:, : length + 1, : length + 1].clone()

    def labels_in_pieces(
        self, table: Tensor, start: Tensor, end: Tensor
    ) -> Iterator[tuple[slice, Tensor]]:
        """Yield all the sentences' labels at once, since they are in memory already."""
        yield slice(None), table[:, start, end]
