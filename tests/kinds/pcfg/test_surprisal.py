"""A counted PCFG's surprisal from scaled probabilities, beside that from logs."""

import logging
import time

import numpy as np
import pytest

from helpers import sample_sentences
from spanwise.chart.backends.cpu.backend import CpuBackend
from spanwise.kinds.pcfg import surprisal
from spanwise.text.sentences import CheckedSentence

# Under this grammar, each a costs about seven nats, and each b almost none.
SKEWED = "(S (A a) (S (A a) (E e)))" + "(S (B b) " * 400 + "(E e)" + ")" * 400
SKEWED += "".join(f"(S (A w{number}) (E e))" for number in range(300))


def by_both_routes(parser, sentences, monkeypatch):
    chart, in_logs = CpuBackend.chart, []
    monkeypatch.setattr(CpuBackend, "chart", lambda *given: in_logs.append(1) or chart(*given))
    found = [result.surprisal for result in parser.parse(sentences, surprisal=True)]
    redone = len(in_logs)
    monkeypatch.setattr(CpuBackend, "scaled_chart", lambda *_: None)
    for ours, result in zip(found, parser.parse(sentences, surprisal=True), strict=True):
        np.testing.assert_allclose(ours, result.surprisal, atol=2e-3)
    return redone


@pytest.mark.slow
def test_ordinary_sentences_need_no_logs(english, monkeypatch):
    sentences = [*sample_sentences(), "The horse raced past the barn fell ."]
    assert by_both_routes(english, sentences, monkeypatch) == 0


@pytest.mark.slow
def test_a_sentence_that_could_underflow_is_done_in_logs(train_on, monkeypatch):
    parser = train_on(SKEWED, device="cpu")
    sentences = [["a"] * 40 + ["b"] * 40 + ["e"], ["b", "b", "e"]]
    assert by_both_routes(parser, sentences, monkeypatch) == 1


def test_a_long_sentence_has_its_cost_stated_and_reports_progress(caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(surprisal, "_SECONDS_BETWEEN_NOTICES", 0.01)
    with surprisal.reporting_progress(CheckedSentence(0, ["so"] * 40)):
        assert not caplog.text
    with surprisal.reporting_progress(CheckedSentence(2, ["so"] * 200)):
        assert "sentence 3 has 200 words" in caplog.text and "1000 sentences" in caplog.text
        deadline = time.monotonic() + 60
        while "sentence 3: still" not in caplog.text:
            assert time.monotonic() < deadline
            time.sleep(0.01)
