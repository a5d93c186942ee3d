import copy
import json
import multiprocessing
import pickle

import pytest

import spanwise
from helpers import FIXTURES, REPO, SAMPLE, TINY, sample_sentences
from spanwise import Result, Sentence, SpanwiseError, Tree

KINDS = ["pcfg", "span", "hybrid", "recursive", "recursive-greedy", "lexicalized", "chunker"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_parser_can_be_pickled_and_copied(kind):
    parser = spanwise.load(FIXTURES / f"{kind}.model", max_length=7, threads=1)
    expected = parser.parse(sample_sentences())
    assert any("limit 7" in result.status for result in expected)
    for other in (pickle.loads(pickle.dumps(parser)), copy.deepcopy(parser)):
        assert other.parse(sample_sentences()) == expected
        assert other.__getstate__()["hardware"]["threads"] == 1


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_parser_that_has_worked_goes_to_a_pool(method):
    parser = spanwise.load(device="cpu", threads=2)
    groups = [["It rained."], ["We left.", "Why not?"]]
    expected = list(map(parser.parse, groups))
    with multiprocessing.get_context(method).Pool(1) as pool:
        found = pool.map_async(parser.parse, groups, chunksize=2).get(240)
    assert [[r.tree for r in own] for own in found] == [[r.tree for r in own] for own in expected]


@pytest.mark.parametrize(
    "algorithm", ["cky", "earley", "best-first", "chart-bottom-up", "top-down"]
)
@pytest.mark.parametrize("words", ["a a a a", "a b", Sentence("a a a", required=[("S", 0, 2)])])
def test_a_forest_can_be_pickled(algorithm, words):
    forest = spanwise.Grammar("S -> S S [0.5] | 'a' [0.5]").parse(words, algorithm, trace=True)
    for other in (pickle.loads(pickle.dumps(forest)), copy.deepcopy(forest)):
        for name in ("tokens", "status", "trace", "count", "log_probability"):
            assert getattr(other, name) == getattr(forest, name)
        assert other.k_best(9) == forest.k_best(9)


def test_trees_go_to_strings_and_dicts_and_back():
    deep = "(A " * 5000 + "a" + ")" * 5000
    for text in ("( (S (NP-SBJ (-NONE- *)) (VP go (X))))", deep):
        tree = Tree.fromstring(text.replace(" ", "\n  "))
        assert str(tree).replace("( ", "(") == text.replace("( ", "(")
        assert Tree.from_dict(tree.to_dict()) == tree
    assert Tree.fromstring("(S a (N b))").to_dict() == {
        "label": "S", "start": 0, "end": 2,
        "children": ["a", {"label": "N", "start": 1, "end": 2, "word": "b"}],
    }  # fmt: skip
    with pytest.warns(UserWarning, match=r"Tree\.fromstring"):
        Tree("(S (NP (N a)))")
    with pytest.raises(SpanwiseError, match='under "nodes"'):
        Tree.from_dict({"tree": "(S a)"})


@pytest.mark.parametrize(
    ("text", "message"),
    [("(S (N a)", "1:1: this tree lacks 1"), ("(S a)\n (S b)", "2:2: a second tree"),
     ("(S a))", r"1:6: '\)' is outside"), ("", "there is no tree")],
)  # fmt: skip
def test_a_bad_string_is_located(text, message):
    with pytest.raises(SpanwiseError, match=message):
        Tree.fromstring(text)


def test_a_result_as_a_dict_is_the_commands_json(cli, english):
    text = "Owls hunt mice."
    flags = ["--k-best", 2, "--marginals", "--probabilities", "--format", "json"]
    printed = json.loads(cli("parse", "--model", "english-pcfg", *flags, stdin=text).out)
    (result,) = english.parse([text], k_best=2, marginals=True, probabilities=True)
    assert result.to_dict() == printed and Tree.from_dict(printed["nodes"]) == result.tree
    assert english.parse([["Go"]])[0].to_dict()["nodes"]["char_start"] is None


def test_phrases_take_lists_and_find_labels_with_function_tags():
    tree = Tree.fromstring("(TOP (S (NP-SBJ-1 (N a)) (VP (V b) (NP (N c)) (NPX (N d)))))")
    result = Result(tree.leaves(), tree, 0)
    assert [phrase.text for phrase in result.phrases(["NP", "VP"])] == ["a", "b c d", "c"]
    assert [phrase.text for phrase in result.phrases("NP-SBJ")] == ["a"]


class Table:
    columns = ("text",)

    def __iter__(self):
        return iter(self.columns)


@pytest.mark.parametrize(
    ("sentences", "message"),
    [
        ([{"text": "A dog ran."}], "sentence 0: is a dict; pass its text"),
        (Table(), "not a Table; pass the column"),
        ({"a": "A dog ran."}, "not a dict"),
        ([b"A dog ran."], "should be a string or tokens"),
        ([["A", "\n ", "dog"]], "token 1 is only blanks"),
    ],
)
def test_what_is_not_sentences_is_refused(sentences, message, english):
    with pytest.raises(SpanwiseError, match=message):
        english.parse(sentences)


def test_evaluate_takes_trees_in_any_form(english):
    gold = list(spanwise.read_trees(SAMPLE / "dev.mrg"))
    results = english.parse([Sentence(words, forbidden=[(0, 2)]) for words in sample_sentences()])
    expected = spanwise.evaluate(gold, [result.tree for result in results])
    assert 50 < expected["f1"] < 100
    as_nltk = [tree.to_nltk() for tree in gold]
    for given in (
        as_nltk,
        map(str, gold),
        SAMPLE / "dev.mrg",
        (SAMPLE / "dev.mrg").read_text().split("\n", 1)[1],
    ):
        assert spanwise.evaluate(given, results) == expected
    assert spanwise.evaluate(as_nltk[0], results[0]) == spanwise.evaluate(gold[:1], results[:1])
    with pytest.raises(SpanwiseError, match="predicted:1: should be a Tree"):
        spanwise.evaluate(gold, [3])


@pytest.mark.parametrize("config", ["pcfg", "span", "chunker"])
def test_training_on_trees_in_memory_equals_training_on_their_file(config):
    files = {"data.train": SAMPLE / "train.mrg", "data.dev": SAMPLE / "dev.mrg"}
    trees = {key: spanwise.read_trees(path, keep_function_tags=True) for key, path in files.items()}
    trees["data.dev"] = [tree.to_nltk() for tree in trees["data.dev"]]
    parsers = [
        spanwise.train(REPO / f"configs/{config}.toml", TINY | own) for own in (files, trees)
    ]
    assert parsers[0].parse(sample_sentences()) == parsers[1].parse(sample_sentences())
    with pytest.raises(SpanwiseError, match=r"<data.train>:2:1: the word 'b'"):
        spanwise.train(config, {"data.train": ["(S (N a))", "(S (N a) b)"]})


@pytest.mark.parametrize("model", ["english", "english-pcfg"])
def test_a_tag_that_the_model_lacks_is_respelled_or_left_free(model, caplog):
    parser = spanwise.load(model)
    words = ["See", "(", "a.example", ")", "now"]
    (result,) = parser.parse([Sentence(words, tags=["VB", "(", "URL", ")", "URL"])])
    assert [result] == parser.parse([Sentence(words, tags=["VB", "-LRB-", None, "-RRB-", None])])
    assert "2 word(s) have a tag that the model lacks, so it chooses one: 'URL' (2)" in caplog.text
