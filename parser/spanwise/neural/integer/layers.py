"""Linear layers and BiLSTMs on 16-bit integers. This file needs neither torch nor Numba.

A processor multiplies these twice as fast as float32. Each row of both matrices is scaled to a
fixed length and rounded, so by the Cauchy-Schwarz inequality no sum can overflow 32 bits. The
rounding is about as large as that of a model file's weights, which are in half precision. The sums
are exact, and every other step takes one row at a time, so no output depends on its batch.
"""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spanwise.support.arrays import Array, aligned
from spanwise.support.jit.sizes import PANEL_COLUMNS, TILE_ROWS
from spanwise.support.jit.standalone import Reused, StandaloneKernels

if TYPE_CHECKING:
    from spanwise.neural.integer import kernels
else:
    kernels = StandaloneKernels("spanwise.neural.integer.kernels")


# Returns a network's weights in float32, given their name and the shape that they must have.
WeightReader = Callable[[str, tuple[int, ...]], Array]

WIDEST_TILE = 2 * PANEL_COLUMNS
INPUT_LENGTH = 32_000  # No number in a row of this length is too large for 16 bits.
_WEIGHT_LENGTH = 66_000  # Times the inputs' length, this leaves 32 bits room for the rounding.
_LINEAR_ROWS = 8 * TILE_ROWS  # So many rows of inputs and of sums stay in the cache.
_LSTM_SENTENCES = 2 * TILE_ROWS  # So many are read side by side.
FIRST_LAYER_GROUPS = 16
_KEPT_ROWS = 72
TINY = 1e-30


class RoundedWeights(NamedTuple):
    """A weight matrix, rounded and in the order in which `multiply` reads it."""

    panels: Array  # [panel, pair of inputs, output in the panel, 2] int16
    scales: Array  # [output] the quantization scale of its weights


class Products(NamedTuple):
    """The working memory for multiplying some rows by a weight matrix."""

    rounded: Array  # [row, input] int16
    scales: Array  # [row] its quantization scale
    sums: Array  # [row, output] int32


class LinearWeights(NamedTuple):
    """One linear layer, with any leaky ReLU after it."""

    matrix: RoundedWeights
    bias: Array  # [output]
    slopes: Array  # [output] what a negative output is multiplied by


class Lstm(NamedTuple):
    """One direction of one layer."""

    of_input: RoundedWeights
    of_state: RoundedWeights
    bias: Array  # [gate * unit]


class LstmMemory(NamedTuple):
    """The working memory for the group of sentences that an LSTM reads side by side."""

    of_input: Products  # A row for each distinct input of one turn.
    of_state: Products  # A row for each sentence.
    place: Array  # [row of inputs] its row in `of_input`
    last_turn: Array  # [row of inputs] the number of the last turn that gave it a place
    cells: Array  # [sentence, unit]
    gates: Array  # [gate * unit] for one sentence
    state: Array  # [unit] for one sentence


class _Scratch(threading.local):
    """Each thread's working memory. Making it anew for each call would slow a short sentence."""

    memory: Reused | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scratch, ()


class Linear:
    """A linear layer, given its [output, input] weights.

    A `slope` adds a leaky ReLU after it. There may be one for each output.
    """

    def __init__(self, weights: Array, bias: Array, slope: float | Array = 1.0) -> None:
        self._matrix = _rounded(weights)
        self._kept = _Scratch()
        self._size = len(bias)
        self._weights = Reused(LinearWeights(self._matrix, bias, np.full_like(bias, slope)))

    def __call__(self, inputs: Array, chosen: Array | None = None) -> Array:
        """Return [row, output] for [row, input], or for the rows with the `chosen` numbers."""
        chosen = np.arange(len(inputs)) if chosen is None else chosen
        outputs = np.empty((len(chosen), self._size), np.float32)
        if self._kept.memory is None:
            self._kept.memory = Reused(_products(self._matrix, _LINEAR_ROWS))
        kernels.linear(self._weights, inputs, chosen, self._kept.memory, outputs)
        return outputs


class BiLstm:
    """The layers of a `WordEncoder` above its embeddings."""

    def __init__(self, read: WeightReader, layers: int, input_size: int, hidden_size: int) -> None:
        self._hidden_size = hidden_size
        self._kept = _Scratch()
        gates = 4 * hidden_size

        def lstm(name: str, inputs: int) -> Lstm:
            return Lstm(
                _rounded(read(f"{name}.weight_ih_l0", (gates, inputs))),
                _rounded(read(f"{name}.weight_hh_l0", (gates, hidden_size))),
                read(f"{name}.bias_ih_l0", (gates,)) + read(f"{name}.bias_hh_l0", (gates,)),
            )

        sizes = [2 * hidden_size if layer else input_size for layer in range(layers)]
        self._layers = [
            Reused((lstm(f"rightward.{layer}", size), lstm(f"leftward.{layer}", size)))
            for layer, size in enumerate(sizes)
        ]
        if layers:  # The layers share their working memory, which must fit this one.
            self._widest: Lstm = self._layers[sizes.index(max(sizes))].value[0]

    def __call__(
        self, inputs: Array, input_of_token: Array, sizes: Array, needs_edges: bool = True
    ) -> Array:
        """Return [token, size], the states of one sentence after another.

        Args:
            inputs: [row, size] the embeddings. A word that recurs needs only one row.
            input_of_token: [token] its row of `inputs`.
            sizes: [sentence] the number of its tokens, which is two or more.
            needs_edges: Whether the state that ends each direction's reading is wanted. If it is
                not, that half of that token's row is meaningless.
        """
        if not self._layers:
            return inputs[input_of_token]
        longest_first = np.argsort(-sizes, kind="stable")
        first_tokens = (sizes.cumsum() - sizes)[longest_first]
        sizes = sizes[longest_first]
        states = np.zeros((len(input_of_token), 2 * self._hidden_size), np.float32)
        together = sizes[: FIRST_LAYER_GROUPS * _LSTM_SENTENCES]
        rows = max(min(len(inputs), int(together.sum())), int(together[:_LSTM_SENTENCES].sum()))
        memory = self._memory(max(len(inputs), len(states)), rows + TILE_ROWS)
        sentences = Reused((first_tokens, sizes))
        for depth, lstms in enumerate(self._layers):
            unread = int(not needs_edges and depth == len(self._layers) - 1)
            kernels.bilstm_layer(
                lstms, inputs, input_of_token, sentences, depth, unread, memory, states
            )
            inputs, input_of_token = states, np.arange(len(states), dtype=input_of_token.dtype)
        return states

    def _memory(self, inputs: int, rows: int) -> Reused:
        """Return room for so many rows. Each thread keeps enough for one short sentence."""
        if max(inputs, rows) > _KEPT_ROWS:
            return self._new_memory(inputs, rows)
        if (kept := self._kept.memory) is None:
            kept = self._kept.memory = self._new_memory(_KEPT_ROWS, _KEPT_ROWS)
        LstmMemory._make(kept.value).last_turn.fill(0)
        return kept

    def _new_memory(self, inputs: int, rows: int) -> Reused:
        memory = LstmMemory(
            of_input=_products(self._widest.of_input, rows),
            of_state=_products(self._widest.of_state, _LSTM_SENTENCES),
            place=np.empty(inputs, np.int64),
            last_turn=np.zeros(inputs, np.int64),
            cells=np.empty((_LSTM_SENTENCES, self._hidden_size), np.float32),
            gates=np.empty(4 * self._hidden_size, np.float32),
            state=np.empty(self._hidden_size, np.float32),
        )
        return Reused(memory)


def as_panels(weights: Array) -> Array:
    """Return [panel, lane of inputs, output in the panel, input in the lane] for `multiply`.

    Args:
        weights: [output, input] of int16 or int8, with a whole number of tiles and of lanes.
    """
    lanes = weights.view(np.int32).reshape(len(weights) // PANEL_COLUMNS, PANEL_COLUMNS, -1)
    panels = aligned((len(lanes), lanes.shape[2], PANEL_COLUMNS), np.int32)
    panels[:] = lanes.transpose(0, 2, 1)
    return panels[..., None].view(weights.dtype)


def _rounded(weights: Array) -> RoundedWeights:
    """Prepare [output, input] for `multiply`. Both axes are padded with zeros."""
    outputs, inputs = weights.shape
    lengths, peaks = np.linalg.norm(weights, axis=1), np.abs(weights).max(axis=1)
    scales = np.maximum(np.maximum(lengths / _WEIGHT_LENGTH, peaks / INPUT_LENGTH), TINY)
    rounded = np.zeros((outputs + -outputs % WIDEST_TILE, inputs + inputs % 2), np.int16)
    rounded[:outputs, :inputs] = np.rint(weights / scales[:, None])
    return RoundedWeights(as_panels(rounded), scales)


def _products(weights: RoundedWeights, rows: int) -> Products:
    """Make room for so many rows, and for the rest of their last tile."""
    rows += -rows % TILE_ROWS
    panels, input_pairs, _, _ = weights.panels.shape
    return Products(
        np.empty((rows, 2 * input_pairs), np.int16),
        np.empty(rows, np.float32),
        aligned((rows, panels * PANEL_COLUMNS), np.int32),
    )
