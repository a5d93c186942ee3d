import math

import numpy as np
import pytest

import spanwise
from helpers import SAMPLE, tree
from spanwise.grammar.counts import count_grammar
from spanwise.grammar.lexicon import Lexicon, LexiconOptions
from spanwise.grammar.spelling import shape
from spanwise.grammar.splits import GrammarOptions, Splitter
from spanwise.languages.defaults import DEFAULT_HEADS


def counted(trees, **options):
    options = GrammarOptions(**options)
    return count_grammar(map(Splitter(options, DEFAULT_HEADS, trees).split, trees), options)


def lexicon_of(counts, **options):
    return Lexicon(counts.words, counts.lexical, counts.tag_groups(), LexiconOptions(**options))


def test_probabilities_are_relative_frequencies():
    seen = {"A": 50, "B": 400, "C": 350, "D": 100, "E": 200, "F": 50}
    counts = counted([tree(f"(TOP (S ({t} x) (Z z)))") for t, n in seen.items() for _ in range(n)])
    firsts = [counts.symbols[left].label for left in counts.binary[:, 1]]
    found = dict(zip(firsts, np.exp(counts.log_probabilities()[0]), strict=True))
    assert found == pytest.approx({tag: n / 1150 for tag, n in seen.items()})


@pytest.mark.parametrize("direction", ["left", "right", "head"])
def test_the_plain_grammar_is_the_treebanks_own(train_on, direction):
    text = "(S (A a) (B b) (C c) (D d))\n" * 3 + "(S (A a) (A a) (B b) (D d))"
    parser = train_on(text, {"grammar.binarize": direction, "lexicon.tag_cutoff": 1})
    scores = [result.score for result in parser.parse(["a b c d", "a a b d"])]
    assert scores == pytest.approx([math.log(3 / 4), math.log(1 / 4)], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "marked"),
    [
        ({}, []),
        ({"unary_marks": True}, ["NP unary"] * 2),
        ({"base_phrases": ["NP"]}, ["NP base"] * 2),
        ({"right_recursive": ["NP", "VP"]}, ["VP recursive"]),
        (
            {"head_tags": ["S", "VP"], "tag_classes": {"F": ["MD"]}},
            ["S head=F", "VP head=F", "VP head=VB"],
        ),
        ({"head_words": {"PP": ["of"], "NP": ["of"]}}, ["PP word=of"]),
        ({"function_word_tags": ["NN", "IN"], "function_word_count": 2}, ["NN word=ice"] * 2),
    ],
)
def test_splits(options, marked):
    ice = tree(
        "(TOP (S (NP (NN Ice)) (VP (MD can) (VP (VB make) "
        "(NP (NP (NNS walls)) (PP (IN of) (NN ice)))))))"
    )
    nodes = Splitter(GrammarOptions(**options), DEFAULT_HEADS, [ice]).split(ice).preorder()
    found = [" ".join([n.symbol.label, *n.symbol.marks]) for n in nodes if n.symbol.marks]
    assert found == marked


def test_parent_marks():
    chain = tree("(TOP (A (B (C (T t)))))")
    nodes = (
        Splitter(GrammarOptions(vertical=3, tag_parents=True), DEFAULT_HEADS, [])
        .split(chain)
        .preorder()
    )
    assert [n.symbol.marks for n in nodes] == [(), ("^TOP",), ("^A", "^TOP"), ("^B", "^A"), ("^C",)]


def test_rare_context_is_forgotten_and_rules_still_sum_to_one():
    trees = list(spanwise.read_trees(SAMPLE / "train.mrg"))
    full = counted(trees, vertical=2, horizontal=2)
    for option in ({"min_parent_count": 5}, {"min_history_count": 5}, {"part_parents": False}):
        counts = counted(trees, vertical=2, horizontal=2, **option)
        assert counts.symbols != full.symbols
        parents = np.concatenate([counts.binary[:, 0], counts.unary[:, 0]])
        totals = np.bincount(parents, np.exp(np.concatenate(counts.log_probabilities())))
        assert totals[counts.tags :] == pytest.approx(1)


def test_each_tag_sums_to_one_over_the_vocabulary():
    counts = counted(list(spanwise.read_trees(SAMPLE / "train.mrg")), tag_parents=True)
    scores = lexicon_of(counts).look_up(counts.words).tags
    assert np.exp(scores).sum(axis=0) == pytest.approx(1, abs=1e-5)
    assert np.isfinite(scores).sum() > len(counts.lexical)


def test_unknown_words_are_tagged_by_what_the_treebank_shows():
    words = {
        "V": "читать писать играть знать",
        "A": "новый белый старый добрый",
        "NAME": "Москва Анна Пётр Волга",
        "NUM": "12 1905 7 330",
        "KATAKANA": "テレビ カメラ ピアノ",
        "KANJI": "東京 学校 電車",
    }
    counts = counted([tree(f"(TOP ({t} {w}))") for t, ws in words.items() for w in ws.split()])
    unknown = ["думать", "красный", "Казань", "48", "コンピュタ", "大阪", "ЧИТАТЬ"]
    tags = [counts.symbols[tag].label for tag in lexicon_of(counts).likeliest_tags(unknown)]
    assert tags == [*words, "V"]


def test_shapes():
    words = ["owl", "Bmp4", "3.14", "well-known", "ÉTÉ", "e\u0301te\u0301", "a1b2c3", "\u0301"]
    assert [shape(word) for word in words] == ["a", "Aa0", "0.0", "a-a", "A", "a", "a0*0", ""]


def test_the_vocabulary_does_not_spell_out_a_sentence():
    counts = counted([tree("(TOP (X (D the) (A secret) (N plan) (V failed) (D the)))")])
    assert counts.words == ["failed", "plan", "secret", "the"]
    entries = [(counts.symbols[tag].label, count) for _, tag, count in counts.lexical]
    assert entries == [("V", 1), ("N", 1), ("A", 1), ("D", 2)]
