import json
import math

import numpy as np
import pytest
import torch

import spanwise
from helpers import REPO, SAMPLE, sample_sentences, saved, scrambled, tiny
from helpers.plain_merging import PlainModel
from spanwise import Sentence, SpanwiseError
from spanwise.kinds.recursive.composition import Composition, Graph, compose_graph, levels_of
from spanwise.kinds.recursive.greedy.loss import Oracle
from spanwise.kinds.recursive.greedy.pool import NodePool
from spanwise.parsing.query import Query
from spanwise.text.sentences import CheckedSentence

UNTRAINED = {"training.epochs": 0}
RICH = UNTRAINED | {"grammar": {"horizontal": 0}, "decoding.beam": 50.0}  # For long lists.
AWKWARD = [["Hello"], ["the", "the", "the"], [".", "of", "zzz", ",", "ran"]]


@pytest.fixture(scope="module")
def greedy():
    return scrambled(tiny("recursive-greedy", UNTRAINED, device="cpu"))


@pytest.fixture(scope="module")
def reranker():
    return scrambled(tiny("recursive", RICH, device="cpu"))


def pcfg_like(parser):
    """The PCFG that a recursive model contains."""
    grammar = saved(parser).config["grammar"]
    data = {"data.train": SAMPLE / "train.mrg", "grammar": grammar}
    return spanwise.train(REPO / "configs/pcfg-plain.toml", data)


@pytest.mark.parametrize("label_scores", [False, True])
def test_batched_merges_equal_a_plain_loop(label_scores):
    parser = tiny(
        "recursive-greedy", UNTRAINED | {"recursive.label_scores": label_scores}, device="cpu"
    )
    plain, sentences = PlainModel(scrambled(parser)), sample_sentences() + AWKWARD
    for words, result in zip(sentences, parser.parse(sentences, trace=True), strict=True):
        expected = plain.search_beam(words, 1)
        labels = plain.search.labeling.labels
        assert [(m.label.lstrip("@"), m.start, m.end) for m in result.merges] == [
            (labels[node.symbol], node.start, node.end) for node in expected
        ]
        parts = [[merge.neural, merge.log_p] for merge in result.merges]
        assert np.allclose(parts, [[node.neural, node.log_p] for node in expected], atol=1e-4)
        assert result.score == pytest.approx(sum(node.score for node in expected), abs=1e-3)
        assert (result.status, result.tree.label, result.tree.leaves()) == ("ok", "TOP", words)


def test_the_rivals_of_each_merge_are_those_of_a_plain_loop(greedy):
    plain, sentences = PlainModel(greedy), sample_sentences()[:4] + AWKWARD
    results = greedy._model.parse(sentences, Query(trace=True, beam_width=1, keeps_rivals=True))
    for words, result in zip(sentences, results, strict=True):
        forest = plain.leaves(words)
        for merge in result.merges[len(words) :]:
            steps = sorted(plain.steps(forest, len(words)), key=lambda step: -step[0].score)
            found = [(m.start, m.end, m.neural + m.log_p) for m in (merge, *merge.rivals)]
            expected = [(node.start, node.end, node.score) for node, _ in steps]
            np.testing.assert_allclose(found, expected, atol=1e-4)
            forest = steps[0][1]
        assert forest[0].symbol == plain.root


@pytest.mark.parametrize("width", [2, 5])
def test_the_beam_equals_a_plain_one(greedy, width):
    plain, sentences = PlainModel(greedy), [w[:6] for w in sample_sentences()] + AWKWARD
    expected = [sum(node.score for node in plain.search_beam(w, width)) for w in sentences]
    found = [result.score for result in greedy.parse(sentences, beam_width=width)]
    assert found == pytest.approx(expected, abs=1e-3)
    assert found != pytest.approx([result.score for result in greedy.parse(sentences)], abs=0.1)


@pytest.mark.parametrize("config", ["recursive", "recursive-greedy"])
def test_the_score_is_the_formula_worked_by_hand(config, write):
    parser = tiny(
        config,
        UNTRAINED
        | {"data.train": write("(S (N dogs) (V bark))\n(S (V bark) (N dogs))"), "grammar": {}}
        | {"recursive.size": 1, "recursive.untied": False, "recursive.label_scores": False},
    )
    with torch.no_grad():
        network = parser._model.network
        network.leaf.weight.zero_()
        network.leaf.bias.fill_(0.5)
        # W for a, W for b, the bias and v; of binary nodes, then of unary ones.
        network.shared[..., 0] = torch.tensor([[0.5, -1.5, 0.25, 2.0], [3.0, 9.0, -0.5, -1.0]])
        network.shared /= network.rate_scale
    (result,) = parser.parse(["dogs bark"], trace=True, vectors=True)
    leaf = math.tanh(0.5)
    s = math.tanh(0.5 * leaf - 1.5 * leaf + 0.25)
    top = math.tanh(3.0 * s - 0.5)
    assert str(result.tree) == "(TOP (S (N dogs) (V bark)))"
    assert [merge[:4] for merge in result.merges[2:]] == [
        ("S", 0, 2, ("N", "V")),
        ("TOP", 0, 2, ("S",)),
    ]
    parts = [merge[4:] for merge in result.merges[2:]]
    assert np.allclose(parts, [(2.0 * s, math.log(1 / 2)), (-top, 0.0)], atol=1e-6)
    words = sum(merge.log_p for merge in result.merges[:2])
    assert result.score == pytest.approx(words + 2.0 * s + math.log(1 / 2) - top, abs=1e-5)
    assert {k: v.item() for k, v in result.vectors.items()} == pytest.approx(
        {("S", 0, 2): s, ("TOP", 0, 2): top}, abs=1e-6
    )


@pytest.mark.parametrize("exact", [False, True])
def test_a_zeroed_reranker_gives_the_pcfgs_list(exact):
    parser = scrambled(tiny("recursive", UNTRAINED | {"decoding.beam": 1000.0}), spread=0)
    sentences = sample_sentences()
    expected = pcfg_like(parser).parse(sentences, k_best=200)
    for result, wanted in zip(
        parser.parse(sentences, k_best=3, exact=exact), expected, strict=True
    ):
        assert result.score == pytest.approx(wanted.score, abs=1e-3)
        for tree, score in result.k_best:
            assert score == pytest.approx(dict(wanted.k_best)[tree], abs=1e-3)


def test_a_zeroed_greedy_model_scores_a_tree_as_the_pcfg_does(write, train_on):
    trees = "(S (NP (D the) (N dog)) (V barks))\n" * 2 + "(S (NP (D a) (N cat)) (VP (V purrs)))"
    parser = tiny("recursive-greedy", UNTRAINED | {"data.train": write(trees), "grammar": {}})
    sentences = ["the cat barks", "a dog purrs"]
    for result, wanted in zip(
        scrambled(parser, spread=0).parse(sentences),
        train_on(trees).parse(sentences, k_best=50),
        strict=True,
    ):
        assert result.score == pytest.approx(dict(wanted.k_best)[result.tree], abs=1e-4)


def test_reranking_equals_scoring_each_tree_alone(reranker):
    plain, sentences = PlainModel(reranker), sample_sentences()
    zeroed = scrambled(tiny("recursive", RICH), spread=0)
    ids, changed = reranker._model._categories, 0

    def neural(tree, leaves, place):
        """(category, vector, score), binarizing from the left."""
        if tree.is_tag:
            at, tag = next(place), ids[tree.label, "tag"]
            return tag, leaves.vectors[0, at].numpy(), leaves.tag_scores[0, at, tag].item()
        first, *others = (neural(child, leaves, place) for child in tree.children)
        for number, other in enumerate(others or [None], 1):
            categories, vectors, scores = zip(*filter(None, [first, other]), strict=True)
            category = ids[tree.label, "part" if number < len(others) else "phrase"]
            p, score = plain.compose(categories, vectors)
            first = category, p, score + plain.label_scores(p)[category] + sum(scores)
        return first

    weight = saved(reranker).config["recursive"]["grammar_weight"]
    results = reranker.parse(sentences, k_best=12, trace=True)
    for result, base in zip(results, zeroed.parse(sentences, k_best=12), strict=True):
        with torch.no_grad():
            leaves = reranker._model.network.leaves([result.tokens])
        expected = {t: s + neural(t, leaves, iter(range(99)))[2] for t, s in base.k_best}
        assert dict(result.k_best) == pytest.approx(expected, abs=1e-3)
        assert result.tree == max(expected, key=expected.get)
        parts = sum(merge.neural + weight * merge.log_p for merge in result.merges)
        assert parts == pytest.approx(result.score, abs=1e-3)
        changed += result.tree != base.tree
    assert changed


def test_a_shared_subtree_is_one_node(reranker):
    (listed,) = reranker._model._k_best_lists(
        reranker._model.search, [CheckedSentence(0, sample_sentences()[0])], Query()
    )
    candidates = listed.candidates
    nodes = candidates.nodes[:, [2, 4, 5]]
    used = [row for tree in range(len(candidates.roots)) for row in candidates.preorder(tree)]
    subtrees = {
        nodes[candidates._replace(roots=np.array([row + 1])).preorder(0)].tobytes() for row in used
    }
    assert len(subtrees) == len(nodes) < len(used) / 2


@pytest.mark.parametrize("activation", ["tanh", "relu"])
def test_the_written_out_gradient_is_right(activation):
    torch.manual_seed(0)
    children = torch.tensor(
        [[0, 0], [0, 0], [0, 0], [0, 0], [1, 2], [2, 3], [4, 3], [4, 0], [7, 5]]
    )
    graph = Graph(children, None, torch.tensor([0, 0, 0, 0, 1, 1, 2, 2, 3]), None, [4, 2, 2, 1])
    matrix = torch.tensor([0, 0, 0, 0, 2, 0, 2, 1, 0])
    shapes = (9, 3), (4, 6, 3), (4, 3)
    inputs = [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]

    def vectors(leaves, weight, bias):
        composition = Composition(weight, bias, activation)
        return compose_graph(composition, graph, matrix, levels_of(graph, matrix), leaves)

    assert torch.autograd.gradcheck(vectors, inputs)


def test_rare_pairs_share_a_matrix_and_w_starts_near_the_mean():
    parser = tiny("recursive-greedy", UNTRAINED | {"recursive.size": 32}, device="cpu")
    ids, matrix_of = parser._model._categories, parser._model.network.matrix_of
    dt, nn, np_, vp = (
        ids[k] for k in [("DT", "tag"), ("NN", "tag"), ("NP", "phrase"), ("VP", "phrase")]
    )
    rare, unary = matrix_of[nn, dt], matrix_of[ids["PRP", "tag"], -1]
    assert rare == matrix_of[vp, dt]
    assert len({int(m) for m in (rare, unary, matrix_of[dt, nn], matrix_of[np_, vp])}) == 4
    w = parser._model.network.weights().compose.weight[matrix_of[dt, nn]]
    assert (w - torch.eye(32).repeat(2, 1) / 2).abs().max() < 0.45
    tied = tiny("recursive-greedy", UNTRAINED | {"recursive.untied": False})
    assert len(tied._model.network.matrix_of.unique()) == 2


@pytest.mark.parametrize("exploration", [0.0, 1.0])
def test_greedy_training_builds_on_its_own_mistakes(exploration, monkeypatch):
    offer, built_on_wrong = NodePool.propose, []

    def spy(pool, left, right, wanted):
        facts = pool.fields[left[wanted]]
        built_on_wrong.append((Oracle.targets(pool._category_filter, pool, facts) < 0).any())
        return offer(pool, left, right, wanted)

    monkeypatch.setattr(NodePool, "propose", spy)
    tiny("recursive-greedy", {"recursive.exploration": exploration})
    assert any(built_on_wrong) == bool(exploration)


def test_given_tags_and_spans(greedy, reranker):
    tagged = Sentence("the dog saw a cat .", tags=["NN", None, "NN", None, None, None])
    for parser in (greedy, reranker):
        assert parser.parse([tagged])[0].tree.tags()[:3:2] == ["NN", "NN"]
    spanned = Sentence("the dog saw a cat in the park .", required=[("NP", 3, 8)])
    (result,) = reranker.parse([spanned], k_best=5, trace=True)
    assert all(("NP", 3, 8) in tree.spans() for tree, _ in result.k_best)
    with pytest.raises(SpanwiseError, match="sentence 0: a greedy model cannot require"):
        greedy.parse([spanned])


def test_an_option_of_another_kind_is_refused(greedy, reranker, sample_model):
    for parser, option in ((greedy, "k_best"), (reranker, "samples"), (reranker, "beam_width")):
        with pytest.raises(SpanwiseError, match=f"has no option '{option}'"):
            parser.parse(["a b"], **{option: 2})
    with pytest.raises(SpanwiseError, match="a PCFG has no option 'trace'"):
        spanwise.load(sample_model).parse(["a b"], trace=True)


def test_trace_and_vectors_on_the_command_line(greedy, cli, tmp_path):
    greedy.save(model := tmp_path / "greedy.model")
    (result,) = greedy.parse(["the dog ran 007"], trace=True, vectors=True)
    lines = cli(
        "parse", "--model", model, "--input", "lines", "--trace", stdin="the dog ran 007\n\n"
    ).out.split("\n")
    assert lines[0].split() == ["step", "span", "node", "neural", "log", "P", "words"]
    for line, merge in zip(lines[2:-4], result.merges, strict=True):
        assert line.split()[1:3] == [f"{merge.start}-{merge.end}", merge.label]
        assert f"{merge.neural:.2f}" in line.split() and f"{merge.log_p:.2f}" in line.split()
    assert lines[5].endswith(" 007") and lines[-4:] == [str(result.tree), "", "", ""]
    flags = "--trace", "--vectors", "--format", "json", "--device", "cpu"
    record = json.loads(cli("parse", "--model", model, *flags, stdin="the dog ran 007").out)
    assert len(record["merges"]) == len(result.merges)
    phrases = {(v["label"], v["start"], v["end"]): v["vector"] for v in record["vectors"]}
    assert phrases == {span: vector.tolist() for span, vector in result.vectors.items()}
    assert set(phrases) == set(result.tree.spans())
