"""What pyproject.toml declares, and what the two files of constraints pin."""

import ast
import shlex
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from helpers import REPO
from spanwise.support.extras import PACKAGES_OF_EXTRA, needs_extra

PROJECT = tomllib.loads((REPO / "pyproject.toml").read_text("utf-8"))["project"]
USERS_EXTRAS = (
    "triton",
    "transformers",
    "hub",
    "tensorboard",
    "dask",
    "documents",
    "spacy",
    "server",
)
DECLARED = {
    requirement.name: requirement.specifier
    for extra in (None, *USERS_EXTRAS)
    for requirement in map(
        Requirement, PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
    )
}
# The Triton that each published Linux build of torch requires. A CPU build requires none, and so
# would hide a wrong pin. `make check-install` asks the package index itself.
TRITON_OF_TORCH = {"2.5.0": "3.1.0", "2.13.0": "3.7.1"}


def pins(file):
    lines = (REPO / file).read_text("utf-8").splitlines()
    return dict(line.split("==") for line in lines if line and not line.startswith("#"))


@pytest.mark.parametrize("file", ["constraints.txt", "constraints-oldest.txt"])
def test_the_pins_fit_together(file):
    pinned = pins(file)
    assert pinned["triton"] == TRITON_OF_TORCH[pinned["torch"]]
    for name in pinned.keys() & DECLARED.keys():
        assert pinned[name] in DECLARED[name], name


@pytest.mark.parametrize("name", DECLARED)
def test_every_floor_is_the_version_that_make_test_oldest_installs(name):
    (floor,) = [limit.version for limit in DECLARED[name] if limit.operator == ">="]
    assert Version(floor) == Version(pins("constraints-oldest.txt")[name])


@pytest.mark.parametrize("extra", PACKAGES_OF_EXTRA)
def test_the_advice_for_an_extra_installs_its_packages_from_any_folder(extra):
    advised = shlex.split(needs_extra(extra).partition("pip install")[2])
    declared = map(Requirement, PROJECT["optional-dependencies"][extra])
    assert {(own.name, *own.extras) for own in map(Requirement, advised)} == {
        (own.name, *own.extras) for own in declared
    }


def test_versions_that_cannot_work_are_ruled_out():
    assert "3.9" not in DECLARED["nltk"]  # It needs downloaded data just to be imported.
    newest_tested = Version(pins("constraints.txt")["numba"])
    assert f"{newest_tested.major}.{newest_tested.minor + 1}" not in DECLARED["numba"]


def test_every_imported_package_is_declared():
    imported = set()
    for file in (REPO / "parser").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    # These two are parts of declared packages, which pin them closely.
    parts = {"distributed", "tokenizers"}
    distributions = packages_distributions()
    assert "llvmlite" in imported
    for module in imported - sys.stdlib_module_names - parts - {"spanwise"}:
        names = {canonicalize_name(name) for name in distributions.get(module, [module])}
        assert names & DECLARED.keys(), module
