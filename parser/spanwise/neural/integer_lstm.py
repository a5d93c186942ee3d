"""The encoder's BiLSTM for parsing on a CPU, with its matrix products in 16-bit integers."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from spanwise.chart.backends.cpu.jit import float_kernel, inlined_float_kernel
from spanwise.neural.constants import LAYER_NORM_EPSILON, RESIDUAL_SCALE
from spanwise.neural.integer_products import (
    ROWS_AT_ONCE,
    PackedWeights,
    pack,
    restore_row,
    round_row,
)
from spanwise.neural.matrix_tiles import multiply
from spanwise.support.arrays import Array

_HALF = np.float32(0.5)
_TANH_LIMIT = np.float32(7)  # Beyond this, tanh is within 2e-6 of 1.


def _tanh_coefficients(depth: int = 13) -> list[tuple[np.float32, ...]]:
    """Write tanh(x) / x = 1 / (1 + x^2 / (3 + x^2 / (5 + ...))) as two polynomials in x^2."""
    above, below = Polynomial([0]), Polynomial([1])
    for odd in range(2 * depth - 1, 0, -2):
        above, below = below, odd * below + Polynomial([0, 1]) * above
    return [tuple((own.coef[::-1] / below.coef[0]).astype(np.float32)) for own in (above, below)]


_ABOVE, _BELOW = _tanh_coefficients()


class IntegerLayer(NamedTuple):
    """One direction of one layer. Its weights read the input and then the previous state."""

    weights: PackedWeights
    bias: Array  # [gate * unit]


class _Group(NamedTuple):
    """The working memory for one group of sentences."""

    joined: Array  # [sentence, input and state]
    rounded: Array  # the same, as integers
    units: Array  # [sentence]
    sums: Array  # [sentence, gate * unit]
    gates: Array  # [gate * unit] for one sentence
    cells: Array  # [sentence, unit]


def integer_layer(input_weights: Array, state_weights: Array, bias: Array) -> IntegerLayer:
    """Prepare the weights of a torch LSTM."""
    return IntegerLayer(pack(np.hstack([input_weights, state_weights])), bias)


def run_layers(layers: list[list[IntegerLayer]], states: Array, positions: Array) -> Array:
    """Do what `WordEncoder` does after its embeddings.

    Args:
        layers: For each layer, its rightward and its leftward half.
        states: [batch, position, size]
        positions: [batch] the number of each sentence's positions. The rest come out as 0.
    """
    longest_first = np.argsort(-positions, kind="stable")
    for depth, halves in enumerate(layers):
        size = len(halves[0].bias) // 4
        panels, units = halves[0].weights
        inputs = 2 * panels.shape[1]
        group = _Group(
            joined=np.zeros((ROWS_AT_ONCE, inputs), np.float32),
            rounded=np.zeros((ROWS_AT_ONCE, inputs), np.int16),
            units=np.empty(ROWS_AT_ONCE, np.float32),
            sums=np.empty((ROWS_AT_ONCE, len(units)), np.int32),
            gates=np.empty(4 * size, np.float32),
            cells=np.empty((ROWS_AT_ONCE, size), np.float32),
        )
        outputs = np.zeros((*states.shape[:2], 2 * size), np.float32)
        for first in range(0, len(positions), ROWS_AT_ONCE):
            chosen = longest_first[first : first + ROWS_AT_ONCE]
            for side, layer in enumerate(halves):
                group.joined.fill(0)
                group.cells.fill(0)
                _run_group(layer, group, states, chosen, positions[chosen], side, outputs)
        if depth:
            outputs += states
            outputs *= RESIDUAL_SCALE
        states = outputs
    return states


@float_kernel
def _run_group(
    layer: IntegerLayer,
    group: _Group,
    states: Array,
    chosen: Array,  # [sentence] its row of the batch; the longest is first
    positions: Array,  # [sentence]
    side: int,  # 0 reads rightward, and 1 leftward.
    outputs: Array,
) -> None:
    width, size = states.shape[2], group.cells.shape[1]
    active = len(chosen)
    for step in range(positions[0]):
        while positions[active - 1] <= step:
            active -= 1
        for row in range(active):
            position = positions[row] - 1 - step if side else step
            joined, given = group.joined[row], states[chosen[row], position]
            for index in range(width):
                joined[index] = given[index]
            group.units[row] = round_row(joined, group.rounded[row])
        multiply(group.rounded, active, layer.weights.panels, group.sums)
        for row in range(active):
            position = positions[row] - 1 - step if side else step
            state = group.joined[row][width : width + size]
            _update(layer, group.sums[row], group.units[row], group.gates, group.cells[row], state)
            _normalize(state, outputs[chosen[row], position][side * size : (side + 1) * size])


@float_kernel
def _update(
    layer: IntegerLayer, sums: Array, unit: np.float32, gates: Array, cell: Array, state: Array
) -> None:
    """Advance one sentence's cell and state. The gates are in torch's order."""
    restore_row(sums, unit, layer.weights.units, layer.bias, gates)
    size = len(cell)
    lets_in, keeps = gates[:size], gates[size : 2 * size]
    fresh, lets_out = gates[2 * size : 3 * size], gates[3 * size :]
    for index in range(size):
        added = _sigmoid(lets_in[index]) * _tanh(fresh[index])
        cell[index] = _sigmoid(keeps[index]) * cell[index] + added
    for index in range(size):
        state[index] = _sigmoid(lets_out[index]) * _tanh(cell[index])


@float_kernel
def _normalize(state: Array, output: Array) -> None:
    mean = variance = np.float32(0)
    for index in range(len(state)):
        mean += state[index]
    mean /= np.float32(len(state))
    for index in range(len(state)):
        variance += (state[index] - mean) * (state[index] - mean)
    scale = np.float32((variance / len(state) + LAYER_NORM_EPSILON) ** -0.5)
    for index in range(len(state)):
        output[index] = (state[index] - mean) * scale


@inlined_float_kernel
def _tanh(x: np.float32) -> np.float32:
    """Approximate tanh by arithmetic that the compiler can vectorize, unlike a library's call."""
    x = _TANH_LIMIT if x > _TANH_LIMIT else x
    x = -_TANH_LIMIT if x < -_TANH_LIMIT else x
    square = x * x
    above = below = np.float32(0)
    for power in range(len(_ABOVE)):
        above = above * square + _ABOVE[power]
        below = below * square + _BELOW[power]
    return x * above / below


@inlined_float_kernel
def _sigmoid(x: np.float32) -> np.float32:
    return _HALF + _HALF * _tanh(_HALF * x)
