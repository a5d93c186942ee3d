"""Whatever a reader is given, it gives a result or a SpanwiseError, and it reads what is written.

The examples are seeded, so every run tries the same ones.
"""

import csv
import io
import json
from contextlib import suppress

import nltk
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spanwise
from spanwise import Grammar, SpanwiseError, Tree
from spanwise.documents.tables import read_csv, read_json_lines
from spanwise.treebanks.dialects import DIALECT_NAMES

seeded = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def soup(pieces):
    """Mostly the pieces that a format is made of, so that the reader gets past its first checks."""
    piece = st.sampled_from([*pieces.split(), " ", " ", "\n", "\t"])
    return st.lists(st.one_of(piece, piece, piece, st.text(max_size=2)), max_size=25).map("".join)


labels = st.sampled_from(["S", "NP", "VP-TMP", "PRP$", "-LRB-", "CC"])
words = st.text("ab*0=-.'é猫#;", min_size=1, max_size=4)
trees = st.recursive(
    st.builds(Tree, labels, st.lists(words, min_size=1, max_size=1)),
    lambda below: st.builds(Tree, labels, st.lists(below, min_size=1, max_size=5)),
    max_leaves=12,
)
TREE_PIECES = (
    "( ( ) ) )) (S (NP (NN\ta) (TOP 0=a 1=b (*) -NONE- # ID * (ID\tx) (lemma a-b ## d\t0\t0"
)


@seeded
@given(soup(TREE_PIECES).map(str.encode) | st.binary(max_size=40), st.sampled_from(DIALECT_NAMES))
def test_any_bytes_give_trees_or_an_error(content, dialect):
    with suppress(SpanwiseError):
        for tree in spanwise.read_trees(io.BytesIO(content), dialect=dialect, penn_style=True):
            assert tree.label == "TOP" and tree.leaves()


@seeded
@given(trees)
def test_a_written_tree_reads_back(tree):
    assert Tree.fromstring(str(tree)) == tree == Tree.from_dict(tree.to_dict())
    assert tree.height() == nltk.Tree.fromstring(str(tree)).height()


@seeded
@given(trees, st.sampled_from(["left", "right", "head"]), st.integers(0, 3))
def test_binarizing_can_be_undone(tree, direction, horizontal):
    mixed = Tree("S", ["a", tree, "b"])  # A written grammar's tree has words beside phrases.
    binary = mixed.binarized(direction, horizontal)
    assert max(len(node.children) for node in binary.subtrees()) <= 2
    assert binary.leaves() == mixed.leaves() and binary.unbinarized() == mixed


@seeded
@given(soup('text text , ; | " " "" a sep= \r'), st.sampled_from(["auto", "double", "none"]))
def test_any_text_gives_rows_or_an_error(text, quoting):
    with suppress(SpanwiseError):
        lines = [row.line for row in read_csv(iter(text.split("\n")), "t", "text", quoting)]
        assert lines == sorted(set(lines))


@seeded
@given(st.lists(st.text('ab ,;"\n\t', max_size=8), max_size=5), st.sampled_from(",;\t"))
def test_a_written_table_reads_back(cells, delimiter):
    written = io.StringIO()
    writer = csv.writer(written, delimiter=delimiter, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows([("id", "text"), *enumerate(cells)])
    rows = read_csv(iter(written.getvalue().split("\n")), "t", "text", "double")
    assert [row.content for row in rows] == cells


@seeded
@given(soup('{ } [ ] : , "text" "a" NaN 1e999 null "\\ud800" {"text":"a", "b":'))
def test_any_text_gives_valid_json_fields_or_an_error(text):
    with suppress(SpanwiseError):
        for row in read_json_lines(text.split("\n"), "t", "text"):
            assert json.dumps(row.fields, allow_nan=False, ensure_ascii=False).encode()


GRAMMAR_PIECES = "S A -> -> 'a' \"b\" | | ( ) [ ] * + ? [0.5] [1] ; 1 %start \\ # ε @h"


@seeded
@given(st.sampled_from(["S -> ", "1\tS\t", ""]), soup(GRAMMAR_PIECES), st.booleans())
def test_any_text_gives_a_grammar_that_reads_back_or_an_error(start, text, bare_words):
    try:
        grammar = Grammar(start + text, bare_words=bare_words)
    except SpanwiseError:
        return
    assert sorted(str(Grammar(str(grammar))).splitlines()) == sorted(str(grammar).splitlines())


@seeded
@given(soup("S NP __ < << > $ . ! ( ) [ ] | & =a ~a /N/ /(/ @ <1 <+(S) <# ? : == ,"), trees)
def test_any_pattern_gives_matches_or_an_error(pattern, tree):
    with suppress(SpanwiseError):
        assert all(match.start <= match.end for match in tree.search(pattern))


# The tests from here on are for faults that scripts/fuzz_readers.py can find.


@pytest.mark.parametrize("rules", ["S -> (;1)", "S -> (; 2)", "S -> (a;.5e3)", "6\t;1"])
def test_a_name_that_looks_like_a_weight_reads_back(rules):
    grammar = Grammar(rules)
    assert Grammar(str(grammar))._cfg.names == grammar._cfg.names
    assert Grammar(str(grammar))._cfg.rules == grammar._cfg.rules


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("S -> 'a'* [0]", "1:1: the weights of S sum to 0"),
        ("S -> A [1]\nA -> 'a'+ ; 0", "2:1: the weights of A sum to 0"),
        ('S -> {"\\ud800"}', "1:6: this is not a JSON string of whole characters"),
    ],
)
def test_a_grammar_that_could_not_be_written_is_refused(rules, message):
    with pytest.raises(SpanwiseError, match=message):
        Grammar(rules)


@pytest.mark.slow
def test_the_work_on_a_rule_s_patterns_is_limited(monkeypatch):
    monkeypatch.setattr("spanwise.written.rules.patterns._MAX_STEPS", 1000)
    with pytest.raises(SpanwiseError, match="1:1: S: its options and repeats overlap too much"):
        Grammar("S -> " + "'a'? " * 50)
    words = " | ".join(f"'{number}'" for number in range(2000))
    assert Grammar(f"S -> 'a'? ({words})").parse("a 1999").count == 1  # Mere size is no fault.


def test_a_word_under_a_bracket_with_no_tag_is_refused():
    with pytest.raises(SpanwiseError, match="the word 'tidur' has no tag"):
        list(spanwise.read_trees(io.BytesIO(b"(S (VP ((tidur))))"), dialect="indonesian"))


def test_a_tree_that_unbinarizing_would_change_is_refused():
    with pytest.raises(SpanwiseError, match="the label @X shows"):
        Tree.fromstring("(S (@X (A a) (B b) (C c)) (D d))").binarized()
