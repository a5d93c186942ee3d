"""The compiled loops of `byte_products.py`."""

import numpy as np

from spanwise.neural.integer.byte_products import TINY, ZERO_POINT, ByteLayer
from spanwise.support.arrays import Array
from spanwise.support.jit.kernels import inlined_float_kernel, standalone_kernel
from spanwise.support.jit.tiles import MULTIPLIES_BYTES, multiply

_LARGEST_INPUT = 127


@standalone_kernel
def check_instructions(answer: Array) -> None:
    """Write whether the processor that the kernels are compiled for can multiply bytes."""
    answer[0] = MULTIPLIES_BYTES


@standalone_kernel
def apply_rounded(
    layer: ByteLayer,
    inputs: Array,
    scratch: Array,
    rounded: Array,
    scales: Array,
    sums: Array,
    outputs: Array,
) -> None:
    """Write [row, output] for [row, input]. The four arrays between those are working memory."""
    for first in range(0, len(inputs), len(rounded)):
        rows = inputs[first : first + len(rounded)]
        round_rows(rows, layer.means, layer.factors, _LARGEST_INPUT, scratch, rounded, scales)
        multiply(rounded, len(rows), layer.panels, sums)
        for row in range(len(rows)):
            row_sums, output, scale = sums[row], outputs[first + row], scales[row]
            for index in range(len(output)):
                total = np.float32(np.int32(row_sums[index] - layer.zero_sums[index]))
                output[index] = total * scale * layer.scales[index] + layer.bias[index]


@standalone_kernel
def round_rows(
    rows: Array,
    means: Array,
    factors: Array,
    largest: int,
    scratch: Array,
    rounded: Array,
    scales: Array,
) -> None:
    """Rotate and quantize each row, so that its largest number becomes `largest`."""
    size = len(scratch)
    # Floats of one sign are in the same order as their bits, and a maximum of those vectorizes.
    bits = scratch.view(np.uint32)
    for row in range(len(rows)):
        values, integers = rows[row], rounded[row]
        for index in range(size):
            scratch[index] = (values[index] - means[index]) * factors[index]
        _hadamard4(scratch)
        for start in range(0, size, size // 4):
            _hadamard4(scratch[start : start + size // 4])
        peak = np.uint32(0)
        for index in range(size):
            peak = max(peak, np.uint32(bits[index] & np.uint32(0x7FFFFFFF)))
        scale = np.float32((np.uint32(peak).view(np.float32) + TINY) / largest)
        scales[row] = scale
        inverse = np.float32(1) / scale
        for index in range(size):
            integers[index] = np.int32(scratch[index] * inverse + np.float32(ZERO_POINT + 0.5))


@inlined_float_kernel
def _hadamard4(values: Array) -> None:
    """Mix the four quarters of a vector by the Hadamard matrix of size 4, in place."""
    size = len(values) // 4
    first, second = values[:size], values[size : 2 * size]
    third, fourth = values[2 * size : 3 * size], values[3 * size :]
    for index in range(size):
        front_sum, front_difference = first[index] + second[index], first[index] - second[index]
        back_sum, back_difference = third[index] + fourth[index], third[index] - fourth[index]
        first[index], second[index] = front_sum + back_sum, front_difference + back_difference
        third[index], fourth[index] = front_sum - back_sum, front_difference - back_difference
