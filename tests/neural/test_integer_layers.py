import copy
import pickle

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite import ir

from spanwise.neural.integer import kernels
from spanwise.neural.integer.layers import Linear
from spanwise.support.jit import tiles


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 33, 5), (11, 8, 33), (100, 352, 70), (0, 4, 4)])
@pytest.mark.parametrize("slope", [1.0, 0.1])
def test_a_linear_layer_is_near_its_floats(shape, slope):
    rows, inputs, outputs = shape
    rng = np.random.default_rng(0)
    given = rng.normal(size=(rows, inputs)).astype(np.float32)
    weights = rng.normal(size=(outputs, inputs)).astype(np.float32)
    if rows > 2:
        given[0] = weights[0]  # This is the largest sum that there can be.
        given[1] = 0
        given[2, 0] = weights[1, 0] = -1000
    bias = np.arange(outputs, dtype=np.float32)
    expected = given @ weights.T + bias
    errors = Linear(weights, bias, slope)(given) - np.maximum(expected, slope * expected)
    sizes = np.outer(np.linalg.norm(given, axis=1), np.linalg.norm(weights, axis=1))
    assert (np.abs(errors) <= 1e-4 * sizes + 1e-5).all()


def test_the_approximate_tanh_keeps_its_stated_error():
    values = np.linspace(-12, 12, 2401, dtype=np.float32)
    above, below = np.transpose(list(map(kernels._tanh.py_func, values)))
    errors = above / below - np.tanh(values)
    assert np.abs(errors).max() < 7.5e-6


@pytest.mark.parametrize(
    ("triple", "features", "instruction"),
    [
        ("x86_64-unknown-linux-gnu", "", "pmaddwd"),
        ("x86_64-unknown-linux-gnu", "+avx2", "vpmaddwd"),
        ("aarch64-unknown-linux-gnu", "+neon", "smull"),
        ("arm64-apple-macosx", "+neon", "smull"),
    ],
)
def test_the_16_bit_products_compile_to_vector_instructions(triple, features, instruction):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(features=features)
    except RuntimeError:
        pytest.skip("this build of LLVM lacks that target")
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(tiles._SUMS, [tiles._SUMS] * 3), "products")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(tiles.add_word_products(builder, *function.args))
    assert instruction in machine.emit_assembly(llvm.parse_assembly(str(module)))


def test_a_kernel_takes_a_read_only_array_and_refuses_one_with_gaps():
    layer = Linear(np.eye(4, dtype=np.float32), np.zeros(4, np.float32))
    given = np.arange(24, dtype=np.float32).reshape(6, 4)
    for with_gaps in (given[::2], given[:4].T):
        with pytest.raises(ValueError, match="not contiguous"):
            layer(with_gaps)
    given.flags.writeable = False
    assert layer(given) == pytest.approx(given, abs=1e-2)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda layer: pickle.loads(pickle.dumps(layer))])
def test_a_copy_of_a_layer_reads_its_own_weights(copied):
    bias = np.ones(4, np.float32)
    layer = Linear(np.eye(4, dtype=np.float32), bias)
    twin = copied(layer)
    bias[:] = 7
    zeros = np.zeros((1, 4), np.float32)
    assert (layer(zeros).tolist(), twin(zeros).tolist()) == ([[7] * 4], [[1] * 4])
