import gc

import numpy as np
import pytest
import torch

import spanwise
from helpers import FIXTURES
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.batching import run_batches
from spanwise.support.device_copies import Download


def test_batches_respect_their_size_and_outputs_keep_their_order():
    lengths = np.random.default_rng(0).integers(1, 50, 200).tolist()
    batches = []

    def work(indices):
        batches.append(indices)
        return [-index for index in indices]

    backend = choose_backend(Hardware("cpu", "cpu", threads=3), 1)
    assert run_batches(backend, lengths, lambda n: 40 // n, work, None) == [-i for i in range(200)]
    assert all(len(b) == 1 or len(b) * max(lengths[i] for i in b) <= 40 for b in batches)
    assert len(batches) < 200


def test_a_batch_that_runs_out_of_memory_is_halved(sample_model, monkeypatch):
    parser = spanwise.load(sample_model, backend="torch", device="cpu")
    sentences = ["She painted the gate ."] * 7 + ["The cook washed the old net ."]
    expected, viterbi, sizes = parser.parse(sentences), parser._model.backend.viterbi, []

    def small_device(given):
        batch, words, _ = given.tag.shape
        sizes.append(batch)
        if batch > 2 or words > 6:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return viterbi(given)

    monkeypatch.setattr(parser._model.backend, "viterbi", small_device)
    results = parser.parse(sentences)
    assert sizes[:4] == [8, 4, 2, 1] and results[:7] == expected[:7]
    assert results[7].status == "out of memory" and results[7].tree.leaves() == expected[7].tokens


@pytest.mark.parametrize("failing", [None, "start 2", "finish 0", "finish 4"])
def test_a_batch_starts_before_the_last_is_finished_and_none_is_lost(failing):
    events = []

    def note(event):
        events.append(event)
        if event == failing and events.count(event) == 1:
            raise RuntimeError("cuDNN error: CUDNN_STATUS_ALLOC_FAILED")

    def work(indices):
        note(f"start {indices[0]}")
        return lambda: note(f"finish {indices[0]}") or indices

    backend = choose_backend(Hardware("cpu", "torch"), 1)
    assert run_batches(backend, [3] * 6, lambda n: 2, work, None) == list(range(6))
    in_order = ["start 0", "start 2", "finish 0", "start 4", "finish 2", "finish 4"]
    if failing == "start 2":
        in_order.remove("finish 2")
    # Only the batch that failed is run again, in halves and with nothing else in flight.
    halves = [int(failing[-1]), int(failing[-1]) + 1] if failing else []
    assert events == in_order + [f"{step} {n}" for n in halves for step in ("start", "finish")]


def test_ctrl_c_in_flight_loses_no_result_of_an_earlier_window(sample_model, monkeypatch):
    monkeypatch.setattr("spanwise.parsing.model._WINDOW_TOKENS", 18)
    parser = spanwise.load(sample_model, backend="torch", device="cpu")
    wait, calls, results = Download.wait, [], []

    def interrupted(download):
        calls.append(download)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return wait(download)

    monkeypatch.setattr(Download, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        results.extend(parser.parse(iter(["She painted the gate ."] * 12)))
    assert len(results) == 6 and gc.isenabled()
    assert parser.parse(["She painted the gate ."] * 6) == results


@pytest.mark.parametrize(
    "message",
    [
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
        "Triton Error [CUDA]: out of memory",
    ],
)
def test_a_span_model_that_cannot_even_tag_flags_the_sentence(message, monkeypatch):
    parser = spanwise.load(FIXTURES / "span.model", device="cpu")
    scorer = parser._model._decoder._scorer
    score = scorer.score

    def small_device(sentences, *more):
        if max(map(len, sentences)) > 5:
            raise RuntimeError(message)
        return score(sentences, *more)

    monkeypatch.setattr(scorer, "score", small_device)
    long, short = parser.parse(["The cook washed the old net .", "She painted the gate ."])
    assert (long.status, long.tree.tags(), short.status) == ("out of memory", ["X"] * 7, "ok")


def test_other_errors_are_not_retried():
    def work(indices):
        raise RuntimeError(f"a fault in a batch of {len(indices)}")

    with pytest.raises(RuntimeError, match="a batch of 2"):
        run_batches(choose_backend(Hardware("cpu", "torch"), 1), [3, 3], lambda n: 2, work, None)


def test_a_tiny_budget_changes_no_tree(train_on):
    text, sentences = "(S (S (A a) (A a)) (S (A a) (A a)))", [["a"] * 399, ["a"] * 4, ["a"] * 4]
    tight = train_on(text, {"decoding.batch_memory_mb": 1})
    assert tight._model.backend.batch_size(tight._model.search.grammar, 399) == 0
    assert tight.parse(sentences, exact=True) == train_on(text).parse(sentences, exact=True)
