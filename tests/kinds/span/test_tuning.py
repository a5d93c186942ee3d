"""The searches for a weight go on past the end of their lists."""

import math

import pytest

from helpers import SAMPLE, saved, tiny
from spanwise.kinds.hybrid.model import best_weight
from spanwise.kinds.span import tuning


@pytest.mark.parametrize(
    ("peak", "found"), [(1, 1), (0.5, 0.5), (1 / 8, 1 / 8), (16, 16), (1e-9, 1 / 64), (1e9, 64)]
)
def test_a_hybrid_finds_its_best_weight(peak, found, caplog):
    assert best_weight(lambda weight: -abs(math.log(weight / peak))) == found
    assert ("is at its limit" in caplog.text) == (peak != found)


def test_a_tie_ends_a_hybrids_search():
    tried = []
    assert best_weight(lambda weight: tried.append(weight) or 50) == 0.5 and len(tried) == 5


@pytest.mark.parametrize(("peak", "greatest_tried"), [(0.4, 0.6), (1.6, 2.5)])
def test_a_span_model_finds_its_grammars_best_weight(peak, greatest_tried, monkeypatch):
    tried = []

    def scores(settings, *_):
        tried.extend(weight for weight, _ in settings)
        return {setting: -abs(setting[0] - peak) for setting in settings}

    monkeypatch.setattr(tuning, "_dev_scores", scores)
    config = saved(tiny("span", {"data.dev": SAMPLE / "dev.mrg"})).config
    assert (config["span"]["grammar_weight"], max(tried)) == (peak, greatest_tried)
