"""The compiled loops of `layers.py` and `encoder.py`."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from spanwise.neural.constants import LAYER_NORM_EPSILON, RESIDUAL_SCALE
from spanwise.neural.integer.layers import (
    INPUT_LENGTH,
    TINY,
    LinearWeights,
    Lstm,
    LstmMemory,
    Products,
)
from spanwise.neural.integer.tiles import multiply
from spanwise.support.arrays import Array
from spanwise.support.jit import inlined_float_kernel, standalone_kernel

_HALF = np.float32(0.5)
_TANH_LIMIT = np.float32(6.29)  # Here the approximation reaches 1. Its error is at most 7e-6.


def _tanh_coefficients(depth: int = 9) -> list[tuple[np.float32, ...]]:
    """Write Lambert's tanh(x) / x = 1 / (1 + x^2 / (3 + x^2 / (5 + ...))) as two polynomials."""
    above, below = Polynomial([0]), Polynomial([1])
    for odd in range(2 * depth - 1, 0, -2):
        above, below = below, odd * below + Polynomial([0, 1]) * above
    return [tuple((part.coef[::-1] / below.coef[0]).astype(np.float32)) for part in (above, below)]


_NUMERATOR, _DENOMINATOR = _tanh_coefficients()


@standalone_kernel
def sum_embeddings(embeddings: Array, features: Array, sums: Array) -> None:
    """Add to [word, size] the embedding of each of its [word, column] features."""
    for word in range(len(features)):
        total = sums[word]
        for column in range(features.shape[1]):
            embedding = embeddings[features[word, column]]
            for index in range(len(total)):
                total[index] += embedding[index]


@standalone_kernel
def linear(layer: LinearWeights, inputs: Array, products: Products, outputs: Array) -> None:
    """Write [row, output] for [row, input]."""
    weights, bias, slopes = layer
    for first in range(0, len(inputs), len(products.rounded)):
        rows = min(len(products.rounded), len(inputs) - first)
        for row in range(rows):
            _round_row(inputs[first + row], products, row)
        multiply(products.rounded, rows, weights.panels, products.sums)
        for row in range(rows):
            sums, scale, output = products.sums[row], products.scales[row], outputs[first + row]
            for index in range(len(bias)):
                value = np.float32(sums[index]) * scale * weights.scales[index] + bias[index]
                output[index] = value * (slopes[index] if value < 0 else np.float32(1))


@standalone_kernel
def bilstm_layer(
    lstms: tuple[Lstm, Lstm],  # rightward and leftward
    inputs: Array,  # [row, size]
    input_of_token: Array,  # [token]
    sentences: tuple[Array, Array],  # [sentence] its first token and its size, longest first
    depth: int,
    memory: LstmMemory,
    states: Array,  # [token, size] those of the layer below, or zeros; they are replaced
) -> None:
    """Run one layer of LSTMs (Hochreiter and Schmidhuber 1997), with its residual connection.

    The inputs of a group of sentences are multiplied all at once. Only the state's product is left
    to do step by step, and its weights fit in the cache. So one sentence alone is fast too.
    """
    first_tokens, sizes = sentences
    of_input, of_state = memory.of_input, memory.of_state
    hidden_size = len(memory.state)
    residual_scale = np.float32(RESIDUAL_SCALE if depth else 1)
    for first in range(0, len(sizes), len(memory.cells)):
        group_size = min(len(memory.cells), len(sizes) - first)
        group = depth * len(sizes) + first + 1  # No other group, in any layer, has this number.
        rows = 0
        for sentence in range(first, first + group_size):
            for token in range(first_tokens[sentence], first_tokens[sentence] + sizes[sentence]):
                source = input_of_token[token]
                if memory.last_group[source] != group:
                    memory.last_group[source] = group
                    memory.place[source] = rows
                    _round_row(inputs[source], of_input, rows)
                    rows += 1
        for side in range(2):
            lstm = lstms[side]
            multiply(of_input.rounded, rows, lstm.of_input.panels, of_input.sums)
            active = group_size
            for row in range(active):
                of_state.scales[row] = 0  # The first state is all zeros, whatever the sums hold.
                for unit in range(hidden_size):
                    memory.cells[row, unit] = 0
            for step in range(sizes[first]):
                while sizes[first + active - 1] <= step:
                    active -= 1
                if step:
                    multiply(of_state.rounded, active, lstm.of_state.panels, of_state.sums)
                for row in range(active):
                    position = sizes[first + row] - 1 - step if side else step
                    token = first_tokens[first + row] + position
                    _advance(lstm, memory, memory.place[input_of_token[token]], row)
                    _round_row(memory.state, of_state, row)
                    output = states[token, side * hidden_size :]
                    _add_normalized(memory.state, output, residual_scale)


@inlined_float_kernel
def _advance(lstm: Lstm, memory: LstmMemory, input_row: int, row: int) -> None:
    """Update one sentence's cell, and write its new state. The gates are in torch's order."""
    gates, cell, state = memory.gates, memory.cells[row], memory.state
    input_sums, input_scale = memory.of_input.sums[input_row], memory.of_input.scales[input_row]
    state_sums, state_scale = memory.of_state.sums[row], memory.of_state.scales[row]
    for index in range(len(gates)):
        of_input = np.float32(input_sums[index]) * lstm.of_input.scales[index]
        of_state = np.float32(state_sums[index]) * lstm.of_state.scales[index]
        gates[index] = of_input * input_scale + of_state * state_scale + lstm.bias[index]
    size = len(cell)
    input_gate, forget_gate = gates[:size], gates[size : 2 * size]
    candidate, output_gate = gates[2 * size : 3 * size], gates[3 * size :]
    for unit in range(size):
        added = _sigmoid(input_gate[unit]) * _tanh(candidate[unit])
        cell[unit] = _sigmoid(forget_gate[unit]) * cell[unit] + added
    for unit in range(size):
        state[unit] = _sigmoid(output_gate[unit]) * _tanh(cell[unit])


@inlined_float_kernel
def _round_row(values: Array, products: Products, row: int) -> None:
    """Write one row of inputs as integers, with its quantization scale."""
    squares = np.float32(TINY)
    for index in range(len(values)):
        squares += values[index] * values[index]
    products.scales[row] = math.sqrt(squares) / INPUT_LENGTH
    inverse, rounded = _reciprocal(products.scales[row]), products.rounded[row]
    for index in range(len(values)):
        rounded[index] = np.int32(np.rint(values[index] * inverse))


@inlined_float_kernel
def _add_normalized(state: Array, output: Array, residual_scale: np.float32) -> None:
    """Apply layer normalization (Ba et al. 2016), add that to `output`, and scale the sum."""
    size = np.float32(len(state))
    mean = variance = np.float32(0)
    for unit in range(len(state)):
        mean += state[unit]
    mean /= size
    for unit in range(len(state)):
        variance += (state[unit] - mean) * (state[unit] - mean)
    inverse = _reciprocal(math.sqrt(variance / size + LAYER_NORM_EPSILON))
    for unit in range(len(state)):
        output[unit] = (output[unit] + (state[unit] - mean) * inverse) * residual_scale


@inlined_float_kernel
def _reciprocal(x: float) -> np.float32:
    """Divide in 64 bits, or LLVM would turn every product with the result into a slow division."""
    return np.float32(1 / np.float64(x))


@inlined_float_kernel
def _tanh(x: np.float32) -> np.float32:
    """Approximate tanh by arithmetic that the compiler can vectorize, unlike a library's call."""
    x = _TANH_LIMIT if x > _TANH_LIMIT else x
    x = -_TANH_LIMIT if x < -_TANH_LIMIT else x
    square = x * x
    above, below = _NUMERATOR[0], _DENOMINATOR[0]
    for power in range(1, len(_NUMERATOR)):
        above = above * square + _NUMERATOR[power]
        below = below * square + _DENOMINATOR[power]
    return x * above / below


@inlined_float_kernel
def _sigmoid(x: np.float32) -> np.float32:
    return _HALF + _HALF * _tanh(_HALF * x)
