"""A damaged or unwritable cache of compiled code costs time, and never a result."""

import logging
import os
import subprocess
import sys

import numba
import pytest

import spanwise
from spanwise.support.jit import kernels as jit

# It runs one kernel through Numba's cache, and one through the cache of machine code.
PROGRAM = """
import logging, sys
if len(sys.argv) > 1:
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
logging.basicConfig(level=logging.INFO)
import numpy as np
from spanwise.kinds.span.cpu_scorer import cpu_kernels
from spanwise.neural.integer.byte_kernels import _hadamard4
import numba
sides, spans = np.ones((2, 4), np.float32), np.zeros((1, 2, 2), np.float32)
cpu_kernels.score_spans(sides, sides, np.array([1]), spans)
numba.njit(lambda values: _hadamard4(values))(sides[0])
print(spans[0, 0, 1], sides[0, 0])
"""


def run(cache, *arguments, prelude="", **settings):
    command = [sys.executable, "-B", "-c", prelude + PROGRAM, *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | settings
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "4.0 4.0\n", done.stderr
    return done.stderr


@pytest.mark.slow
def test_a_damaged_file_is_a_miss_and_is_mended(tmp_path):
    assert "compiling" in run(tmp_path)
    for suffixes, kept_share in (({".nbi", ".kernel"}, 0), ({".nbc", ".kernel"}, 0.5)):
        for file in (file for file in tmp_path.rglob("*") if file.suffix in suffixes):
            file.write_bytes(file.read_bytes()[: int(kept_share * file.stat().st_size)])
        assert "compiling" in run(tmp_path)
    assert run(tmp_path, NUMBA_NUM_THREADS="1") == ""
    for file in tmp_path.rglob("*.nbc"):  # The file is still a sound pickle, but not sound code.
        content = file.read_bytes()
        start = content.index(b"\x7fELF") + 64
        file.write_bytes(content[:start] + bytes(512) + content[start + 512 :])
    assert "compiling" in run(tmp_path)


@pytest.mark.slow
def test_generic_code_is_reused_on_another_processor(tmp_path):
    other = "import llvmlite.binding as llvm; llvm.get_host_cpu_name = lambda: 'other'\n"
    other += "llvm.get_host_cpu_features = llvm.targets.FeatureMap\n"
    assert "compiling" in run(tmp_path, NUMBA_CPU_NAME="generic")
    assert run(tmp_path, prelude=other, NUMBA_CPU_NAME="generic") == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "prelude",
    [
        "import platform; platform.machine = lambda: 'aarch64'",
        "from spanwise.support.jit import standalone; standalone._link = lambda *_: lambda *_: 0",
    ],
    ids=["another machine", "a wrong answer"],
)
def test_numba_runs_the_kernels_where_linked_code_is_not_trusted(prelude, tmp_path):
    run(tmp_path, prelude=prelude)
    assert {file.name.partition("-")[0] for file in tmp_path.rglob("*.kernel")} <= {"weigh"}
    assert any("score_spans" in file.name for file in tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_the_default_model_gives_the_same_tree_through_numba():
    code = "import spanwise.support.jit.standalone as own; own._MAY_LINK = False; import spanwise\n"
    code += "(result,) = spanwise.load(device='cpu').parse(['We left on Monday.'])\n"
    found = subprocess.check_output([sys.executable, "-c", code + "print(result.tree)"], text=True)
    assert found == f"{spanwise.load(device='cpu').parse(['We left on Monday.'])[0].tree}\n"


@pytest.mark.parametrize("model", ["english", "english-pcfg"])
def test_a_compiler_that_is_turned_off_gives_one_line(model):
    command = [sys.executable, "-m", "spanwise", "parse", "--model", model, "--device=cpu"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, input="Go.", env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "DISABLE_JIT" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_gives_one_warning_that_names_the_folder(tmp_path):
    errors = run(tmp_path, "full")
    assert errors.count("cannot keep the compiled parser (File too large)") == 1
    assert str(tmp_path) in errors


def test_with_no_folder_to_write_in_it_says_what_to_do(monkeypatch, caplog):
    def no_folder(_):
        raise RuntimeError("cannot cache function: no locator available")

    def one():
        return 1

    one.__module__ = "spanwise.example"
    monkeypatch.setattr(jit, "_ForgivingCache", no_folder)
    monkeypatch.setattr(jit._Notice, "can_cache", True)
    caplog.set_level(logging.WARNING)
    with numba.core.event.install_listener("numba:compile", jit._Notice()):
        assert jit.kernel(one)() == 1
    assert "set NUMBA_CACHE_DIR" in caplog.text and "reuse" not in caplog.text
