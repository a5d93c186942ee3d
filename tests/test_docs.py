import re
import shutil

import pytest

from helpers import REPO
from spanwise.parsing.config import Config

PAGES = [REPO / "README.md", *sorted((REPO / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(REPO / "configs", tmp_path / "configs")
    for folder in ("data/sample", "data/grammars"):
        shutil.copytree(REPO / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    assert examples
    exec(compile("\n".join(examples), page.name, "exec"), {})


def test_every_config_key_is_documented():
    page = (REPO / "docs/training.md").read_text("utf-8")
    for table, values in Config().model_dump().items():
        for key in values if isinstance(values, dict) else [table]:
            assert re.search(rf"`({table}\.)?{key}`", page), key
