"""Slips in a grammar's files, and weights that are too small for floats."""

import math

import pytest

from spanwise import Grammar, SpanwiseError
from spanwise.written.weights import surprisal

RULES = "S -> NP 'sting'\n"


@pytest.mark.parametrize("bare_words", [False, True])
@pytest.mark.parametrize(
    "rule",
    ["NP -> bees 0.6", "NP -> 'a' | 'b' (0.6)", "NP -> 0.6 bees", "0.6 NP -> a", "NP -> a : 0.6"],
)
def test_a_weight_without_its_brackets_is_refused(rule, bare_words):
    with pytest.raises(SpanwiseError, match=r"<grammar>:2:\d+: .* write \[0\.6\]"):
        Grammar(RULES + rule, bare_words=bare_words)


def test_a_number_may_still_be_a_word():
    grammar = Grammar(RULES + "NP -> 0.6 | about '0.6' | route 66", bare_words=True)
    assert [grammar.parse(f"{np} sting").count for np in ("0.6", "about 0.6", "route 66")] == [
        1
    ] * 3


@pytest.mark.parametrize("command", ["parse", "count", "train"])
@pytest.mark.parametrize("more", ["# Words\n\nNP -> 'bees'", "#\n\n1 NP bees"])
def test_a_second_file_of_rules_is_no_text(command, more, write, cli):
    run = cli("grammar", command, write(RULES + "NP -> 'ants'", "a.gr"), write(more, "b.gr"))
    assert (
        (run.code, run.out) == (2, "") and "b.gr:3: this is a rule" in run.err and "cat" in run.err
    )


def test_a_sentence_may_still_have_an_arrow(write, cli):
    run = cli("grammar", "count", write("S -> 'p' '->' 'q'"), stdin="p -> r\np -> q\n")
    assert run.out.split() == ["0", "1"]


@pytest.mark.parametrize(
    ("rules", "powers"),  # Each word's probability is 10 to the minus its power.
    [
        ("S -> 'a' S [1e-200] | 'a' [1]", [0, 200, 200, 200, 200, 200, 0]),
        ("S -> S 'a' [1e-300] | 'a' [1]", [0, 300, 300, 300, 300, 300, 0]),
        ("S -> T S [1e-200] | 'b' [1]\nT -> 'a' [1e-200] | 'c' [1]", [400] * 6 + [math.inf]),
    ],
)
def test_surprisal_does_not_underflow(rules, powers):
    bits = Grammar(rules).surprisal("a a a a a a")
    assert bits == pytest.approx([power * math.log2(10) for power in powers], abs=1e-6)


def test_decimals_agree_with_floats(monkeypatch):
    rules = "S -> S S [0.2] | A 'b' [0.5] | A [0.3]\nA -> 'a' [0.5] | S 'c' [0.2] | [0.3]"
    sentences = ["a b c b a", "b", "c c d a"]
    expected = list(map(Grammar(rules).surprisal, sentences))
    monkeypatch.setattr(surprisal, "_TINY_WEIGHT", 1)
    for sentence, bits in zip(sentences, expected, strict=True):
        assert Grammar(rules).surprisal(sentence) == pytest.approx(bits)
