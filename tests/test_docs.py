import re

import pytest

from helpers import REPO
from manual_examples import EXAMPLE, PAGES, with_real_output
from spanwise.parsing.config import Config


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
