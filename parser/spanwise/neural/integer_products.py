"""Matrix products on 16-bit integers, which x86 processors do twice as fast as float32 ones.

Each row of both matrices is scaled to the same length and rounded. By the Cauchy-Schwarz inequality
no sum can then overflow 32 bits. The rounding is about as large as that of a model file's weights,
which are in half precision. The sums themselves are exact, so they do not depend on the batch.
"""

import math
from typing import NamedTuple

import numpy as np

from spanwise.chart.backends.cpu.jit import float_kernel
from spanwise.neural.matrix_tiles import TILE_COLUMNS, TILE_ROWS, as_panels, multiply
from spanwise.support.arrays import Array

ROWS_AT_ONCE = 8 * TILE_ROWS  # So many rows of inputs and of sums stay in the cache.
_LENGTH = 46_000  # Just under the square root of 2^31, which leaves room for the rounding.
_LARGEST = 32_000
_TINY = 1e-30


class PackedWeights(NamedTuple):
    """A weight matrix, rounded and in the order in which `multiply` reads it."""

    panels: Array  # [panel, pair of inputs, output in the panel, 2] int16
    units: Array  # [output] what 1 stands for


def pack(weights: Array) -> PackedWeights:
    """Prepare [output, input] for `multiply`. Both axes are padded with zeros."""
    outputs, inputs = weights.shape
    padded = np.pad(weights, ((0, -outputs % TILE_COLUMNS), (0, inputs % 2)))
    units = np.maximum(
        np.linalg.norm(padded, axis=1) / _LENGTH, np.abs(padded).max(axis=1) / _LARGEST
    )
    units = np.maximum(units, _TINY).astype(np.float32)
    rounded = np.rint(padded / units[:, None]).astype(np.int16)
    return PackedWeights(as_panels(rounded), units)


def linear(inputs: Array, weights: PackedWeights, bias: Array) -> Array:
    """Return [row, output], a linear layer's output for [row, input]."""
    outputs = np.empty((len(inputs), len(bias)), np.float32)
    rounded = np.zeros((ROWS_AT_ONCE, 2 * weights.panels.shape[1]), np.int16)
    sums = np.empty((ROWS_AT_ONCE, len(weights.units)), np.int32)
    _linear(inputs, weights, bias, rounded, np.empty(ROWS_AT_ONCE, np.float32), sums, outputs)
    return outputs


@float_kernel
def _linear(
    inputs: Array,
    weights: PackedWeights,
    bias: Array,
    rounded: Array,
    units: Array,
    sums: Array,
    outputs: Array,
) -> None:
    for first in range(0, len(inputs), ROWS_AT_ONCE):
        rows = min(ROWS_AT_ONCE, len(inputs) - first)
        for row in range(rows):
            units[row] = round_row(inputs[first + row], rounded[row])
        multiply(rounded, rows, weights.panels, sums)
        for row in range(rows):
            restore_row(sums[row], units[row], weights.units, bias, outputs[first + row])


@float_kernel
def restore_row(sums: Array, unit: np.float32, units: Array, bias: Array, output: Array) -> None:
    """Turn one row of sums back into floats, by its own unit and the weights', and add a bias."""
    for index in range(len(bias)):
        output[index] = np.float32(sums[index]) * unit * units[index] + bias[index]


@float_kernel
def round_row(values: Array, rounded: Array) -> np.float32:
    """Write one row of inputs as integers, and return what 1 stands for."""
    squares = fourth_powers = np.float32(_TINY)
    for index in range(len(values)):
        square = values[index] * values[index]
        squares += square
        fourth_powers += square * square
    # The fourth root of that sum bounds the largest value, and is faster to find.
    length, largest = math.sqrt(squares), math.sqrt(math.sqrt(fourth_powers))
    unit = np.float32(max(length / _LENGTH, largest / _LARGEST))
    scale = np.float32(1) / unit
    for index in range(len(values)):
        rounded[index] = np.int32(np.rint(values[index] * scale))
    return unit
