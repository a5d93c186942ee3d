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
    page = (REPO / "docs/config.md").read_text("utf-8")
    for table, values in Config().model_dump().items():
        for key in values if isinstance(values, dict) else [table]:
            assert re.search(rf"`({table}\.)?{key}`", page), key
