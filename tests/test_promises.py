"""What users may rely on for good. Add to the pinned files; never take from them or remake them."""

import dataclasses
import inspect
import json

import click
import pytest

import spanwise
from helpers import REPO
from spanwise.chunks.iob import Chunked
from spanwise.cli import spanwise as command
from spanwise.parsing.config import Config, ModelOptions
from spanwise.parsing.model_file import read_model
from spanwise.parsing.results import Merge, Phrase, QueryOptions
from spanwise.trees.tree import Scored

FIXTURES = REPO / "tests/fixtures"
PARSES = json.loads((FIXTURES / "parses.json").read_text("utf-8"))


def arguments(name, function):
    yield name
    parameters = inspect.signature(function).parameters.values()
    for place, p in enumerate(p for p in parameters if p.name not in ("self", "cls")):
        default = "" if p.default is p.empty else f"={p.default!r}"
        position = "" if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else f"{place}: "
        yield f"{name}({position}{p.name}{default})"


def flags(name, own):
    yield name
    for parameter in own.params:
        choices = parameter.type.choices if isinstance(parameter.type, click.Choice) else [""]
        yield from (f"{name} {parameter.opts[-1]} {choice}".rstrip() for choice in choices)
    for key, inner in getattr(own, "commands", {}).items():
        yield from flags(f"{name} {key}", inner)


def surface():
    for module in (spanwise, spanwise.chart):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            is_built = key in ("Grammar", "Rules", "Sentence", "Tree") or inspect.isfunction(value)
            yield from arguments(name, value) if is_built else [name]
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    own, inner = f"{name}.{member}", getattr(value, member)
                    is_method = inspect.isroutine(inner) and callable(inner)
                    yield from arguments(own, inner) if is_method else [own]
    yield from (f"spanwise.Result.{field.name}" for field in dataclasses.fields(spanwise.Result))
    yield from (f"spanwise.Parser.parse({option})" for option in QueryOptions.__annotations__)
    for kind in (Chunked, Merge, Phrase, Scored):
        yield from (f"{kind.__name__}[{place}] {field}" for place, field in enumerate(kind._fields))
    yield from flags("$ spanwise", command)
    for table, values in Config().model_dump().items():
        keys = values.items() if isinstance(values, dict) else [("", values)]
        yield from (f"[{table}] {key} = {value!r}" for key, value in keys)


def test_the_public_surface_is_as_pinned():
    pinned, found = set((FIXTURES / "surface.txt").read_text("utf-8").splitlines()), set(surface())
    assert not pinned - found, "a released name, argument, flag or default has changed"
    assert not found - pinned, "this would be public for good; if that is meant, pin it"


@pytest.mark.parametrize("name", PARSES)
def test_a_saved_model_still_opens_and_parses_alike(name):
    results = spanwise.load(FIXTURES / name).parse([tokens for tokens, _, _ in PARSES[name]])
    assert [str(result.tree) for result in results] == [tree for _, tree, _ in PARSES[name]]
    assert [r.score for r in results] == pytest.approx([s for _, _, s in PARSES[name]], abs=1e-2)


def test_every_kind_has_a_saved_model():
    kinds = {read_model(FIXTURES / name).config["model"]["kind"] for name in PARSES}
    assert kinds == set(ModelOptions.model_fields["kind"].annotation.__args__)
