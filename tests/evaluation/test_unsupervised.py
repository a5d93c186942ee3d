"""`evaluate --unsupervised`, on cases that were worked out by hand."""

import json

import pytest

import spanwise

GOLD = """
(S (NP (DT The) (JJ old) (NN owl)) (, ,) (VP (VBD ate) (NP (DT a) (NN mouse))) (. .))
(S (NP (PRP It)) (VP (VBD slept)) (. .))
(INTJ (UH Yes) (. !))
(S (NP (PRP It)) (VP (VBD cost) (NP ($ $) (CD 5) (NN %))))
(NP (NN a) (NN b) (NN c))
"""
WHOLE = """
(X (X (X (T The) (X (T old) (T owl))) (T ,)) (X (X (T ate) (T a)) (X (T mouse) (T .))))
(X (T It) (X (T slept) (T .)))
(X (T Yes) (T !))
(X (T It) (X (T cost) (X (T $) (X (T 5) (T %)))))
(X (T a) (X (T b) (T c)))
"""
BARE = """
(X (X (T the) (X (T old) (T owl))) (X (X (T ate) (T a)) (T mouse)))
(X (T it) (T slept))
(X (T it) (X (T cost) (X (T 5) (T %))))
(X (T a) (X (T b) (T c)))
"""


@pytest.fixture
def evaluate(cli, write):
    def evaluate(predicted, *options, gold=GOLD):
        files = write(gold, "gold.mrg"), write(predicted.lstrip(), "predicted.mrg")
        return cli("evaluate", *files, "--unsupervised", *options)

    return evaluate


@pytest.mark.parametrize("predicted", [WHOLE, BARE])
def test_the_scores_are_those_worked_out_by_hand(evaluate, predicted):
    scores = json.loads(evaluate(predicted, "--json").out)
    # The four sentences that count have 3, 0, 2 and 0 gold spans, and binary trees 4, 0, 2 and 1.
    assert [scores[key] for key in ("sentences", "matched", "gold", "predicted")] == [4, 4, 5, 7]
    rows = {"predicted": scores, **scores["baselines"]}
    for name, first, third in [
        ("predicted", 2, 2),
        ("left_branching", 1, 0),
        ("right_branching", 2, 2),
        ("best_binary", 3, 2),
    ]:
        assert rows[name]["sentence_f1"] == pytest.approx(100 * (2 * first / 7 + 1 + third / 2) / 4)
        assert rows[name]["f1"] == pytest.approx(100 * 2 * (first + third) / 12)


def test_python_gives_the_same_scores(evaluate):
    expected = json.loads(evaluate(BARE, "--json").out)
    assert spanwise.evaluate(GOLD, BARE, unsupervised=True) == expected
    with pytest.raises(spanwise.SpanwiseError, match="do not go with unsupervised"):
        spanwise.evaluate(GOLD, BARE, unsupervised=True, beta=2)


def test_the_table_has_the_baselines(evaluate):
    rows = [line.split() for line in evaluate(WHOLE).out.splitlines()]
    assert ["Left-branching", "trees", "32.14", "16.67", "14.29", "20.00"] in rows


def test_a_failed_parse_finds_nothing(evaluate):
    scores = json.loads(evaluate("(())\n" + WHOLE.split("\n", 2)[2], "--json").out)
    assert (scores["matched"], scores["gold"], scores["predicted"]) == (2, 5, 3)


def test_a_sign_may_be_a_word_in_one_place_and_punctuation_in_another(evaluate):
    gold = "(S (: -) (NP (SYM -) (CD 5)) (VP (VBZ is) (JJ low)))"
    for predicted in (
        "(X (X (T -) (T 5)) (T is) (T low))",
        "(X (T -) (X (T -) (T 5)) (T is) (T low))",
    ):
        assert json.loads(evaluate(predicted, "--json", gold=gold).out)["matched"] == 1


@pytest.mark.parametrize(
    ("predicted", "options", "message"),
    [
        (BARE.replace("old", "new"), [], "gold.mrg:2 has 'old' as word 2, but"),
        (BARE.replace(" (T slept)", ""), [], "predicted.mrg:2 has no more words"),
        (BARE.replace("(T c)", "(T c) (T d)"), [], "has 'd' after the last word of"),
        (BARE.split("\n", 2)[2], [], "5 gold and 3 predicted trees; 4 of the gold"),
        (BARE, ["--evalb"], "--evalb does not go with --unsupervised"),
    ],
)
def test_other_words_are_refused(evaluate, predicted, options, message):
    run = evaluate(predicted, *options)
    assert run.code == 2 and message in run.err


def test_right_branching_scores_its_known_figure_on_masc(cli, shared):
    dev = shared / "treebanks/masc-full/dev"
    scores = json.loads(cli("evaluate", dev, dev, "--unsupervised", "--json").out)
    assert scores["sentence_f1"] == 100
    assert round(scores["baselines"]["right_branching"]["sentence_f1"]) == 45
