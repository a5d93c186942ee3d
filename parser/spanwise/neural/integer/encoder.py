"""`WordEncoder` again, for parsing on a CPU without torch."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spanwise.neural.constants import EDGE_WORDS, TokenLists
from spanwise.neural.features import Features, vector_rows
from spanwise.neural.integer.layers import BiLstm, Linear, WeightReader
from spanwise.parsing.config import EncoderOptions
from spanwise.support.arrays import Array, number_distinct
from spanwise.support.jit.standalone import StandaloneKernels

if TYPE_CHECKING:
    from spanwise.neural.integer import kernels
else:
    kernels = StandaloneKernels("spanwise.neural.integer.kernels")


class IntegerEncoder:
    """Summed embeddings under a BiLSTM in 16-bit integers."""

    def __init__(
        self, options: EncoderOptions, vocabulary: dict[str, Any], read: WeightReader
    ) -> None:
        self._features = Features(vocabulary["features"], options.spelling)
        width = options.embedding_size
        self._embeddings = read("embedding.weight", (self._features.size, width))
        self._loaded_ids = {word: row for row, word in enumerate(vocabulary["loaded_words"])}
        if self._loaded_ids:
            loaded_size = vocabulary["loaded_size"]
            self._loaded = read("loaded", (len(self._loaded_ids) + 1, loaded_size))
            projection = read("projection.weight", (width, loaded_size))
            self._projection = Linear(projection, np.zeros(width, np.float32))
        self._bilstm = BiLstm(read, options.layers, width, options.hidden_size)
        self.size = 2 * options.hidden_size if options.layers else width

    def __call__(self, sentences: TokenLists, lengths: Array) -> Array:
        """Return [token, size] for one sentence after another, each between its two edges.

        An edge has only the half of its state that faces its sentence, which is all that is read.
        """
        words, numbers = number_distinct(sentences)
        features = self._features.table(words)  # [2 + distinct word, column]
        embedded = np.zeros((len(features), self._embeddings.shape[1]), np.float32)
        kernels.sum_embeddings(self._embeddings, features, embedded)
        if self._loaded_ids:
            embedded += self._projection(self._loaded[vector_rows(self._loaded_ids, words)])
        sizes = lengths + EDGE_WORDS
        rows = np.ones(sizes.sum(), np.int32)  # Row 1 is the last edge, and row 0 the first.
        rows[sizes.cumsum() - sizes] = 0
        rows[word_tokens(lengths)] = numbers + EDGE_WORDS
        return self._bilstm(embedded, rows, sizes, needs_edges=False)


def word_tokens(lengths: Array) -> Array:
    """Return [word], the rows of the encoder's output that are no edges."""
    edges_before = EDGE_WORDS * np.arange(len(lengths)) + 1
    return np.arange(lengths.sum()) + edges_before.repeat(lengths)
