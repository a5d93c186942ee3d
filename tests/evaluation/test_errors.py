"""`evaluate --errors`, on planted errors and on random trees."""

# ruff: noqa: E501

import json
import random
import re
from collections import Counter

import pytest

import spanwise
from helpers import SAMPLE, tree
from spanwise import Tree

TAGS = {
    "DT": "the a", "IN": "with of in that because", "CC": "and or", "JJ": "old big happy",
    "RB": "often very", "VBD": "saw left said ate slept", "TO": "to", "VB": "go", "PRP": "we she",
    ",": ",", "POS": "'s",
}  # fmt: skip
TAG_OF = {word: tag for tag, words in TAGS.items() for word in words.split()}


def tagged(text):
    """Put each bare word under its tag. Any word that is not listed is a noun."""
    return re.sub(r"(?<= )[^()\s]+", lambda word: f"({TAG_OF.get(word[0], 'NN')} {word[0]})", text)


def errors_of(gold, predicted):
    scores = spanwise.evaluate(gold, predicted, errors=True)
    wrong = scores["gold"] + scores["predicted"] - 2 * scores["matched"]
    assert sum(kind["brackets"] for kind in scores["errors"].values()) == wrong
    return {kind: own["errors"] for kind, own in scores["errors"].items() if own["errors"]}


PLANTED = [
    ("pp_attachment", "(VP saw (NP the man) (PP with (NP a glass)))", "(VP saw (NP (NP the man) (PP with (NP a glass))))"),
    ("pp_attachment", "(VP ate (PP in (NP the barn)) (PP with (NP a cat)))", "(VP ate (PP in (NP (NP the barn) (PP with (NP a cat)))))"),
    ("pp_attachment", "(VP said (SBAR that (S (NP she) (VP left))) (PP in (NP May)))", "(VP said (SBAR that (S (NP she) (VP left (PP in (NP May))))))"),
    ("pp_attachment", "(VP saw (NP (NP (NP cats) and (NP dogs)) (PP of (NP Rome))))", "(VP saw (NP (NP cats) and (NP (NP dogs) (PP of (NP Rome)))))"),
    ("pp_attachment", "(VP saw (NP the man) (PP with (NP a glass)))", "(VP saw (NP the man (PP with (NP a glass))))"),
    ("pp_attachment", "(VP left) (PP in (NP May))", "(VP left (PP in (NP May)))"),
    ("pp_attachment", "(VP said (PP in (NP May)) (S (NP she) (VP left)))", "(VP said (S (PP in (NP May)) (NP she) (VP left)))"),
    ("clause_attachment", "(VP saw (NP a man) (SBAR because (S (NP she) (VP left))))", "(VP saw (NP (NP a man) (SBAR because (S (NP she) (VP left)))))"),
    ("clause_attachment", "(VP said (S (NP she) (VP left)) (S (VP to (VP go))))", "(VP said (S (NP she) (VP left (S (VP to (VP go))))))"),
    ("modifier_attachment", "(VP said (S (NP she) (VP left)) (ADVP often))", "(VP said (S (NP she) (VP left (ADVP often))))"),
    ("modifier_attachment", "(ADVP often) (VP saw (NP a man))", "(VP (ADVP often) saw (NP a man))"),
    ("modifier_attachment", "(VP left (NP the man) (ADJP happy))", "(VP left (NP (NP the man) (ADJP happy)))"),
    ("coordination", "(VP saw (NP (NP old men) and (NP women)))", "(VP saw (NP old men and women))"),
    ("coordination", "(VP saw (NP (NP (NP cats) (PP of (NP Rome))) and (NP dogs)))", "(VP saw (NP (NP cats) (PP of (NP (NP Rome) and (NP dogs)))))"),
    ("coordination", "(VP (VP said (S (NP she) (VP left))) and (VP slept))", "(VP said (S (NP she) (VP (VP left) and (VP slept))))"),
    ("coordination", "(VP saw (NP (NP a cat) , (NP a dog) and (NP a hen)))", "(VP saw (NP (NP a cat) , (NP (NP a dog) and (NP a hen))))"),
    ("np_internal", "(VP saw (NP the (NML lung cancer) rates))", "(VP saw (NP the lung cancer rates))"),
    ("np_internal", "(VP saw (NP the (NML lung cancer) rates))", "(VP saw (NP the lung (NML cancer rates)))"),
    ("np_internal", "(VP saw (NP a (ADJP very big) dog))", "(VP saw (NP a very big dog))"),
    ("np_internal", "(VP saw (NP (NP Mary 's) dog))", "(VP saw (NP Mary 's dog))"),
    ("attachment", "(VP left (PP in (NP a car)) (NP Monday))", "(VP left (PP in (NP a car) (NP Monday)))"),
    ("unary", "(VP said (S (VP to (VP go))))", "(VP said (VP to (VP go)))"),
    ("unary", "(VP saw (NP (NP a man) (PP of (NP Rome))))", "(VP saw (NP (NP (NP a man) (PP of (NP Rome)))))"),
    ("unary", "(VP slept (ADVP often))", "(VP slept often)"),
    ("label", "(VP slept (PP in (NP May)))", "(VP slept (ADVP in (NP May)))"),
    ("other", "(VP slept (PP in (NP May)))", "(VP slept in (NP May))"),
]  # fmt: skip


@pytest.mark.parametrize(("kind", "first", "second"), PLANTED)
def test_a_planted_error_is_one_error_of_its_kind_whichever_tree_is_gold(kind, first, second):
    first, second = (tagged(f"(S (NP we) {own})") for own in (first, second))
    assert errors_of([first], [second]) == errors_of([second], [first]) == {kind: 1}


def test_errors_in_one_sentence_stay_apart():
    gold, predicted = (
        tagged(f"(S {' '.join(f'(S (NP we) {row[side]})' for row in PLANTED)})") for side in (1, 2)
    )
    assert errors_of([gold], [predicted]) == Counter(kind for kind, _, _ in PLANTED)


def test_another_language_gets_the_kinds_that_need_no_labels():
    def foreign(text):
        return re.sub(r"\((\w+)", r"(X\1", tagged(f"(S (NP we) {text})"))

    rows = [PLANTED[0], PLANTED[-3], PLANTED[-2]]
    gold, predicted = ([foreign(row[side]) for row in rows] for side in (1, 2))
    assert errors_of(gold, predicted) == {"attachment": 1, "unary": 1, "label": 1}
    kinds = spanwise.evaluate(gold, predicted, errors=True)["errors"]
    assert list(kinds) == ["attachment", "unary", "label", "other"]


def random_tree(leaves, rng):
    nodes = list(leaves)
    for _ in range(rng.randrange(2 * len(nodes))):
        start = rng.randrange(len(nodes))
        end = rng.randint(start + 1, min(start + 3, len(nodes)))
        nodes[start:end] = [
            Tree(rng.choice(["NP", "NP", "PP", "S", "ADVP", "PRT"]), nodes[start:end])
        ]
    return Tree("TOP", nodes)


def test_the_counts_add_up_on_any_trees():
    rng, seen = random.Random(0), Counter()
    for _ in range(400):
        leaves = [
            Tree(rng.choice(["NN", "NN", "CC", "JJ", ","]), ["w"])
            for _ in range(rng.randint(1, 12))
        ]
        seen.update(errors_of([random_tree(leaves, rng)], [random_tree(leaves, rng)]))
    assert len(seen) == 9
    assert errors_of([tree("(TOP (S (NP (NN a)) (VP (VB b))))")], [Tree("")]) == {"other": 1}


def lowered(node, labels):
    """Yield copies of a tree in which a verb's last dependent hangs from the NP before it."""
    if node.is_tag:
        return
    *others, last = children = node.children
    if node.label == "VP" and len(others) > 1 and others[-1].label == "NP" and last.label in labels:
        yield Tree("VP", [*others[:-1], Tree("NP", children[-2:])])
    for number, child in enumerate(children):
        for changed in lowered(child, labels):
            yield Tree(node.label, [*children[:number], changed, *children[number + 1 :]])


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("pp_attachment", ["PP"]),
        ("clause_attachment", ["S", "SBAR"]),
        ("modifier_attachment", ["ADVP"]),
    ],
)
def test_errors_planted_in_a_real_treebank(kind, labels, shared):
    trees = spanwise.read_trees(shared / "treebanks/masc-full/dev")
    pairs = [(gold, changed) for gold in trees for changed in lowered(gold, labels)]
    assert len(pairs) > 20
    assert errors_of(*zip(*pairs, strict=True)) == {kind: len(pairs)}


def test_the_command_gives_examples_and_compares_two_systems(cli, write):
    gold, first = (write(tagged(f"(S (NP we) {PLANTED[0][n]})"), f"{n}.mrg") for n in (1, 2))
    command = "evaluate", gold, first, "--errors", "--against", gold
    out = cli(*command).out
    assert re.search(r"PP attachment +1 +1 +100.0 +0 +1\n", out)
    assert (
        f"PP attachment, at {gold}:1\n  gold       {PLANTED[0][1]}\n  predicted  {PLANTED[0][2]}"
        in out
    )
    scores = json.loads(cli(*command, "--json").out)
    assert scores["errors"]["pp_attachment"]["brackets"] == 1
    assert scores["against"]["errors"]["pp_attachment"]["brackets"] == 0
    for flag in ("--evalb", "--chunks", "--unsupervised"):
        assert "--errors does not go with" in cli("evaluate", gold, first, "--errors", flag).err


def test_a_models_language_chooses_the_kinds(cli, train_on, tmp_path):
    for language, has_labels in ((None, True), ("other", False)):
        train_on((SAMPLE / "train.mrg").read_text(), {"language": language}).save(tmp_path / "m")
        out = cli("evaluate", SAMPLE / "dev.mrg", "--model", tmp_path / "m", "--errors").out
        assert ("PP attachment" in out) == has_labels and "Unary chain" in out
