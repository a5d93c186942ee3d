"""A damaged or unwritable cache of compiled code costs time, and never a result."""

import logging
import os
import subprocess
import sys

import numba
import pytest

from spanwise.support import jit

# It runs one kernel through Numba's cache, and one through the cache of machine code.
PROGRAM = """
import logging, sys
if len(sys.argv) > 1:
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
logging.basicConfig(level=logging.INFO)
import numpy as np
from spanwise.kinds.span.cpu_scorer import _score_spans
from spanwise.neural.integer.byte_products import _turn_quarters
import numba
sides, spans = np.ones((2, 4), np.float32), np.zeros((1, 2, 2), np.float32)
_score_spans(sides, sides, np.array([0]), np.array([1]), spans)
numba.njit(lambda values: _turn_quarters(values))(sides[0])
print(spans[0, 0, 1], sides[0, 0])
"""


def run(cache, *arguments):
    command = [sys.executable, "-B", "-c", PROGRAM, *arguments]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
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
    assert run(tmp_path) == ""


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
