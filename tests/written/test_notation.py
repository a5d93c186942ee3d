import itertools
import logging
import math
import random
import re
from collections import Counter

import nltk
import pytest

import spanwise
from helpers import GRAMMARS, sample_sentences
from spanwise import Grammar, SpanwiseError


def chance(grammar, sentence, algorithm="earley"):
    return math.exp(grammar.parse(sentence, algorithm).log_probability)


def productions(nltk_grammar):
    return {(p.lhs(), p.rhs(), getattr(p, "prob", lambda: 1)()) for p in nltk_grammar.productions()}


@pytest.mark.parametrize("name", ["compounds.cfg", "flights.pcfg", "oslo.cfg", "owls.pcfg"])
def test_nltk_reads_the_same_rules(name):
    kind, text = nltk.PCFG if name.endswith("pcfg") else nltk.CFG, (GRAMMARS / name).read_text()
    assert productions(kind.fromstring(str(Grammar(text)))) == productions(kind.fromstring(text))


def test_the_corners_of_nltks_notation():
    text = """
        # a comment
        %start S/NP
        X^<a-b> -> "it's" | '#' '|' \\
            '\\' |
        S/NP -> X^<a-b>'and'X^<a-b>
    """
    assert productions(nltk.CFG.fromstring(str(Grammar(text)))) == productions(
        nltk.CFG.fromstring(text)
    )
    assert str(Grammar(text).parse("and # | \\").tree) == "(S/NP (X^<a-b>) and (X^<a-b> # | \\))"


def test_our_additions():
    grammar = Grammar("S → N' 'b'+ # so\n  | ('c' | 'd' 'e')? ‘f’\nN'->'a'|ε")
    sentences = ["a b b", "b", "d e f", "f", "a", "c d e f"]
    assert [grammar.parse(sentence).count for sentence in sentences] == [1, 1, 1, 1, 0, 0]
    assert str(grammar.parse("a b b").tree) == "(S (N' a) b b)"


def test_quoting_survives_printing():
    grammar = Grammar(
        "S -> PRP$ \"o'clock\" [1e-3] | \\'\\' \\@ [0.999]\nPRP$ -> '#' [1]\n"
        '\\\'\\\' -> {"a\'\\"b"} [1]\n\\@ -> \\-\\> [1]\n\\-\\> -> "->" [1]'
    )
    again = Grammar(str(grammar))
    assert str(again) == str(grammar)
    assert chance(again, "# o'clock") == pytest.approx(1e-3)
    assert str(again.parse("a'\"b ->").tree) == "(S ('' a'\"b) (@ (-> ->)))"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S -> 'a\n", "1:6: this quote is never closed"),
        ("S -> A\nA 'a'", "2:3: expected -> after A"),
        ("S -> A\n'a' -> A", "2:1: a rule begins with a nonterminal"),
        ("S -> A B -> 'b'", "1:10: a second arrow"),
        ("S -> ('a' | 'b'", r"1:6: this \( is never closed"),
        ("S -> 'a')", r"1:9: unexpected \)"),
        ("S -> * 'a'", r"1:6: unexpected \*"),
        ("S -> 'a' [0.5] | 'b'", "1:18: this alternative has no weight, but others do"),
        ("S -> 'a' [0,5] | 'b' [0,5]", "1:11: a weight is a number of 0 or more"),
        ("S -> 'a' [-1] | 'b' [2]", "1:11: a weight is a number"),
        ("S -> 'a' [1] 'b'", r"1:14: expected \| or a new line after a weight"),
        ("S -> ('a' [1])", "1:12: a weight belongs to a whole alternative"),
        ("S -> NP[NUM=sg]", "1:6: feature structures"),
        ("%start T\nS -> 'a'", "1:8: the start symbol T has no rules"),
        ("%token a\nS -> 'a'", "1:1: the only directive is %start"),
        ("# S -> 'a'", " holds no rules"),
        ("S -> " + "(" * 999, "1:106: groups may nest 100 deep"),
        ("S -> ('a'|'b')* 'a'" + " ('a'|'b')" * 20, "1:1: S: its options and repeats overlap"),
        ("S -> C [1]\nC -> 'red' [3]\nC -> 'tan' [1]", "2:1: the weights of C sum to 4, not 1"),
    ],
)
def test_errors_give_line_and_column(text, message, write):
    with pytest.raises(SpanwiseError, match=f"g.cfg:{message}"):
        Grammar.read(write(text, "g.cfg"))


def test_weights_are_normalized_on_request():
    grammar = Grammar("C -> 'red' [3]\nC -> 'tan' [1]", normalize=True)
    assert [chance(grammar, word) for word in ("red", "tan")] == pytest.approx([0.75, 0.25])


def test_a_wrong_start_symbol_is_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        assert not Grammar("N -> 'owls'\nS -> N 'hide'").parse("owls hide")
        assert re.search(r"2:1: unreachable from N .*%start.*: S", caplog.text)
        caplog.clear()
        assert Grammar("%start S\nN -> 'owls'\nS -> N 'hide'").parse("owls hide").count == 1
        assert not caplog.text


def test_check():
    grammar = Grammar(
        "S -> S 'a' [.5] | A [.495]\nA -> B E [.5] | 'x' [.2] | D [.3]\nB -> A [1]\nE -> [1]\n"
        "D -> D U [1]\nZ -> 'z' [1]"
    )
    assert grammar.check() == [
        "the weights of S sum to 0.995, not 1",
        "Z is unreachable from the start symbol S",
        "D is unproductive: it derives no sentence",
        "U is unproductive: it has no rules",
        "a cycle through A, B gives endlessly many trees",
        "left recursion through S",
        "left recursion through A, B",
        "left recursion through D",
    ]
    assert Grammar.read(GRAMMARS / "waiter.cfg").check() == []


def random_pattern(rng, depth):
    """In our notation, and as a regular expression."""
    if not depth or rng.random() < 0.2:
        letter = rng.choice("ab")
        return f"'{letter}'", letter
    (a, x), (b, y) = (random_pattern(rng, depth - 1) for _ in range(2))
    forms = [(f"{a} {b}", x + y), (f"({a} | {b})", f"({x}|{y})"), (f"[{a}]", f"({x})?")]
    return rng.choice([*forms, *((f"({a}){sign}", f"({x}){sign}") for sign in "*+?")])


@pytest.mark.parametrize("seed", range(40))
def test_a_pattern_matches_as_a_regular_expression_does_and_only_once(seed):
    rng = random.Random(seed)
    (a, x), (b, y) = random_pattern(rng, 3), random_pattern(rng, 3)
    grammar = Grammar(str(Grammar(f"S -> {a} | {b}")))
    for words in (w for n in range(6) for w in itertools.product("ab", repeat=n)):
        trees = [str(tree) for tree in grammar.parse(words)]
        expected = f"({' '.join(['S', *words])})"
        assert trees == [expected] * bool(re.fullmatch(f"{x}|{y}", "".join(words)))


def test_weights_of_options_and_repeats():
    grammar = Grammar("S -> ['a'] ['a'] 'b'* [0.8] | ('c' | 'd' | 'e')+ [0.1] | ('f'?)* 'g' [0.1]")
    expected = {"a b b": 0.8 * (2 / 4) / 8, "": 0.8 / 4 / 2, "c e": 0.1 / 9 / 4, "g": 0.1 * 2 / 3}
    assert {s: chance(grammar, s) for s in expected} == pytest.approx(expected)
    assert not [line for line in grammar.check() if "sum" in line]


def test_cnf_keeps_probabilities_through_a_file(tmp_path):
    Grammar("S -> 'a' B 'c' [0.7]\nS -> B [0.3]\nB -> 'b' [1]").cnf().save(tmp_path / "g.pcfg")
    grammar = Grammar.read(tmp_path / "g.pcfg")
    assert [chance(grammar, s) for s in ("a b c", "b")] == pytest.approx([0.7, 0.3])


def test_sums_over_empty_derivations_in_closed_form():
    for weight, empty in ((0.25, 1), (0.75, 1 / 3), (0.5, 1)):
        grammar = Grammar(f"S -> 'x' E [1]\nE -> E E [{weight}] | [{1 - weight}]")
        for algorithm in ("earley", "cky"):
            assert chance(grammar, "x", algorithm) == pytest.approx(empty, rel=1e-5)
        assert chance(Grammar(str(grammar.cnf())), "x") == pytest.approx(empty, rel=1e-5)


def test_generation_is_lazy_under_left_recursion():
    sentences = Grammar("L -> L 'ho'\nL -> 'hey'").generate()
    assert list(itertools.islice(sentences, 3)) == [["hey"], ["hey", "ho"], ["hey", "ho", "ho"]]
    assert len(list(Grammar.read(GRAMMARS / "waiter.cfg").generate())) == 4


def test_samples_follow_the_probabilities():
    grammar = Grammar("S -> S S [0.6] | 'a' [0.3] | 'b' [0.1]")
    drawn = Counter(map(" ".join, itertools.islice(grammar.sample(2, seed=1), 4000)))
    chances = {" ".join(words): chance(grammar, words) for words in grammar.generate(2)}
    total = sum(chances.values())
    assert {s: n / 4000 for s, n in drawn.items()} == pytest.approx(
        {s: p / total for s, p in chances.items()}, abs=0.02
    )
    with pytest.raises(SpanwiseError, match="no sentence of up to 0 words"):
        next(grammar.sample(0))


def test_a_trained_pcfg_exports(sample_model, cli, write):
    path = write(cli("grammar", "export", sample_model).out, "sample.pcfg")
    grammar, parser = Grammar.read(path), spanwise.load(sample_model)
    assert not [line for line in grammar.check() if "recursion" not in line]
    gold = next(spanwise.read_trees(GRAMMARS.parent / "sample/train.mrg"))
    trees = [re.sub(r"\^\S+", "", str(tree)) for tree in grammar.parse(gold.leaves())]
    assert str(gold) in trees and str(parser.parse([gold.leaves()])[0].tree) in trees
    assert all(grammar.parse_all(sample_sentences("train")))


def test_parentheses_group_unless_they_are_asked_to_be_optional(caplog, cli, write):
    text = "NP -> (Det) N ('x' | 'y')?\nDet -> 'a'\nN -> 'dog'"
    assert not Grammar(text).parse("dog")
    assert "1:7: parentheses only group" in caplog.text and "write Det?" in caplog.text
    caplog.clear()
    textbook = Grammar(text, optional_parentheses=True)
    assert textbook.parse("dog") and textbook.parse("a dog x") and not caplog.text
    path = write(text, "g.cfg")
    assert "Det?" in cli("grammar", "check", path).err
    assert cli("grammar", "count", path, "--optional-parentheses", stdin="dog").out == "1\n"


def test_weights_may_be_fractions_or_percentages():
    grammar = Grammar("S -> 'a' [1/2] | 'b' [ 1 / 4 ] | 'c' [25%]")
    assert str(grammar) == str(Grammar("S -> 'a' [0.5] | 'b' [0.25] | 'c' [0.25]"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S/?x -> VP/?x", "1:1: feature structures"),
        ("S -> VP/?x", "1:6: feature structures"),
        (r"S -> 'it\'s'", "1:6: .* use double quotes"),
        ("S -> 'a' [1/0]", "1:11: a weight is a number"),
    ],
)
def test_other_tools_notations_are_explained(text, message):
    with pytest.raises(SpanwiseError, match=message):
        Grammar(text)
