import os
import subprocess
import sys

import numpy as np
import pytest

from spanwise.neural.integer.byte_products import apply_layer, quantize_layer
from spanwise.support.jit import tiles

pytestmark = pytest.mark.skipif(not tiles.MULTIPLIES_BYTES, reason="needs AVX2")

# The first row and the first two outputs give the largest sums that there can be.
EXACT_SUMS = """
import numpy as np
import numba
from spanwise.neural.integer.layers import WIDEST_TILE, as_panels
from spanwise.support.jit.tiles import multiply
rng = np.random.default_rng(0)
inputs = rng.integers(0, 256, (12, 48)).astype(np.uint8)
weights = rng.integers(-63, 64, (2 * WIDEST_TILE, 48)).astype(np.int8)
inputs[0], weights[0], weights[1] = 255, 63, -63
sums = np.zeros((12, len(weights)), np.int32)
numba.njit(lambda *arguments: multiply(*arguments))(inputs, 8, as_panels(weights), sums)
assert (sums[:8] == inputs[:8].astype(int) @ weights.astype(int).T).all()
"""


@pytest.mark.parametrize("features", [None, "+avx,+avx2"])
def test_the_sums_are_exact_with_and_without_vnni(features):
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": features} if features else {}
    subprocess.run([sys.executable, "-c", EXACT_SUMS], env=os.environ | older, check=True)


def relative_error(inputs, weights):
    bias = np.arange(len(weights), dtype=np.float32)
    found = apply_layer(quantize_layer(weights, bias, inputs[:50]), inputs)
    expected = inputs.astype(float) @ weights.T
    return np.abs(found - bias - expected).max() / (expected - expected.mean(axis=0)).std()


@pytest.mark.parametrize("shape", [(7, 16, 5), (200, 768, 70)])
def test_a_layer_is_near_its_floats(shape):
    rows, inputs, outputs = shape
    rng = np.random.default_rng(0)
    given, weights = (rng.normal(size=(n, inputs)).astype(np.float32) for n in (rows, outputs))
    assert 0 < relative_error(given, weights) < 0.1


@pytest.mark.parametrize(("offset", "spread"), [(3000, 1), (0, 100)])
def test_small_inputs_survive_beside_a_huge_one(offset, spread):
    """On one scale, all the other inputs would round to 0 or 1."""
    rng = np.random.default_rng(0)
    given, weights = (rng.normal(size=(n, 64)).astype(np.float32) for n in (200, 8))
    given[:, 0] = offset + spread * given[:, 0]
    weights[:, 0] /= spread
    assert relative_error(given, weights) < 0.15


def test_zeros_give_the_bias():
    zeros, bias = np.zeros((3, 16), np.float32), np.arange(3, dtype=np.float32)
    assert (apply_layer(quantize_layer(zeros, bias, zeros), zeros) == bias).all()
