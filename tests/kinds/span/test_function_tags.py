"""Learning, giving and scoring function tags, and the tags that spelling rules out."""

import json

import numpy as np
import pytest
import spacy

import spanwise
from helpers import (
    FIXTURES,
    changing_weights,
    sample_sentences,
    saved,
    scrambled,
    tiny,
    tree,
    with_network,
)
from spanwise import Result, Sentence, SpanwiseError
from spanwise.documents.formats import TREE_FORMATS
from spanwise.kinds.span.function_tags import annotated_tags
from spanwise.kinds.span.roles import _chosen_tags
from spanwise.treebanks.clean import Cleaning, clean

LEFT = "(TOP (S (NP-SBJ (PRP She)) (VP (VBD left) (NP-TMP (NN today))) (. .)))"
IS_HOME = "(TOP (S (NP-SBJ (PRP He)) (VP (VBZ is) (PP-LOC-PRD (IN at) (NP (NN home)))) (. .)))"
SAW = "(TOP (S (NP-SBJ (PRP We)) (VP (VBD saw) (NP (PRP it))) (. .)))"
TREES = [LEFT, IS_HOME, SAW]
WORDS = [tree(text).leaves() for text in TREES]
QUICK = {"encoder.dropout": 0.0, "encoder.word_dropout": 0.0, "training.learning_rate": 0.03}
QUICK |= {"training.epochs": 60, "data.train": [text.replace("SBJ", "SBJ-1") for text in TREES]}


def plain(text):
    return clean(tree(text), Cleaning())


def tagged(parser, sentences=WORDS):
    return [str(result.tree) for result in parser.parse(sentences, function_tags=True)]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("roles") / "roles.model"
    tiny("span", QUICK).save(path)
    return path


def test_a_span_model_learns_them_and_gives_them_only_when_asked(model, hardware):
    parser = spanwise.load(model, **hardware)
    assert tagged(parser) == TREES
    assert [result.tree for result in parser.parse(WORDS)] == list(map(plain, TREES))


def test_so_does_a_hybrid():
    assert tagged(tiny("hybrid", QUICK)) == TREES


@pytest.mark.parametrize("options", [{}, {"k_best": 4, "samples": 3}, {"decode": "brackets"}])
def test_every_tree_keeps_its_brackets_and_its_score(options, model):
    parser = scrambled(spanwise.load(model))
    sentences = [*sample_sentences(), [], ["a"] * 401, Sentence("a b c", required=[(1, 3)])]
    without = parser.parse(sentences, **options)
    with_tags = parser.parse(sentences, function_tags=True, **options)
    assert with_tags != without
    for found, expected in zip(with_tags, without, strict=True):
        assert (clean(found.tree, Cleaning()), found.score) == (expected.tree, expected.score)
        for key in ("k_best", "samples"):
            listed = [(clean(t, Cleaning()), score) for t, score in getattr(found, key) or ()]
            assert listed == (getattr(expected, key) or [])
        assert not found.k_best or found.k_best[0].tree == found.tree


def test_phrases_finds_a_role_among_others():
    result = Result(WORDS[1], tree(IS_HOME), 0.0)
    for label in ("PP", "PP-PRD", "PP-LOC", "PP-PRD-LOC"):
        assert [phrase.text for phrase in result.phrases(label)] == ["at home"]
    assert [phrase.text for phrase in result.phrases("NP-SBJ")] == ["He"]
    assert result.phrases("NP-PRD", "PP-TMP", "P") == []
    with pytest.warns(UserWarning, match="parse with function_tags=True"):
        assert Result(WORDS[1], plain(IS_HOME), 0.0).phrases("NP-SBJ") == []


@pytest.mark.parametrize("name", [*TREE_FORMATS, "json"])
def test_every_format_shows_them(name, model, cli):
    command = "parse", "--model", model, "--format", name
    assert "NP-SBJ" in cli(*command, "--function-tags", stdin="She left today.").out
    assert "SBJ" not in cli(*command, stdin="She left today.").out


def test_conllu_names_the_role_on_its_head_word(model, cli):
    run = cli(
        "parse", "--model", model, "--format=conllu", "--function-tags", stdin="He is at home."
    )
    roles = [line.split("\t")[9] for line in run.out.strip().splitlines()]
    assert roles == ["Role=NP-SBJ", "_", "Role=PP-LOC-PRD", "_", "_"]


def test_spacy_shows_them(model):
    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"model": str(model), "function_tags": True})
    (sentence,) = nlp("She left today.").sents
    assert f"(TOP {sentence._.parse_string})" == LEFT and sentence[0]._.labels == ("NP-SBJ",)


@pytest.mark.parametrize("name", ["span.model", "pcfg.model"])
def test_a_model_without_them_says_so(name):
    with pytest.raises(SpanwiseError, match="gives no function tags"):
        tagged(spanwise.load(FIXTURES / name))


def test_the_config_chooses_the_tags(model, cli):
    only = tiny("span", QUICK | {"span.function_tags": ["TMP"]})
    assert tagged(only)[0] == LEFT.replace("-SBJ", "")
    with pytest.raises(spanwise.SpanwiseError, match="gives no function tags"):
        tagged(tiny("span", QUICK | {"span.function_tags": []}))
    listed = json.loads(cli("info", model, "--labels", "--json").out)["function tags"]
    assert list(listed) == ["LOC", "PRD", "SBJ", "TMP"] and listed["SBJ"].startswith("subject")


def test_a_corpus_that_never_uses_a_tag_is_no_evidence_against_it(write):
    silent = LEFT.replace("-TMP", "") * 5
    apart = [write("\n".join(TREES), "uses.mrg"), write(silent, "silent.mrg")]
    assert tagged(tiny("span", QUICK | {"data.train": apart}))[0] == LEFT
    as_one = write("\n".join(TREES) + silent, "one.mrg")
    assert "TMP" not in tagged(tiny("span", QUICK | {"data.train": as_one}))[0]


def test_nor_is_one_that_hardly_uses_it():
    uses = np.array([[5000, 900], [130, 1000], [0, 100]])
    found = annotated_tags(uses, phrases=np.array([400_000, 400_000, 50_000]))
    assert found.tolist() == [[True, True], [False, True], [False, True]]


def test_fine_tuning_adds_them_and_keeps_them(model):
    settings = {"training.epochs": 60, "training.learning_rate": 0.01}
    added = spanwise.train(
        None, settings | {"model.init": FIXTURES / "span.model", "data.train": TREES}
    )
    assert all("NP-SBJ" in text for text in tagged(added))
    kept = spanwise.train(None, {"model.init": model, "data.train": list(map(plain, TREES))})
    assert tagged(kept) == TREES
    renamed = [text.replace("TMP", "WHEN") for text in TREES]
    more = spanwise.train(None, settings | {"model.init": model, "data.train": renamed})
    assert "-WHEN" in tagged(more)[0]


def test_scores_are_on_shared_phrases_and_among_all(cli, write):
    predicted = [
        LEFT.replace("NP-TMP", "NP-DIR"),  # DIR is in no gold tree, and so is not in the total.
        IS_HOME.replace("-LOC-PRD", "-PRD").replace("(NP (NN", "(NP-TMP (NN"),
        SAW.replace("NP-SBJ", "ADVP-SBJ"),  # This phrase is not shared.
    ]
    scores = spanwise.evaluate(TREES, predicted, function_tags=True)
    roles = scores.pop("function_tags")
    assert scores == spanwise.evaluate(TREES, predicted)

    def counts(row):
        return row["matched"], row["gold"], row["predicted"]

    assert counts(roles) == (3, 5, 4) and counts(roles["all_phrases"]) == (3, 6, 5)
    by_tag = {tag: counts(row) for tag, row in roles["by_tag"].items()}
    assert by_tag == {
        "SBJ": (2, 2, 2), "LOC": (0, 1, 0), "PRD": (1, 1, 1), "TMP": (0, 1, 1), "DIR": (0, 0, 1),
    }  # fmt: skip
    assert counts(roles["by_tag"]["SBJ"]["all_phrases"]) == (2, 3, 3)
    files = write("\n".join(TREES), "gold.mrg"), write("\n".join(predicted), "found.mrg")
    printed = json.loads(cli("evaluate", *files, "--function-tags", "--json").out)
    assert printed["function_tags"] == roles
    assert "\nSBJ " in cli("evaluate", *files, "--function-tags").out


def test_the_command_scores_a_model(model, cli, write):
    run = cli("evaluate", write("\n".join(TREES)), "--model", model, "--function-tags", "--json")
    assert json.loads(run.out)["function_tags"]["f1"] == 100
    untagged = cli("evaluate", write(str(plain(LEFT))), "--model", model, "--function-tags")
    assert untagged.code == 2 and "the gold trees have no function tags" in untagged.err


@pytest.mark.parametrize("english", [{"cleaning.penn_style": True}, {"language": "english"}])
def test_spelling_limits_the_tags_of_an_english_model(english, tmp_path):
    trees = ["(S (NN a) (, ,) (`` ``) (-LRB- -LRB-) (NFP :P))"]
    parser = tiny("span", {"data.train": trees, "training.epochs": 0} | english)
    bias = [{",": 50, "NN": 20}.get(tag, 0) for tag in saved(parser).vocabularies["tags"]]
    with changing_weights(parser) as network:
        network.tagger.bias.copy_(network.tagger.bias.new_tensor(bias))
    words = ["寿司", "λόγος", "x2", "🎉", "❤️", "👍🏽", "🇳🇴", "1️⃣", "-LRB-", "©", ";"]
    expected = ["NN"] * 3 + ["NFP"] * 5 + [","] * 3
    (result,) = parser.parse([words], k_best=20, marginals=True)
    parser.save(tmp_path / "limited.model")
    (flat,) = spanwise.load(tmp_path / "limited.model", max_length=1).parse([words])
    assert result.tree.tags() == flat.tree.tags() == expected and "too long" in flat.status
    assert all("," not in listed.tree.tags()[:8] for listed in result.k_best)
    assert sum(result.tag_marginals[0].values()) == pytest.approx(1, abs=1e-3)
    assert with_network(parser).parse([words])[0].tree.tags() == expected
    (given,) = parser.parse([Sentence(["a", "🎉"], tags=[",", "NN"])])
    assert given.tree.tags() == [",", "NN"] and given.status == "ok"


@pytest.mark.parametrize(
    ("manner", "agent", "expected"), [(3.0, 1.0, [("MNR",), ()]), (1.0, 3.0, [(), ("LGS",)])]
)
def test_of_an_agent_and_an_adverbial_around_it_only_the_likelier_stays(manner, agent, expected):
    vp, pp, np_ = range(3)
    # A VP of manner holds a coordination of two PPs, and the second of those holds an NP.
    phrases = np.array(
        [(0, 5, vp, 9), (1, 5, pp, vp), (1, 2, pp, pp), (3, 5, pp, pp), (4, 5, np_, pp)]
    )
    logits = np.full((10, 2), -5.0)
    logits[[5, 6, 7], 0], logits[9, 1] = (9, manner, 9), agent
    chosen = list(_chosen_tags(logits, [phrases, phrases], ["MNR", "LGS"]))
    assert chosen == [*[()] * 5, ("MNR",), expected[0], ("MNR",), (), expected[1]]
