"""The counts of scripts/benchmark.py --only device-costs. They are exact, and involve no timing."""

import json
import runpy
from collections import deque

import pytest
import torch
import transformers
from click.testing import CliRunner

import spanwise
from helpers import FIXTURES, REPO, SAMPLE, sample_sentences

pytest.importorskip("triton")

from benchmarks import device_costs, device_meter
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.support import device_copies

SCRIPT = runpy.run_path(str(REPO / "scripts/benchmark.py"))["benchmark"]


def run(*arguments):
    return CliRunner().invoke(SCRIPT, [*arguments, "--dev", str(SAMPLE / "dev.mrg")])


@pytest.mark.slow
def test_the_shipped_models_stay_within_their_budgets(monkeypatch):
    monkeypatch.setattr("benchmarks.device_costs._ROUNDS", 1)
    monkeypatch.setattr("benchmarks.device_costs.LARGE", ())  # It would need a download.
    done = run("--only", "device-costs", "--json")
    costs = json.loads(done.stdout)
    assert list(costs) == ["english", "english-pcfg"]
    for own, most_launches, most_kb in zip(costs.values(), (150, 250), (4, 1), strict=True):
        assert list(own) == ["launches", "syncs", "kb_up", "kb_down", "host_us"]
        assert 20 < own["launches"] <= most_launches and own["syncs"] == 1
        assert 0 < own["kb_up"] <= 2 and 0 < own["kb_down"] <= most_kb


@pytest.mark.parametrize("kind", ["hybrid", "recursive", "recursive-greedy", "chunker"])
@pytest.mark.slow
def test_every_kind_waits_once_for_a_batch(kind):
    costs = device_meter.measure(FIXTURES / f"{kind}.model", sample_sentences()[:4], 1)
    assert costs.waits == costs.batches > 0


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"k_best": 3, "marginals": True, "decode": "brackets"}])
def test_only_the_candidates_leave_the_device_in_one_wait(options):
    words = ["The", "sailor", "painted", "the", "old", "boat", "and"] * 5 + [
        "the",
        "cook",
        "left",
        "early",
        ".",
    ]
    steered = spanwise.Sentence(words[:9], tags=["VB", *[None] * 8], required=[("PP", 2, 4)])
    costs = device_meter.measure_work("english", lambda p: p.parse([words, steered], **options), 1)
    assert costs.waits == costs.batches == 2
    assert len(words) == 40 and device_meter.measure("english", [words], 1).bytes_down <= 4000


@pytest.mark.slow
def test_the_device_has_work_while_the_host_waits_for_function_tags():
    sentences = [["the", "cook", "left"] * repeats for repeats in (1, 3, 6, 11, 18)]
    costs = device_meter.measure_work(
        "english", lambda parser: parser.parse(sentences, function_tags=True), 1
    )
    assert costs.batches == 5 and costs.waits == 10
    assert costs.stalls <= 2  # Both are in the last batch, when there is nothing left to queue.


def test_a_lexicalized_model_stays_on_the_cpu_even_when_it_retries():
    costs = device_meter.measure(FIXTURES / "lexicalized.model", [["the"] * 3, ["."] * 4], 1)
    assert (costs.launches, costs.waits) == (0, 0)


def test_a_pcfg_batch_costs_what_its_shape_says():
    words, sentences = 5, 3
    tokens = ["She", "painted", "the", "gate", "."]
    costs = device_meter.measure(FIXTURES / "pcfg.model", [tokens] * sentences, 1)
    longer = device_meter.measure(
        FIXTURES / "pcfg.model", [["She", "painted", "the", "old", "gate", "."]], 1
    )
    assert longer.launches - costs.launches == 3  # For one more width.
    # A score, and a chain, a start and an end for each span of the derivation.
    assert costs.bytes_down == sentences * 4 * (1 + 3 * (2 * words - 1))


def test_the_meter_sees_ordinary_copies_and_refuses_other_reads(monkeypatch):
    model, sentences = FIXTURES / "span.model", sample_sentences()[:1]
    monkeypatch.setattr(device_copies, "_has_pinned_memory", lambda _: False)
    assert device_meter.measure(model, sentences, 1).waits > 8
    monkeypatch.setattr(torch.Tensor, "clamp", lambda tensor, min: tensor * tensor.sum().item())
    with pytest.raises(RuntimeError, match="meta"):
        device_meter.measure(model, sentences, 1)


@pytest.mark.download
def test_the_large_model_stays_within_its_budget():
    costs = device_costs.costs_of("english-large", sample_sentences(), 1)
    assert 200 < costs["launches"] <= 800 and costs["syncs"] == 1
    assert 0 < costs["kb_up"] <= 2 and 0 < costs["kb_down"] <= 4


def test_a_transformer_never_makes_the_host_wait_for_its_mask(monkeypatch):
    model, sentences = FIXTURES / "transformer.model", sample_sentences()[:4]
    if int(transformers.__version__.partition(".")[0]) < 5:
        pytest.skip("older versions of the library take no ready mask")
    costs = device_meter.measure(model, sentences, 1)
    assert costs.waits == costs.batches > 0
    monkeypatch.setattr("spanwise.neural.pretrained.PLAIN_ATTENTION", ())
    with pytest.raises(RuntimeError, match="meta"):
        device_meter.measure(model, sentences, 1)


def waits_of(planted):
    """Count the waits of a function of a matrix, a mask and an index, all on the device."""
    costs = device_meter.Costs()
    kinds = ((3, 3), torch.float32), ((3,), torch.bool), ((3,), torch.long)
    tensors = [torch.zeros(shape, dtype=dtype, device="meta") for shape, dtype in kinds]
    with device_meter.metered(costs, deque()):
        planted(*tensors)
    return costs.waits


TREE_CRF_WORK = {
    "log_partition": lambda crf, scores: torch.autograd.grad(crf.log_partition().sum(), scores),
    "argmax": lambda crf, _: crf.argmax(),
    "the others": lambda crf, _: (
        crf.kl(crf),
        crf.entropy(),
        crf.log_prob(crf.topk(2)),
        crf.sample(2),
    ),
}


@pytest.mark.parametrize("name", TREE_CRF_WORK)
@pytest.mark.parametrize("lengths_device", ["cpu", "meta"])
def test_a_tree_crf_never_waits(name, lengths_device):
    scores = torch.zeros(2, 5, 5, 3, device="meta", requires_grad=True)
    known = torch.zeros(2, 5, 5, dtype=torch.bool, device="meta")
    lengths, costs = torch.tensor([4, 2], device=lengths_device), device_meter.Costs()
    with device_meter.metered(costs, deque()):
        TREE_CRF_WORK[name](spanwise.chart.TreeCRF(scores, lengths, known=known), scores)
    assert costs.launches > 20 and costs.waits == costs.bytes_down == 0


ON_HOST = torch.tensor([0, 1, 2])
HIDDEN_WAITS = {
    "x[mask] = y": lambda x, mask, _: x.__setitem__(mask, x[0]),
    "index_put_ with a mask": lambda x, mask, _: x.index_put_((mask,), x[0]),
    "index_put_ with a host's index": lambda x, *_: x.index_put_((ON_HOST,), x),
    "the check of an inverse": lambda x, *_: torch.linalg.inv(x),
    "the check of a factorization": lambda x, *_: torch.linalg.cholesky(x),
    "code behind is_cuda": lambda x, *_: x.is_cuda and x[[0, 1]],
}
MIXED_DEVICES = {
    "index_select": lambda x, *_: x.index_select(0, ON_HOST),
    "gather": lambda x, *_: x.gather(0, ON_HOST[None]),
    "embedding": lambda x, *_: torch.nn.functional.embedding(ON_HOST, x),
    "@": lambda x, *_: x @ torch.eye(3),
}


@pytest.mark.parametrize("name", HIDDEN_WAITS)
def test_the_meter_counts_a_hidden_wait(name):
    assert waits_of(lambda x, _, index: x.index_put_((index,), x @ x)) == 0
    assert waits_of(HIDDEN_WAITS[name]) == 1


@pytest.mark.parametrize("name", MIXED_DEVICES)
def test_the_meter_refuses_tensors_from_two_devices(name):
    with pytest.raises(RuntimeError, match="both the host and the device"):
        waits_of(MIXED_DEVICES[name])


def test_the_meter_refuses_an_event_that_was_not_recorded(monkeypatch):
    start = device_copies.Download.__init__

    def without_record(download, *tensors):
        start(download, *tensors)
        download._arrived = download._arrived and torch.cuda.Event()

    monkeypatch.setattr(device_copies.Download, "__init__", without_record)
    with pytest.raises(RuntimeError, match="never recorded"):
        device_meter.measure(FIXTURES / "span.model", [["Go"]], 1)


@pytest.mark.parametrize("kind", ["span", "pcfg"])
def test_the_device_has_work_at_every_wait_but_the_last(kind, monkeypatch):
    sentences = [["the", "cook", "left"] * repeats for repeats in (1, 3, 6)]
    costs = device_meter.measure(FIXTURES / f"{kind}.model", sentences, 1)
    assert costs.batches == costs.waits >= 3 and costs.stalls < costs.waits - 1
    monkeypatch.setattr(TorchBackend, "queues_work", False)
    if kind == "pcfg":  # A span model would then also read its scores, which the meter refuses.
        without_overlap = device_meter.measure(FIXTURES / "pcfg.model", sentences, 1)
        assert without_overlap.stalls == without_overlap.waits == costs.waits
