"""The compiled loops of `layers.py` and `encoder.py`."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from spanwise.neural.constants import LAYER_NORM_EPSILON, RESIDUAL_SCALE
from spanwise.neural.integer.layers import (
    FIRST_LAYER_GROUPS,
    INPUT_LENGTH,
    TINY,
    LinearWeights,
    Lstm,
    LstmMemory,
    Products,
)
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import inlined_float_kernel, standalone_kernel
from spanwise.support.jit.sizes import TILE_ROWS
from spanwise.support.jit.tiles import multiply

_ROWS_AT_ONCE = 8 * TILE_ROWS  # So many rows stay in the cache, while the weights pass.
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
def linear(
    layer: LinearWeights, inputs: Array, chosen: Array, products: Products, outputs: Array
) -> None:
    """Write [row, output] for the `chosen` rows of [row, input]."""
    weights, bias, slopes = layer
    for first in range(0, len(chosen), len(products.rounded)):
        rows = min(len(products.rounded), len(chosen) - first)
        for row in range(rows):
            _round_row(inputs[chosen[first + row]], products, row)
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
    unread: int,  # 1 if each direction may stop before its last token, and otherwise 0
    memory: LstmMemory,
    states: Array,  # [token, size] those of the layer below, or zeros; they are replaced
) -> None:
    """Run one layer of LSTMs (Hochreiter and Schmidhuber 1997), with its residual connection.

    The inputs of a group of sentences are multiplied all at once. Only the state's product is left
    to do step by step, and its weights fit in the cache. So one sentence alone is fast too.
    """
    first_tokens, sizes = sentences
    of_input, group_size = memory.of_input, len(memory.cells)
    # A word that recurs is multiplied only once, so the first layer takes many groups together.
    together = group_size if depth else FIRST_LAYER_GROUPS * group_size
    for begin in range(0, len(sizes), together):
        end = min(begin + together, len(sizes))
        turn = depth * len(sizes) + begin + 1  # No other turn, in any layer, has this number.
        # The first tokens come first, and the last ones last, so that a side can leave them out.
        rows = 0
        for part in range(3):
            for sentence in range(begin, end):
                first, last = first_tokens[sentence], first_tokens[sentence] + sizes[sentence] - 1
                bounds = first, first + 1, last, last + 1
                for source in input_of_token[bounds[part] : bounds[part + 1]]:
                    if memory.last_turn[source] != turn:
                        memory.last_turn[source] = turn
                        memory.place[source] = rows
                        _round_row(inputs[source], of_input, rows)
                        rows += 1
        left_out = unread * (end - begin) if depth else 0
        for side in range(2):
            stop = rows - (0 if side else left_out)
            for row in range(left_out if side else 0, stop, _ROWS_AT_ONCE):
                some, panels = min(_ROWS_AT_ONCE, stop - row), lstms[side].of_input.panels
                multiply(of_input.rounded[row:], some, panels, of_input.sums[row:])
            for first in range(begin, end, group_size):
                group = slice(first, min(first + group_size, end))
                own = first_tokens[group], sizes[group]
                _read_group(lstms[side], side, input_of_token, own, depth, unread, memory, states)


@inlined_float_kernel
def _read_group(
    lstm: Lstm,
    side: int,
    input_of_token: Array,
    sentences: tuple[Array, Array],
    depth: int,
    unread: int,
    memory: LstmMemory,
    states: Array,
) -> None:
    """Read some sentences side by side, in one direction, once their inputs are multiplied."""
    first_tokens, sizes = sentences
    of_state, hidden_size = memory.of_state, len(memory.state)
    residual_scale = np.float32(RESIDUAL_SCALE if depth else 1)
    active = len(sizes)
    for row in range(active):
        of_state.scales[row] = 0  # The first state is all zeros, whatever the sums hold.
        for unit in range(hidden_size):
            memory.cells[row, unit] = 0
    for step in range(sizes[0] - unread):
        while sizes[active - 1] - unread <= step:
            active -= 1
        if step:
            multiply(of_state.rounded, active, lstm.of_state.panels, of_state.sums)
        for row in range(active):
            token = first_tokens[row] + (sizes[row] - 1 - step if side else step)
            _advance(lstm, memory, memory.place[input_of_token[token]], row)
            _round_row(memory.state, of_state, row)
            _add_normalized(memory.state, states[token, side * hidden_size :], residual_scale)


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
        added = _gated_tanh(input_gate[unit], candidate[unit])
        above, below = _tanh(_HALF * forget_gate[unit])
        cell[unit] = (_HALF + _HALF * (above / below)) * cell[unit] + added
    for unit in range(size):
        state[unit] = _gated_tanh(output_gate[unit], cell[unit])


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
def _tanh(x: np.float32) -> tuple[np.float32, np.float32]:
    """Approximate tanh as a fraction, which the compiler can vectorize, unlike a library's call."""
    x = _TANH_LIMIT if x > _TANH_LIMIT else x
    x = -_TANH_LIMIT if x < -_TANH_LIMIT else x
    square = x * x
    above, below = _NUMERATOR[0], _DENOMINATOR[0]
    for power in range(1, len(_NUMERATOR)):
        above = above * square + _NUMERATOR[power]
        below = below * square + _DENOMINATOR[power]
    return x * above, below


@inlined_float_kernel
def _gated_tanh(gate: np.float32, x: np.float32) -> np.float32:
    """Return sigmoid(gate) * tanh(x) with one division, as sigmoid(y) = (1 + tanh(y / 2)) / 2."""
    gate_above, gate_below = _tanh(_HALF * gate)
    above, below = _tanh(x)
    return _HALF * (gate_below + gate_above) * above / (gate_below * below)
