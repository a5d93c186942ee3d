import json
import re
from itertools import pairwise
from xml.etree import ElementTree

import nltk
import numpy as np
import pytest

from helpers import GRAMMARS, SAMPLE, tree
from helpers.pages import Page
from spanwise import Grammar, Tree

MARKUP = ["<b>", "&", "%", "_", "</svg><script>", "a]{b\\", "\x1b[2J", "猫猫"]
MARKED_UP = Tree("TOP", [Tree("<i>", [Tree("PRP$", [word]) for word in MARKUP])])


def texts_of(svg):
    return [text.strip() for text in ElementTree.fromstring(svg).itertext()]


def test_words_stay_text():
    shown = [word.replace("\x1b", "\\x1b") for word in MARKUP]
    assert [text for text in texts_of(MARKED_UP.svg()) if text in shown] == shown
    assert MARKED_UP.pretty().split("\n")[-1].split() == shown
    assert MARKED_UP._repr_svg_() == MARKED_UP.svg()
    latex = MARKED_UP.latex()
    for part in (r"[{PRP\$} [{\&}]]", r"{\%}", r"{\_}", r"{\textless{}b\textgreater{}}"):
        assert part in latex
    assert r"[{a]\{b\textbackslash{}}]" in latex


def test_terminal_art_puts_each_tag_over_its_word():
    *_, tags, bars, words = (
        tree("(S (NP (DT the) (NN elephant)) (VP (VBD sat)))").pretty().split("\n")
    )
    places = [
        [(m.start() + m.end() - 1) / 2 for m in re.finditer(r"\S+", row)]
        for row in (tags, bars, words)
    ]
    assert tags.split() == ["DT", "NN", "VBD"] and np.ptp(places, axis=0).max() <= 1


def test_a_picture_has_a_line_to_each_child_and_no_labels_that_touch():
    drawn = tree("(S (LONG-LABEL-OF-A-PHRASE (N a)) (VP (V 猫猫猫) (NP (D b) (N wwwww))))")
    picture = ElementTree.fromstring(drawn.svg())
    texts = [(int(t.get("y")), int(t.get("x")), t.text) for t in picture.iter() if t.text]
    assert picture[0].get("d").count("L") == len(texts) - 1 == 11
    for (y, x, text), (next_y, next_x, next_text) in pairwise(sorted(texts)):
        assert y < next_y or next_x - x > 4 * len(text + next_text)
    by_place = [text for _, _, text in sorted(texts, key=lambda entry: entry[1])]
    assert [text for text in by_place if text in drawn.leaves()] == drawn.leaves()
    assert all(4 * len(text) < x < int(picture.get("width")) for _, x, text in texts)


def test_a_very_deep_tree_gets_an_outline():
    deep = tree("(A " * 3000 + "(N <x>)" + ")" * 3000)
    assert deep.pretty().endswith(" N <x>") and texts_of(deep.svg())[-1] == "[3000] N <x>"
    assert deep.latex().count("[") == 3002 and deep.dependencies() == [None]
    assert Tree.from_nltk(deep.to_nltk()) == deep


def test_the_page_is_self_contained(cli):
    page = Page(cli("parse", "--input", "tokens", "--format", "html", stdin=" ".join(MARKUP)).out)
    assert (
        "svg" in page.tags and not {"b", "script", "link"} & set(page.tags) and "<b>" in page.texts
    )


def test_the_report_marks_the_wrong_brackets(cli, write, tmp_path):
    same = "(S (<i> (N <b>)) (V c))\n"
    gold = write(same + "(S (NP (N a) (N b)) (VP (V c) (. .)))", "gold")
    found = write(same + "(S (N a) (XP (N b) (VP (V c))) (. .))", "found")
    assert cli("evaluate", gold, found, "--html", tmp_path / "r.html").code == 0
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert [text for text in page.texts if text.endswith("*")] == ["NP*", "XP*"]
    assert {"Labeled F1 80.00 on 2 sentences", "1 to 10", "<i>"} <= set(page.texts)
    assert "i" not in page.tags


def test_the_paired_bootstrap_against_a_closed_form(cli, write):
    """The systems differ on one sentence in 100, so the gap is a point times a binomial count."""
    right, wrong = "(S (N a))\n", "(X (N a))\n"
    gold, other = write(right * 100, "gold"), write(wrong + right * 99, "other")
    found = json.loads(cli("evaluate", gold, gold, "--against", other, "--json").out)["against"]
    assert found["difference"] == pytest.approx(1) and found["interval"] == pytest.approx([0, 3])
    assert found["p_value"] == pytest.approx(1 - 0.99**99, abs=0.02)
    assert (
        "+0.00, 95% interval +0.00 to +0.00, p = 1.0000"
        in cli("evaluate", gold, other, "--against", other).out
    )


def test_two_models_are_compared(cli, sample_model):
    run = cli("evaluate", SAMPLE / "dev.mrg", "--model", sample_model, "--against", sample_model)
    assert "p = 1.0000" in run.out


def test_trees_convert_to_and_from_nltks():
    text = "(S (NP (N owls)) (VP (V hunt)))"
    assert tree(text).to_nltk() == nltk.Tree.fromstring(text)
    assert Tree.from_nltk(nltk.ParentedTree.fromstring(text)) == tree(text)
    assert Tree.from_nltk(nltk.Tree("NP", [("owls", "N")])) == tree("(NP (N owls))")


@pytest.mark.parametrize("name", ["owls.pcfg", "telescope.cfg"])
def test_grammars_convert_to_and_from_nltks(name):
    ours = Grammar.read(GRAMMARS / name)
    assert str(Grammar.from_nltk(theirs := ours.to_nltk())) == str(ours)
    words = ("owls hunt mice near barns" if "owls" in name else "John saw Mary with a park").split()
    assert len(list(nltk.EarleyChartParser(theirs).parse(words))) == ours.parse(words).count == 2
