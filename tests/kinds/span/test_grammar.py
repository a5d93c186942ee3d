"""The grammar over a span network, against enumeration and a plain count of the trees."""

import math
import pickle
import re
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest

import spanwise
from helpers import FIXTURES, SAMPLE, sample_sentences, scrambled, tiny, tree
from helpers.span_enumeration import every_tree, meets, network_scores
from spanwise import Sentence, SpanwiseError
from spanwise.kinds.span import shortlist, steering
from spanwise.kinds.span.forest import search
from spanwise.kinds.span.grammar import count_grammar
from spanwise.kinds.span.loss import chains_of
from spanwise.parsing.model_file import model_bytes, read_model

# The label x is both a tag and a phrase. Three copies make most contexts frequent enough to keep.
TREES = [
    *["(TOP (A (x a) (y b)))", "(TOP (B (A (x a)) (y b)))", "(TOP (B (A (x a) (y b) (x a))))"] * 3,
    "(TOP (x a) (A (y b)))",
    "(TOP (A (y b) (y b) (x (x a))))",
]
WORDS = ["a", "b", "a"]
WEIGHT, BONUS = 0.7, 0.9
ROUNDING = 1e-3  # The CPU multiplies in 16-bit integers, and the enumeration in floats.
UNTRAINED = {"training.epochs": 0}
SENTENCES = [
    Sentence(WORDS),
    Sentence(["a"]),
    Sentence(["b"], required=[("B", 0, 1)]),
    Sentence(WORDS, tags=["y", None, "y"], required=[(1, 3)], forbidden=[("A", 0, 1)]),
    Sentence(WORDS, tags=["x"] * 3, required=[("A", 0, 2), ("B", 0, 3)], forbidden=[(2, 3)]),
    Sentence(WORDS, tags=["x"] * 3, required=[("x", 1, 2)], forbidden=[(0, 3)]),
]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("grammar") / "s.model"
    settings = {"data.train": TREES, "span.grammar_weight": WEIGHT, "span.grammar_bonus": BONUS}
    scrambled(tiny("span", UNTRAINED | settings), 0.25).save(path)
    return path


@pytest.fixture
def no_contradictions(monkeypatch):
    monkeypatch.setattr(steering, "_LEAST_AGREEMENT", 1e-30)


@pytest.fixture
def high_floor(monkeypatch):
    monkeypatch.setattr(shortlist, "_FLOOR", -2.1)
    monkeypatch.setattr(shortlist, "_FLOOR_OF_NO_WORDS", 0)
    return -2.1


def name_of(node):
    return node.label, "tag" if node.is_tag else "phrase"


def named_tables(tables):
    names = [*map(tuple, tables["symbols"]), None]
    heads = {(names[parent], names[child]) for parent, child in tables["heads"]}
    counts = {(names[p], bool(h), names[b], names[c]): n for p, h, b, c, n in tables["counts"]}
    return heads, counts


def steps_of(root, heads):
    for node in (node for node in root.subtrees() if not node.is_tag):
        children = [*map(name_of, node.children)]
        for place, child in enumerate([*children, None]):
            has_head = any((name_of(node), earlier) in heads for earlier in children[:place])
            yield name_of(node), has_head, [None, *children][place], child


@cache
def scored_trees(model, words, weight=WEIGHT, bonus=BONUS):
    """{tree: score}, not normalized, with the grammar counted and smoothed in the plainest way."""
    heads, _ = named_tables(read_model(model).vocabularies["grammar"])
    steps = [step for text in TREES for step in steps_of(tree(text), heads)]

    @cache
    def log_p(step):
        probability = 1 / 7  # Two tags, four phrase labels, and the end.
        for size in (1, 2, 3):
            alike = [other[3] for other in steps if other[:size] == step[:size]]
            if size < 3 or step[2] is None or len(alike) >= 3:
                probability = (alike.count(step[3]) + 10 * probability) / (len(alike) + 10)
        return math.log(probability)

    return {
        root: score + weight * sum(map(log_p, steps_of(root, heads))) + bonus * phrases
        for root, score in every_tree(model, words).items()
        for phrases in [len(root.spans()) - 1]
    }


def log_sum(scores):
    return np.logaddexp.reduce(list(scores.values()))


def assert_answers(parser, sentence, trees, total, **options):
    """Hold every query to `trees`, whose scores less `total` are their log probabilities."""
    k = min(len(trees), 200)
    (plain,) = parser.parse([sentence], **options)
    (result,) = parser.parse([sentence], k_best=k, probabilities=True, marginals=True, **options)
    assert plain.tree == result.tree == result.k_best[0].tree == max(trees, key=trees.get)
    assert plain.score == result.score == pytest.approx(trees[plain.tree] - total, abs=ROUNDING)
    assert len(dict(result.k_best)) == k
    scores = [score + total for _, score in result.k_best]
    assert scores == pytest.approx(sorted(trees.values())[::-1][:k], abs=ROUNDING)
    assert scores == pytest.approx([trees[root] for root, _ in result.k_best], abs=ROUNDING)
    own_total = log_sum(trees)
    assert result.log_probability == pytest.approx(own_total - total, abs=ROUNDING)
    spans, tags = defaultdict(float), [defaultdict(float) for _ in sentence.tokens]
    for root, score in trees.items():
        for span in root.spans():
            spans[span] += math.exp(score - own_total)
        for word, tag in enumerate(root.tags()):
            tags[word][tag] += math.exp(score - own_total)
    assert result.span_marginals == pytest.approx(spans, abs=ROUNDING)
    assert result.tag_marginals == [pytest.approx(own, abs=ROUNDING) for own in tags]
    assert list(result.span_marginals.values()) == sorted(result.span_marginals.values())[::-1]
    return spans


@pytest.mark.usefixtures("no_contradictions", "high_floor")
@pytest.mark.parametrize("sentence", SENTENCES)
def test_every_exact_query_equals_enumeration(model, sentence, hardware):
    every = scored_trees(model, tuple(sentence.tokens))
    trees = {root: score for root, score in every.items() if meets(root, sentence)}
    assert_answers(spanwise.load(model, **hardware), sentence, trees, log_sum(every), exact=True)


def surviving_trees(model, words, floor):
    """The trees whose labeled spans and tags are all likelier than the floor."""
    phrases, tags = network_scores(spanwise.load(model), list(words))
    odds = defaultdict(float)
    for (_, *span), score in phrases.items():
        odds[tuple(span)] += math.exp(score)
    kept = {key for key, score in phrases.items() if score - math.log1p(odds[key[1:]]) > floor}
    assert 3 < len(kept) < len(phrases) - 3
    return {
        root: score
        for root, score in scored_trees(model, tuple(words)).items()
        if all((chain, *span) in kept for span, chain in chains_of(root).items())
        and all(row[tag] > floor for row, tag in zip(tags, root.tags(), strict=True))
    }


def test_every_pruned_query_equals_enumeration_of_the_candidates(model, high_floor, hardware):
    trees = surviving_trees(model, WORDS, high_floor)
    parser, total = spanwise.load(model, **hardware), log_sum(trees)
    marginals = assert_answers(parser, Sentence(WORDS), trees, total)
    likeliest = max((span for span in marginals if span[0] != "TOP"), key=marginals.get)
    for sentence in (
        Sentence(WORDS, required=[likeliest]),
        Sentence(WORDS, forbidden=[likeliest[1:]]),
    ):
        agreeing = {root: score for root, score in trees.items() if meets(root, sentence)}
        assert_answers(parser, sentence, agreeing, total)


@pytest.mark.usefixtures("no_contradictions")
def test_a_pruned_span_or_tag_is_put_back(model, hardware, monkeypatch):
    monkeypatch.setattr(shortlist, "_FLOOR", 0)  # This leaves only each word's best tag.
    monkeypatch.setattr(shortlist, "_FLOOR_OF_NO_WORDS", 0)
    parser, every = spanwise.load(model, **hardware), scored_trees(model, tuple(WORDS))
    (flat,) = parser.parse([WORDS])
    assert flat.score == 0 and not flat.phrases()
    tags = [{"x": "y", "y": "x"}[flat.tree.tags()[0]], *flat.tree.tags()[1:]]
    sentence = Sentence(WORDS, tags=[tags[0], None, None], required=[("B", 0, 2)])
    trees = {
        root: score
        for root, score in every.items()
        if meets(root, sentence) and list(root.tags()) == tags and len(chains_of(root)) == 1
    }
    assert len(trees) == 2
    assert_answers(parser, sentence, trees, np.logaddexp(log_sum(trees), every[flat.tree]))


@pytest.mark.usefixtures("high_floor")
def test_a_k_best_list_that_the_candidates_cannot_fill_takes_more(model):
    every = scored_trees(model, ("a", "b"))
    (result,) = spanwise.load(model).parse(["a b"], k_best=1000)
    expected = {root: score - log_sum(every) for root, score in every.items()}
    assert dict(result.k_best) == pytest.approx(expected, abs=ROUNDING)


def test_a_contradicting_tag_shares_out_its_probability_by_a_stricter_grammar(model, monkeypatch):
    monkeypatch.setattr(steering, "_LEAST_AGREEMENT", 1.0)
    sentence = Sentence(WORDS, tags=["y", "x", "y"])
    every, strict = scored_trees(model, tuple(WORDS)), scored_trees(model, tuple(WORDS), 3.0, 5.4)
    share = log_sum({r: s for r, s in every.items() if meets(r, sentence)}) - log_sum(every)
    trees = {root: score for root, score in strict.items() if meets(root, sentence)}
    parser, total = spanwise.load(model), log_sum(trees) - share
    (result,) = parser.parse([sentence], k_best=20, probabilities=True, exact=True)
    best = sorted(trees, key=trees.get, reverse=True)[:20]
    assert dict(result.k_best) == pytest.approx({r: trees[r] - total for r in best}, abs=ROUNDING)
    assert result.log_probability == pytest.approx(share, abs=ROUNDING)


def test_samples_follow_the_distribution(model):
    trees = scored_trees(model, ("a", "b"))
    total, parser = log_sum(trees), spanwise.load(model)
    (result,) = parser.parse(["a b"], samples=20_000, exact=True)
    drawn = Counter(root for root, _ in result.samples)
    assert dict(result.samples) == pytest.approx({r: trees[r] - total for r in drawn}, abs=ROUNDING)
    assert sum(abs(drawn[r] / 20_000 - math.exp(s - total)) for r, s in trees.items()) < 0.12
    first, again, other = (parser.parse(["a b"], samples=9, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_bracket_decoding_takes_the_spans_whose_marginals_are_over_the_cost(model, hardware):
    sentence = Sentence(WORDS, required=[("B", 0, 2)])
    parser = spanwise.load(model, **hardware)
    (result,) = parser.parse([sentence], decode="brackets", marginals=True, probabilities=True)
    likely = {span for span, marginal in result.span_marginals.items() if marginal > 0.4}
    assert set(result.tree.spans()) == likely and len(likely) > 1
    assert result.score == pytest.approx(result.log_probability)


def test_constraints_that_no_tree_meets(model):
    crossing = Sentence(WORDS, required=[(0, 2), (1, 3)])
    no_chain = Sentence(WORDS, required=[("x", 0, 2), ("B", 0, 2)])
    results = spanwise.load(model).parse([crossing, no_chain, WORDS], k_best=2)
    assert [result.status for result in results] == ["no parse", "no parse", "ok"]


@pytest.fixture(scope="module")
def unsure(tmp_path_factory):
    """A network with random weights, whose shortlists are full."""
    path = tmp_path_factory.mktemp("grammar") / "unsure.model"
    scrambled(tiny("span", UNTRAINED)).save(path)
    return path


def test_a_tree_depends_on_neither_its_batch_nor_its_backend(unsure, hardware):
    sentences = sample_sentences("train")[:30]
    sentences[3] = Sentence(sentences[3], required=[(1, 3)], forbidden=[("NP", 0, 1)])
    sentences[5] = Sentence(sentences[5], tags=["IN"] * len(sentences[5]))
    alone = spanwise.load(unsure, device="cpu", threads=1)
    expected = [alone.parse([sentence])[0] for sentence in sentences]
    assert spanwise.load(unsure, device="cpu", threads=2).parse(sentences) == expected
    found = spanwise.load(unsure, **hardware).parse(sentences)
    assert [result.tree for result in found] == [result.tree for result in expected]
    assert [r.score for r in found] == pytest.approx([r.score for r in expected], abs=0.01)


def test_the_chart_grows_when_a_sentence_does_not_fit(unsure, monkeypatch):
    sentences = [*sample_sentences(), ["the", "old", "boat"] * 30]
    expected = spanwise.load(unsure, threads=1).parse(sentences)
    monkeypatch.setattr(search._Room.__init__, "__defaults__", (8,))
    monkeypatch.setattr(search, "_FIRST_CHILDREN", 1)
    parser = spanwise.load(unsure, threads=1)
    assert parser.parse(sentences) == expected
    assert pickle.loads(pickle.dumps(parser)).parse(sentences) == expected


def test_a_sentence_whose_scores_overflow_harms_no_other(unsure):
    parser = spanwise.load(unsure, device="cpu", backend="torch")
    sentences = [["the", "old", "boat"], ["the", "cook", "left"], ["the", "boat"]]
    first, _, last = parser.parse(sentences)

    def overflow(_, inputs, outputs):
        outputs.tags[[words == sentences[1] for words in inputs[0]]] = math.nan

    parser._model.network.register_forward_hook(overflow)
    found = parser.parse(sentences)
    assert [result.status for result in found] == ["ok", "no parse", "ok"]
    assert (found[0].tree, found[2].tree) == (first.tree, last.tree)


def test_a_head_is_a_child_of_which_a_phrase_has_exactly_one():
    phrases = ["(V v) (N n)", "(V v)", "(R r) (V v) (N n) (N n)", "(W w) (N n)", "(W w) (R r)"]
    trees = [tree(f"(TOP (VP {children}))") for children in [*phrases, "(W w)"]]
    heads, _ = named_tables(count_grammar(trees, [20] * len(trees)))
    assert {child for (parent, _), (child, _) in heads if parent == "VP"} == {"V", "W"}


def saved(parser, tmp_path):
    parser.save(tmp_path / "saved.model")
    return read_model(tmp_path / "saved.model")


def test_fine_tuning_adds_its_weighted_trees_and_its_new_labels(model, write, tmp_path):
    added = ["(TOP (C (z c) (A (x a) (y b))))", "(TOP (A (x a) (y b)))"]
    paths = [write(text, f"{number}.mrg") for number, text in enumerate(added)]
    settings = {"model.init": model, "data.train": paths, "data.weights": [3, 0.5]}
    parser = spanwise.train(None, settings | {"training.epochs": 1})
    parts = saved(parser, tmp_path)
    heads, counts = named_tables(parts.vocabularies["grammar"])
    expected = Counter()
    for text, weight in [*((text, 1) for text in TREES), (added[0], 3), (added[1], 0.5)]:
        for step in steps_of(tree(text), heads):
            expected[step] += weight
    new = {("C", "phrase"), ("z", "tag")}
    assert {step: n for step, n in counts.items() if step[3] not in new} == {
        step: n for step, n in expected.items() if step[3] not in new
    }
    # C is 3 of the 26.5 added steps, and starts 3 of the 3.5 added roots. There were 11 before.
    supposed = 11 * (3 + 3 / 26.5) / (3.5 + 1)
    assert counts[("TOP", "phrase"), False, None, ("C", "phrase")] == pytest.approx(3 + supposed)
    span = parts.config["span"]
    assert (span["grammar_weight"], span["grammar_bonus"]) == (WEIGHT, BONUS)
    assert parser.parse([Sentence("c a b", required=[("C", 0, 3)])])[0].status == "ok"


def test_a_model_that_had_no_grammar_trusts_its_new_one_only_if_a_dev_set_does(tmp_path):
    settings = {"model.init": FIXTURES / "span.model", "data.train": SAMPLE / "dev.mrg"}
    parts = saved(spanwise.train(None, settings | {"training.epochs": 1}), tmp_path)
    assert parts.vocabularies["grammar"]["counts"] and parts.config["span"]["grammar_weight"] == 0


def test_the_dev_set_chooses_the_weight_and_the_parser_scores_what_the_log_says(tmp_path, caplog):
    gold = list(spanwise.read_trees(SAMPLE / "dev.mrg"))

    def f1_of(parser):
        return spanwise.evaluate(gold, [r.tree for r in parser.parse(sample_sentences())])["f1"]

    settings = {"data.dev": SAMPLE / "dev.mrg", "training.epochs": 12, "training.min_updates": 0}
    settings["training.learning_rate"] = 0.02
    with caplog.at_level("INFO", "spanwise"):
        tuned = tiny("span", settings)
    pattern = r"grammar_weight (\S+) and span.grammar_bonus (\S+): dev F1 (\S+)"
    weight, bonus, f1 = map(float, re.search(pattern, caplog.text).groups())
    span = saved(tuned, tmp_path).config["span"]
    assert (span["grammar_weight"], span["grammar_bonus"]) == (weight, bonus)
    assert f1_of(tuned) == pytest.approx(f1, abs=0.01)
    assert f1 > f1_of(tiny("span", settings | {"span.grammar_weight": 0}))
    span = saved(tiny("span", settings | {"span.grammar_bonus": -1}), tmp_path).config["span"]
    assert span["grammar_bonus"] == -1 and span["grammar_weight"] is not None


@pytest.mark.parametrize("step", [[0, 0, -1, 1, -2], [0, 0, -1, 99, 1], [0, 0, 1]])
def test_a_damaged_grammar_is_a_clear_error(model, step, write):
    parts = read_model(model)
    parts.vocabularies["grammar"]["counts"].append(step)
    with pytest.raises(SpanwiseError, match=r"damaged\.model: the model file is damaged"):
        spanwise.load(write(model_bytes(parts), "damaged.model"))
