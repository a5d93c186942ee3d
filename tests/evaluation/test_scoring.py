import json

import pytest

import spanwise
from helpers import tree
from spanwise import SpanwiseError
from spanwise.evaluation.params import read_params

GOLD = "(TOP (S (NP (D the) (N owl)) (VP (V ate) (NP (N mice)) (PRT (R up))) (. .)))"
# S and the particle match. QP has NP's span, and XP crosses VP.
FOUND = "(TOP (S (XP (QP (D the) (N owl)) (N ate)) (N mice) (ADVP (R up) (. .))))"


def test_scores_worked_by_hand():
    scores = spanwise.evaluate([tree(GOLD)] * 2, [tree(FOUND), tree(GOLD)], beta=2)
    precision, recall = 7 / 9, 7 / 10
    expected = {
        "sentences": 2,
        "precision": 100 * precision,
        "recall": 100 * recall,
        "f1": 200 * precision * recall / (precision + recall),
        "f_beta": 500 * precision * recall / (4 * precision + recall),
        "exact_match": 50,
        "average_crossing": 0.5,
        "no_crossing": 50,
        "tagging_accuracy": 90,
    }
    assert {key: scores[key] for key in expected} == pytest.approx(expected)
    assert scores["unlabeled"]["recall"] == 80
    assert (scores["by_label"]["NP"]["precision"], scores["by_label"]["NP"]["recall"]) == (100, 50)


def test_duplicate_brackets_match_one_to_one():
    scores = spanwise.evaluate([tree("(NP (NP (N a)))")], [tree("(NP (NP (NP-SBJ (N a))))")])
    assert (scores["matched"], scores["gold"], scores["predicted"]) == (2, 2, 3)


def test_short_sentences_count_their_punctuation():
    trees = [tree("(S " + "(N a) " * words + "(. .))") for words in (39, 40)]
    assert spanwise.evaluate(trees, trees)["short"]["sentences"] == 1


def test_default_mode_keeps_what_evalb_drops(cli, write):
    gold = write(f"{GOLD}\n" * 4, "gold")
    found = write("\n".join([GOLD, GOLD.replace("(. .)", "(N .)"), "(())", "", ""]), "found")
    scores = json.loads(cli("evaluate", gold, found, "--json").out)
    assert (scores["sentences"], scores["precision"], scores["recall"]) == (4, 100, 50)
    evalb = json.loads(cli("evaluate", gold, found, "--json", "--evalb").out)
    assert (evalb["sentences"], evalb["error_sentences"], evalb["skipped_sentences"]) == (1, 1, 2)
    report = cli("evaluate", gold, found, "--evalb")
    assert [line.split()[2] for line in report.out.splitlines()[3:7]] == ["0", "1", "2", "2"]
    assert "left out 3 of 4" in report.err


def test_gold_may_be_as_published(cli, write):
    gold = write("( (CODE <TURN>))\n( (S (NP-SBJ (-NONE- *)) (VP (V go))) )", "gold")
    for found in (write("(TOP (S (VP (V go))))", "found"), gold):
        scores = json.loads(cli("evaluate", gold, found, "--json").out)
        assert (scores["sentences"], scores["f1"]) == (1, 100)
    assert "counting the root '' as a bracket" in cli("evaluate", gold, gold, "--evalb").err


@pytest.mark.parametrize("mode", [[], ["--evalb"]])
@pytest.mark.parametrize(
    ("gold", "found", "message"),
    [
        ("abc", "ac", "3 gold and 2 predicted trees; the first mismatch is sentence 2, word 1"),
        ("ab", "a", "2 gold and 1 predicted trees; the first mismatch is sentence 2"),
        ("", "", "nothing to score"),
    ],
)
def test_misaligned_files_are_never_scored(cli, write, mode, gold, found, message):
    gold, found = ("".join(f"(S (N {word}))\n" for word in words) for words in (gold, found))
    run = cli("evaluate", write(gold, "gold"), write(found, "found"), *mode)
    assert (run.code, run.out) == (2, "") and message in run.err


def test_different_words_are_an_error():
    with pytest.raises(SpanwiseError, match="gold:1 has 'owl' and predicted:1 has 'cat'"):
        spanwise.evaluate([tree(GOLD)], [tree(GOLD.replace("owl", "cat"))])


def test_parameter_files(write):
    prm = write("# unlabeled\nLABELED 0\nCUTOFF_LEN 3\nDELETE_LABEL TOP\nEQ_WORD owl cat\n", "prm")
    scores = spanwise.evaluate([tree(GOLD)], [tree(FOUND.replace("owl", "cat"))], prm=prm)
    assert (scores["matched"], scores["short"]["sentences"]) == (2, 0)
    assert read_params(write("DELETE_LABEL # # the pound sign")).deleted == {"#"}
    for line, message in [
        ("LABELLED 1", "unknown key"),
        ("EQ_LABEL A", "2 value"),
        ("MAX_ERROR x", "whole"),
    ]:
        with pytest.raises(SpanwiseError, match=f"prm:2: .*{message}"):
            read_params(write(f"DEBUG 0\n{line}", "prm"))


def test_quote_labels_rescue_a_mistagged_apostrophe(cli, write):
    gold, found = write("(NP (N owls) (POS '))", "gold"), write("(NP (N owls) ('' '))", "found")
    for extra, valid in [("", 0), ("QUOTE_LABEL ''\nQUOTE_LABEL POS", 1)]:
        prm = write(f"DELETE_LABEL ''\n{extra}", "prm")
        run = cli("evaluate", gold, found, "--evalb", "--json", "--prm", prm)
        assert json.loads(run.out)["sentences"] == valid
