"""The test that takes seeds into account."""

import math

import numpy as np
import pytest

import spanwise
from spanwise.evaluation import bootstrap
from spanwise.evaluation.bootstrap import significance


def run_of(right):
    """The counts of a run whose sentences each have 100 brackets, of which some are right."""
    right = np.asarray(right)
    return np.stack([right, np.full_like(right, 100), np.full_like(right, 100)], axis=1)


def test_with_identical_sentences_it_is_welchs_t_test():
    """Equal variances and three seeds give 4 degrees of freedom, for which t has a closed form."""
    first, second = ([run_of([f1] * 5) for f1 in own] for own in ([81, 82, 83], [79, 80, 81]))
    found = significance(first, second)
    error = math.sqrt(2 / 3)
    t = 2 / error
    assert found["p_value"] == pytest.approx(1 - t * (t**2 + 6) / (t**2 + 4) ** 1.5, abs=1e-6)
    assert found["interval"] == pytest.approx([2 - 2.776445 * error, 2 + 2.776445 * error])


def test_two_seeds_against_a_fixed_system_follow_cauchy():
    found = significance([run_of([81] * 5), run_of([83] * 5)], [run_of([79] * 5)])
    assert found["p_value"] == pytest.approx(1 - 2 * math.atan(3) / math.pi, abs=1e-6)
    assert significance([run_of([80])] * 2, [run_of([80])] * 3)["p_value"] == 1


def test_with_identical_seeds_only_the_sentences_count():
    rng = np.random.default_rng(0)
    first, second = rng.integers(60, 100, (2, 400))
    found = significance([run_of(first)] * 3, [run_of(second)] * 3)
    z = abs((first - second).mean()) / (first - second).std() * 20
    assert found["p_value"] == pytest.approx(math.erfc(z / math.sqrt(2)), abs=0.01)


def test_seeds_of_one_config_seldom_differ_but_single_runs_often_do(monkeypatch):
    monkeypatch.setattr(bootstrap, "RESAMPLES", 200)
    monkeypatch.setattr(bootstrap, "_INTEGRATION_STEPS", 2000)
    rng = np.random.default_rng(0)

    def system(seeds, mean):
        return [run_of(rng.normal(rng.normal(mean, 1), 5, 200).round()) for _ in range(seeds)]

    def share_found(seeds, gap):
        found = [significance(system(seeds, 70 + gap), system(seeds, 70)) for _ in range(200)]
        return np.mean([own["p_value"] < 0.05 for own in found])

    assert share_found(3, 0) < 0.07 and share_found(1, 0) > 0.3 and share_found(3, 5) > 0.9


def test_compare_takes_lists_of_trees_and_files(write):
    right, wrong = "(S (N a))", "(X (N a))"
    gold = [right] * 10
    runs = [[wrong] * count + [right] * (10 - count) for count in (1, 2, 3)]
    found = spanwise.compare(gold, [gold], [runs[0], runs[1], write("\n".join(runs[2]))])
    assert (found["f1"], found["other_f1"], found["difference"]) == pytest.approx((100, 80, 20))
    assert 0.05 < found["p_value"] < 0.5
    with pytest.raises(spanwise.SpanwiseError, match=r"first should list runs"):
        spanwise.compare(gold, gold, runs)
    with pytest.raises(spanwise.SpanwiseError, match="second lists no run"):
        spanwise.compare(gold, runs, [])
