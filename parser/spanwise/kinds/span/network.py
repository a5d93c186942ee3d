"""The span network, which scores spans, labels and tags.

A span's score is a biaffine function of its two boundaries (Dozat and Manning 2017; Zhang et al.
2020). `cpu_scorer.py` runs the same network without torch.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from spanwise.kinds.span.function_tags import FunctionTagger
from spanwise.neural.constants import LEAKY_SLOPE, TokenLists
from spanwise.neural.encoder import Encoder
from spanwise.parsing.config import SpanOptions

# How many spans are labeled at once. A CPU wants them in its cache, and a GPU wants few launches.
_CPU_SPANS = 1 << 11
_GPU_SPANS = 1 << 19


class SpanOutputs(NamedTuple):
    """What the network makes of a batch."""

    spans: Tensor  # [batch, start, end] each span's score as a phrase, with any label
    tags: Tensor  # [batch, word, tag] log P(tag)
    boundaries: Tensor  # [batch, word + 1, size] a vector for each boundary between words
    label_table: Tensor  # What the network's methods for labels read. Here it is the boundaries.


class SpanNetwork(nn.Module):
    """A biaffine span scorer, a labeler and a tagger on top of an encoder."""

    def __init__(self, encoder: Encoder, options: SpanOptions, labels: int, tags: int) -> None:
        super().__init__()
        self.encoder = encoder
        self._add_scorer(options, labels)
        self.tagger = nn.Linear(encoder.size, tags)
        self.function_tagger: FunctionTagger | None = None  # If the treebank has function tags.
        self.loss: nn.Module | None = None  # In training, a loss that may have weights of its own.

    def _add_scorer(self, options: SpanOptions, labels: int) -> None:
        width, size = self.encoder.size, options.size
        self.sides = nn.Linear(width, 2 * size)
        self.biaffine = nn.Linear(size, size)
        nn.init.zeros_(self.biaffine.weight)
        self.labeler = nn.Sequential(nn.Linear(2 * width, size), nn.ReLU(), nn.Linear(size, labels))

    def forward(self, sentences: TokenLists) -> SpanOutputs:
        """Score the spans and tags of some sentences."""
        states = self.encoder(sentences)
        half = self.encoder.size // 2
        # A boundary is a fencepost between words. Each half of it sees the text on one side.
        boundaries = torch.cat([states[:, :-1, :half], states[:, 1:, half:]], dim=2)
        spans, label_table = self._score_spans(boundaries, sentences)
        tags = self.tagger(states[:, 1:-1]).log_softmax(dim=2)
        return SpanOutputs(spans, tags, boundaries, label_table)

    def _score_spans(self, boundaries: Tensor, sentences: TokenLists) -> tuple[Tensor, Tensor]:
        """Return the `spans` and the `label_table` of `SpanOutputs`."""
        sides = nn.functional.leaky_relu(self._linear(self.sides, boundaries), LEAKY_SLOPE)
        opens, closes = sides.chunk(2, dim=2)
        return self._linear(self.biaffine, opens) @ closes.transpose(1, 2), boundaries

    def labels(self, table: Tensor, row: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """Return [span, label], log P(label | span), for the spans that the indices list."""
        positions = row[:, None] * table.shape[1] + torch.stack([start, end], dim=1)
        ends = table.flatten(0, 1).index_select(0, positions.flatten())
        ends = ends.view(len(row), 2 * table.shape[2])
        return self._finish_labels(self._linear(self.labeler[0], ends))

    def labels_of_many(self, table: Tensor, row: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """Return [..., label], log P(label | span), for indices of any shape.

        Each boundary is multiplied only once, which is cheaper if there are more spans than words.
        """
        opens, closes = (half.flatten(0, 1) for half in self._label_halves(table))
        first = row * table.shape[1]
        hidden = torch.embedding(opens, first + start).add_(torch.embedding(closes, first + end))
        return self._finish_labels(hidden)

    def all_labels(self, table: Tensor, length: int) -> Tensor:
        """Return [batch, start, end, label], for every span of the first `length` words."""
        opens, closes = self._label_halves(table[:, : length + 1])
        return self._finish_labels(opens[:, :, None] + closes[:, None])

    def labels_in_pieces(
        self, table: Tensor, start: Tensor, end: Tensor
    ) -> Iterator[tuple[slice, Tensor]]:
        """Label the same spans in every sentence, a few sentences at a time to bound the memory.

        Yields:
            Those sentences' rows of the batch, and [sentence, span, label], log P(label | span).
        """
        opens, closes = self._label_halves(table)
        size = max((_CPU_SPANS if table.is_cpu else _GPU_SPANS) // len(start), 1)
        for first in range(0, len(table), size):
            rows = slice(first, first + size)
            hidden = opens[rows].index_select(1, start).add_(closes[rows].index_select(1, end))
            yield rows, self._finish_labels(hidden)

    def _linear(self, layer: nn.Module, inputs: Tensor) -> Tensor:
        """Apply one of the large layers, in the precision in which the encoder runs."""
        with self.encoder.precision(inputs.device):
            return layer(inputs).float()

    def _label_halves(self, boundaries: Tensor) -> tuple[Tensor, Tensor]:
        """Return what each boundary adds to the labeler's hidden layer, as a start and an end."""
        first = cast(nn.Linear, self.labeler[0])
        opens, closes = (boundaries @ half.T for half in first.weight.chunk(2, dim=1))
        return opens + first.bias, closes

    def _finish_labels(self, hidden: Tensor) -> Tensor:
        return self.labeler[2](hidden.relu_()).log_softmax(dim=-1)
