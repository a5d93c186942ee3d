import math
from collections import Counter, defaultdict

import numpy as np
import pytest
import torch

import spanwise
from helpers import (
    SAMPLE,
    network_weights,
    sample_sentences,
    saved,
    scrambled,
    tiny,
    training_input,
    with_network,
)
from helpers.span_enumeration import every_tree, meets, network_scores
from spanwise import Sentence, SpanwiseError
from spanwise.kinds.span.loss import chains_of

TREES = "(A (x a) (y b))\n(B (A (x a)) (y b))\n(B (A (x a) (y b)))\n(TOP (x a) (A (y b)))"
WORDS = ["a", "b", "a"]
ROUNDING = 1e-3  # The CPU multiplies in 16-bit integers, and the enumeration in floats.
UNTRAINED = {"training.epochs": 0}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("span")
    (folder / "t.mrg").write_text(TREES)
    settings = UNTRAINED | {"data.train": folder / "t.mrg", "span.loss": "crf"}
    settings["span.grammar_weight"] = 0  # test_grammar.py has the same tests with a grammar.
    scrambled(tiny("span", settings), 0.25).save(folder / "s.model")
    return folder / "s.model"


@pytest.mark.parametrize(
    "sentence",
    [
        Sentence(WORDS),
        Sentence(["a"]),
        Sentence(WORDS, tags=["y", None, "y"], required=[(1, 3)], forbidden=[("A", 0, 1)]),
        Sentence(WORDS, tags=["x"] * 3, required=[("A", 0, 2), ("B", 0, 3)], forbidden=[(2, 3)]),
        Sentence(WORDS, tags=["x"] * 3, forbidden=[(0, 3)]),
    ],
)
def test_every_query_equals_enumeration(model, sentence, hardware):
    trees = {
        t: s for t, s in every_tree(model, tuple(sentence.tokens)).items() if meets(t, sentence)
    }
    parser, total = spanwise.load(model, **hardware), np.logaddexp.reduce(list(trees.values()))
    (plain,) = parser.parse([sentence])
    (result,) = parser.parse([sentence], k_best=300, probabilities=True, marginals=True)
    assert plain.tree == result.tree == max(trees, key=trees.get)
    assert plain.score == pytest.approx(trees[plain.tree], abs=ROUNDING)
    assert len(dict(result.k_best)) == min(len(trees), 300)
    scores = [score for _, score in result.k_best]
    assert scores == pytest.approx(sorted(trees.values())[::-1][:300], abs=ROUNDING)
    assert scores == pytest.approx([trees[tree] for tree, _ in result.k_best], abs=ROUNDING)
    assert result.log_probability == pytest.approx(total, abs=ROUNDING)
    expected, tags = defaultdict(float), defaultdict(float)
    for tree, score in trees.items():
        tags[tree.tags()[0]] += math.exp(score - total)
        for span in tree.spans():
            expected[span] += math.exp(score - total)
    assert result.span_marginals == pytest.approx(expected, abs=ROUNDING)
    assert result.tag_marginals[0] == pytest.approx(tags, abs=ROUNDING)


def test_samples_follow_the_distribution(model):
    trees = every_tree(model, ("a", "b"))
    total = np.logaddexp.reduce(list(trees.values()))
    (result,) = spanwise.load(model).parse(["a b"], samples=3000)
    drawn = Counter(tree for tree, _ in result.samples)
    assert all(score == pytest.approx(trees[tree], abs=ROUNDING) for tree, score in result.samples)
    assert sum(abs(drawn[t] / 3000 - math.exp(s - total)) for t, s in trees.items()) < 0.25


@pytest.mark.slow
def test_the_crf_loss_is_the_negative_log_likelihood(model):
    parser, trees = (
        with_network(spanwise.load(model, device="cpu")),
        every_tree(model, tuple(WORDS)),
    )
    gold = list(trees)[:: len(trees) // 3]
    loss = parser._model.prepare_loss(training_input(gold), [WORDS] * len(gold))
    total = np.logaddexp.reduce(list(trees.values()))
    value, weight = loss([0, 1, 2]), parser._model.network.biaffine.bias
    assert value.item() == pytest.approx(sum(total - trees[t] for t in gold[:3]), abs=1e-3)
    (slope,) = torch.autograd.grad(value, weight)
    step = 0.01 * slope / slope.norm()
    with torch.no_grad():
        weight += step
        above = loss([0, 1, 2])
        weight -= 2 * step
        assert (above - loss([0, 1, 2])) / 0.02 == pytest.approx(slope.norm().item(), rel=0.02)


def test_impossible_and_unknown_constraints(model):
    parser = spanwise.load(model)
    assert parser.parse([Sentence(WORDS, required=[(0, 2), (1, 3)])])[0].status == "no parse"
    with pytest.raises(SpanwiseError, match="no phrase label 'C'"):
        parser.parse([Sentence(WORDS, required=[("C", 0, 2)])])
    assert parser.parse([Sentence(WORDS, tags=["z", None, None])]) == parser.parse([WORDS])


def test_the_fast_path_finds_the_tree_that_scoring_every_label_does():
    parser = scrambled(tiny("span", UNTRAINED | {"span.grammar_weight": 0}))
    sentences = sample_sentences("train")
    for fast, full in zip(parser.parse(sentences), parser.parse(sentences, k_best=1), strict=True):
        assert fast.tree == full.tree
        assert fast.score == pytest.approx(full.score, abs=1e-3)


@pytest.fixture(scope="module")
def hybrid():
    return scrambled(tiny("hybrid", UNTRAINED | {"grammar": {"horizontal": 0}}))


def test_a_hybrids_score_is_the_grammars_plus_the_networks(hybrid):
    words = ["the", "dog", "saw", "a", "cat", "."]
    phrases, tags = network_scores(hybrid, words)

    def neural(tree):
        score = sum(row[tag] for row, tag in zip(tags, tree.tags(), strict=True))
        for span, (top, *_) in chains_of(tree).items():
            same = [s for (chain, *at), s in phrases.items() if (chain[0], *at) == (top, *span)]
            score += np.logaddexp.reduce([*same, -math.inf])
        return score

    hybrid._model.set_weight(0.0)
    grammar_alone = dict(hybrid.parse([words], k_best=3000)[0].k_best)
    hybrid._model.set_weight(0.5)
    (result,) = hybrid.parse([words], k_best=5, marginals=True)
    for tree, score in result.k_best:
        assert score == pytest.approx(grammar_alone[tree] + 0.5 * neural(tree), abs=1e-2)
    assert result.tree == max(grammar_alone, key=lambda t: grammar_alone[t] + 0.5 * neural(t))
    assert len(result.tag_marginals) == len(words)
    assert max(end for _, _, end in result.span_marginals) == len(words)


def test_a_hybrids_pruned_search_and_constraints(hybrid):
    sentences = sample_sentences()
    exact = hybrid.parse(sentences, exact=True)
    for pruned, wanted in zip(hybrid.parse(sentences), exact, strict=True):
        assert pruned.score == pytest.approx(wanted.score, abs=1e-3)
    first = exact[0]
    same, other = hybrid.parse(
        [
            Sentence(first.tokens, required=first.tree.spans()),
            Sentence(first.tokens, forbidden=first.tree.spans()[1:2]),
        ]
    )
    assert same.tree == first.tree and same.score == pytest.approx(first.score, abs=1e-3)
    assert first.tree.spans()[1] not in other.tree.spans() and other.status == "ok"


def test_a_hybrid_keeps_to_its_grammar_and_has_the_span_models_network():
    settings = {"data.dev": SAMPLE / "dev.mrg", "grammar": {}}
    parser, span = tiny("hybrid", settings), tiny("span", settings)
    trees = spanwise.read_trees(SAMPLE / "train.mrg")
    rules = {rule for tree in trees for rule in tree.productions()}
    results = [r for r in parser.parse(sample_sentences()) if r.status == "ok"]
    assert len(results) > 5
    for node in (node for r in results for node in r.tree.subtrees() if not node.is_tag):
        assert node.productions()[0] in rules
    assert saved(parser).config["hybrid"]["weight"] is not None
    torch.testing.assert_close(network_weights(parser), network_weights(span), rtol=0, atol=0)


def test_a_bonus_multiplies_the_odds_of_a_tree_for_each_phrase():
    def log_odds(bonus):
        settings = {"span.phrase_bonus": bonus, "span.grammar_weight": 0}
        parser = scrambled(tiny("span", UNTRAINED | settings))
        flat = spanwise.Sentence("a b c", forbidden=[(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)])
        nested = spanwise.Sentence("a b c", required=[(0, 2)], forbidden=[(0, 1), (1, 2), (2, 3)])
        without, with_one = parser.parse([flat, nested], probabilities=True)
        return with_one.log_probability - without.log_probability

    assert log_odds(0.7) - log_odds(0.0) == pytest.approx(0.7, abs=1e-3)


def test_a_hybrid_obeys_the_bonus_and_refuses_the_span_grammars_keys():
    def scores(bonus):
        settings = {"grammar": {"horizontal": 0}, "span.phrase_bonus": bonus, "hybrid.weight": 0.5}
        parser = scrambled(tiny("hybrid", UNTRAINED | settings))
        return dict(parser.parse(["the dog saw a cat ."], k_best=200)[0].k_best)

    without, with_bonus = scores(0.0), scores(0.6)
    shared = without.keys() & with_bonus.keys()
    assert len({len(chains_of(tree)) for tree in shared}) > 1
    for tree in shared:
        gain = with_bonus[tree] - without[tree]
        assert gain == pytest.approx(0.5 * 0.6 * len(chains_of(tree)), abs=1e-3)
    with pytest.raises(SpanwiseError, match=r"set hybrid\.weight"):
        tiny("hybrid", {"span.grammar_weight": 0.3})
