"""Each kind's path for a GPU, which the torch backend takes on any device, against the CPU's."""

import pytest
import torch

import spanwise
from helpers import FIXTURES, sample_sentences
from spanwise.kinds.recursive.greedy import model as greedy
from spanwise.kinds.span import network
from spanwise.neural import operations

KINDS = ["pcfg", "span", "hybrid", "recursive", "recursive-greedy", "chunker"]


def assert_same(kind, device, **options):
    sentences = [*sample_sentences(), ["Go"], spanwise.Sentence("paint it", tags=["NN", None])]
    cpu = spanwise.load(FIXTURES / f"{kind}.model", device="cpu")
    other = spanwise.load(FIXTURES / f"{kind}.model", device=device, backend="torch")
    found, expected = (parser.parse(sentences, **options) for parser in (other, cpu))
    assert [(r.tree, r.status) for r in found] == [(r.tree, r.status) for r in expected]
    assert [r.score for r in found] == pytest.approx([r.score for r in expected], abs=1e-3)
    return found, expected


@pytest.mark.parametrize("kind", KINDS)
def test_trees_and_scores_equal_the_cpus(kind, device, monkeypatch):
    monkeypatch.setattr(network, "_CPU_SPANS", 300)  # Labeling takes several pieces.
    assert_same(kind, device, **({} if "greedy" in kind else {"exact": True}))


@pytest.mark.parametrize("width", [1, 3])
def test_masked_merging_goes_on_if_its_steps_run_out(device, width, monkeypatch):
    monkeypatch.setattr(greedy, "_STEPS_PER_WORD", 0)
    options = {"beam_width": width, "trace": True, "vectors": True}
    for own, other in zip(*assert_same("recursive-greedy", device, **options), strict=True):
        assert [merge[:4] for merge in own.merges] == [merge[:4] for merge in other.merges]
        for span, vector in other.vectors.items():
            assert own.vectors[span] == pytest.approx(vector, abs=1e-4)


def test_a_device_without_embedding_bag_gets_the_same_trees(monkeypatch):
    parser = spanwise.load(FIXTURES / "recursive-greedy.model", device="cpu")
    expected = parser.parse(sample_sentences())
    monkeypatch.setattr(operations, "_LACKS_EMBEDDING_BAG", {"cpu"})
    monkeypatch.delattr(torch.nn.functional, "embedding_bag")
    found = parser.parse(sample_sentences())
    assert [r.tree for r in found] == [r.tree for r in expected]
    assert [r.score for r in found] == pytest.approx([r.score for r in expected], abs=1e-3)


def test_tf32_is_off_only_while_an_lstm_runs_on_cuda():
    def allows_tf32():
        precision = getattr(getattr(torch.backends.cudnn, "rnn", None), "fp32_precision", None)
        return precision == "tf32" if precision else torch.backends.cudnn.allow_tf32

    encoder = spanwise.load(FIXTURES / "span.model", device="cpu", backend="torch")._model.encoder
    with encoder._without_tf32(torch.device("cuda")):
        assert not allows_tf32()
    assert allows_tf32() and torch.backends.cudnn.allow_tf32
