"""A query's options are declared once, and reach Python, the command and the server."""

import inspect
from dataclasses import fields

import pytest

import spanwise
from spanwise.cli.parse import parse
from spanwise.parsing.query import OPTIONS, Query, QueryOptions


def test_type_checkers_and_the_docstring_know_each_option():
    assert QueryOptions.__annotations__ == {name: kind for name, (kind, _) in OPTIONS.items()}
    assert all(f"`{name}" in inspect.getdoc(spanwise.Parser.parse) for name in OPTIONS)


def test_the_command_has_each_option_with_its_default():
    values = parse.make_context("parse", []).params
    assert Query(**{name: values[name] for name in OPTIONS}) == Query()


def test_the_server_has_each_option_with_its_default():
    bodies = pytest.importorskip("spanwise.server.bodies")
    assert Query.checked(bodies.ParseBody(text="Go.").options()) == Query()


@pytest.mark.parametrize("name", sorted({field.name for field in fields(Query)} - set(OPTIONS)))
def test_a_private_field_is_no_option(name, english):
    with pytest.raises(spanwise.SpanwiseError, match=f"unknown key '{name}'"):
        english.parse(["Go."], **{name: True})
