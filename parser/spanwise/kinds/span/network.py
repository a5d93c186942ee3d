"""Scores for spans, labels and tags.

A phrase scores `span + log P(label | span)`, and a span with no phrase scores 0. A label is a
whole unary chain. Since a label never adds to a span's score, most spans need none computed.
"""

from typing import cast

import torch
from torch import Tensor, nn

from spanwise.neural.encoder import Encoder, Sentences


class SpanNetwork(nn.Module):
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

    def forward(self, sentences: Sentences) -> tuple[Tensor, Tensor, Tensor]:
        """Span scores [batch, start, end], log P(tag) [batch, word, tag], and the fences.

        A fence is a place between words; they are [batch, word + 1, size].
        """
        states, half = self.encoder(sentences), self.encoder.size // 2
        fences = torch.cat([states[:, :-1, :half], states[:, 1:, half:]], dim=2)
        opens, closes = nn.functional.leaky_relu(self.sides(fences), 0.1).chunk(2, dim=2)
        spans = self.biaffine(opens) @ closes.transpose(1, 2)
        return spans, self.tagger(states[:, 1:-1]).log_softmax(dim=2), fences

    def labels(self, fences: Tensor, row: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """[span, label] log P(label | span) for the spans listed."""
        places = row[:, None] * fences.shape[1] + torch.stack([start, end], dim=1)
        ends = fences.flatten(0, 1).index_select(0, places.flatten())
        return self.labeler(ends.view(len(row), 2 * fences.shape[2])).log_softmax(dim=1)

    def all_labels(self, fences: Tensor) -> Tensor:
        """[start, end, label] the same for every span of one sentence's [word + 1, size] fences."""
        first, _, last = cast(list[nn.Linear], self.labeler)
        opens, closes = (fences @ half.T for half in first.weight.chunk(2, dim=1))
        return last(((opens + first.bias)[:, None] + closes).relu_()).log_softmax(dim=2)
