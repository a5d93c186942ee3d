import importlib
import re
import shlex
import sys
import tomllib
from pathlib import Path

import click
import pytest

from benchmark import benchmark
from helpers import REPO
from manual_examples import EXAMPLE, PAGES, with_real_output
from spanwise import load
from spanwise.cli.commands import spanwise
from spanwise.parsing.config import Config
from spanwise.support.shipped import PACKAGE_FOLDER


@pytest.mark.parametrize(
    "page", [own for own in PAGES if EXAMPLE.search(own.read_text("utf-8"))], ids=lambda p: p.name
)
def test_each_example_gives_the_output_that_is_shown(page):
    """After a change that is meant, run scripts/manual_examples.py and read the difference."""
    assert with_real_output(page) == page.read_text("utf-8")


def test_wrong_output_is_noticed(write):
    page = '```console\n$ echo "(S (N a))" | spanwise convert -\n{}\n```\n\n'
    page += "```python\nprint(1 + 1)\n```\n\n```text\n{}\n```\n"
    assert with_real_output(write(page.format("(S)", 3))) == page.format("(TOP (S (N a)))", 2)


def test_every_config_key_is_documented():
    """A bare key counts only under its own table's heading, since two tables may share a name."""
    documented = set()
    for section in (REPO / "docs/config.md").read_text("utf-8").split("\n## "):
        tables = re.findall(r"`\[(\w+)\]`", section.partition("\n")[0])
        first_cells = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
        keys = re.findall(r"`([\w.]+)`", first_cells)
        # One row explains a second key in its text.
        keys += re.findall(r"`(\w+)` \(\d+\)", section)
        documented |= {f"{tables[0]}.{key}" if len(tables) == 1 else key for key in keys}
    for table, values in Config().model_dump().items():
        keys = {f"{table}.{key}" for key in values} if isinstance(values, dict) else {table}
        assert keys <= documented


def commands_that_are_not_run(page):
    for block in re.findall(
        r"^```(?:sh)?\n(.*?)^```|^```\w+\n.*?^```", page.read_text("utf-8"), re.M | re.S
    ):
        for command in re.split(r"\n| \| ", block.replace("\\\n", "")):
            words = shlex.split(command, comments=True)
            yield words[: words.index(">")] if ">" in words else words


def check_flags(words):
    match words:
        case ["spanwise", name, *arguments]:
            spanwise.commands[name].make_context(name, arguments)
        case ["python", "scripts/benchmark.py", *arguments]:
            benchmark.make_context("benchmark", arguments)
        case ["python", script, *_] | [script, *_] if script.startswith("scripts/"):
            assert (REPO / script).is_file()
        case _:
            return False
    return True


def test_the_commands_that_are_not_run_have_real_flags():
    checked = [check_flags(words) for page in PAGES for words in commands_that_are_not_run(page)]
    assert sum(checked) > 30
    with pytest.raises(click.NoSuchOption):
        check_flags(["spanwise", "serve", "--prot", "1"])


def test_the_reference_lists_every_public_name_as_it_is_imported():
    listed = set(re.findall(r"^::: (\S+)", (REPO / "docs/api.md").read_text("utf-8"), re.M))
    modules = map(importlib.import_module, ("spanwise", "spanwise.chart"))
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert listed == public - {"spanwise.chart"}


def test_the_version_to_cite_is_the_package_s():
    version = tomllib.loads((REPO / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"version = {{{version}}}" in (REPO / "docs/citing.md").read_text("utf-8")
    assert set(
        re.findall(r"spanwise-([\d.]+)-", (REPO / "docs/install.md").read_text("utf-8"))
    ) == {version}


def first_cells(heading):
    page = (REPO / "docs/architecture.md").read_text("utf-8")
    table = re.search(rf"## {heading}\n.*?\n\|---.*?\n\n", page, re.DOTALL)[0]
    return re.findall(r"^\| `(.*?)`", table, re.MULTILINE)


def test_the_files_to_start_with_are_those_that_the_default_model_runs():
    parser, called = load(device="cpu", threads=1), {}
    parser.parse_text("This compiles the kernels.")
    sys.setprofile(lambda frame, *_: called.setdefault(Path(frame.f_code.co_filename)))
    try:
        parser.parse_text("She opened the door.")
    finally:
        sys.setprofile(None)
    listed = [PACKAGE_FOLDER / file for file in first_cells("Start here")]
    assert len(listed) == 6 and [file for file in called if file in listed] == listed


def test_the_table_of_folders_is_the_contract_that_is_checked():
    project = tomllib.loads((REPO / "pyproject.toml").read_text("utf-8"))
    _, *layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    assert [re.sub(r"/|\.py", "", cell) for cell in first_cells("The folders")] == layers[::-1]
