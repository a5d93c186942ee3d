"""The weights of the training corpora."""

import numpy as np
import pytest

import spanwise
from helpers import SAMPLE, tiny
from spanwise import SpanwiseError
from spanwise.kinds.span.loss import SpanLoss
from spanwise.parsing.training_input import draw_epoch

CORPORA = [SAMPLE / "train.mrg", SAMPLE / "dev.mrg"]


def test_each_tree_is_read_as_often_as_its_weight_says():
    weights = np.repeat([1.0, 2.0, 0.2, 1.5], 500)
    epochs = np.array([np.bincount(draw_epoch(weights, 3, n), minlength=2000) for n in range(10)])
    assert (epochs.sum(axis=0) == 10 * weights).all()
    assert (np.abs(epochs - weights) < 1).all()
    assert (epochs[:5, 1000:1500].sum(axis=0) == 1).all()  # Each epoch reads a different fifth.
    assert epochs[0, 1000:1500].sum() == pytest.approx(100, abs=30)


@pytest.mark.parametrize("config", ["pcfg", "lexicalized"])
def test_a_weight_of_two_counts_as_listing_a_corpus_twice(config):
    weighted = spanwise.train(config, {"data.train": CORPORA, "data.weights": [1, 2]})
    twice = spanwise.train(config, {"data.train": [*CORPORA, CORPORA[1]]})
    once = spanwise.train(config, {"data.train": CORPORA})
    assert str(weighted.grammar()) == str(twice.grammar()) != str(once.grammar())


def test_a_network_reads_each_corpus_by_its_weight(monkeypatch):
    read = []
    loss = SpanLoss.__call__
    monkeypatch.setattr(SpanLoss, "__call__", lambda self, b: read.extend(b) or loss(self, b))
    tiny("span", {"data.train": CORPORA, "data.weights": [0.5, 2], "training.epochs": 2})
    first, second = (len(list(spanwise.read_trees(corpus))) for corpus in CORPORA)
    assert np.bincount(read).tolist() == [1] * first + [4] * second


def test_bad_weights():
    with pytest.raises(SpanwiseError, match=r"1 number\(s\), but data.train has 2 path"):
        spanwise.train("pcfg", {"data.train": CORPORA, "data.weights": [1]})
    with pytest.raises(SpanwiseError, match="no tree is left"):
        spanwise.train("pcfg", {"data.train": CORPORA, "data.weights": [1e-9, 1e-9]})
