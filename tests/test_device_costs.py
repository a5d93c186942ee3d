"""The counts of scripts/benchmark.py --only device-costs. They are exact, and involve no timing."""

import json
import runpy

import pytest
import torch
from click.testing import CliRunner

from helpers import FIXTURES, REPO, SAMPLE, sample_sentences

pytest.importorskip("triton")

from benchmarks import device_meter
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.support import device_copies

SCRIPT = runpy.run_path(str(REPO / "scripts/benchmark.py"))["benchmark"]


def run(*arguments):
    return CliRunner().invoke(SCRIPT, [*arguments, "--dev", str(SAMPLE / "dev.mrg")])


def test_the_shipped_models_stay_within_their_budgets(monkeypatch):
    monkeypatch.setattr("benchmarks.device_costs._ROUNDS", 1)
    done = run("--only", "device-costs", "--json")
    costs = json.loads(done.stdout)
    assert list(costs) == ["english", "english-pcfg"]
    for own, most_launches in zip(costs.values(), (150, 250), strict=True):
        assert list(own) == ["launches", "syncs", "kb_up", "kb_down", "host_us"]
        assert 20 < own["launches"] <= most_launches and own["syncs"] == 1
        assert 0 < own["kb_up"] <= 2 and 0 < own["kb_down"] <= 1


@pytest.mark.parametrize("kind", ["hybrid", "recursive", "recursive-greedy", "chunker"])
def test_every_kind_waits_once_for_a_batch(kind):
    costs = device_meter.measure(FIXTURES / f"{kind}.model", sample_sentences()[:4], 1)
    assert costs.waits == costs.batches > 0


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


def test_the_agreement_table_fails_on_a_wrong_device(monkeypatch):
    monkeypatch.setattr("benchmarks.agreement._SECONDS", 0)
    monkeypatch.setattr("benchmarks.agreement.SHIPPED", [FIXTURES / "pcfg.model"])
    done = run("--only", "agreement")
    assert done.exit_code == 0 and f"| {len(sample_sentences())} " in done.stdout
    viterbi = TorchBackend.viterbi

    def wrong(backend, given):
        scores, nodes = viterbi(backend, given)
        return scores - 1, nodes

    monkeypatch.setattr(TorchBackend, "viterbi", wrong)
    assert run("--only", "agreement").exit_code == 1
