import itertools
import math
from collections import Counter, defaultdict
from functools import cache

import numpy as np
import pytest

import spanwise
from helpers import REPO, SAMPLE, sample_sentences, tree
from spanwise import Sentence, SpanwiseError
from spanwise.chart.layout import span_bounds
from spanwise.kinds.lexicalized import events as e
from spanwise.kinds.lexicalized.chart import PrunedSentence, best_derivation
from spanwise.kinds.lexicalized.model import PCFG_TREE
from spanwise.kinds.lexicalized.tables import (
    LEVELS,
    OF_HEAD,
    OF_MODIFIER,
    OF_TAG,
    OF_WORD,
    probability,
)
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.binarize import SymbolNode

DUMPED = "(S (NP (NNS {})) (VP (VBD dumped) (NP (NNS {})) (PP (IN into) (NP (NNS {})))))"
CAUGHT = "(S (NP (NNS {})) (VP (VBD caught) (NP (NP (NNS {})) (PP (IN of) (NP (NNS {}))))))"
TINY_BANK = """
(S (NP (NN a)) (VP (VB b) (NP (NN c) (NN a))))
(S (NP (NP (NN c)) (NP (NN b))) (VP (VB a)))
(S (VP (VB c) (NP (NN a)) (NP (NN b))))
(NP (NN b) (NN b) (NN c))
(S (NN a) (VP (VP (VB b)) (NN c)))
"""


def train(data, overrides=None):
    settings = {"data.train": data, "data.dev": [], "lexicalized.min_word_count": 1}
    return spanwise.train(REPO / "configs/lexicalized.toml", settings | (overrides or {}))


@pytest.fixture(scope="module")
def sample():
    return train(SAMPLE / "train.mrg", {"lexicalized.min_word_count": 2})


def test_every_distribution_sums_to_one(sample):
    counts, rng = sample._model._events, np.random.default_rng(0)
    symbols, words = range(len(counts.symbols)), range(len(counts.words))
    for row in rng.permutation(counts.events[:, :-1].astype(np.int64))[:150]:
        if rng.random() < 0.5:  # A context that training never saw.
            row[e.WORD], row[e.TAG] = rng.choice(words), rng.choice(sample._model._tags)
        asked = (
            [OF_HEAD] if row[e.SIDE] == e.CENTRE else [OF_MODIFIER] * int(row[e.PARENT] != e.NONE)
        )
        for distribution in asked + [OF_TAG, OF_WORD] * int(row[e.MODIFIER] != e.STOP):
            event, total = row.copy(), 0
            for outcome in words if distribution == OF_WORD else [e.STOP, *symbols]:
                event[LEVELS[distribution][0]] = outcome
                total += probability(sample._model._tables, distribution, event)
            assert total == pytest.approx(1, abs=1e-5)


def plain_model(counts, smoothing):
    """The log-probability of an event, from dicts."""
    seen = defaultdict(Counter)

    def contexts(event):
        if event[e.SIDE] == e.CENTRE:
            asked = [OF_HEAD]
        else:
            asked = [OF_MODIFIER] * (event[e.PARENT] != e.NONE)
            asked += [OF_TAG, OF_WORD] * (event[e.MODIFIER] != e.STOP)
        for which in asked:
            outcome, levels = LEVELS[which]
            keys = [(which, *(event[c] for c in given)) for given in itertools.accumulate(levels)]
            yield which, event[outcome], keys

    for *event, count in counts.events.tolist():
        for _, outcome, keys in contexts(event):
            for key in keys:
                seen[key][outcome] += count

    @cache
    def log_probability(event):
        total = 1.0
        for which, outcome, keys in contexts(event):
            estimate = 1 / len(counts.words) if which == OF_WORD else None
            for own in filter(None, map(seen.get, keys)):
                weight = (
                    1 if estimate is None else own.total() / (own.total() + smoothing * len(own))
                )
                estimate = weight * own[outcome] / own.total() + (1 - weight) * (estimate or 0)
            total *= estimate or 0
        return math.log(total) if total else -math.inf

    return log_probability


@pytest.mark.parametrize("words", ["a", "b c", "c a", "a b c", "b zzz a"])
def test_the_chart_finds_the_best_tree_that_enumeration_does(words, write):
    parser, words = train(write(TINY_BANK), {"grammar": {"binarize": "head"}}), words.split()
    counts, score_of = parser._model._events, plain_model(parser._model._events, 5.0)
    ids, coded = {s: n for n, s in enumerate(counts.symbols)}, counts.word_ids(words)
    tags, phrases = counts.symbols[: parser._model._tags], counts.symbols[parser._model._tags :]

    def score(node, start, with_root=False):
        own = coded[start : start + sum(not n.children for n in node.preorder())]
        events = list(e.events_of(node, ids, own, counts.is_verb[own].tolist()))
        return sum(map(score_of, events if with_root else events[:-1]))

    @cache
    def subtrees(start, end):
        """Every possible one, with any child as head and up to three unary steps."""
        found = [SymbolNode(tag, []) for tag in tags] if end - start == 1 else []
        for size in range(1, end - start):
            for cuts in itertools.combinations(range(start + 1, end), size):
                spans = itertools.pairwise((start, *cuts, end))
                for children in itertools.product(*itertools.starmap(subtrees, spans)):
                    grown = (
                        SymbolNode(p, list(children), head=h)
                        for p in phrases
                        for h in range(size + 1)
                    )
                    found += [node for node in grown if score(node, start) > -math.inf]
        layer = found
        for _ in range(3):
            layer = [SymbolNode(phrase, [child]) for child in layer for phrase in phrases]
            found = found + (layer := [node for node in layer if score(node, start) > -math.inf])
        return [node for node in found if node.symbol.label != "TOP" or end - start == len(words)]

    roots = [node for node in subtrees(0, len(words)) if node.symbol.label == "TOP"]
    scores = [score(root, 0, with_root=True) for root in roots]
    anywhere = np.ones((len(words) + 1, len(words) + 1, len(ids)), bool)
    sheet = PrunedSentence(
        np.array(coded), np.append(0, counts.is_verb[coded].cumsum()), anywhere, anywhere
    )
    best, nodes = best_derivation(parser._model._tables, sheet, parser._model._tags, counts.root)
    assert best == pytest.approx(max(scores), abs=1e-4) and best > -math.inf
    winners = [root for root, own in zip(roots, scores, strict=True) if own > best - 1e-4]
    assert nodes[:, 0].tolist() in [[ids[n.symbol] for n in root.preorder()] for root in winners]


def test_head_words_attach_what_a_pcfg_cannot(write, train_on):
    nouns = itertools.permutations(["workers", "sacks", "bins", "tons", "herring"], 3)
    wanted = [("workers", "sacks", "bins"), ("workers", "tons", "herring")]
    bank = "\n".join(f.format(*n) for n in nouns if n not in wanted for f in (DUMPED, CAUGHT))
    gold = [tree(f"(TOP {f.format(*n)})") for f, n in zip((DUMPED, CAUGHT), wanted, strict=True)]
    sentences = [t.leaves() for t in gold]
    lexicalized = train(write(bank), {"grammar": {"binarize": "head"}})
    assert [result.tree for result in lexicalized.parse(sentences)] == gold
    first, second = train_on(bank).parse(sentences)
    assert first.tree.spans() == second.tree.spans()


def test_sparse_marginals_equal_the_full_ones_when_nothing_is_pruned(write):
    parser = train(write(TINY_BANK), {"grammar": {"binarize": "head", "horizontal": 0}})
    checked = []

    def solve(problem):
        _, grammar, labeling, batch, pruning = problem
        (sparse,) = parser._model._cpu.pruned(grammar, batch, pruning).marginals(labeling.group)
        full = parser._model._cpu.marginals(grammar, batch, labeling.group)[1][0]
        checked.append(np.abs(sparse[span_bounds(5)] - full).max())
        return [((full > 0.05) & (full < 0.95)).sum()]

    (uncertain,) = parser._model.search.run(
        parser._model._cpu, [CheckedSentence(0, list("abcab"))], solve, 1e4
    )
    assert uncertain > 5 and checked[0] < 1e-4


def test_as_a_parser(sample, tmp_path, hardware):
    gold, sentences = list(spanwise.read_trees(SAMPLE / "dev.mrg")), sample_sentences()
    sample.save(tmp_path / "l.model")
    loaded = spanwise.load(tmp_path / "l.model", **hardware)
    assert loaded.parse(sentences) == sample.parse(sentences)
    for exact in (False, True):
        trees = [result.tree for result in loaded.parse(sentences, exact=exact)]
        assert spanwise.evaluate(gold, trees)["f1"] > 85
    tagged = Sentence(sentences[0], tags=["NN", *[None] * (len(sentences[0]) - 1)])
    assert sample.parse([tagged])[0].tree.tags()[0] == "NN"
    with pytest.raises(SpanwiseError, match="cannot require or forbid"):
        sample.parse([Sentence("a b", required=[(0, 1)])])


def test_with_no_lexicalized_parse_the_pcfgs_tree_is_flagged(sample, monkeypatch):
    monkeypatch.setattr(type(sample._model), "_best", lambda *_: None)
    (result,) = sample.parse(sample_sentences()[:1])
    assert result.status == PCFG_TREE and result.tree.children[0].label == "S"


def test_heads_and_dependencies(cli, write):
    text = (
        "(TOP (S (NP (NML (NN sea) (NN salt)) (NNS sacks)) (VP (VBD fell) (ZZ (, ,) (A a) (B b)))))"
    )
    assert tree(text).dependencies() == [1, 2, 3, None, 5, 3, 5]
    assert tree(text).dependencies({"ZZ": ["right"], "S": ["left NP"]}) == [1, 2, None, 2, 6, 6, 3]
    assert [label for label, _, _ in tree(text).with_heads().spans()] == [
        *("TOP[fell]", "S[fell]", "NP[sacks]", "NML[salt]", "VP[fell]", "ZZ[a]")
    ]
    rules = write('[grammar.head_rules]\nS = ["left NP"]', "heads.toml")
    rows = cli("convert", "-", "--format", "conllu", "--head-rules", rules, stdin=text).out
    assert rows.split("\n")[2] == "3\tsacks\t_\t_\tNNS\t_\t0\troot\t_\t_" and rows.endswith("_\n\n")
    assert "(NP[sacks] " in cli("convert", "-", "--format", "heads", stdin=text).out
    parsed = cli("parse", "--format", "conllu", stdin="The children laughed.").out
    assert [row.split("\t")[6] for row in parsed.strip().split("\n")] == ["2", "3", "0", "3"]
