"""Linear layers on 8-bit integers, for a transformer.

A few of a transformer's units are dozens of times larger than the rest, and rounding them all on
one scale would erase the small ones. Three exact changes to the layer even its inputs out first:

1. Each input's usual value is subtracted, and goes into the bias.
2. An input that varies widely is divided by a factor that its weights are multiplied by
   (SmoothQuant; Xiao et al. 2023).
3. Inputs and weights are both rotated by a Hadamard matrix, which spreads each large number over
   sixteen (QuaRot; Ashkboos et al. 2024).

Each row of inputs then gets its own scale, so that no row depends on its batch.
"""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spanwise.neural.integer.layers import WIDEST_TILE, as_panels
from spanwise.support.arrays import Array
from spanwise.support.jit.sizes import TILE_ROWS
from spanwise.support.jit.standalone import StandaloneKernels

if TYPE_CHECKING:
    from spanwise.neural.integer import byte_kernels
else:
    byte_kernels = StandaloneKernels("spanwise.neural.integer.byte_kernels")


HADAMARD_SIZE = 16  # The number of inputs must be a multiple of this.

_SMOOTHING = 0.5  # SmoothQuant's alpha: the share of an input's size that moves into the weights.
# AVX2 adds two products in 16 bits, which a weight of all 8 bits could overflow.
_LARGEST_WEIGHT = 63
ZERO_POINT = 128  # The instructions take their inputs without a sign.
_ROWS_AT_ONCE = 16 * TILE_ROWS
TINY = 1e-20


class ByteLayer(NamedTuple):
    """A linear layer, ready for `apply_layer`."""

    means: Array  # [input]
    factors: Array  # [input] what it is multiplied by
    panels: Array  # the weights, as `multiply` reads them
    scales: Array  # [output] the quantization scale of its weights
    zero_sums: Array  # [output] its sum for a row of inputs that are all at the zero point
    bias: Array  # [output]


@cache
def multiplies_bytes() -> bool:
    """Say whether this processor has the instructions that these layers need."""
    answer = np.zeros(1, np.int32)
    byte_kernels.check_instructions(answer)
    return bool(answer[0])


def quantize_layer(weights: Array, bias: Array, sample: Array) -> ByteLayer:
    """Quantize [output, input] of float32, given [row, input], some typical inputs."""
    means = sample.mean(axis=0)
    deviations = sample.std(axis=0)
    # A unit that is quiet in the sample may not always be, so none is made larger.
    usual = max(float(np.median(deviations)), TINY)
    divisors = np.maximum(deviations / usual, 1) ** _SMOOTHING
    rounded = np.full((len(weights) + -len(weights) % WIDEST_TILE, len(means)), ZERO_POINT, "u1")
    scales = np.empty(len(weights), np.float32)
    scratch = np.empty_like(means)
    byte_kernels.round_rows(
        weights, np.zeros_like(means), divisors, _LARGEST_WEIGHT, scratch, rounded, scales
    )
    signed = (rounded - np.uint8(ZERO_POINT)).view(np.int8)
    zero_sums = ZERO_POINT * signed.sum(axis=1, dtype=np.int32)
    # Rotating both sides multiplies each product by the size of the Hadamard matrix.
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
    byte_kernels.apply_rounded(
        layer, inputs, np.empty_like(layer.means), rounded, scales, sums, outputs
    )
    return outputs
