import io

import pytest

import spanwise
from helpers import tree

OF_IT = "(PP (IN of) (NP (PRP it)))"
TO_WIN = "(VP (TO to) (VP (VB win)))"
IT_RAINED = "(S (NP (PRP it)) (VP (VBD rained)))"


def restyled(text):
    (result,) = spanwise.read_trees(io.StringIO(text), penn_style=True, keep_function_tags=True)
    return result.children[0]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (f"(ADJP-PRD (ADJP (RB so) (JJ proud)) {OF_IT})", f"(ADJP-PRD (RB so) (JJ proud) {OF_IT})"),
        (f"(ADVP (ADVP (RB ahead)) {OF_IT})", f"(ADVP (RB ahead) {OF_IT})"),
        (
            f"(NP (NP (DT a) (NN chance)) (S (NP-SBJ (-NONE- *PRO*)) {TO_WIN}))",
            f"(NP (DT a) (NN chance) (S {TO_WIN}))",
        ),
        (
            f"(NP (NP (NN proof)) (SBAR (IN that) {IT_RAINED}))",
            f"(NP (NN proof) (SBAR (IN that) {IT_RAINED}))",
        ),
        (
            f"(NP (NP (NN proof)) (SBAR (-NONE- 0) {IT_RAINED}))",
            f"(NP (NN proof) (SBAR {IT_RAINED}))",
        ),
        (  # Only its trace shows that this one is a relative clause.
            f"(NP (NP (NN day)) (SBAR (WHADVP-1 (-NONE- 0)) {IT_RAINED}))",
            f"(NP (NP (NN day)) (SBAR {IT_RAINED}))",
        ),
        (
            "(NP (NP (NN tax)) (-LRB- -LRB-) (NP (NNP VAT)) (-RRB- -RRB-) (. .))",
            "(NP (NP (NN tax)) (PRN (-LRB- -LRB-) (NP (NNP VAT)) (-RRB- -RRB-)) (. .))",
        ),
        (
            "(NP (NN tax) (-LRB- -LRB-) (PRN (NP (NNP VAT))) (-RRB- -RRB-))",
            "(NP (NN tax) (PRN (-LRB- -LRB-) (NP (NNP VAT)) (-RRB- -RRB-)))",
        ),
        (
            "(X (D A) (, ;) (, --) (. :) (, ...) (, ?) (, ,) (. !))",
            "(X (DT A) (: ;) (: --) (: :) (: ...) (. ?) (, ,) (. !))",
        ),
    ],
)
def test_what_penn_brackets_otherwise_is_changed_once(before, after):
    assert restyled(before) == tree(after) == restyled(after)


@pytest.mark.parametrize(
    "text",
    [
        "(ADJP (ADJP (JJR older)) (PP (IN than) (NP (PRP me))))",
        f"(ADJP (ADJP (JJ glad) (CC and) (JJ proud)) {OF_IT})",
        f"(ADJP (ADJP (JJ proud) {OF_IT}) (PP (IN in) (NP (NN secret))))",
        f"(NP (NP (NN part)) {OF_IT})",
        "(NP (NP (NN rain)) (SBAR (WHNP (WDT that)) (S (VP (VBD fell)))))",
        f"(NP (NP (NN money)) (S-PRP {TO_WIN}))",
        f"(NP (NP (NN news)) (, ,) (SBAR (IN that) {IT_RAINED}))",
        "(S (-LRB- -LRB-) (NP (PRP It)) (VP (VBD rained)) (-RRB- -RRB-))",
        "(NP (NN f) (-LRB- -LRB-) (NN x) (-RRB- -RRB-))",
        "(NP (NN tax) (-LRB- -LRB-) (NP (NNP VAT)))",
    ],
)
def test_what_is_not_clearly_such_a_case_is_left(text):
    assert restyled(text) == tree(text)


def test_convert_takes_the_flag(cli):
    text = f"(ADJP (ADJP (JJ proud)) {OF_IT})"
    assert cli("convert", "-", stdin=text).out == f"(TOP {text})\n"
    flat = cli("convert", "-", "--penn-style", stdin=text).out
    assert flat == f"(TOP (ADJP (JJ proud) {OF_IT}))\n"


def test_masc_then_leaves_its_complements_flat_as_craft_does(shared):
    def counts(**options):
        trees = list(spanwise.read_trees(shared / "treebanks/masc-full/dev", **options))
        patterns = (
            "ADJP <1 ADJP <2 (PP <1 (IN < of))",
            "NP <1 NP <2 (SBAR <1 (IN < that))",
            "/^,$/ < /;/",
        )
        return [sum(len(tree.search(pattern)) for tree in trees) for pattern in patterns]

    for before, after in zip(counts(), counts(penn_style=True), strict=True):
        assert after < before / 2
