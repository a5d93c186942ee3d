import numpy as np
import pytest
import torch

import spanwise
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.batching import run_batches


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
    expected, recursion, sizes = parser.parse(sentences), parser._model.backend._recursion, []

    def small_device(g, scores, *rest):
        _, words, batch = scores.tag.shape
        sizes.append(batch)
        if batch > 2 or words > 6:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return recursion(g, scores, *rest)

    monkeypatch.setattr(parser._model.backend, "_recursion", small_device)
    results = parser.parse(sentences)
    assert sizes[:4] == [8, 4, 2, 1] and results[:7] == expected[:7]
    assert results[7].status == "out of memory" and results[7].tree.leaves() == expected[7].tokens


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
