"""The network that gives a neural or compound PCFG its rules (Kim, Dyer and Rush 2019).

Each symbol has an embedding, from which its rules' probabilities are computed. A compound PCFG also
draws a latent vector for each sentence, which joins every embedding. So each sentence has a grammar
of its own, and an encoder infers the vector's distribution from the words.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.neural.constants import TokenLists
from spanwise.neural.encoder import Encoder
from spanwise.parsing.config import InductionOptions
from spanwise.support.device_copies import upload


class GrammarScores(NamedTuple):
    """The log probabilities of a grammar's rules. One grammar may serve the whole batch."""

    words: Tensor  # [batch or 1, tag, word of the vocabulary]
    binary: Tensor  # [batch or 1, rule] in the order of `Rules.full`
    root: Tensor  # [batch or 1, symbol] with the tags first, for sentences of one word

    def of_words(self, words: Tensor) -> Tensor:
        """Return [batch, word, tag], the tag scores of [batch, word]."""
        if len(self.words) == 1:
            return torch.embedding(self.words[0].T, words)
        return self.words.gather(2, words[:, None].expand(-1, self.words.shape[1], -1)).mT


class _Residual(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(size, size), nn.ReLU(), nn.Linear(size, size), nn.ReLU()
        )

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs + self.layers(inputs)


def _perceptron(inputs: int, size: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, size), _Residual(size), _Residual(size), nn.Linear(size, outputs)
    )


class GrammarNetwork(nn.Module):
    """Computes the rules' probabilities. Only a compound PCFG keeps the `encoder`."""

    def __init__(self, options: InductionOptions, words: int, encoder: Encoder) -> None:
        super().__init__()
        size, symbols = options.size, options.tags + options.phrases
        inputs = size + options.latent_size
        self.to_word = _perceptron(inputs, size, words)
        self.to_children = nn.Linear(inputs, symbols**2)
        self.to_top = _perceptron(inputs, size, symbols)
        for weights in self.parameters():
            if weights.dim() > 1:
                nn.init.xavier_uniform_(weights)
        # With small embeddings the symbols start alike, and take many epochs to come apart.
        self.tags = nn.Parameter(torch.randn(options.tags, size))
        self.phrases = nn.Parameter(torch.randn(options.phrases, size))
        self.root = nn.Parameter(torch.randn(1, size))
        self.encoder = encoder if options.latent_size else None
        if self.encoder:
            self.to_latent = nn.Linear(encoder.size, 2 * options.latent_size)

    def forward(self, sentences: TokenLists) -> tuple[GrammarScores, Tensor]:
        """Return the rules, and [batch or 1], the KL divergence of the latent vector's posterior.

        Training draws the latent vector from that posterior, and parsing takes its mean.
        """
        if self.encoder is None:
            return self.rules(self.root.new_zeros(1, 0)), self.root.new_zeros(1)
        states = self.encoder(sentences)[:, 1:-1]  # [batch, word, size]
        lengths = upload(np.array([len(words) for words in sentences]), states.device)
        is_padding = torch.arange(states.shape[1], device=states.device) >= lengths[:, None]
        pooled = states.masked_fill(is_padding[..., None], -torch.inf).amax(dim=1)
        mean, log_variance = self.to_latent(pooled).chunk(2, dim=1)
        divergence = (mean**2 + log_variance.exp() - log_variance - 1).sum(dim=1) / 2
        if self.training:
            return self.rules(mean + (log_variance / 2).exp() * torch.randn_like(mean)), divergence
        return self.rules(mean), divergence

    def rules(self, latent: Tensor) -> GrammarScores:
        """Compute a grammar for each row of [batch, latent size]."""

        def rules_of(symbols: Tensor, layer: nn.Module) -> Tensor:
            both = symbols.expand(len(latent), -1, -1), latent[:, None].expand(-1, len(symbols), -1)
            return layer(torch.cat(both, dim=2)).log_softmax(dim=2)

        return GrammarScores(
            rules_of(self.tags, self.to_word),
            rules_of(self.phrases, self.to_children).flatten(1),
            rules_of(self.root, self.to_top)[:, 0],
        )
