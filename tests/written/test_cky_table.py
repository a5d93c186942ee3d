"""The table that the trace, the notebook and the page all show."""

import math
import pickle
import re
from xml.etree import ElementTree

import nltk
import pytest

from helpers import GRAMMARS
from spanwise import Grammar, SpanwiseError

OWLS = "owls hunt mice near barns"


def table_of(grammar, sentence):
    return grammar._algorithms.table(sentence.split())


@pytest.mark.parametrize(
    ("file", "sentence"),
    [("owls.pcfg", f"{OWLS} near mice"), ("flights.pcfg", "book the dinner flight")],
)
def test_every_entry_agrees_with_nltk_s_list_of_its_trees(file, sentence):
    grammar = Grammar.read(GRAMMARS / file)
    rules, words = grammar.to_nltk().productions(), sentence.split()
    for (start, end), entries in table_of(grammar, sentence).cells.items():
        expected = {}
        for symbol in {rule.lhs() for rule in rules}:
            parser = nltk.InsideChartParser(nltk.PCFG(symbol, rules))
            if trees := [tree.prob() for tree in parser.parse(words[start:end])]:
                expected[str(symbol)] = pytest.approx((max(trees), sum(trees)), rel=5e-3)
        shown = [entry for entry in entries if not entry.label.startswith("@")]
        assert {e.label: (float(e.best), float(e.inside)) for e in shown} == expected


def test_the_backpointers_are_every_way_to_make_an_entry_best_first():
    (entry,) = table_of(Grammar.read(GRAMMARS / "owls.pcfg"), OWLS).cells[1, 5]
    assert [(str(way), way.rule, way.best) for way in entry.backpointers] == [
        ("VP 1-3, PP 3-5", "0.4", "0.0096"),
        ("V 1-2, NP 2-5", "0.6", "0.0048"),
    ]


def test_without_weights_an_entry_counts_its_trees():
    table = table_of(Grammar("S -> S S | 'a'"), "a " * 20)
    counts = [table.cells[0, end][0].inside for end in (1, 2, 3, 4, 5, 20)]
    assert counts == ["1", "1", "2", "5", "14", "1.77e+9"]


def test_cycles_and_empty_rules_are_summed():
    """With e = P(E is empty) = 0.5, the inside score of S solves s = 0.5 + 0.5 * e * s."""
    grammar = Grammar("S -> S E [0.5] | 'a' [0.5]\nE -> [0.5] | 'b' [0.5]")
    (entry,) = table_of(grammar, "a").cells[0, 1]
    assert (entry.best, entry.inside) == ("0.5", "0.667")
    assert list(map(str, entry.backpointers)) == ["'a'", "S 0-1, E 1-1"]
    (entry,) = table_of(Grammar("S -> S | 'a'"), "a").cells[0, 1]
    assert entry.inside == "inf" and str(entry.backpointers[0]) == "'a'"
    (entry,) = table_of(Grammar("S -> S [1.0] | 'a' [0.005]"), "a").cells[0, 1]
    assert (entry.best, entry.inside) == ("0.005", "?")


def test_a_probability_too_small_for_a_float_is_shown():
    table = table_of(Grammar("S -> S A [1e-200] | 'a' [1]\nA -> 'a' [1]"), "a a a a")
    assert table.cells[0, 4][0].best == "1.00e-600"


def test_the_trace_has_both_probabilities_and_the_backpointers(monkeypatch):
    grammar = Grammar.read(GRAMMARS / "owls.pcfg")
    trace = grammar.parse(OWLS, trace=True).trace
    assert re.search(r"S 0.00384 / 0.00576 \|\n.*< NP 0-1, VP 1-5 +\|\n", trace)
    assert "best (Viterbi) / inside" in trace
    monkeypatch.setattr("spanwise.written.algorithms.cky._MOST_TRACED", 5)
    trace = grammar.parse(OWLS, trace=True).trace
    assert "S 0.00384 |" in trace and "<" not in trace and "so large" in trace


@pytest.mark.parametrize("algorithm", ["earley", "cky"])
def test_a_notebook_shows_a_forest_as_its_table(algorithm):
    forest = Grammar.read(GRAMMARS / "owls.pcfg").parse(OWLS, algorithm)
    first_row = ElementTree.fromstring(f"<p>{forest._repr_html_()}</p>").find(".//tbody/tr")
    assert "".join(first_row[-1].itertext()) == "S 0.00384 / 0.00576NP 0-1, VP 1-5"
    again = pickle.loads(pickle.dumps(forest))
    assert again._repr_html_() is None and math.exp(again.log_probability) == pytest.approx(0.00576)


def test_words_and_labels_stay_text_in_a_notebook():
    grammar = Grammar("<i> -> '<script>' '&amp;'")
    for sentence in ("<script> &amp;", "&amp; <script>"):
        page = ElementTree.fromstring(f"<p>{grammar.parse(sentence)._repr_html_()}</p>")
        assert not {"script", "i"} & {element.tag for element in page.iter()}
        assert [header.text for header in page.findall(".//thead//th")[1:]] == sentence.split()
    assert "no parse" in "".join(page.find(".//caption").itertext())


def test_a_table_too_large_to_read_is_not_drawn():
    grammar = Grammar("S -> S S | S S S | S S S S | S A | A S | 'a'\nA -> S S | 'a'")
    for sentence in ("a " * 31, "a " * 30, "b", ""):
        assert grammar.parse(sentence, "cky")._repr_html_() is None
    with pytest.raises(SpanwiseError, match="over 20,000 backpointers"):
        table_of(grammar, "a " * 30)
