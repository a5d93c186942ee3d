#!/usr/bin/env python3
"""Run the examples of the README and the manual, and write their real output into the pages.

A `console` block has commands after "$ ", each followed by its output. A `python` block is run, and
what it prints goes in the `text` block after it, if there is one. A page's examples share one
folder and one namespace. A `python` or `toml` block whose first line is a comment with a file's
name is saved as that file instead. An `sh` block is not run. The tests check that no page would
change.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

from spanwise.cli import main

REPO = Path(__file__).resolve().parents[1]
PAGES = [REPO / "README.md", *sorted((REPO / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```(console|python)\n(.*?)```(\n\n```text\n.*?```(?=\n|$))?", re.DOTALL)
_FILE = re.compile(r"```(?:python|toml)\n(# (\w+\.(?:py|toml))\n.*?)```", re.DOTALL)
_EXAMPLE_FILES = (
    "configs",
    "data/sample",
    "data/grammars",
    "data/essays",
    "data/reviews.csv",
    "data/sentences.txt",
)


def with_real_output(page: Path) -> str:
    """Return the text of a page, with the output that its examples give now."""
    namespace: dict[str, Any] = {}

    def run(example: re.Match[str]) -> str:
        language, code, shown = example.groups()
        if _FILE.match(example[0]):
            return example[0]
        if language == "console":
            commands = [line for line in code.splitlines() if line.startswith("$ ")]
            session = "".join(f"{line}\n{_tidy(_run_pipeline(line[2:]))}" for line in commands)
            return f"```console\n{session}```{shown or ''}"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), namespace)
        output = f"\n\n```text\n{_tidy(printed.getvalue())}```" if shown else ""
        return f"```python\n{code}```{output}"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("data").mkdir()
        for name in _EXAMPLE_FILES:
            (shutil.copytree if (REPO / name).is_dir() else shutil.copy)(REPO / name, name)
        text = page.read_text("utf-8")
        for content, name in _FILE.findall(text):
            Path(name).write_text(content, "utf-8")
        return EXAMPLE.sub(run, text)


def _tidy(output: str) -> str:
    return "".join(f"{line.rstrip()}\n" for line in output.rstrip().splitlines())


def _run_pipeline(line: str) -> str:
    """Act as a shell for the few commands that the examples use. A real one would be slow."""
    text = ""
    for command in line.split(" | "):
        words = shlex.split(command)
        target = words[-1] if words[-2:-1] == [">"] else None
        match words[:-2] if target else words:
            case ["echo", sentence]:
                text = f"{sentence}\n"
            case ["cat", path]:
                text = Path(path).read_text("utf-8")
            case ["head", "-n", count]:
                text = "".join(text.splitlines(keepends=True)[: int(count)])
            case ["tail", "-n", count]:
                text = "".join(text.splitlines(keepends=True)[-int(count) :])
            case ["spanwise", *arguments]:
                text = _run_spanwise(arguments, text)
            case _:
                raise ValueError(f"the manual cannot run {command!r}")
        if target:
            Path(target).write_text(text, "utf-8")
            text = ""
    return text


def _run_spanwise(arguments: list[str], stdin: str) -> str:
    """Return the command's output. Its messages are left out, unless it fails."""
    out, messages = io.StringIO(), io.StringIO()
    piped = mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
    with piped, contextlib.redirect_stdout(out), contextlib.redirect_stderr(messages):
        try:
            main(arguments)
        except SystemExit as stop:
            if stop.code:
                return messages.getvalue()
    return out.getvalue()


if __name__ == "__main__":
    for path in PAGES:
        if (text := with_real_output(path)) != path.read_text("utf-8"):
            path.write_text(text, "utf-8")
            print(f"updated {path.relative_to(REPO)}")
