"""A language is one row of a table, which the config's key chooses and a model remembers."""

import json
import logging
import re

import pytest

import spanwise
from helpers import REPO, SAMPLE, saved, tiny, tiny_transformers
from spanwise.languages.language import Glosses, Language, Params, TypedToken, Variant, Vocabulary
from spanwise.languages.table import LANGUAGES
from spanwise.text.sentences import cut_at_blanks
from spanwise.text.whitespace import WhitespaceTokenizer
from spanwise.trees.heads import HeadFinder

TREES = "(S (N ka) (N lo) (V mi) (P !))\n(S (N lo) (V mi) (E :P))\n"
GERMAN = "wir haben gestern einen sehr langen spaziergang gemacht"


class PlusTokenizer(WhitespaceTokenizer):
    def cut_sentence(self, text, origin):
        return cut_at_blanks(text.replace("+", " "), origin)


TOY = Language(
    tokenizer=PlusTokenizer,
    sentence_openers=frozenset({"ka"}),
    detokenize=lambda tokens: [TypedToken("the", True) for _ in tokens],
    heads=HeadFinder({"*": ["right V"]}, frozenset({"P"}), frozenset(), frozenset()),
    punctuation=frozenset({"P", "V"}),
    emoji_tag="V",
    unscored_in_induction=frozenset(),
    limits_tags=True,
    glosses=Glosses({"S": "saying"}, {"N": "name", "V": "deed", "P": "mark"}, {}),
    scoring=Params(deleted=frozenset({"TOP"}), cutoff_length=3),
    constructions=None,
    augment=lambda line, rng: Variant(line.split(), line.upper().split()),
    augment_tagged=lambda words, tags, rng: [f"{word}." for word in words],
    vocabulary=Vocabulary("Toy", frozenset({"ka"}), {"lo", "mi"}.__contains__),
    universal=None,
)


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(LANGUAGES, "toy", TOY)
    return {"language": "toy"}


@pytest.fixture
def toy_model(toy, train_on, tmp_path):
    train_on(TREES, toy).save(tmp_path / "toy.model")
    return tmp_path / "toy.model"


def test_a_new_row_cuts_the_text_and_explains_the_labels(toy_model, caplog):
    parser = spanwise.load(toy_model)
    assert parser.parse(["ka+lo+mi+!"])[0].tokens == ["ka", "lo", "mi", "!"]
    assert parser.labels() == {"S": "saying", "TOP": ""} and parser.tags()["V"] == "deed"
    cue = "00:00:01,000 --> 00:00:02,000\n{}\n\n".format
    for second, sentences in (("Ka mi .", 2), ("The mi .", 1)):
        assert len(parser.parse_text(cue("lo") + cue(second), markup="subtitles")) == sentences
    assert "nonsense" not in caplog.text
    parser.parse(["the dog and the cat have left"])
    assert "does not seem to be Toy" in caplog.text


def test_a_new_row_gives_the_heads(toy, toy_model, train_on, cli):
    found = cli("parse", "--model", toy_model, "--format", "heads", stdin="ka lo mi !")
    assert found.out.startswith("(TOP[mi] (S[mi] ")
    # Binarizing from the head starts at the verb, where Penn's rules would start at the last word.
    by_head = {"grammar.binarize": "head"}
    own, penn = (saved(train_on(TREES, by_head | more)) for more in (toy, {}))
    part = ["S", "part", [], [">", "V", "P"]]
    assert part in own.vocabularies["symbols"] and part not in penn.vocabularies["symbols"]


def test_a_new_row_scores_and_augments(toy_model, cli, write, tmp_path):
    scores = json.loads(cli("evaluate", write(TREES), "--model", toy_model, "--json").out)
    assert (scores["short"]["max_length"], scores["short"]["sentences"]) == (3, 1)
    cli("label", write("ka lo mi !", "a.txt"), "--model", toy_model, "--out", tmp_path / "out")
    (tree,) = spanwise.read_trees(tmp_path / "out")
    assert tree.leaves() == ["KA.", "LO.", "MI.", "!."]


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_a_new_row_limits_the_tags(toy, backend):
    parser = tiny("span", toy | {"data.train": TREES.splitlines()}, device="cpu", backend=backend)
    (result,) = parser.parse([["ka", "🎉"]], marginals=True, exact=True)
    assert [set(tags) for tags in result.tag_marginals] == [{"N", "E"}, {"V"}]


def test_a_new_row_detokenizes_for_a_transformer(toy, tmp_path):
    settings = {"encoder.transformer": tiny_transformers.roberta(tmp_path), "training.epochs": 0}

    def scores(more):
        parser = tiny("span", settings | more, device="cpu")
        return [parser.parse([words])[0].score for words in (["the", "a"], ["a", "the"])]

    first, second = scores(toy)  # It reads every token as the same word.
    assert first == second and len(set(scores({}))) == 2


@pytest.mark.parametrize(
    ("settings", "is_english"),
    [
        ({}, False),
        ({"language": "english"}, True),
        ({"cleaning.penn_style": True}, True),
        ({"cleaning.penn_style": True, "language": "other"}, False),
    ],
)
def test_the_key_wins_over_what_cleaning_implies(settings, is_english, tmp_path, caplog):
    trained = spanwise.train("pcfg-plain", {"data.train": SAMPLE / "train.mrg"} | settings)
    trained.save(tmp_path / "a.model")
    with caplog.at_level(logging.WARNING):
        spanwise.load(tmp_path / "a.model").parse([GERMAN])
    assert ("does not seem to be English" in caplog.text) == is_english


def test_an_unknown_language_is_refused_at_its_line(write):
    config = write('seed = 1\nlanguage = "en"\n', "a.toml")
    message = "a.toml:2: 'language': should be 'english' or 'other', not 'en'"
    with pytest.raises(spanwise.SpanwiseError, match=message):
        spanwise.train(config)


def test_only_cleaning_reads_its_flag():
    package = REPO / "parser/spanwise"
    readers = {
        file.relative_to(package).as_posix()
        for file in package.rglob("*.py")
        if re.search(r"\w\.penn_style\b(?! import)", file.read_text("utf-8"))
    }
    assert readers == {"treebanks/clean.py"}
