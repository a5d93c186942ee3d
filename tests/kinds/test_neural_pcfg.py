"""Inducing a grammar from words, and parsing with it."""

import json
import logging
import math
import re
from collections import Counter
from itertools import product

import pytest
import torch

import spanwise
from helpers import SAMPLE, network_weights, sample_sentences, saved, tiny
from helpers.frequencies import fits
from spanwise import Sentence, SpanwiseError

SMALL = {
    "induction.phrases": 2,
    "induction.tags": 2,
    "induction.size": 8,
    "induction.right_branching": 0,
}
WORDS = ["the", "cook", "left"]
MARKED = ["(", "The", ",", "cook", "left", "!", ")"]


@pytest.fixture(scope="module", params=[0, 3], ids=["neural", "compound"])
def parser(request):
    return tiny("neural-pcfg", SMALL | {"induction.latent_size": request.param})


def enumerated(parser, words):
    """The log probability of every tree, by its brackets, from the network's own rules."""
    with torch.no_grad():
        emissions, binary, root = (table[0] for table in parser._model.network([words])[0])
    binary, vocabulary = binary.view(2, 4, 4), saved(parser).vocabularies["words"]

    def under(start, end):
        if end - start == 1:
            word = words[start]
            scores = emissions[:, vocabulary.index(word) if word in vocabulary else 0].tolist()
            return [(tag, f"(T{tag} {word})", scores[tag]) for tag in range(2)]
        return [
            (2 + parent, f"(NT{parent} {left} {right})", a + b + binary[parent, x, y].item())
            for split, parent in product(range(start + 1, end), range(2))
            for (x, left, a), (y, right, b) in product(under(start, split), under(split, end))
        ]

    return {f"(TOP {text})": own + root[top].item() for top, text, own in under(0, len(words))}


def test_every_query_agrees_with_enumeration(parser, hardware, tmp_path):
    parser.save(tmp_path / "a.model")
    loaded = spanwise.load(tmp_path / "a.model", **hardware)
    options = {"k_best": 5, "samples": 2000, "probabilities": True, "marginals": True}
    for words, result in zip(
        [WORDS, ["cook"]], loaded.parse([WORDS, ["cook"]], **options), strict=True
    ):
        trees = enumerated(parser, words)
        total = math.log(sum(map(math.exp, trees.values())))
        assert result.log_probability == pytest.approx(total, abs=1e-3)
        assert [trees[str(tree)] for tree, _ in result.k_best] == pytest.approx(
            sorted(trees.values(), reverse=True)[:5], abs=1e-3
        )
        p = {tree: math.exp(score - total) for tree, score in trees.items()}
        assert fits(Counter(str(tree) for tree, _ in result.samples), p)
        first_tag = sum(own for tree, own in p.items() if f"(T0 {words[0]})" in tree)
        assert result.tag_marginals[0]["T0"] == pytest.approx(first_tag, abs=1e-3)


def test_punctuation_changes_no_score_and_goes_back_as_high_as_it_can(parser):
    bare, marked = parser.parse([["The", *WORDS[1:]], MARKED], k_best=64, marginals=True)
    assert marked.score == pytest.approx(bare.score) and marked.tokens == MARKED
    shapes = {re.sub(r"\((?:T\d|PUNCT) (\S+?)\)|NT\d ", r"\1", str(t)) for t, _ in marked.k_best}
    assert shapes == {
        "(TOP (-LRB- (The , cook) left ! -RRB-))",
        "(TOP (-LRB- The , (cook left) ! -RRB-))",
    }
    spans = {span for tree, _ in marked.k_best for span in tree.spans()}
    assert set(marked.span_marginals) == spans and marked.tag_marginals[2] == {"PUNCT": 1.0}
    assert list(marked.span_marginals.values()) == pytest.approx([*bare.span_marginals.values()])


def test_every_sentence_gets_a_tree_over_its_own_words(parser):
    texts = ["Yes!", "...", "", "“Zebras” paid $3.50 (or so).", "word " * 401]
    results = parser.parse(texts)
    assert [r.tree.leaves() for r in results] == [r.tokens for r in results]
    assert [r.status[:8] for r in results] == ["ok", "ok", "empty", "ok", "too long"]
    assert results[3].tokens[0] == "“" and set(results[4].tree.tags()) <= set(parser.tags())


def test_it_takes_given_tags_and_spans(parser):
    given = [
        Sentence(MARKED, required=[("NT1", 1, 4), ("NT0", 0, 7)], tags=[None, "T1", *[None] * 5]),
        Sentence(MARKED, forbidden=[(1, 4), (3, 6)]),
    ]
    required, forbidden = parser.parse(given)
    assert required.tree.spans()[1:] == [("NT0", 0, 7), ("NT1", 1, 4)]
    assert required.tree.tags()[1] == "T1" and forbidden.tree.spans()[2][1:] == (3, 5)
    with pytest.raises(SpanwiseError, match="3-6 cannot be a phrase"):
        parser.parse([Sentence(MARKED, required=[(3, 6)])])


def test_decoding_for_brackets_takes_the_likeliest_spans(parser):
    (result,) = parser.parse([WORDS], decode="brackets", marginals=True)
    by_span = Counter()
    for (_, *span), marginal in result.span_marginals.items():
        by_span[tuple(span)] += marginal
    best = max([(0, 2), (1, 3)], key=by_span.get)
    assert [span[1:] for span in result.tree.spans()] == [(0, 3), (0, 3), best]


@pytest.mark.parametrize(("lean", "spans"), [(15, [(1, 4), (2, 4)]), (-15, [(0, 3), (0, 2)])])
def test_a_grammar_learns_the_lean_that_it_is_given(lean, spans):
    learning = {"training.epochs": 10, "training.learning_rate": 0.03}
    parser = tiny("neural-pcfg", SMALL | learning | {"induction.right_branching": lean})
    (result,) = parser.parse(["the sailor left early"])
    assert [span[1:] for span in result.tree.spans()[2:]] == spans


def test_the_brackets_and_tags_of_a_treebank_change_nothing(write):
    def as_text(split):
        return write("\n".join(map(" ".join, sample_sentences(split))), f"{split}.txt")

    settings = SMALL | {"training.epochs": 3, "text.tokenizer": "whitespace"}
    of_trees = tiny("neural-pcfg", settings | {"data.dev": SAMPLE / "dev.mrg"})
    of_text = tiny(
        "neural-pcfg", settings | {"data.train": as_text("train"), "data.dev": as_text("dev")}
    )
    torch.testing.assert_close(network_weights(of_trees), network_weights(of_text), rtol=0, atol=0)


def test_the_epoch_with_the_least_perplexity_is_kept(caplog):
    settings = {"data.dev": SAMPLE / "dev.mrg", "training.epochs": 40, "training.patience": 1}
    with caplog.at_level(logging.INFO, "spanwise"):
        parser = tiny("neural-pcfg", SMALL | settings | {"training.learning_rate": 0.1})
    logged = list(map(float, re.findall(r"dev perplexity ([\d.]+)", caplog.text)))
    assert "perplexity has not fallen" in caplog.text and min(logged) < logged[-1]
    results = parser.parse(sample_sentences(), probabilities=True)
    words = sum(tag != "PUNCT" for result in results for tag in result.tree.tags())
    perplexity = math.exp(-sum(result.log_probability for result in results) / words)
    assert perplexity == pytest.approx(min(logged), abs=0.02)


WRAPPED = (
    "The cook left the house. The old owl\nsaw the cook, and the cook saw\nthe owl. It left.\n"
)


@pytest.mark.parametrize(
    ("name", "text", "sentences"),
    [
        ("lines.txt", "the cook left\nthe owl left\n(the owl) (or not) left\n", 3),
        ("paragraphs.txt", "The cook left. The owl left.\nIt left.\n", 3),
        ("wrapped.txt", WRAPPED, 3),
        ("page.html", "<p>The cook\nleft.</p><script>a. B. C.</script><p>The owl left.</p>", 2),
        ("trees.txt", "(S (NN cook) (VB left))\n( (S\n(NN owl) (VB left)))", 2),
        ("words.txt", "(UH Yes)\n(S (NN cook) (VB left))\n", 2),
    ],
)
def test_a_file_is_cut_into_its_sentences(name, text, sentences, write, caplog):
    with caplog.at_level(logging.INFO, "spanwise"):
        parser = tiny("neural-pcfg", SMALL | {"data.train": write(text, name)})
    assert f"trained on {sentences} trees" in caplog.text
    assert ("wrapped prose" in caplog.text) == (name == "wrapped.txt")
    assert not {"nn", "vb", "p"} & set(saved(parser).vocabularies["words"])


def test_a_file_that_is_no_text_is_named(write, caplog):
    tiny("neural-pcfg", SMALL | {"data.train": [SAMPLE / "train.mrg", write("", "empty.txt")]})
    assert "empty.txt holds no sentences" in caplog.text
    for text, message in [
        ("He PRP B-NP\nleft VBD B-VP\n", "a word on each line"),
        ("1\tGo\tgo\tVERB\tVB\t_\t0\troot\t_\t_\n", "this is CoNLL-U"),
    ]:
        with pytest.raises(SpanwiseError, match=message):
            tiny("neural-pcfg", {"data.train": write(text, "rows.txt")})


def test_sentences_that_are_left_out_are_counted(caplog):
    with caplog.at_level(logging.INFO, "spanwise"):
        tiny("neural-pcfg", SMALL | {"induction.max_length": 5})
    words = [sum(word[-1].isalnum() for word in own) for own in sample_sentences("train")]
    assert f"left out {sum(count > 5 for count in words)} of 48" in caplog.text
    with pytest.raises(SpanwiseError, match="no training sentence has from 1 to 30 words"):
        tiny("neural-pcfg", {"data.train": ["(X (. .))"]})


def test_the_commands_train_fine_tune_and_score_it(cli, write, tmp_path):
    dev, model = SAMPLE / "dev.mrg", tmp_path / "a.model"
    small = [f"--set={key}={value}" for key, value in (SMALL | {"training.epochs": 1}).items()]
    run = cli(
        "train",
        "neural-pcfg",
        "--train",
        SAMPLE / "train.mrg",
        "--dev",
        dev,
        "--out",
        model,
        *small,
    )
    scores = json.loads(cli("evaluate", dev, "--model", model, "--json").out)
    assert f"dev F1 {scores['f1']:.2f} (unlabeled, and {scores['sentence_f1']:.2f} by" in run.out
    text = "--train", write("The cook left.", "a.txt"), "--dev", write("An owl left.", "b.txt")
    run = cli("train", "--from", model, *text, "--run", tmp_path / "run")
    assert run.code == 0 and "dev perplexity" in run.err and "has no F1" in run.err
    grid = write('extends = "neural-pcfg"\nsweep = { seed = [0, 1] }', "seeds.toml")
    run = cli("sweep", grid, *text, *small, "--out", tmp_path / "runs")
    assert run.code == 0 and run.err.count("dev perplexity") == 2
