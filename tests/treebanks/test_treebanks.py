"""Tests on real treebanks and on EVALB's own reports."""

import json

import pytest

import spanwise
from helpers import REPO, undo
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.trees.binarize import binarize, to_symbol_nodes

SIZES = {
    "craft/train": 18951,
    "craft/dev": 2780,
    "masc/train": 4925,
    "masc/dev": 450,
    "gum": 3038,
    "keyaki": 2745,
}


@pytest.mark.parametrize(("name", "size"), SIZES.items())
def test_every_tree_survives_binarizing(shared, name, size):
    heads, seen = DEFAULT_HEADS, 0
    for tree in spanwise.read_trees(shared / "treebanks" / name):
        seen, written = seen + 1, str(tree)
        # To save time, the trees of the largest treebank take turns at the ways.
        ways = [("left", None), ("right", 1), ("head", 2)]
        for direction, horizontal in [ways[seen % 3]] if name == "craft/train" else ways:
            root = to_symbol_nodes(tree, heads)
            binarize(root, direction, horizontal)
            assert str(undo(root)) == written
    assert seen == size


def test_cleaning_gives_the_published_gold_file(shared):
    trees = spanwise.read_trees(shared / "treebanks/craft/dev")
    short = "".join(f"{tree}\n" for tree in trees if len(tree.leaves()) <= 40)
    assert short == (shared / "scoring/craft-dev40.gold").read_text(encoding="utf-8")


@pytest.mark.parametrize(("peer", "f1"), [("stanford", 81.61), ("berkeley", 83.97)])
def test_peers_scores(cli, shared, peer, f1):
    files = [shared / f"scoring/craft-dev40.{end}" for end in ("gold", peer)]
    report = (shared / f"scoring/craft-dev40.{peer}.report").read_text()
    assert cli("evaluate", *files, "--evalb", "--prm", shared / "scoring/collins.prm").out == report
    assert round(json.loads(cli("evaluate", *files, "--json").out)["f1"], 2) == f1


def test_the_pcfg_beats_stanfords(shared):
    data = {"data.train": shared / "treebanks/craft/train"}
    parser = spanwise.train(REPO / "configs/pcfg.toml", data)
    gold = list(spanwise.read_trees(shared / "scoring/craft-dev40.gold"))
    exact, pruned = (
        spanwise.evaluate(
            gold, [r.tree for r in parser.parse([t.leaves() for t in gold], exact=exact)]
        )
        for exact in (True, False)
    )
    assert exact["f1"] >= 81.7 and pruned["f1"] >= exact["f1"] - 0.2 and pruned != exact
    longest = max((t.leaves() for t in spanwise.read_trees(data["data.train"])), key=len)
    assert (len(longest), parser.parse([longest])[0].status) == (376, "ok")
