"""The chunker's network. A word's state and the parts of speech around it score its IOB tags."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spanwise.kinds.chunker.crf import IobCrf
from spanwise.neural.constants import TokenLists
from spanwise.neural.encoder import Encoder

# The numbers of the given parts of speech: outside the sentence, unknown, and then the real ones.
EDGE, NOT_GIVEN, FIRST_TAG = range(3)
_TAG_SIZE = 24
_TAG_WINDOW = 7
_HIDDEN_SIZE = 192


class ChunkNetwork(nn.Module):
    """An IOB scorer with a CRF, and a part-of-speech tagger, on top of an encoder."""

    def __init__(self, encoder: Encoder, iob_tags: Sequence[str], tags: int) -> None:
        super().__init__()
        self.encoder = encoder
        self.crf = IobCrf(iob_tags)
        self.tag_embedding = nn.Embedding(FIRST_TAG + tags, _TAG_SIZE)
        self.scorer = nn.Sequential(
            nn.Linear(encoder.size + _TAG_WINDOW * _TAG_SIZE, _HIDDEN_SIZE),
            nn.ReLU(),
            nn.Linear(_HIDDEN_SIZE, len(iob_tags)),
        )
        self.tagger = nn.Linear(encoder.size, tags)

    def forward(self, sentences: TokenLists, given: Tensor) -> tuple[Tensor, Tensor]:
        """Return scores as [batch, word, IOB tag] and as [batch, word, part of speech].

        `given` is [batch, word], the known parts of speech, padded with EDGE.
        """
        states = self.encoder(sentences)[:, 1:-1]
        reach = _TAG_WINDOW // 2
        windows = nn.functional.pad(given, (reach, reach), value=EDGE).unfold(1, _TAG_WINDOW, 1)
        both = torch.cat([states, self.tag_embedding(windows).flatten(2)], dim=2)
        return self.scorer(both), self.tagger(states)
