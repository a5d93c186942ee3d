"""The CPU's kernels for span scores alone, against closed forms and the general grammar."""

import numpy as np
import pytest

from helpers import assert_same_phrases
from spanwise.chart.backends import Hardware, choose_backend

CPU = choose_backend(Hardware("cpu", "cpu"), 1 << 28)


def test_equal_scores_count_the_sets_of_phrases():
    """Schroeder's numbers count the bracketings. Each word and the root may be a phrase or not."""
    lengths = np.arange(2, 11)
    bracketings = [1, 3, 11, 45, 197, 903, 4279, 20793, 103049]
    totals = CPU.bracketing_log_partition(np.zeros((9, 11, 11), np.float32), lengths)
    assert totals == pytest.approx(np.log(bracketings) + (lengths + 1) * np.log(2), abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_trees_ties_and_sums_equal_the_general_grammars(seed, device):
    rng = np.random.default_rng(seed)
    lengths = np.array([9, *rng.integers(1, 10, 18)])
    phrase = rng.choice([-1.0, 0.0, 0.5, 1.0, -np.inf], (19, 10, 10)).astype(np.float32)
    phrase[range(19), 0, lengths] = rng.choice([-1.0, 0.0, 0.5], 19)
    assert_same_phrases(choose_backend(Hardware(device, "torch"), 1 << 28), phrase, lengths)


def test_a_long_confident_sentence_does_not_overflow():
    phrase = np.full((1, 301, 301), -50, np.float32)
    phrase[0, :300, 300] = 30
    assert CPU.bracketing_log_partition(phrase, np.array([300])) == pytest.approx(9000, rel=1e-5)
