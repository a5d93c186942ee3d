"""What users may rely on for good. Add to the pinned files; never take from them or remake them."""

import dataclasses
import inspect
import json
import math
import pickle
import shutil
import subprocess
import sys
from importlib.metadata import version

import click
import pytest

import spanwise
from helpers import FIXTURES, SAMPLE
from spanwise.chunks.iob import Chunked
from spanwise.cli.commands import spanwise as command
from spanwise.kinds.loading import KINDS
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import read_model
from spanwise.parsing.query import OPTIONS
from spanwise.parsing.results import Merge, Phrase
from spanwise.trees.search.matches import Match
from spanwise.trees.tree import Scored

PARSES = json.loads((FIXTURES / "parses.json").read_text("utf-8"))
NOT_PICKLED_BY_A_RELEASE = {"transformer.model", "neural-pcfg.model", "ensemble.model"}
BUILT_BY_USERS = ("Grammar", "GrammarCRF", "Rules", "Sentence", "Tree", "TreeCRF")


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
            is_built = key in BUILT_BY_USERS or inspect.isfunction(value)
            yield from arguments(name, value) if is_built else [name]
            bases = value.__mro__ if inspect.isclass(value) else ()
            ours = [base for base in bases if base.__module__.startswith("spanwise")]
            for member in (member for base in ours for member in vars(base)):
                if not member.startswith("_"):
                    own, inner = f"{name}.{member}", getattr(value, member)
                    is_method = inspect.isroutine(inner) and callable(inner)
                    yield from arguments(own, inner) if is_method else [own]
    yield from (f"spanwise.Result.{field.name}" for field in dataclasses.fields(spanwise.Result))
    yield from (f"spanwise.Parser.parse({option})" for option in OPTIONS)
    for kind in (Chunked, Match, Merge, Phrase, spanwise.chart.RuleCounts, Scored):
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
    assert kinds == set(KINDS)


SAILOR = "(TOP (S (NP (DT The) (NN sailor)) (VP (VBD painted) (NP (DT the) (NN boat))) (. .)))"


def unpickled(name):
    """Load the bytes that the first release wrote. The result must also pickle again."""
    loaded = pickle.loads((FIXTURES / f"pickles/{name}.pickle").read_bytes())
    return pickle.loads(pickle.dumps(loaded))


def test_a_pickled_tree_still_loads():
    tree = unpickled("tree")
    assert type(tree) is spanwise.Tree and str(tree) == SAILOR


def test_a_pickled_result_still_loads():
    result = unpickled("result")
    assert type(result) is spanwise.Result and str(result.tree) == SAILOR
    assert result.k_best[0] == Scored(result.tree, pytest.approx(4.0321, abs=1e-3))
    assert type(result.merges[-1]) is Merge and result.merges[-1].children == ("S",)
    assert ("NP", 3, 5) in result.vectors
    assert result.phrases("NP") == unpickled("phrases")
    assert unpickled("phrases")[1] == Phrase("NP", "the boat", 3, 5, 19, 27)
    from_chart = unpickled("chart-result")
    assert from_chart.posterior == pytest.approx(0.99687, abs=1e-4)
    assert from_chart.span_marginals["TOP", 0, 6] == pytest.approx(1, abs=1e-4)


def test_a_pickled_sentence_still_loads():
    assert unpickled("sentence") == spanwise.Sentence(
        ["Dogs", "bark"], tags=["NNS", None], required=[("NP", 0, 1)], forbidden=[(0, 2)]
    )
    assert str(unpickled("error")) == "sentence 3: token 0 is empty"


@pytest.mark.parametrize("name", ["grammar", "used-grammar"])
@pytest.mark.parametrize("algorithm", ["earley", "cky"])
def test_a_pickled_grammar_still_loads(name, algorithm):
    """The used one had parsed before it was pickled, and so holds that release's tables."""
    grammar = unpickled(name)
    assert type(grammar) is spanwise.Grammar
    (tree,) = grammar.parse("dogs chase the cats", algorithm)
    assert str(tree) == "(S (NP (N dogs)) (VP (V chase) (NP (Det the) (N cats))))"


@pytest.mark.parametrize("name", sorted(set(PARSES) - NOT_PICKLED_BY_A_RELEASE))
def test_a_pickled_parser_still_loads(name):
    """The last release kept each kind's class in a module that was called parser."""
    parser = spanwise.load(FIXTURES / name, device="cpu")
    module = parser.__getstate__()["model_class"].__module__
    pickled = pickle.dumps(parser, protocol=0)  # This protocol has no lengths to mend.
    older = pickled.replace(module.encode(), module.removesuffix("model").encode() + b"parser")
    assert older != pickled
    assert pickle.loads(older).parse(["She left ."]) == parser.parse(["She left ."])


def test_a_pickled_grammar_keeps_its_weights():
    forest = unpickled("weighted-grammar").parse("a a")
    assert forest.log_probability == pytest.approx(math.log(0.25 * 0.75**2))


def test_an_old_pickle_loads_before_spanwise_is_imported():
    code = "import pickle, sys; print(repr(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-c", code, FIXTURES / "pickles/used-grammar.pickle"]
    assert subprocess.check_output(command, text=True) == "<Grammar of 8 rules>\n"


def test_an_old_checkpoint_still_resumes(tmp_path, caplog):
    """The first release wrote it after one epoch of two."""
    settings = {
        "data.train": SAMPLE / "train.mrg",
        "encoder": {"embedding_size": 4, "hidden_size": 4, "layers": 1, "spelling": False},
        "span.size": 4,
        "training": {"epochs": 2, "batch_words": 150, "weight_decay": 0.1, "precision": "float32"},
    }
    settings["encoder"] |= {"dropout": 0.35, "word_dropout": 0.25}
    (config := tmp_path / "run.toml").write_text('model.kind = "span"')
    checkpoint = shutil.copy(FIXTURES / "span.checkpoint", tmp_path)
    with caplog.at_level("INFO", "spanwise"):
        spanwise.train(config, settings, checkpoint=checkpoint)
    assert "after 1 epoch(s)" in caplog.text
    assert "epoch 2:" in caplog.text and "epoch 1:" not in caplog.text


def test_an_old_checkpoint_ends_as_its_own_release_would_have_ended_it(tmp_path):
    """Its trees have function tags, for which a new run would add a head to the network."""
    settings = {
        "data.train": ["(S (NP-SBJ (PRP She)) (VP (VBD left)) (. .))"] * 4,
        "encoder": {"embedding_size": 4, "hidden_size": 4, "layers": 1, "spelling": False},
        "span.size": 4,
        "training": {"epochs": 2, "precision": "float32"},
    }
    (config := tmp_path / "run.toml").write_text('model.kind = "span"')
    checkpoint = shutil.copy(FIXTURES / "function-tags.checkpoint", tmp_path)
    # The release gave these scores. Dropout draws other masks in the oldest torch.
    expected = -4.8833 if version("torch").startswith("2.5.") else -4.8734
    for _ in range(2):  # The second time, it opens the checkpoint that the first time saved.
        parser = spanwise.train(config, settings, checkpoint=checkpoint, device="cpu")
        assert parser.parse([["She", "left", "."]])[0].score == pytest.approx(expected, abs=1e-3)
