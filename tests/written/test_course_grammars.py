"""Grammars as courses hand them out, and advice for those who are new to them."""

import pytest

from spanwise import Grammar, SpanwiseError
from spanwise.written.algorithms import progress

WEIGHTS_FIRST = """# Weights are relative.
1\tROOT\tis it true that NP 's ?  # A comment.
3\tNP\tbees
1 NP Det @bee
1\tDet\tthe
"""
WEIGHTS_LAST = """TOP ; 1.0
NP -> bees ; 0.75
NP -> 's | ; 0.25
TOP -> NP PUN;1
PUN -> ? ; 1.0  # A comment.
"""


def rules(grammar):
    return set(str(grammar).splitlines())


def test_weights_first():
    expected = """
        ROOT -> 'is' 'it' 'true' 'that' NP "'s" '?' [1]
        NP -> 'bees' [0.75] | Det '@bee' [0.25]
        Det -> 'the' [1]
    """
    assert rules(Grammar(WEIGHTS_FIRST)) == rules(Grammar(expected))


def test_weights_last():
    text = WEIGHTS_LAST.replace("'s |", "'s (")
    expected = """%start TOP
        NP -> 'bees' [0.75] | "'s" '(' [0.25]
        TOP -> NP PUN [1]
        PUN -> '?' [1]
    """
    assert rules(Grammar(text, bare_words=True)) == rules(Grammar(expected))
    quoted = Grammar("S -> 'a ; 1' ; 0.5\nS -> 'b';.5")
    assert rules(quoted) == rules(Grammar("S -> 'a ; 1' [0.5] | 'b' [0.5]"))


def test_words_without_quotes(cli, write):
    path = write("S -> [Det] N 'buzz'\nDet -> the | ε\nN -> bees", "g.cfg")
    assert "or --bare-words" in cli("grammar", "count", path, stdin="bees buzz").err
    assert cli("grammar", "count", path, "--bare-words", stdin="the bees buzz").out == "1\n"
    assert cli("grammar", "check", path, "--bare-words").code == 0
    assert Grammar.read(path, bare_words=True).parse("bees buzz").count == 2


def test_a_fault_among_weights_first_names_its_line():
    with pytest.raises(SpanwiseError, match="<grammar>:2:4: expected -> after NP"):
        Grammar("1 S NP\nNP bees")


@pytest.mark.parametrize(
    ("sentence", "advice"),
    [
        ("snow.", "'snow.'; put a blank before the '.'"),
        ("(snow", "put a blank after the '(', or leave it out, as the grammar lacks it too"),
        ("rain.", "'rain.'"),
    ],
)
def test_a_mark_that_is_stuck_to_a_word_gets_a_hint(sentence, advice):
    assert Grammar("S -> 'snow' '.'").parse(sentence).status.endswith(advice)


@pytest.mark.parametrize("algorithm", ["earley", "cky", "chart-top-down", "chart-bottom-up"])
def test_a_slow_sentence_reports_its_progress(algorithm, caplog, monkeypatch):
    grammar = Grammar("S -> S S | 'a'")
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 1e9)
    assert grammar.parse(["a"] * 5, algorithm).count == 14 and not caplog.text
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 0)
    grammar.parse(["a"] * 5, algorithm)
    assert caplog.text.count("still parsing a sentence of 5 words") == 1
