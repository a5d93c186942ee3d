import copy
import pickle

import pytest

import spanwise
from helpers import tree, undo
from spanwise import Tree
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.treebanks.clean import Cleaning, base_label, clean
from spanwise.trees.binarize import Symbol, binarize, to_symbol_nodes


def test_what_a_tree_gives():
    owls = tree("(S (NP (N owls)) (VP (V hunt) (NP (N mice))))")
    assert (owls.label, [child.label for child in owls.children]) == ("S", ["NP", "VP"])
    assert (owls.leaves(), owls.tags()) == (["owls", "hunt", "mice"], ["N", "V", "N"])
    assert owls.spans() == [("S", 0, 3), ("NP", 0, 1), ("VP", 1, 3), ("NP", 2, 3)]
    assert owls.productions()[:3] == [("S", ("NP", "VP")), ("NP", ("N",)), ("N", ("owls",))]
    assert owls == tree(str(owls)) != tree("(S (NP (N owls) (V hunt)) (VP (NP (N mice))))")


def test_brackets_and_blanks_in_words_keep_the_output_readable():
    odd = Tree("NP", [Tree("N", ["owl(s)"]), Tree("(", ["("]), Tree("N", ["New York"])])
    assert tree(str(odd)).leaves() == ["owl-LRB-s-RRB-", "-LRB-", "New\u00a0York"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "(TOP (S (VP (VB hide) (-LRB- -LRB-))))"),
        ({"keep_function_tags": True}, "(TOP (S-IMP (VP (VB hide) (-LRB- -LRB-))))"),
        ({"keep_traces": True}, "(TOP (S (NP (-NONE- *)) (VP (VB hide) (-LRB- -LRB-))))"),
        (
            {"keep_traces": True, "keep_function_tags": True},
            "(TOP (S-IMP (NP-SBJ-1 (-NONE- *)) (VP=2 (VB hide) (-LRB- -LRB-))))",
        ),
        (
            {"unwrap": ["S"], "remove": ["-LRB-", "CODE"], "rename": {"VB": "V"}},
            "(TOP (VP (V hide)))",
        ),
    ],
)
def test_cleaning_options(options, expected):
    raw = tree("( (S-IMP (NP-SBJ-1 (-NONE- *)) (VP=2 (VB hide) (-LRB- -LRB-)) (CODE <TURN>)) )")
    assert str(clean(raw, Cleaning(**options))) == expected


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        ("( (IP (NP-SBJ *pro*) (AX *) (VB 走る)) (ID 1_a;JP))", ["走る"]),
        ("( (S (NP-SBJ *PRO*-1) (VB go)))", ["go"]),
        ("( (NP (SYM *) (NN *P) (NN *really*) (ID card)))", ["*", "*P", "*really*", "card"]),
        ("( (S (VB go) ( (S (VB on)))))", ["go", "on"]),
    ],
)
def test_empty_elements_go_and_starred_words_stay(raw, words):
    cleaned = clean(tree(raw), Cleaning())
    assert cleaned.leaves() == words
    assert all(node.label for node in cleaned.subtrees())


def test_base_labels():
    labels = ["NP-SBJ-1", "VP=2", "-LRB-", "-NONE-", "NNS-4", "NP;*SBJ*", "$-LRB-", "-", "--", ";"]
    bases = ["NP", "VP", "-LRB-", "-NONE-", "NNS", "NP", "$-LRB-", "-", "--", ";"]
    assert [base_label(label) for label in labels] == bases


def test_heads():
    heads = DEFAULT_HEADS.with_overrides({"IP": ["right VB"]})
    assert heads.find("NP", ["DT", "NN", "NNS", "PP"]) == 2
    assert heads.find("S-TPC", ["NP-SBJ", "VP", "."]) == 1
    assert heads.find("IP", ["VB", "VB", "PU"]) == 1
    assert heads.find("IP", ["NP", "NP", "PU"]) == 1
    assert heads.find("UNKNOWN", ["``", "A", "B"]) == 1


@pytest.mark.parametrize(
    ("direction", "horizontal", "histories"),
    [
        ("left", None, [(">", "A", "B", "VB"), (">", "A", "B")]),
        ("right", 1, [("<", "B"), ("<", "VB")]),
        ("head", 2, [("<", "C", "B"), (">", "VB", "C")]),
        ("left", 0, [(">",), (">",)]),
    ],
)
def test_what_parts_remember(direction, horizontal, histories):
    root = to_symbol_nodes(tree("(VP (A a) (B b) (VB v) (C c))"), DEFAULT_HEADS)
    binarize(root, direction, horizontal)
    parts = [node.symbol for node in root.preorder() if node.symbol.kind == "part"]
    assert parts == [Symbol("VP", "part", (), history) for history in histories]


@pytest.mark.parametrize("direction", ["left", "right", "head"])
def test_any_label_survives_binarizing(direction):
    odd = tree("(@S (A|B (x^y a) (+ b) (@ c) ($ d)) (S+VP (@S|<A> (PRP$ e))) (^ f) (> g))")
    root = to_symbol_nodes(odd, DEFAULT_HEADS)
    binarize(root, direction, 1)
    assert undo(root) == odd


def test_depth_is_no_limit(write, train_on):
    text = "(TOP " + "(S (A a) (A a) " * 5000 + "(A a)" + ")" * 5001
    (deep,) = spanwise.read_trees(write(text))
    assert str(deep) == text
    assert len(deep.spans()) == 5001 and len(deep.productions()) == 15002
    assert pickle.loads(pickle.dumps(deep)) == copy.deepcopy(deep) == deep
    assert len({deep, copy.copy(deep)}) == 1
    root = to_symbol_nodes(deep, DEFAULT_HEADS)
    binarize(root, "head", 1)
    assert undo(root) == deep
    assert spanwise.evaluate([deep], [deep])["f1"] == 100
    assert train_on(text).parse(["a a a"])[0].status == "ok"


def test_a_label_can_be_renamed_under_one_parent():
    raw = tree("(S (VP (TO to) (VB go) (PP-DIR (TO-X to) (NP (TO to)))))")
    rule = {"rename_under": {"PP": {"TO": "IN"}}}
    expected = "(TOP (S (VP (TO to) (VB go) (PP (IN to) (NP (TO to))))))"
    assert str(clean(raw, Cleaning(**rule))) == expected
    assert "(PP-DIR (IN-X to) (NP (TO to)))" in str(
        clean(raw, Cleaning(keep_function_tags=True, **rule))
    )
