"""Turning words into vectors, with summed embeddings and any number of BiLSTM layers."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.languages.table import OTHER
from spanwise.neural.constants import EDGE_WORDS, RESIDUAL_SCALE, TokenLists
from spanwise.neural.features import Features, column_of, frequent_features, vector_rows
from spanwise.neural.integer.layers import BiLstm
from spanwise.neural.operations import lstm_in_float32, run_lstm, sum_rows
from spanwise.neural.own_parts import OwnPart
from spanwise.neural.transfer import AxisNames, copy_weights
from spanwise.neural.word_vectors import read_vectors
from spanwise.parsing.config import EncoderOptions
from spanwise.support.arrays import Array, number_distinct, pad_runs
from spanwise.support.device_copies import upload

_SMALLEST_INTEGER_LSTM = 96  # A smaller one spends too little of its time on matrix products.
_SPELLING_DROPOUT = 0.5  # Affixes and shapes are dropped this much as often as whole words.


class Encoder(nn.Module):
    """Maps the tokens of some sentences to [batch, word + 2, size], with an edge on either side.

    Args:
        options: The [encoder] table.
        vocabulary: JSON from which the same encoder can be built again, apart from its weights.
    """

    size: int
    language = OTHER  # Its model sets this. A transformer reads tokens as that language types them.
    trains_in_bfloat16 = False
    may_use_integers = False  # Whether parsing may run compiled kernels in place of torch's.
    prefers_integers = False  # Whether a transformer then does.
    may_use_float16 = False  # Whether parsing on a GPU may run a transformer in half precision.

    def __init__(self, options: EncoderOptions, vocabulary: dict[str, Any]) -> None:
        super().__init__()
        self.vocabulary = vocabulary
        self._options = options
        self._rounded: object = None  # What a subclass has rounded its weights to.

    def train(self, mode: bool = True) -> Self:
        """Also forget the rounded weights, since a fused optimizer may not change versions."""
        self._rounded = None
        return super().train(mode)

    @classmethod
    def fresh(cls, options: EncoderOptions, sentences: TokenLists, encoding: str | None) -> Self:
        """Build a new encoder for the training sentences. `encoding` is that of any vector file."""
        raise NotImplementedError

    def extended(self, options: EncoderOptions, sentences: TokenLists) -> Self:
        """Return a copy for fine-tuning, which also knows the frequent words of `sentences`."""
        raise NotImplementedError

    def pretrained(self) -> tuple[list[nn.Parameter], float]:
        """Return the weights that are only fine-tuned, and their learning rate."""
        return [], 0.0

    def input_length(self, tokens: Sequence[str]) -> int:
        """Return how many positions a sentence takes. Training batches are filled by this."""
        return len(tokens)

    def precision(self, device: torch.device) -> torch.autocast:
        """Use bfloat16 only in training. In float32, a tree hardly ever depends on its batch."""
        in_bfloat16 = self.training and self.trains_in_bfloat16
        return torch.autocast(device.type, torch.bfloat16, enabled=in_bfloat16)


class WordEncoder(Encoder):
    """Embeddings under a user's module, or under a BiLSTM, whose first half reads rightward."""

    loaded: Tensor  # [word + 1, size] vectors from a file, which stay fixed; the last is 0

    def __init__(self, options: EncoderOptions, vocabulary: dict[str, Any]) -> None:
        super().__init__(options, vocabulary)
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
        self.own: OwnPart | None = None
        if options.module:
            sizes = self.size, 2 * options.hidden_size
            self.own = OwnPart("encoder.module", options.module, sizes, options.options)
            self.size = sizes[1]
        for _ in range(0 if self.own else options.layers):
            for direction in (self.rightward, self.leftward):
                direction.append(nn.LSTM(self.size, options.hidden_size))
            self.size = 2 * options.hidden_size
        # The versions of the weights, and the copy that was made from them.
        self._rounded: tuple[list[int], BiLstm] | None = None

    @classmethod
    def fresh(cls, options: EncoderOptions, sentences: TokenLists, encoding: str | None) -> Self:
        """Collect the frequent features, and load word vectors if the options name a file."""
        features = frequent_features(sentences, options.spelling, options.min_count)
        vocabulary: dict[str, Any] = {"features": features, "loaded_words": []}
        if options.vectors is None:
            return cls(options, vocabulary)
        seen = {form for words in sentences for word in words for form in (word, word.lower())}
        words, vectors = read_vectors(options.vectors, options.vector_words, seen, encoding)
        encoder = cls(options, vocabulary | {"loaded_words": words, "loaded_size": len(vectors[0])})
        # The vectors are normalized, since files differ in scale by orders of magnitude.
        encoder.loaded[:-1] = torch.from_numpy(vectors / (np.abs(vectors).mean() or 1))
        return encoder

    def extended(self, options: EncoderOptions, sentences: TokenLists) -> Self:
        """Add the new features. Each starts as its column's unknown, so no output changes yet."""
        known = set(self.vocabulary["features"])
        added = set(frequent_features(sentences, options.spelling, options.min_count)) - known
        features = sorted(known | added)
        copy = type(self)(options, self.vocabulary | {"features": features})
        copy_weights(self.state_dict(), self.axis_names(), copy, copy.axis_names())
        table = copy.embedding.weight.detach()
        for row, feature in enumerate(features, len(table) - len(features)):
            if feature in added:
                table[row] = table[column_of(feature)]
        return copy

    def axis_names(self) -> AxisNames:
        """Name the rows of the embeddings."""
        return {"embedding.weight": [self._features.names]}

    def forward(self, sentences: TokenLists) -> Tensor:
        """Return [batch, word + 2, size]."""
        lengths = np.array([len(words) for words in sentences])
        states = self._dropout(self._embed(sentences, lengths))  # [position, batch, size]
        if self.own:
            return self._run_own(self.own, states, lengths + EDGE_WORDS)
        if bilstm := self._integer_bilstm():
            return _run_in_integers(bilstm, states, lengths + EDGE_WORDS)
        # The leftward LSTMs read each sentence reversed in place. That keeps the padding at the
        # end, and is faster than torch's packed sequences.
        position, row = np.ogrid[: len(states), : len(sentences)]
        last = lengths + 1
        mirrored = np.where(position <= last, last - position, position) * len(sentences) + row
        mirror = upload(mirrored.ravel().astype(np.int32), states.device)

        def reverse(tensor: Tensor) -> Tensor:
            return tensor.flatten(0, 1).index_select(0, mirror).view_as(tensor)

        for layer, rightward in enumerate(self.rightward):
            with self.precision(states.device), self._without_tf32(states.device):
                leftward = run_lstm(self.leftward[layer], reverse(states))
                halves = run_lstm(rightward, states), reverse(leftward)
            # Without normalizing, an LSTM's states start tiny, and the layers above learn slowly.
            both = torch.stack(halves, dim=2).float()
            both = self._dropout(nn.functional.layer_norm(both, both.shape[3:]).flatten(2))
            states = (states + both) * RESIDUAL_SCALE if layer else both
        return states.transpose(0, 1)

    def _run_own(self, module: OwnPart, embedded: Tensor, sizes: Array) -> Tensor:
        """Return [batch, position, size] for [position, batch, size], with 0 in the padding."""
        positions, batch, _ = embedded.shape
        mask = upload(np.arange(positions) < sizes[:, None], embedded.device)
        is_padding = ~mask[..., None]
        inputs = embedded.transpose(0, 1).masked_fill(is_padding, 0).contiguous()
        states = module(inputs, mask, batch=batch, position=positions, output_size=self.size)
        return self._dropout(states.masked_fill(is_padding, 0).transpose(0, 1)).transpose(0, 1)

    def precision(self, device: torch.device) -> torch.autocast:
        """Leave CUDA out. There autocast runs an LSTM in float16, which needs a scaled loss."""
        if device.type == "cuda":
            return torch.autocast(device.type, enabled=False)
        return super().precision(device)

    def _integer_bilstm(self) -> BiLstm | None:
        """Return the BiLSTM in 16-bit integers, if that is what should run just now."""
        options = self._options
        is_parsing = not (self.training or torch.is_grad_enabled())
        is_large = options.layers and options.hidden_size >= _SMALLEST_INTEGER_LSTM
        if not (self.may_use_integers and is_parsing and is_large):
            return None
        versions = [weights._version for weights in self.parameters()]  # noqa: SLF001
        if self._rounded is None or self._rounded[0] != versions:
            weights = self.state_dict()
            sizes = options.layers, options.embedding_size, options.hidden_size
            self._rounded = versions, BiLstm(lambda name, _: weights[name].numpy(), *sizes)
        return self._rounded[1]

    def _without_tf32(self, device: torch.device) -> AbstractContextManager[None]:
        """Parse in float32, so that a GPU gives the CPU's trees. Training may use TF32."""
        return lstm_in_float32() if device.type == "cuda" and not self.training else nullcontext()

    def _embed(self, sentences: TokenLists, lengths: Array) -> Tensor:
        """Return [position, batch, size], the sum of each word's embeddings."""
        device = self.embedding.weight.device
        # Each distinct word is looked up once. Number 0 is the first edge, and number 1 is both
        # the last edge and the padding.
        words, numbers = number_distinct(sentences)
        tokens = np.ones((lengths.max() + EDGE_WORDS, len(sentences)), np.int32)
        tokens[0] = 0
        tokens[1:-1] = pad_runs(numbers + EDGE_WORDS, lengths, filler=1).T
        word_of_token = upload(tokens.ravel(), device)
        table = upload(self._features.table(words), device)
        features = table.index_select(0, word_of_token).long()  # [token, column]
        if self.training:
            unknown = torch.arange(self._features.columns, device=device)
            dropout = torch.where(unknown == 0, 1.0, _SPELLING_DROPOUT) * self._options.word_dropout
            features = features.where(torch.rand(features.shape, device=device) >= dropout, unknown)
        embedded = sum_rows(self.embedding.weight, features)
        if known := self._loaded_ids:
            rows = upload(vector_rows(known, words), device)
            vectors = self.loaded[rows.index_select(0, word_of_token)]
            embedded = embedded + self.projection(vectors)
        return embedded.view(*tokens.shape, -1)

    def _dropout(self, states: Tensor) -> Tensor:
        """Apply dropout with the same mask at every position of a sentence."""
        if not self.training:
            return states
        return states * nn.functional.dropout(torch.ones_like(states[:1]), self._options.dropout)


def _run_in_integers(bilstm: BiLstm, embedded: Tensor, sizes: Array) -> Tensor:
    """Return [batch, position, size] for [position, batch, size]. The padding comes out as 0."""
    positions, sentences, _ = embedded.shape
    row, position = np.nonzero(np.arange(positions) < sizes[:, None])
    input_of_token = (position * sentences + row).astype(np.int32)
    states = bilstm(embedded.flatten(0, 1).numpy(), input_of_token, sizes)
    padded = np.zeros((sentences, positions, states.shape[1]), np.float32)
    padded[row, position] = states
    return torch.from_numpy(padded)
