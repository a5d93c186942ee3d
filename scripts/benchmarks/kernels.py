"""Compiling every Triton kernel for two kinds of GPU, and what each needs. It needs no GPU."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from benchmarks.measure import show
from spanwise.chart.backends.triton import check
from spanwise.chart.backends.triton.backend import TritonBackend

_POINTER_TYPES = {torch.float32: "*fp32", torch.int32: "*i32"}
_ASSEMBLER = Path(triton.__file__).parent / "backends/nvidia/bin/ptxas"


class Variant(NamedTuple):
    kernel: Any
    signature: dict[str, str]
    constants: dict[str, Any]


def kernels() -> None:
    rows = []
    for variant in self_checked_variants():
        name = variant.kernel.__name__ + (", sums" if variant.constants.get("SUM") else "")
        rows.append([name, *_resources(variant, 80), *_resources(variant, 90)])
    headers = ["Kernel", "Registers, sm_80", "Spilled bytes", "Registers, sm_90", "Spilled bytes"]
    show("The Triton kernels", headers, sorted(rows))


def self_checked_variants() -> list[Variant]:
    """List the variants that the backend's self-check launches, by running it on meta tensors."""
    variants = []

    def record(kernel: Any, *arguments: Any, grid: Any, warmup: bool, **constants: Any) -> None:
        types = [_POINTER_TYPES[a.dtype] if torch.is_tensor(a) else "i32" for a in arguments]
        types += ["constexpr"] * len(constants)
        variant = Variant(kernel, dict(zip(kernel.arg_names, types, strict=True)), constants)
        if variant not in variants:
            variants.append(variant)

    with (
        patch.object(triton.JITFunction, "run", record),
        patch.object(torch.Tensor, "pin_memory", lambda tensor: tensor),
    ):
        list(check._answers(TritonBackend("meta", None, 0)))  # noqa: SLF001
    return variants


def compile_variant(variant: Variant, capability: int) -> Any:
    return triton.compile(ASTSource(*variant), target=GPUTarget("cuda", capability, 32))


def _resources(variant: Variant, capability: int) -> tuple[int, int]:
    """Return the registers of a thread and the bytes that it spills, as the assembler reports."""
    code = compile_variant(variant, capability).asm["ptx"]
    (target,) = re.findall(r"\.target (\w+)", code)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernel.ptx").write_text(code)
        command = [str(_ASSEMBLER), "-v", f"--gpu-name={target}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    (registers,) = re.findall(r"Used (\d+) registers", report.stderr)
    (spilled,) = re.findall(r"(\d+) bytes spill stores", report.stderr)
    return int(registers), int(spilled)
