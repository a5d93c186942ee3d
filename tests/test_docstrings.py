"""The docstrings of the public surface are complete, and their examples work."""

import doctest
import inspect
import re
import shutil

import pytest

import spanwise
from helpers import SAMPLE


def public_objects():
    for module in (spanwise, spanwise.chart):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.ismodule(value):
                continue
            yield name, value
            for member, raw in vars(value).items() if inspect.isclass(value) else ():
                is_documented = inspect.isroutine(raw) or isinstance(raw, property)
                if is_documented and not member.startswith("_"):
                    yield f"{name}.{member}", getattr(value, member)


PUBLIC = dict(public_objects())
BUILT_BY_USERS = ("Grammar", "GrammarCRF", "Rules", "Sentence", "Tree", "TreeCRF")
CALLABLE = [
    name
    for name, value in PUBLIC.items()
    if inspect.isfunction(value) or inspect.ismethod(value) or name in BUILT_BY_USERS
]
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


@pytest.mark.parametrize("name", CALLABLE)
def test_every_argument_and_result_is_described(name):
    text = inspect.getdoc(PUBLIC[name])
    signature = inspect.signature(PUBLIC[name])
    for argument in signature.parameters.keys() - {"self"}:
        assert re.search(rf"^    \*{{0,2}}{argument}: \S", text, re.MULTILINE), argument
    if name not in BUILT_BY_USERS and signature.return_annotation not in (None, "None"):
        assert "\nReturns:\n" in text


def test_the_main_names_have_examples():
    main = "load train evaluate read_trees Parser.parse Tree Sentence Grammar log_partition"
    assert set(main.split()) <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    shutil.copytree(SAMPLE, tmp_path / "data/sample")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"spanwise": spanwise}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
