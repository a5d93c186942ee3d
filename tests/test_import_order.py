"""The contracts in pyproject.toml hold, and each of them can fail."""

import os
import shutil
import subprocess
import sys

import pytest

from helpers import REPO

# Each is a file, and the lines that are added to it.
VIOLATIONS = {
    "a plain import": ("trees/tree.py", "import spanwise.chart.rules"),
    "a module by name": ("support/arrays.py", "from spanwise import cli"),
    "a relative import": ("text/sentences.py", "from ..grammar import counts"),
    "inside a function": ("grammar/counts.py", "def f():\n    import spanwise.parsing.config"),
    "through the public names": ("chunks/iob.py", "from spanwise import load"),
    "a folder that is not listed": ("extras/__init__.py", ""),
    "a kind that is not listed": ("kinds/novel/__init__.py", ""),
    "pcfg on span": ("kinds/pcfg/model.py", "import spanwise.kinds.span.network"),
    "recursive on span": ("kinds/recursive/base.py", "import spanwise.kinds.span.network"),
    "chunker on pcfg": ("kinds/chunker/crf.py", "import spanwise.kinds.pcfg.coarse"),
    "English from a model": ("parsing/model.py", "import spanwise.languages.english.glosses"),
    "a language from a tree": ("trees/heads.py", "import spanwise.languages.defaults"),
    "Numba outside its folder": ("chart/layout.py", "from numba.core import cgutils"),
    "one span model on the other": (
        "kinds/span/torch_model.py",
        "import spanwise.kinds.span.model",
    ),
    "the engine on trees": ("chart/layout.py", "import spanwise.trees.tree"),
}


def lint_imports(tmp_path, file=None, lines=""):
    """Check a copy of the package, with `lines` added to `file`."""
    package = tmp_path / "spanwise"
    shutil.copytree(REPO / "parser/spanwise", package, ignore=shutil.ignore_patterns("__pycache__"))
    if file:
        (package / file).parent.mkdir(exist_ok=True)
        with (package / file).open("a") as stream:
            stream.write(f"\n{lines}\n")
    code = "from importlinter.cli import lint_imports_command as run; run()"
    command = [sys.executable, "-c", code, "--no-cache", "--config", REPO / "pyproject.toml"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)


def test_the_package_keeps_every_contract(tmp_path):
    done = lint_imports(tmp_path)
    assert done.returncode == 0 and " 0 broken" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("violation", VIOLATIONS)
@pytest.mark.slow
def test_a_planted_violation_is_caught(violation, tmp_path):
    done = lint_imports(tmp_path, *VIOLATIONS[violation])
    assert done.returncode == 1 and "BROKEN" in done.stdout, done.stdout + done.stderr
