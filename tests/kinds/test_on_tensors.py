"""Each kind's path for a GPU, which the torch backend takes on any device, against the CPU's."""

import pytest
import torch

import spanwise
from helpers import FIXTURES, sample_sentences
from spanwise.kinds.recursive.greedy import model as greedy
from spanwise.kinds.span import network
from spanwise.kinds.span.forest import search
from spanwise.neural import operations, training
from spanwise.neural.pretrained import PLAIN_ATTENTION, takes_ready_mask, untrained_transformer
from spanwise.support.threads import map_on_threads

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
        # The same merges in another order have the same total, so a GPU's rounding picks one.
        arrange = sorted if width > 1 and device != "cpu" else list
        assert arrange(m[:4] for m in own.merges) == arrange(m[:4] for m in other.merges)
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


@pytest.mark.parametrize("kind", ["pcfg", "lexicalized", "span"])
def test_auto_takes_a_gpu_only_for_a_model_that_gains_from_one(kind, monkeypatch):
    monkeypatch.setattr("spanwise.chart.backends.has_cuda", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)  # So taking one is an error.
    path = FIXTURES / f"{kind}.model"
    if kind != "span":
        assert spanwise.load(path)._model.backend.name == "cpu"
    for options in [{"device": "cuda"}, {"backend": "torch"}, *[{}] * (kind == "span")]:
        with pytest.raises(spanwise.SpanwiseError, match="'cuda' is not available"):
            spanwise.load(path, **options)


@pytest.mark.parametrize(("capability", "expected"), [((7, 5), False), ((8, 0), True)])
def test_a_recent_gpu_trains_a_transformer_in_bfloat16_and_never_an_lstm(
    capability, expected, monkeypatch
):
    monkeypatch.setattr("torch.cuda.get_device_capability", lambda _: capability)
    monkeypatch.setattr("torch.autocast", lambda _, dtype=None, enabled=True: enabled)
    cuda = torch.device("cuda")
    for name, is_transformer in (("transformer", True), ("span", False)):
        parser = spanwise.load(FIXTURES / f"{name}.model", device="cpu", backend="torch")
        encoder = parser._model.encoder.train()
        encoder.trains_in_bfloat16 = training._wants_bfloat16("auto", cuda)
        assert encoder.precision(cuda) == (expected and is_transformer)


@pytest.mark.parametrize("family", PLAIN_ATTENTION)
def test_a_ready_mask_gives_the_states_of_a_plain_one(family):
    sizes = {"vocab_size": 20, "hidden_size": 8, "num_hidden_layers": 2, "num_attention_heads": 2}
    model, config = untrained_transformer({"model_type": family, "intermediate_size": 8, **sizes})
    if not takes_ready_mask(config):
        pytest.skip("older versions of the library take no ready mask")
    ids = torch.tensor([[5, 6, 7, 8], [9, 10, 0, 0]])
    masks = (ids > 0).long(), (ids > 0)[:, None, None], None
    plain, ready, unmasked = (
        model.eval()(input_ids=ids, attention_mask=mask).last_hidden_state for mask in masks
    )
    assert torch.allclose(plain, ready, atol=1e-6) and not torch.allclose(
        plain, unmasked, atol=1e-6
    )


@pytest.mark.parametrize("threads", [2, 7, 100])
def test_threads_share_the_search_of_a_batch_and_change_nothing(threads, device, monkeypatch):
    monkeypatch.setattr(search, "_LEAST_WORDS_FOR_A_THREAD", 1)
    sentences, shares = [words[:9] for words in sample_sentences("train") if len(words) > 6], []
    parser = spanwise.load(device=device, backend="torch", threads=1)
    expected = parser.parse(sentences)

    def noting(work, pieces, count):
        shares.append(len(pieces))
        return map_on_threads(work, pieces, count)

    monkeypatch.setattr(search, "map_on_threads", noting)
    parser._model._decoder._start_search.__self__._threads = threads
    assert parser.parse(sentences) == expected and shares == [min(threads, len(sentences))]


def test_a_large_batch_gets_the_lstms_own_states_and_gradients(gpu):
    lstm = torch.nn.LSTM(6, 8).to(gpu)
    inputs = torch.randn(5, operations._MOST_UNPACKED_SENTENCES + 1, 6, device=gpu)
    with operations.lstm_in_float32():
        both = operations.run_lstm(lstm, inputs), lstm(inputs)[0]
        gradients = [torch.autograd.grad(own.square().sum(), lstm.weight_hh_l0) for own in both]
    torch.testing.assert_close(*both, atol=1e-4, rtol=0)
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-3)
