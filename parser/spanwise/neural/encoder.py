"""From words to vectors: summed embeddings, and any number of BiLSTM layers above them."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.neural.features import Features, frequent_features
from spanwise.neural.word_vectors import read_vectors
from spanwise.parsing.config import EncoderOptions

Sentences = Sequence[Sequence[str]]


class Encoder(nn.Module):
    """Maps sentences to [batch, word + 2, size], with an edge before and after each.

    `vocabulary` is JSON from which the same encoder can be built again, less its weights.
    """

    size: int
    vocabulary: dict[str, Any]
    trains_in_bfloat16 = False

    def pretrained(self) -> tuple[list[nn.Parameter], float]:
        """Weights that are only fine-tuned, and their learning rate."""
        return [], 0.0

    def _precision(self, device: torch.device) -> torch.autocast:
        """Parsing is always in float32, where rounding hardly ever depends on the batch."""
        halved = self.training and self.trains_in_bfloat16
        return torch.autocast(device.type, torch.bfloat16, enabled=halved)


class WordEncoder(Encoder):
    """With layers, the first half of a state has read from the left, and the second the right."""

    loaded: Tensor  # [word + 1, size] vectors from a file, which stay fixed; the last is 0

    def __init__(self, options: EncoderOptions, vocabulary: dict[str, Any]) -> None:
        super().__init__()
        self.vocabulary, self._options = vocabulary, options
        self._features = Features(vocabulary["features"], options.spelling)
        self.size = options.embedding_size
        self.embedding = nn.EmbeddingBag(self._features.size, self.size, mode="sum")
        nn.init.normal_(self.embedding.weight, std=0.1)
        self._loaded_ids = {word: row for row, word in enumerate(vocabulary["loaded_words"])}
        if self._loaded_ids:
            width = vocabulary["loaded_size"]
            self.register_buffer("loaded", torch.zeros(len(self._loaded_ids) + 1, width))
            self.projection = nn.Linear(width, self.size, bias=False)
        self.rightward, self.leftward = nn.ModuleList(), nn.ModuleList()
        for _ in range(options.layers):
            for direction in (self.rightward, self.leftward):
                direction.append(nn.LSTM(self.size, options.hidden_size))
            self.size = 2 * options.hidden_size

    @classmethod
    def fresh(cls, options: EncoderOptions, sentences: Sentences, encoding: str | None) -> Self:
        features = frequent_features(sentences, options.spelling, options.min_count)
        vocabulary: dict[str, Any] = {"features": features, "loaded_words": []}
        if options.vectors is None:
            return cls(options, vocabulary)
        seen = {form for words in sentences for word in words for form in (word, word.lower())}
        words, vectors = read_vectors(options.vectors, options.vector_words, seen, encoding)
        encoder = cls(options, vocabulary | {"loaded_words": words, "loaded_size": len(vectors[0])})
        # Files differ in scale by orders of magnitude.
        encoder.loaded[:-1] = torch.from_numpy(vectors / (np.abs(vectors).mean() or 1))
        return encoder

    def forward(self, sentences: Sentences) -> Tensor:
        states = self._dropped(self._embed(sentences))  # [position, batch, size]
        # Reversing each sentence in place keeps padding last, which is faster than packing.
        position, row = np.ogrid[: len(states), : len(sentences)]
        last = np.array([len(words) + 1 for words in sentences])
        mirrored = np.where(position <= last, last - position, position) * len(sentences) + row
        mirror = torch.as_tensor(mirrored.ravel(), device=states.device)

        def reverse(tensor: Tensor) -> Tensor:
            return tensor.flatten(0, 1).index_select(0, mirror).view_as(tensor)

        for layer, rightward in enumerate(self.rightward):
            with self._precision(states.device):
                halves = rightward(states)[0], reverse(self.leftward[layer](reverse(states))[0])
            # An LSTM's states start out tiny, and all that reads them would learn slowly.
            both = torch.stack(halves, dim=2).float()
            both = self._dropped(nn.functional.layer_norm(both, both.shape[3:]).flatten(2))
            states = (states + both) * 0.7 if layer else both
        return states.transpose(0, 1)

    def _embed(self, sentences: Sentences) -> Tensor:
        device, ids = self.embedding.weight.device, dict[str, int]()
        tokens = np.ones((max(map(len, sentences)) + 2, len(sentences)), np.int64)
        tokens[0] = 0
        for row, words in enumerate(sentences):
            tokens[1 : len(words) + 1, row] = [ids.setdefault(w, len(ids) + 2) for w in words]
        table = np.array([*self._features.edges, *map(self._features.of, ids)])
        features = torch.as_tensor(table[tokens.ravel()], device=device)  # [token, column]
        if self.training:
            unknown = torch.arange(self._features.columns, device=device)
            chance = torch.where(unknown == 0, 1.0, 0.5) * self._options.word_dropout
            features = features.where(torch.rand(features.shape, device=device) >= chance, unknown)
        embedded = self.embedding(features)
        if known := self._loaded_ids:
            rows = np.array([-1, -1, *(known.get(w, known.get(w.lower(), -1)) for w in ids)])
            vectors = self.loaded[torch.as_tensor(rows[tokens.ravel()], device=device)]
            embedded = embedded + self.projection(vectors)
        return embedded.view(*tokens.shape, -1)

    def _dropped(self, states: Tensor) -> Tensor:
        """One mask serves a whole sentence."""
        if not self.training:
            return states
        return states * nn.functional.dropout(torch.ones_like(states[:1]), self._options.dropout)
