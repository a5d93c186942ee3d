"""Linear layers on 8-bit integers, for a transformer.

A few of a transformer's units are dozens of times larger than the rest, and rounding them all on
one scale would erase the small ones. Three exact changes to the layer even its inputs out first:

1. Each input's usual value is subtracted, and goes into the bias.
2. An input that varies widely is divided by a factor that its weights are multiplied by
   (SmoothQuant; Xiao et al. 2023).
3. Inputs and weights are both turned by a Hadamard matrix, which spreads each large number over
   sixteen (QuaRot; Ashkboos et al. 2024).

Each row of inputs then gets its own scale, so that no row depends on its batch.
"""

from typing import NamedTuple

import numpy as np

from spanwise.neural.integer.layers import TILE_ROWS, WIDEST_TILE, as_panels
from spanwise.neural.integer.tiles import multiply
from spanwise.support.arrays import Array
from spanwise.support.jit import float_kernel, inlined_float_kernel

HADAMARD_SIZE = 16  # The number of inputs must be a multiple of this.

_SMOOTHING = 0.5  # SmoothQuant's alpha: the share of an input's size that moves into the weights.
# AVX2 adds two products in 16 bits, which a weight of all 8 bits could overflow.
_LARGEST_WEIGHT = 63
_LARGEST_INPUT = 127
_ZERO_POINT = 128  # The instructions take their inputs without a sign.
_ROWS_AT_ONCE = 16 * TILE_ROWS
_TINY = 1e-20


class ByteLayer(NamedTuple):
    """A linear layer, ready for `apply_layer`."""

    means: Array  # [input]
    factors: Array  # [input] what it is multiplied by
    panels: Array  # the weights, as `multiply` reads them
    scales: Array  # [output] the quantization scale of its weights
    zero_sums: Array  # [output] its sum for a row of inputs that are all at the zero point
    bias: Array  # [output]


def quantize_layer(weights: Array, bias: Array, sample: Array) -> ByteLayer:
    """Round [output, input] of float32, given [row, input], some typical inputs."""
    means = sample.mean(axis=0)
    deviations = sample.std(axis=0)
    # A unit that is quiet in the sample may not always be, so none is made larger.
    usual = max(float(np.median(deviations)), _TINY)
    divisors = np.maximum(deviations / usual, 1) ** _SMOOTHING
    rounded = np.full((len(weights) + -len(weights) % WIDEST_TILE, len(means)), _ZERO_POINT, "u1")
    scales = np.empty(len(weights), np.float32)
    scratch = np.empty_like(means)
    _round_rows(weights, np.zeros_like(means), divisors, _LARGEST_WEIGHT, scratch, rounded, scales)
    signed = (rounded - np.uint8(_ZERO_POINT)).view(np.int8)
    zero_sums = _ZERO_POINT * signed.sum(axis=1, dtype=np.int32)
    # Turning both sides multiplies each product by the size of the Hadamard matrix.
    scales /= HADAMARD_SIZE
    # Unlike a matrix product, this sum has one order whatever the number of threads.
    bias = bias + np.einsum("oi,i->o", weights, means)
    return ByteLayer(means, 1 / divisors, as_panels(signed), scales, zero_sums, bias)


def apply_layer(layer: ByteLayer, inputs: Array) -> Array:
    """Return [row, output] for [row, input]."""
    outputs = np.empty((len(inputs), len(layer.bias)), np.float32)
    rounded = np.empty((_ROWS_AT_ONCE, len(layer.means)), np.uint8)
    scales = np.empty(_ROWS_AT_ONCE, np.float32)
    sums = np.empty((_ROWS_AT_ONCE, len(layer.zero_sums)), np.int32)
    _apply(layer, inputs, np.empty_like(layer.means), rounded, scales, sums, outputs)
    return outputs


@float_kernel
def _apply(
    layer: ByteLayer,
    inputs: Array,
    scratch: Array,
    rounded: Array,
    scales: Array,
    sums: Array,
    outputs: Array,
) -> None:
    for first in range(0, len(inputs), _ROWS_AT_ONCE):
        rows = inputs[first : first + _ROWS_AT_ONCE]
        _round_rows(rows, layer.means, layer.factors, _LARGEST_INPUT, scratch, rounded, scales)
        multiply(rounded, len(rows), layer.panels, sums)
        for row in range(len(rows)):
            row_sums, output, scale = sums[row], outputs[first + row], scales[row]
            for index in range(len(output)):
                total = np.float32(np.int32(row_sums[index] - layer.zero_sums[index]))
                output[index] = total * scale * layer.scales[index] + layer.bias[index]


@float_kernel
def _round_rows(
    rows: Array,
    means: Array,
    factors: Array,
    largest: int,
    scratch: Array,
    rounded: Array,
    scales: Array,
) -> None:
    """Centre, scale, turn and round each row, so that its largest number becomes `largest`."""
    size = len(scratch)
    # Floats of one sign are in the same order as their bits, and a maximum of those vectorizes.
    bits = scratch.view(np.uint32)
    for row in range(len(rows)):
        values, integers = rows[row], rounded[row]
        for index in range(size):
            scratch[index] = (values[index] - means[index]) * factors[index]
        _turn_quarters(scratch)
        for start in range(0, size, size // 4):
            _turn_quarters(scratch[start : start + size // 4])
        peak = np.uint32(0)
        for index in range(size):
            peak = max(peak, np.uint32(bits[index] & np.uint32(0x7FFFFFFF)))
        scale = np.float32((np.uint32(peak).view(np.float32) + _TINY) / largest)
        scales[row] = scale
        inverse = np.float32(1) / scale
        for index in range(size):
            integers[index] = np.int32(scratch[index] * inverse + np.float32(_ZERO_POINT + 0.5))


@inlined_float_kernel
def _turn_quarters(values: Array) -> None:
    """Mix the four quarters of a vector by the Hadamard matrix of size 4, in place."""
    size = len(values) // 4
    first, second = values[:size], values[size : 2 * size]
    third, fourth = values[2 * size : 3 * size], values[3 * size :]
    for index in range(size):
        front_sum, front_difference = first[index] + second[index], first[index] - second[index]
        back_sum, back_difference = third[index] + fourth[index], third[index] - fourth[index]
        first[index], second[index] = front_sum + back_sum, front_difference + back_difference
        third[index], fourth[index] = front_sum - back_sum, front_difference - back_difference
