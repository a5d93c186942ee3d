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

from enumeration import random_case, random_pruning
from spanwise import SpanwiseError
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.torch import backend as torch_backend
from spanwise.chart.backends.triton import check

pytest.importorskip("triton")


@pytest.mark.skipif(
    version("triton").startswith("3.1."),
    reason="Triton 3.1's interpreter cannot even copy a tensor under NumPy 2",
)
def test_in_tritons_interpreter():
    tests = Path(__file__).with_name("test_triton_interpreted.py")
    command = [sys.executable, "-m", "pytest", "-q", tests]
    done = subprocess.run(
        command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0 and "4 passed" in done.stdout, done.stdout


def test_asking_for_the_gpu_tests_says_whether_any_ran():
    tests = Path(__file__).with_name("test_backends.py")
    command = [sys.executable, "-m", "pytest", "-q", "-m", "gpu", "--collect-only", tests]
    output = subprocess.run(command, capture_output=True, text=True).stdout
    has_gpu = torch.cuda.is_available() or torch.mps.is_available()
    assert ("No GPU test ran" in output) != has_gpu
    assert ("::test_" in output) == has_gpu


@pytest.mark.parametrize("capability", [80, 90])
@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.filterwarnings("ignore:TRITON_DEFAULT_FP_FUSION")
def test_kernels_compile(capability, summed):
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from spanwise.chart.backends.triton.backend import TILE
    from spanwise.chart.backends.triton.kernels import join_pairs, reduce_runs

    types = dict.fromkeys(["chart", "pairs", "source", "score", "target", "spans"], "*fp32")
    types |= dict.fromkeys(["pair_left", "pair_right", "start", "index", "label"], "*i64")
    for kernel, flags in [
        (join_pairs, {}),
        (reduce_runs, {"SPANS": False}),
        (reduce_runs, {"SPANS": True}),
    ]:
        constants = {"SUM": summed, **flags, **TILE}
        signature = {
            n: "constexpr" if n in constants else types.get(n, "i32") for n in kernel.arg_names
        }
        built = triton.compile(
            ASTSource(kernel, signature, constants), target=GPUTarget("cuda", capability, 32)
        )
        assert built.asm["cubin"].startswith(b"\x7fELF") and f"sm_{capability}" in built.asm["ptx"]


@pytest.fixture
def pretend_gpu(monkeypatch):
    monkeypatch.setattr(torch_backend, "checked_device", torch.device)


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
    backend, results = torch_backend.TorchBackend("cuda:0", None, 0), []

    def get(tensor):
        results.append(tensor.device.type)
        return np.zeros(tensor.shape)

    monkeypatch.setattr(backend, "_to_host", get)
    with FakeTensorMode(allow_non_fake_inputs=True), GuardlessIndexing():
        grammar, batch = random_case(1, span_scores=True)
        backend.best(grammar, batch)
        backend.marginals(grammar, batch, np.arange(grammar.rules.symbols))
        backend.best_pruned(*random_pruning(1, 5.0))
        with pytest.raises(RuntimeError, match="device"):
            torch.zeros(2, device="cuda") + torch.zeros(2)
        with pytest.raises(RuntimeError, match="_local_scalar_dense"):
            torch.zeros(2, device="cuda").sum().item()
    assert results == ["cuda"] * 6


def test_batches_are_sized_from_free_memory(pretend_gpu, monkeypatch, english):
    backend, sizes = torch_backend.TorchBackend("cuda:0", None, 0), []
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 0)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 0)
    for free in (0, 4 << 30, 8 << 30):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _, free=free: (free, 16 << 30))
        sizes.append(backend.batch_size(english._model.search.grammar, 30))
    assert sizes[0] == 0 < sizes[1] and sizes[2] // 2 == sizes[1]


def test_auto_falls_back_to_torch_with_a_warning(pretend_gpu, monkeypatch, caplog):
    def broken(*_):
        raise RuntimeError("no driver")

    monkeypatch.setattr(check, "_agree", broken)
    assert choose_backend(Hardware("cuda"), 1).name == "torch"
    assert "no driver); using the torch backend" in caplog.text
    with pytest.raises(SpanwiseError, match="Triton failed on cuda"):
        choose_backend(Hardware("cuda", "triton"), 1)
    with pytest.raises(SpanwiseError, match="needs a CUDA device"):
        choose_backend(Hardware("cpu", "triton"), 1)
    monkeypatch.setattr(check, "_agree", lambda *_: True)
    assert choose_backend(Hardware("cuda"), 1).name == "triton"
