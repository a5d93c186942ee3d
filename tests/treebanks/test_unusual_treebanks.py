"""Formats, encodings and parameter files that come from other tools."""

import io

import pytest

import spanwise
from helpers import tree
from spanwise import SpanwiseError, Tree

CONLL = """#begin document (demo); part 000
demo 0 0 Owls NNS (TOP(S(NP*) - - - - * -
demo 0 1 hunt VBP (VP* hunt 01 - - (V*) -
demo  0  2  (  -LRB-  (NP(NP*  - - - - * (3
demo 0 3 * SYM *)))  - - - - * 3)
demo 0 4 . . *)) - - - - * -

demo 0 0 Yes UH (TOP(INTJ*)) - - - - * -
#end document
"""


def read(text, **options):
    return [str(found.children[0]) for found in spanwise.read_trees(io.StringIO(text), **options)]


def test_discbrackets_without_a_gap_give_the_real_words():
    text = "(S (VP (VB 1=turned) (NP (NN 2=a=b))) (NP (PRP 0=We)))"
    assert read(text) == ["(S (NP (PRP We)) (VP (VB turned) (NP (NN a=b))))"]
    assert read("(S (NN 1=1) (NN x))") == ["(S (NN 1=1) (NN x))"]


def test_discbrackets_with_a_gap_are_refused_by_name(cli, write):
    trees = write("(S (N 0=a))\n(S (VP (VB 0=Turn) (PRT (RP 2=off))) (NP (PRP 1=it)))")
    run = cli("train", "pcfg", "--train", trees, "--out", trees.with_name("m"))
    assert run.code == 2 and "file.mrg:2:1: this is disco-dop's discbracket format" in run.err


def test_words_in_brackets_of_their_own():
    text = (
        "(S (NP-SBJ (NN\t(Kucing))) (VP (VB\t(tidur))))\n"
        "(S (NP-SBJ (*)) (VP (VB (minum)) (NP (NN (air minum)) (CD (0))) (NP (*T*-1))) (Z (.)))"
    )
    assert read(text) == [
        "(S (NP (NN Kucing)) (VP (VB tidur)))",
        "(S (VP (VB minum) (NP (NN air) (NN minum) (CD 0))) (Z .))",
    ]
    with pytest.raises(SpanwiseError, match=":3:1: the word 'ikan' has no tag"):
        read(f"{text}\n(S (VB (makan)) (ikan))")


def test_conll_2012(cli, write):
    assert read(CONLL) == [
        "(S (NP (NNS Owls)) (VP (VBP hunt) (NP (NP (-LRB- -LRB-) (SYM *)))) (. .))",
        "(INTJ (UH Yes))",
    ]
    assert "Labeled F1                    100.00" in cli("evaluate", *[write(CONLL)] * 2).out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (". *))", ". *)", ":2:1: this tree is never closed"),
        ("VBP (VP*", "VBP", ":3: a row of CoNLL-2012 has"),
        ("Owls", "[WORD]", ":2: this is a skeleton file"),
    ],
)
def test_a_fault_in_conll_2012_names_its_line(old, new, message):
    with pytest.raises(SpanwiseError, match=message):
        read(CONLL.replace(old, new))


def test_lemmas_as_phrase_labels_get_a_warning(caplog):
    read("".join(f"(IP (NP (L{number:06} (N a))))\n" for number in range(300)))
    assert "at least 303 different phrase labels, such as L000299" in caplog.text


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("小猫 睡觉", "gb2312"),
        ("我们 学习", "gb2312"),
        ("小貓 睡覺", "big5"),
        ("これは 猫です", "shift_jis"),
        ("これは 猫です", "euc_jp"),
        ("고양이가 잔다", "euc_kr"),
        ("Кошка спит", "cp1251"),
        ("Κοιμάται ήσυχα", "cp1253"),
    ],
)
def test_the_likely_encoding_is_named_with_what_it_gives(words, encoding, write):
    first, second = words.split()
    path = write(f"( (IP (NP (NN {first})) (VP (VV {second}))) )".encode(encoding))
    with pytest.raises(SpanwiseError, match=rf"may be .*{encoding} \({first}"):
        list(spanwise.read_trees(path))


def test_disco_dops_parameters(write):
    gold = "(S (NP (N a) (X ~)) (VP (V b) (N c)))"
    predicted = "(S (NP (N a)) (VP (X ~) (V b) (N c)))"

    def f1(more):
        prm = write(f"DELETE_LABEL TOP\nDISC_ONLY 0\nTED 0\n{more}", "my.prm")
        return spanwise.evaluate(gold, predicted, prm=prm)["f1"]

    assert (f1(""), f1("DELETE_WORD ~")) == (pytest.approx(100 / 3), 100)
    with pytest.raises(SpanwiseError, match=r"my\.prm:4: spanwise does not offer DISC_ONLY"):
        f1("DISC_ONLY 1")


@pytest.mark.parametrize(
    ("text", "head"),
    [
        ("(NP (NNS Cats) (CC and) (NNS dogs))", "Cats"),
        ("(NP (NNS Cats) (, ,) (NNS mice) (, ,) (CC and) (NNS dogs))", "Cats"),
        ("(NP (NP (NN dog)) (CC and) (NP (NN cat)))", "dog"),
        ("(NP (CC both) (DT the) (NN salt) (CC and) (NN pepper))", "salt"),
        ("(ADJP (JJ big) (CC and) (JJ red))", "big"),
        ("(UCP (JJ tired) (CC and) (PP (IN in) (NN pain)))", "tired"),
        ("(NP (NN oil) (CC and) (NN gas) (NNS prices))", "prices"),
        ("(S (CC But) (VP (VB wait)))", "wait"),
    ],
)
def test_the_head_of_a_coordination_is_its_first_conjunct(text, head):
    assert tree(text).with_heads().label.endswith(f"[{head}]")


def test_a_users_own_head_rule_is_taken_as_it_is():
    coordination = tree("(NP (NNS Cats) (CC and) (NNS dogs))")
    assert coordination.with_heads({"NP": ["right"]}).label == "NP[dogs]"


@pytest.mark.parametrize("draw", [Tree.svg, Tree.pretty, Tree.latex])
def test_a_drawing_grows_linearly_with_depth(draw):
    def size(depth):
        return len(draw(tree("(S " * depth + "a" + ")" * depth)))

    assert size(4000) < 4.5 * size(1000)
