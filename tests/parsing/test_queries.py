"""Queries through the parser and the command line, on a grammar with known answers."""

import json
import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

import spanwise
from helpers import tree
from spanwise import Sentence, SpanwiseError
from spanwise.chart.backends import Hardware
from spanwise.grammar.counts import GrammarCounts
from spanwise.kinds.pcfg.model import PcfgModel
from spanwise.parsing.config import Config
from spanwise.trees.binarize import Symbol

OWLS = "owls hunt mice near barns"
NP, PP = "(NP (N {}))".format, "(PP (P near) (NP (N barns)))"
HIGH = tree(f"(TOP (S {NP('owls')} (VP (VP (V hunt) {NP('mice')}) {PP})))")
LOW = tree(f"(TOP (S {NP('owls')} (VP (V hunt) (NP {NP('mice')} {PP}))))")


@pytest.fixture(scope="module")
def owls_model(tmp_path_factory):
    """The textbook grammar in which the two trees have 0.00384 and 0.00192."""
    n, v, p, top, s, np_, vp, pp = range(8)
    symbols = [Symbol(label, "tag") for label in "NVP"]
    symbols += [Symbol(label, "phrase") for label in ("TOP", "S", "NP", "VP", "PP")]
    binary = [(s, np_, vp, 1), (vp, v, np_, 6), (vp, vp, pp, 4), (np_, np_, pp, 2), (pp, p, np_, 1)]
    lexical = [(0, n, 2), (1, v, 1), (2, n, 1), (3, p, 1), (4, n, 1)]
    tables = (binary, [(top, s, 1), (np_, n, 8)], lexical, [(s, 3, 1)], [(s, 3, 1)])
    counts = GrammarCounts(symbols, OWLS.split(), *(np.array(t, np.int32) for t in tables))
    config = Config.checked({"lexicon": {"word_smoothing": 1e-9}})
    path = tmp_path_factory.mktemp("models") / "owls.model"
    spanwise.Parser(PcfgModel(config, counts, Hardware())).save(path)
    return path


@pytest.fixture
def owls(owls_model, hardware):
    return spanwise.load(owls_model, **hardware)


def test_probabilities_and_marginals(owls):
    _, result = owls.parse([f"{OWLS} near barns", OWLS], probabilities=True, marginals=True)
    assert (result.tree, math.exp(result.score)) == (HIGH, pytest.approx(0.00384, 1e-5))
    assert math.exp(result.log_probability) == pytest.approx(0.00576, 1e-5)
    assert result.posterior == pytest.approx(2 / 3, 1e-5)
    expected = dict.fromkeys(HIGH.spans(), 1) | {("NP", 2, 5): 1 / 3, ("VP", 1, 3): 2 / 3}
    assert result.span_marginals == pytest.approx(expected, 1e-5)
    assert result.tag_marginals == [{tag: pytest.approx(1, 1e-5)} for tag in "NVNPN"]


def test_k_best_gives_just_the_trees_there_are(owls):
    (result,) = owls.parse([OWLS], k_best=1000)
    assert [item.tree for item in result.k_best] == [HIGH, LOW]
    assert [math.exp(item.score) for item in result.k_best] == pytest.approx(
        [0.00384, 0.00192], 1e-5
    )


def test_k_best_is_lazy(owls):
    (result,) = owls.parse(["owls hunt mice" + " near barns" * 30], k_best=5)  # Of about 1e16.
    assert len({item.tree for item in result.k_best}) == 5


def test_k_best_trees_are_distinct_under_split_symbols(english):
    (result,) = english.parse(["Owls hunt mice near old barns ."], k_best=400)
    assert result.k_best[0] == (result.tree, result.score)
    assert len({item.tree for item in result.k_best}) == 400
    assert all(a.score >= b.score for a, b in pairwise(result.k_best))


def test_samples(owls):
    first, second = owls.parse([OWLS, OWLS], samples=900)
    assert Counter(item.tree for item in first.samples) == {
        HIGH: pytest.approx(600, abs=55), LOW: pytest.approx(300, abs=55),
    }  # fmt: skip
    assert first.samples == owls.parse([OWLS], samples=900)[0].samples != second.samples
    assert first.samples != owls.parse([OWLS], samples=900, seed=1)[0].samples


@pytest.mark.parametrize(
    ("constraints", "trees"),
    [
        ({"required": [("NP", 2, 5)]}, [LOW]),
        ({"required": [(2, 5)]}, [LOW]),
        ({"forbidden": [(1, 3)]}, [LOW]),
        ({"forbidden": [("NP", 1, 3), (1, 2)]}, [HIGH, LOW]),
        ({"required": LOW.spans()}, [LOW]),
        ({"required": [("VP", 2, 5)]}, []),
        ({"required": [(1, 3), (2, 5)]}, []),
        ({"required": [(1, 2)]}, []),
        ({"forbidden": [("S", 0, 5)]}, []),
    ],
)
def test_constraints(owls, constraints, trees):
    free, bound = owls.parse([OWLS, Sentence(OWLS, **constraints)], k_best=9)
    assert len(free.k_best) == 2 and [item.tree for item in bound.k_best] == trees
    assert bound.status == ("ok" if trees else "no parse")
    assert owls.parse([Sentence(OWLS, **constraints)])[0].tree == bound.tree


def test_constraints_see_inside_unary_chains(english):
    text = "Take the train"
    whole = english.parse([text], marginals=True, probabilities=True)[0]
    assert whole.tree.spans()[:3] == [("TOP", 0, 3), ("S", 0, 3), ("VP", 0, 3)]
    sides = [Sentence(text, required=[("VP", 0, 3)]), Sentence(text, forbidden=[("VP", 0, 3)])]
    has, lacks = english.parse(sides, probabilities=True)
    assert has.tree == whole.tree and ("VP", 0, 3) not in lacks.tree.spans()
    shares = [math.exp(r.log_probability - whole.log_probability) for r in (has, lacks)]
    assert sum(shares) == pytest.approx(1, abs=1e-4)
    assert shares[0] == pytest.approx(whole.span_marginals["VP", 0, 3], abs=0.01)


def test_given_tags(english):
    words = "Time flies like an arrow"
    taggings = [
        ["NN", "VBZ", "IN", "DT", "NN"],
        ["VB", "NNS", None, None, None],
        ["NN", "VBZ", "IN", "JJ", "NNS"],
    ]
    for tags, result in zip(
        taggings, english.parse([Sentence(words, tags=t) for t in taggings]), strict=True
    ):
        assert result.status == "ok"
        assert all(
            given in (None, tag) for given, tag in zip(tags, result.tree.tags(), strict=True)
        )


def test_bracket_decoding_maximises_the_expected_gain(english):
    sentences = [
        "I shot an elephant in my pajamas .",
        "Give the old man the boat",
        "Prices rose 5 % last year",
    ]
    viterbi = english.parse(sentences, k_best=200, marginals=True)
    for listed, found in zip(viterbi, english.parse(sentences, decode="brackets"), strict=True):

        def gain(tree, marginals=listed.span_marginals):
            return sum(min(marginals.get(span, 0), 1) - 0.4 for span in set(tree.spans()))

        assert found.tree.leaves() == listed.tokens
        assert gain(found.tree) >= max(gain(item.tree) for item in listed.k_best) - 1e-4
    (command,) = english.parse(["Take the train"], decode="brackets")
    assert [label for label, _, _ in command.tree.spans()] == ["TOP", "S", "VP", "NP"]


@pytest.mark.parametrize(
    ("sentence", "options", "message"),
    [
        (Sentence("a b", tags=["NN"]), {}, "sentence 0: 2 tokens but 1 tags"),
        (Sentence("a b", required=[(1, 3)]), {}, "1-3 does not lie within 2 tokens"),
        (Sentence("a b", required=(0, 2)), {}, r"a span is \(start, end\)"),
        (Sentence("a b", forbidden=[("NN", 0, 1)]), {}, "no phrase label 'NN'"),
        ("a b", {"k_best": 0}, "'k_best': should be greater than or equal to 1"),
        ("a b", {"kbest": 2}, "did you mean 'k_best'"),
    ],
)
def test_bad_queries(english, sentence, options, message):
    with pytest.raises(SpanwiseError, match=message):
        english.parse([sentence], **options)


def test_command_line(cli, owls_model):
    def parse(*options, stdin=f"{OWLS}\n"):
        return cli("parse", "--model", owls_model, "--input", "tokens", *options, stdin=stdin)

    assert (
        parse("--k-best", 9, stdin=f"{OWLS}\n\nowls").out
        == f"{HIGH}\n{LOW}\n\n\n(TOP (X (N owls)))\n\n"
    )
    assert parse("--require", "NP:2-5").out == parse("--forbid", "1-3").out == f"{LOW}\n"
    assert parse("--decode", "brackets").out == f"{HIGH}\n"
    assert set(parse("--samples", 40).out.splitlines()) == {str(HIGH), str(LOW), ""}
    tagged = parse("--input", "tagged", stdin="1/2/N owls/V hunt/N")
    assert tagged.out == "(TOP (S (NP (N 1/2)) (VP (V owls) (NP (N hunt)))))\n"
    record = json.loads(
        parse("--format", "json", "--k-best", 2, "--marginals", "--probabilities").out
    )
    assert (record["k_best"][1]["tree"], record["posterior"]) == (
        str(LOW),
        pytest.approx(2 / 3, 1e-5),
    )
    assert record["span_marginals"][-1] == {
        "label": "NP",
        "start": 2,
        "end": 5,
        "probability": pytest.approx(1 / 3, 1e-5),
    }
    for options, stdin, message in [
        (["--input", "tagged"], "a/N\nb", "<stdin>:2: 'b' is not word/TAG"),
        (["--require", "two"], "", "START-END"),
        (["--marginals"], "", "add --format json"),
    ]:
        run = parse(*options, stdin=stdin)
        assert run.code == 2 and message in run.err
