"""`SpanNetwork` on a BiLSTM, for parsing on a CPU. It needs no torch, and multiplies in integers.

Sentences lie one after another with no padding, and no step mixes their rows. So a sentence gets
the same scores in any batch, bit for bit.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.scorer import FUNCTION_TAGGER_SIZE, BatchScores, SpanScorer
from spanwise.kinds.span.shortlist import SLOTS, Choices, Shortlist, ShortlistRequest, most_spans
from spanwise.kinds.span.tag_limits import tag_limits
from spanwise.neural.constants import EDGE_WORDS, LEAKY_SLOPE, TokenLists
from spanwise.neural.integer.encoder import IntegerEncoder, word_tokens
from spanwise.neural.integer.layers import Linear
from spanwise.neural.weights import read_weight
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.support.arrays import Array, pad_runs
from spanwise.support.jit.sizes import LANES
from spanwise.support.jit.standalone import StandaloneKernels

if TYPE_CHECKING:
    from spanwise.kinds.span import cpu_kernels
else:
    cpu_kernels = StandaloneKernels("spanwise.kinds.span.cpu_kernels")


class CpuScorer(SpanScorer):
    """The layers of a model file. Weights that do not fit raise a LookupError or a ValueError."""

    def __init__(self, config: Config, parts: ModelParts, labels: SpanLabels) -> None:
        self.weights_read: set[str] = set()

        def read(name: str, shape: tuple[int, ...]) -> Array:
            self.weights_read.add(name)
            return read_weight(parts.tensors, name, shape)

        def weights(layer: str, outputs: int, inputs: int) -> tuple[Array, Array]:
            return read(f"{layer}.weight", (outputs, inputs)), read(f"{layer}.bias", (outputs,))

        self.encoder = IntegerEncoder(
            config.encoder,
            parts.vocabularies["encoder"],
            lambda name, shape: read(f"encoder.{name}", shape),
        )
        width, size = self.encoder.size, config.span.size
        sides, sides_bias = weights("sides", 2 * size, width)
        labeler, labeler_bias = weights("labeler.0", size, 2 * width)
        # Each pair is for a boundary as the start of a span, and as the end of one.
        self.sides = [
            Linear(matrix, bias, LEAKY_SLOPE)
            for matrix, bias in zip(np.vsplit(sides, 2), np.split(sides_bias, 2), strict=True)
        ]
        biases = labeler_bias, np.zeros_like(labeler_bias)
        self.label_sides = list(map(Linear, np.hsplit(labeler, 2), biases))
        self.biaffine = Linear(*weights("biaffine", size, size))
        self.label_output = Linear(*weights("labeler.2", len(labels.chains), size))
        self.tagger = Linear(*weights("tagger", len(labels.tags), width))
        self.tag_limits = tag_limits(labels.tags, config.language_record)
        self.bonus = config.span.phrase_bonus
        if labels.function_tags:
            hidden, tags = FUNCTION_TAGGER_SIZE, len(labels.function_tags)
            table = len(labels.phrase_numbers), hidden
            self.role_of_ends = Linear(*weights("function_tagger.boundaries", hidden, 2 * width))
            self.role_of_label = read("function_tagger.labels.weight", table)
            self.role_of_parent = read("function_tagger.parents.weight", table)
            self.role_output = Linear(*weights("function_tagger.output", tags, hidden))

    def score(self, sentences: TokenLists, lengths: Array, spelling: Array | None) -> BatchScores:
        """Run the encoder, the span scorer and the tagger."""
        return _CpuScores(self, self.encoder(sentences, lengths), lengths, spelling)


class _CpuScores(BatchScores):
    def __init__(
        self, layers: CpuScorer, states: Array, lengths: Array, spelling: Array | None
    ) -> None:
        self._layers = layers
        self._lengths = lengths
        sizes = lengths + EDGE_WORDS
        self._firsts = sizes.cumsum() - sizes  # [batch] the row of its first boundary
        self._is_word = np.arange(lengths.max()) < lengths[:, None]
        half = states.shape[1] // 2
        # A boundary sees the text before it through one half, and the text after through the other.
        self._boundaries = np.concatenate([states[:-1, :half], states[1:, half:]], axis=1)
        # A word's row is that of its end, and the row before it is that of its start.
        words = word_tokens(lengths)
        opens = layers.biaffine(layers.sides[0](self._boundaries, words - 1))
        closes = layers.sides[1](self._boundaries, words)
        boundaries = self._is_word.shape[1] + 1
        self.spans = np.full((len(lengths), boundaries, boundaries), -np.inf, np.float32)
        cpu_kernels.score_spans(opens, closes, lengths, self.spans)
        self.spans += layers.bonus
        tags = layers.tagger(states, words)
        if spelling is not None:
            tags += layers.tag_limits[spelling[self._is_word]]
        self._tags = _log_softmax(tags)  # [word, tag], one sentence after another

    def best_labels(self) -> tuple[Array, Array]:
        promising = np.flatnonzero(self.spans > 0)
        labels = self._labels_of(*np.unravel_index(promising, self.spans.shape))
        phrase, label = self.spans.copy(), np.zeros(self.spans.shape, np.int32)
        label_scores, label.ravel()[promising] = _best(labels, None)
        phrase.ravel()[promising] += label_scores
        return phrase, label

    def best_tags(self, given: Array | None) -> tuple[Array, Array]:
        scores, tags = _best(self._tags, None if given is None else given[self._is_word])
        return pad_runs(scores, self._lengths), pad_runs(tags, self._lengths)

    def start_shortlist(self, request: ShortlistRequest) -> Callable[[], Shortlist]:
        listed = np.flatnonzero(self.spans > request.floors[:, None, None])
        spans = np.array(np.unravel_index(listed, self.spans.shape))
        limits = most_spans(self._lengths)
        if (np.bincount(spans[0], minlength=len(limits)) > limits).any():
            best_first = np.lexsort((-self.spans.ravel()[listed], spans[0]))
            rank = np.arange(len(listed)) - np.searchsorted(spans[0], spans[0])
            spans = spans[:, np.sort(best_first[rank < limits[spans[0]]])]
        labels = _likeliest(self._labels_of(*spans), request.floors[spans[0]])
        # The floor only saves time here. A word's best tag has at least an even share.
        least = np.minimum(request.floors, -1 - math.log(self._tags.shape[1]))
        tags = _likeliest(self._tags, least.repeat(self._lengths))
        found = Shortlist(spans, self.spans[tuple(spans)], labels, tags)
        if request.given is not None:
            given_scores, _ = _best(self._tags, request.given[self._is_word])
            found = found._replace(given_scores=given_scores)
        if request.constrained is not None:
            scores = self._labels_of(*request.constrained)
            scores += self.spans[tuple(request.constrained)][:, None]
            scores[~request.allowed] = -np.inf
            no_floors = np.full(len(scores), -np.inf, np.float32)
            found = found._replace(constrained=_likeliest(scores, no_floors))
        return lambda: found

    def of_sentence(self, row: int) -> tuple[Array, Array]:
        length, first = self._lengths[row], self._firsts[row]
        start, end = np.indices((length + 1, length + 1)).reshape(2, -1)
        labels = self._labels_of(np.full_like(start, row), start, end)
        labels = labels.reshape(length + 1, length + 1, -1)
        labels += self.spans[row, : length + 1, : length + 1, None]
        return labels, self._tags[first - EDGE_WORDS * row :][:length].copy()

    def function_tags(self, phrases: Array) -> Array:
        layers = self._layers
        row, start, end, label, parent = phrases.T
        ends = np.hstack([self._boundaries[self._firsts[row] + side] for side in (start, end)])
        hidden = layers.role_of_ends(ends) + layers.role_of_label[label]
        return layers.role_output(np.maximum(hidden + layers.role_of_parent[parent], 0))

    def _labels_of(self, row: Array, start: Array, end: Array) -> Array:
        """Return [span, label], log P(label | span), for the spans that the indices list."""
        # The labeler's hidden layer is a sum of two parts, one for each side of the span.
        parts, places = [], []
        for layer, side in zip(self._layers.label_sides, (start, end), strict=True):
            boundary = self._firsts[row] + side
            is_used = np.zeros(len(self._boundaries), bool)
            is_used[boundary] = True
            (used,) = is_used.nonzero()
            parts.append(layer(self._boundaries, used))
            places.append(used.searchsorted(boundary))
        hidden = np.empty((len(row), parts[0].shape[1]), np.float32)
        cpu_kernels.add_and_rectify(*parts, *places, hidden)
        return _log_softmax(self._layers.label_output(hidden))


def _log_softmax(scores: Array) -> Array:
    """Normalize each row of [row, choice], in place."""
    cpu_kernels.log_softmax(scores, np.empty(scores.shape[1] + 2 * LANES, np.float32))
    return scores


def _likeliest(scores: Array, floors: Array) -> Choices:
    """Return the best few columns of each row of [row, choice], of those over its floor."""
    shape = len(scores), min(SLOTS, scores.shape[1])
    found = Choices(np.empty(shape, np.int32), np.empty(shape, np.float32))
    cpu_kernels.best_choices(scores, floors, *found)
    return found


def _best(scores: Array, given: Array | None) -> tuple[Array, Array]:
    """Return each row's best score and its column, unless a column other than -1 is `given`."""
    best = scores.argmax(axis=1)
    if given is not None:
        best = np.where(given < 0, best, given)
    return scores[np.arange(len(scores)), best], best
