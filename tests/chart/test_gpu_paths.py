"""What can be checked of the GPU code without a GPU. None of it shows speed or finds races."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode

from helpers.enumeration import random_case
from spanwise import SpanwiseError
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.torch import backend as torch_backend
from spanwise.chart.backends.torch.tables import chart_input
from spanwise.chart.backends.triton import check
from spanwise.chart.backends.triton.tiles import tile_pairs
from spanwise.chart.compiled import Semiring
from spanwise.support import device_copies

pytest.importorskip("triton")


@pytest.mark.skipif(
    version("triton").startswith("3.1."),
    reason="Triton 3.1's interpreter cannot even copy a tensor under NumPy 2",
)
@pytest.mark.slow
def test_in_tritons_interpreter():
    tests = Path(__file__).with_name("test_triton_interpreted.py")
    command = [sys.executable, "-m", "pytest", "-q", tests]
    done = subprocess.run(
        command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0 and "7 passed" in done.stdout, done.stdout


@pytest.mark.slow
def test_asking_for_the_gpu_tests_says_whether_any_ran():
    tests = Path(__file__).with_name("test_backends.py")
    command = [sys.executable, "-m", "pytest", "-q", "-m", "gpu", "--collect-only", tests]
    output = subprocess.run(command, capture_output=True, text=True).stdout
    has_gpu = torch.cuda.is_available() or torch.mps.is_available()
    assert ("No GPU test ran" in output) != has_gpu
    assert ("::test_" in output) == has_gpu


@pytest.mark.parametrize("capability", [80, 90])
@pytest.mark.filterwarnings("ignore:TRITON_DEFAULT_FP_FUSION")
@pytest.mark.slow
def test_every_variant_of_every_kernel_is_self_checked_and_compiles(capability):
    import triton

    from benchmarks.kernels import compile_variant, self_checked_variants
    from spanwise.chart.backends.triton.kernels import backtrack, bracketing, widths

    kernels = {
        own
        for module in (backtrack, bracketing, widths)
        for own in vars(module).values()
        if isinstance(own, triton.JITFunction) and own.do_not_specialize
    }
    variants = self_checked_variants()
    # SUM is the only constant that a launch chooses, and nothing else is specialized.
    assert {(v.kernel, v.constants.get("SUM")) for v in variants} == {
        (kernel, is_sum)
        for kernel in kernels
        for is_sum in ((False, True) if "SUM" in kernel.arg_names else (None,))
    }
    assert len(variants) == 8
    for variant in variants:
        assert {*variant.kernel.do_not_specialize, *variant.constants} == {
            *variant.kernel.arg_names
        }
        built = compile_variant(variant, capability)
        assert built.asm["cubin"].startswith(b"\x7fELF") and f"sm_{capability}" in built.asm["ptx"]


def test_each_pair_is_in_one_tile_and_children_are_shared(english):
    layout = english._model.search.grammar.layout
    tiles = tile_pairs(layout)
    tile, left, right = np.nonzero(tiles.pair >= 0)
    pair = tiles.pair[tile, left, right]
    assert sorted(pair) == list(range(len(layout.pair_left)))
    assert np.array_equal(tiles.left[tile, left], layout.pair_left[pair])
    assert np.array_equal(tiles.right[tile, right], layout.pair_right[pair])
    assert np.array_equal(tiles.splits[tile].any(axis=1), pair >= layout.wide_pairs)
    assert tiles.loads.sum() < 1.2 * len(pair)  # Without tiles, each pair makes two loads.


@pytest.fixture
def pretend_gpu(monkeypatch):
    monkeypatch.setattr(torch_backend, "working_device", torch.device)


class GuardlessIndexing(TorchFunctionMode):
    """A CPU build of torch cannot index even a fake CUDA tensor, so do that on the meta device."""

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        if function.__name__ not in ("__getitem__", "__setitem__", "contiguous"):
            return function(*arguments, **keywords or {})

        def moved(value):
            if isinstance(value, tuple):
                return tuple(map(moved, value))
            if not isinstance(value, torch.Tensor):
                return value
            assert value.is_cuda, f"a {value.device} tensor in {function.__name__}"
            return torch.empty(value.shape, dtype=value.dtype, device="meta")

        result = function(*moved(arguments))
        return (
            result
            if result is None
            else torch.empty(result.shape, dtype=result.dtype, device="cuda")
        )


def test_tensors_stay_on_the_device_and_are_never_read(pretend_gpu, monkeypatch):
    """Fake tensors raise on mixed devices, and on reading a value, which would wait for a GPU."""
    backend = torch_backend.TorchBackend("cuda:0", None, 0)
    monkeypatch.setattr(device_copies, "_has_pinned_memory", lambda _: False)
    with FakeTensorMode(allow_non_fake_inputs=True), GuardlessIndexing():
        grammar, batch = random_case(1, span_scores=True)
        given = chart_input(grammar, batch, Semiring.MAX, backend.device)
        results = backend.viterbi(given)
        results += backend.inside_outside(given, np.arange(grammar.rules.symbols))
        with pytest.raises(RuntimeError, match="device"):
            torch.zeros(2, device="cuda") + torch.zeros(2)
        with pytest.raises(RuntimeError, match="_local_scalar_dense"):
            torch.zeros(2, device="cuda").sum().item()
    assert [tensor.device.type for tensor in results] == ["cuda"] * 4


def test_batches_are_sized_from_free_memory(pretend_gpu, monkeypatch, english):
    backend, sizes = torch_backend.TorchBackend("cuda:0", None, 0), []
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 0)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 0)
    for free in (0, 4 << 30, 8 << 30):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _, free=free: (free, 16 << 30))
        sizes.append(backend.batch_size(english._model.search.grammar, 30))
    assert sizes[0] == 0 < sizes[1] and sizes[2] // 2 == sizes[1]
    shared = choose_backend(Hardware("cuda", "torch", gpu_share=0.5), 0)
    assert shared.batch_size(english._model.search.grammar, 30) == sizes[1]


def test_auto_falls_back_to_torch_with_a_warning(pretend_gpu, monkeypatch, caplog):
    def broken(*_):
        raise RuntimeError("no driver")

    monkeypatch.setattr(check, "_agree", broken)
    monkeypatch.setattr(check, "_trusted", set())
    assert choose_backend(Hardware("cuda"), 1).name == "torch"
    assert "no driver); using the torch backend" in caplog.text
    with pytest.raises(SpanwiseError, match="Triton failed on cuda"):
        choose_backend(Hardware("cuda", "triton"), 1)
    with pytest.raises(SpanwiseError, match="needs a CUDA device"):
        choose_backend(Hardware("cpu", "triton"), 1)
    monkeypatch.setattr(check, "_agree", lambda *_: True)
    assert choose_backend(Hardware("cuda"), 1).name == "triton"
