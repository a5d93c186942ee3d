"""The span network and its chart again, in NumPy, for one sentence at a time.

This is slower than torch and Numba, but starts at once. A test holds it to the real network.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spanwise.kinds.span.tag_limits import spelling_classes, tag_limits
from spanwise.neural.constants import LAYER_NORM_EPSILON, LEAKY_SLOPE, RESIDUAL_SCALE, WEIGHT_PREFIX
from spanwise.neural.features import Features
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.support.arrays import Array

_EMBEDDINGS = "encoder.embedding.weight"


class BestTree(NamedTuple):
    """One sentence's best tree, in the form that `SpanLabels.trees` takes."""

    spans: Array  # [(start, end), node]
    chains: Array  # [node]
    tags: Array  # [word]
    score: float


class NumpyNetwork:
    """A span network on a BiLSTM. Weights that do not fit raise a LookupError or a ValueError."""

    def __init__(self, config: Config, parts: ModelParts) -> None:
        options = config.encoder
        self._bonus = config.span.phrase_bonus
        is_limited = config.cleaning.penn_style
        self._tag_limits = tag_limits(parts.vocabularies["tags"]) if is_limited else None
        self._layers = options.layers
        self._features = Features(parts.vocabularies["encoder"]["features"], options.spelling)
        weights = {name.removeprefix(WEIGHT_PREFIX): own for name, own in parts.tensors.items()}
        # Few rows of this large table are needed, so it stays in half precision.
        self._embeddings = weights.pop(_EMBEDDINGS).reshape(self._features.size, -1)
        self._weights = {name: own.astype(np.float32) for name, own in weights.items()}

    def best_tree(self, tokens: list[str], no_chain: int) -> BestTree:
        """Parse one sentence."""
        states = self._encode(tokens)
        half = states.shape[1] // 2
        boundaries = np.hstack([states[:-1, :half], states[1:, half:]])
        sides = self._linear("sides", boundaries)
        opens, closes = np.hsplit(np.maximum(sides, LEAKY_SLOPE * sides), 2)
        spans = self._linear("biaffine", opens) @ closes.T + self._bonus  # [start, end]
        tags = self._linear("tagger", states[1:-1])
        if self._tag_limits is not None:
            tags += self._tag_limits[spelling_classes([tokens])[0]]
        tags = _log_softmax(tags)

        start, end = np.nonzero(np.triu(spans > 0, 1))
        hidden = self._linear("labeler.0", np.hstack([boundaries[start], boundaries[end]]))
        labels = _log_softmax(self._linear("labeler.2", np.maximum(hidden, 0)))
        gains = np.zeros_like(spans)  # What each span adds to a tree that has it.
        gains[start, end] = np.maximum(spans[start, end] + labels.max(axis=1), 0)
        chains = np.full(spans.shape, no_chain)
        chains[start, end] = np.where(gains[start, end] > 0, labels.argmax(axis=1), no_chain)

        best = _fill_chart(np.max, gains, gains)
        # An unfinished phrase can only be a left child, so each tree is counted once.
        log_partition = _fill_chart(np.logaddexp.reduce, np.logaddexp(spans, 0), spans)[0, -1]
        score = float(best[0, -1] + tags.max(axis=1).sum(dtype=float) - log_partition)
        if not np.isfinite(score + spans.sum()):
            raise ValueError("the weights are not finite")
        nodes = _best_spans(best)
        return BestTree(nodes, chains[nodes[0], nodes[1]], tags.argmax(axis=1), min(score, 0.0))

    def _linear(self, name: str, inputs: Array) -> Array:
        return inputs @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _encode(self, tokens: list[str]) -> Array:
        """Return [word + 2, size]."""
        table = self._features.table(tokens)  # The two edges come first.
        features = table[[0, *range(2, len(table)), 1]]
        states = self._embeddings[features].sum(axis=1, dtype=np.float32)
        for layer in range(self._layers):
            rightward = self._lstm(f"encoder.rightward.{layer}", states)
            leftward = self._lstm(f"encoder.leftward.{layer}", states[::-1].copy())[::-1]
            both = np.hstack([_normalized(rightward), _normalized(leftward)])
            states = (states + both) * RESIDUAL_SCALE if layer else both
        return states

    def _lstm(self, name: str, inputs: Array) -> Array:
        weights = self._weights
        bias = weights[f"{name}.bias_ih_l0"] + weights[f"{name}.bias_hh_l0"]
        from_inputs = inputs @ weights[f"{name}.weight_ih_l0"].T + bias
        recurrent = weights[f"{name}.weight_hh_l0"]
        hidden = cell = np.zeros(recurrent.shape[1], np.float32)
        states = []
        for own in from_inputs:
            gates = (own + recurrent @ hidden).reshape(4, -1)
            lets_in, keeps, _, lets_out = 0.5 + 0.5 * np.tanh(0.5 * gates)  # The sigmoid.
            cell = keeps * cell + lets_in * np.tanh(gates[2])
            hidden = lets_out * np.tanh(cell)
            states.append(hidden)
        return np.array(states)


def _normalized(states: Array) -> Array:
    centred = states - states.mean(axis=1, keepdims=True)
    return centred / np.sqrt(centred.var(axis=1, keepdims=True) + LAYER_NORM_EPSILON)


def _log_softmax(scores: Array) -> Array:
    return scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)


def _fill_chart(combine: Callable[..., Array], as_left: Array, as_right: Array) -> Array:
    """Run CKY, where a span scores `as_left` or `as_right`. Return the chart of left children."""
    left, right = as_left.copy(), as_right.copy()
    word = np.arange(len(left) - 1)
    right[word, word + 1] = left[word, word + 1]  # A word can be any child, phrase or not.
    for width in range(2, len(left)):
        start = np.arange(len(left) - width)[:, None]
        split = start + np.arange(1, width)
        children = combine(left[start, split] + right[split, start + width], axis=1, keepdims=True)
        left[start, start + width] += children
        right[start, start + width] += children
    return left


def _best_spans(chart: Array) -> Array:
    """Return [(start, end), node], the spans of the best binary tree in preorder."""
    spans = []
    pending = [(0, len(chart) - 1)]
    while pending:
        start, end = pending.pop()
        spans.append((start, end))
        if end - start > 1:
            splits = slice(start + 1, end)
            split = start + 1 + int((chart[start, splits] + chart[splits, end]).argmax())
            pending += [(split, end), (start, split)]
    return np.array(spans).T
