"""The chunker's network: each word's state and the tags around it score its IOB marks."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spanwise.kinds.chunker.crf import IobCrf
from spanwise.neural.encoder import Encoder, Sentences

EDGE, NOT_GIVEN, FIRST_TAG = range(3)
_TAG_SIZE, _TAG_WINDOW, _HIDDEN_SIZE = 24, 7, 192


class ChunkNetwork(nn.Module):
    def __init__(self, encoder: Encoder, marks: Sequence[str], tags: int) -> None:
        super().__init__()
        self.encoder, self.crf = encoder, IobCrf(marks)
        self.tag_embedding = nn.Embedding(FIRST_TAG + tags, _TAG_SIZE)
        self.scorer = nn.Sequential(
            nn.Linear(encoder.size + _TAG_WINDOW * _TAG_SIZE, _HIDDEN_SIZE),
            nn.ReLU(),
            nn.Linear(_HIDDEN_SIZE, len(marks)),
        )
        self.tagger = nn.Linear(encoder.size, tags)

    def forward(self, sentences: Sentences, given: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, word, mark] and [batch, word, tag]. `given` is [batch, word], then EDGE."""
        states, reach = self.encoder(sentences)[:, 1:-1], _TAG_WINDOW // 2
        windows = nn.functional.pad(given, (reach, reach), value=EDGE).unfold(1, _TAG_WINDOW, 1)
        both = torch.cat([states, self.tag_embedding(windows).flatten(2)], dim=2)
        return self.scorer(both), self.tagger(states)
