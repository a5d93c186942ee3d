"""The shipped default model, on sentences of the kinds that once went wrong."""

import pytest

import spanwise
from helpers import REPO

CLAUSE_AS_SUBJECT = "S > ROOT < (S <: (VP < TO < (VP < VB)) $+ VP)"


@pytest.fixture(scope="module")
def parser():
    return spanwise.load("english")


@pytest.mark.parametrize(
    ("sentence", "pattern"),
    [
        ("We ate 寿司 for lunch.", "NP < (/^(NN|FW)/ < 寿司)"),
        ("They call it λόγος in Greek.", "/^(NN|FW)/ < λόγος"),
        ("We won! 🎉", "NFP < /🎉/"),
        ("Its very cold today.", "S < (NP < PRP) < (VP < VBZ)"),
        ("Its raining again.", "S < (NP < PRP) < (VP < VBZ)"),
        ("Still one of our Top Three in San Diego", "PP < (IN < of)"),
        ("It rained; we stayed home.", "/^:$/ < /;/"),
        ("Its a nice day.", "S < (NP < PRP) < (VP < VBZ)"),
        ("To work is tiring.", CLAUSE_AS_SUBJECT),
        ("To fish takes patience.", CLAUSE_AS_SUBJECT),
        ("What is fishing with nets called?", "SQ < (VP < (VBN < called))"),
        ("We left because it rained and the bus was late.", "SBAR < (IN < because)"),
        ("She is proud of it.", "ADJP < (JJ $+ PP)"),
        ("I like the fact that it works.", "NP < (NN $+ SBAR)"),
    ],
)
def test_awkward_sentences(sentence, pattern, parser):
    (result,) = parser.parse([sentence])
    assert result.search(pattern), result.tree


def test_it_is_small_and_has_no_junk_tag(parser):
    assert (REPO / "models/english.model").stat().st_size <= 25_000_000
    assert "D" not in parser.tags()


@pytest.mark.parametrize(
    ("tagged", "pattern"),
    [
        ("The/DT old/NNS man/VBP the/DT boats/NNS ./.", "S < (NP << old) < (VP <, (VBP < man))"),
        ("Time/VB flies/NNS like/IN an/DT arrow/NN ./.", "VP <, (VB < Time) < (NP << flies)"),
        ("Time/NN flies/NNS like/VBP an/DT arrow/NN ./.", "S < (NP << flies) < (VP <, VBP)"),
        ("We/PRP can/VBP fish/NN ./.", "VP < (NP << fish)"),
        # The model tags this "to" as IN, and most other taggers as TO.
        ("We/PRP went/VBD to/TO school/NN ./.", "PP < (TO $+ NP)"),
    ],
)
def test_given_tags_move_the_brackets(tagged, pattern, parser):
    words, tags = zip(*(token.split("/") for token in tagged.split()), strict=True)
    (result,) = parser.parse([spanwise.Sentence(list(words), tags=list(tags))])
    assert tuple(result.tree.tags()) == tags and result.search(pattern), result.tree


def test_a_phrase_of_manner_has_no_agent_in_it(parser):
    manner, agent = parser.parse(
        ["Payment must be made by wire transfer.", "The bill was paid by John."], function_tags=True
    )
    assert manner.phrases("PP-MNR") and not manner.phrases("NP-LGS")
    assert [phrase.text for phrase in agent.phrases("NP-LGS")] == ["John"]


def test_its_trees_are_accurate_and_well_formed(parser, shared):
    gold = list(spanwise.read_trees(shared / "treebanks/natural-stories"))
    trees = [result.tree for result in parser.parse([tree.leaves() for tree in gold])]
    lines = (shared / "scoring/ill-formed.tregex").read_text("utf-8").splitlines()
    patterns = [line.partition(": ")[2] for line in lines if not line.startswith("%")]
    assert sum(any(map(tree.search, patterns)) for tree in trees) <= 0.01 * len(trees)
    assert spanwise.evaluate(gold, trees)["f1"] > 88.5


def test_the_recursive_model_is_small_and_shows_its_merges_and_vectors():
    assert (REPO / "models/english-recursive.model").stat().st_size <= 8_000_000
    parser = spanwise.load("english-recursive")
    (result,) = parser.parse(["The cat sat on the mat."], trace=True, vectors=True)
    assert str(result.tree) == (
        "(TOP (S (NP (DT The) (NN cat)) (VP (VBD sat) (PP (IN on) (NP (DT the) (NN mat)))) (. .)))"
    )
    assert ("PP", 3, 6, ("IN", "NP")) in [merge[:4] for merge in result.merges]
    assert set(result.vectors) == set(result.tree.spans())
