"""The span network, which scores spans, labels and tags.

A phrase scores `span + log P(label | span)`, and a span that is no phrase scores 0. A label here is
a whole unary chain. A label can only lower a span's score, so most spans never need their labels
scored.
"""

from typing import cast

import torch
from torch import Tensor, nn

from spanwise.neural.encoder import Encoder, TokenLists

_LEAKY_SLOPE = 0.1


class SpanNetwork(nn.Module):
    """A biaffine span scorer, a labeler and a tagger on top of an encoder."""

    def __init__(self, encoder: Encoder, size: int, labels: int, tags: int) -> None:
        super().__init__()
        self.encoder = encoder
        self.sides = nn.Linear(encoder.size, 2 * size)
        self.biaffine = nn.Linear(size, size)
        nn.init.zeros_(self.biaffine.weight)
        self.labeler = nn.Sequential(
            nn.Linear(2 * encoder.size, size), nn.ReLU(), nn.Linear(size, labels)
        )
        self.tagger = nn.Linear(encoder.size, tags)

    def forward(self, sentences: TokenLists) -> tuple[Tensor, Tensor, Tensor]:
        """Score the spans and tags of some sentences.

        Returns:
            The span scores as [batch, start, end], log P(tag) as [batch, word, tag], and a vector
            for each boundary between words as [batch, word + 1, size].
        """
        states = self.encoder(sentences)
        half = self.encoder.size // 2
        # A boundary sees the text before it through one half, and the text after through the other.
        boundaries = torch.cat([states[:, :-1, :half], states[:, 1:, half:]], dim=2)
        opens, closes = nn.functional.leaky_relu(self.sides(boundaries), _LEAKY_SLOPE).chunk(
            2, dim=2
        )
        spans = self.biaffine(opens) @ closes.transpose(1, 2)
        return spans, self.tagger(states[:, 1:-1]).log_softmax(dim=2), boundaries

    def labels(self, boundaries: Tensor, row: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """Return [span, label], log P(label | span), for the spans that the indices list."""
        positions = row[:, None] * boundaries.shape[1] + torch.stack([start, end], dim=1)
        ends = boundaries.flatten(0, 1).index_select(0, positions.flatten())
        return self.labeler(ends.view(len(row), 2 * boundaries.shape[2])).log_softmax(dim=1)

    def all_labels(self, boundaries: Tensor) -> Tensor:
        """Return [start, end, label] for every span of one sentence, from its boundaries."""
        first, _, last = cast(list[nn.Linear], self.labeler)
        opens, closes = (boundaries @ half.T for half in first.weight.chunk(2, dim=1))
        return last(((opens + first.bias)[:, None] + closes).relu_()).log_softmax(dim=2)
