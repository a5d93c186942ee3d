"""Installing an earlier commit beside this checkout, and running either one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import spanwise
from benchmarks.setting import CONFIGS

REPO = CONFIGS.parent
CHECKOUT = REPO / "parser"


def install_commit(commit: str) -> Path:
    """Install a commit under build/, where it stays for later runs. Its dependencies are ours."""
    found = subprocess.run(
        ["git", "rev-parse", "--verify", f"{commit}^{{commit}}"],
        cwd=REPO,
        capture_output=True,
        text=True,
    )
    if found.returncode:
        raise spanwise.SpanwiseError(f"--against: this repository has no commit {commit!r}")
    target = REPO / "build/against" / found.stdout[:12]
    if not (target / "spanwise").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", commit], cwd=REPO)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target"]
            subprocess.run([*pip, str(target), source], check=True, stdout=sys.stderr)
    return target


def environment_of(install: Path, **more: str) -> dict[str, str]:
    return {**os.environ, "PYTHONPATH": str(install), **more}


def run_python(install: Path, *arguments: Any, text: str = "", **more: str) -> tuple[float, str]:
    """Run Python with one install first on its path. Return its seconds and its output."""
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = environment_of(install, **more)
    began = time.perf_counter()
    done = subprocess.run(command, input=text, text=True, capture_output=True, env=environment)
    if done.returncode:
        raise spanwise.SpanwiseError(f"{install}: {done.stderr.strip()}")
    return time.perf_counter() - began, done.stdout
