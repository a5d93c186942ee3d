import math

import numpy as np
import pytest

from helpers.enumeration import (
    Derivation,
    as_list,
    best_chains,
    derivations,
    log_total,
    random_case,
    summed_chains,
)
from spanwise import SpanwiseError
from spanwise.chart.compiled import Batch, CompiledGrammar, expand_chains
from spanwise.chart.rules import Rules


def best(backend, grammar, batch):
    return as_list(expand_chains(grammar, backend.best(grammar, batch), batch.lengths))


def grammar_of(binary=(), unary=(), symbols=1, root=0):
    """Rules are (*symbols, probability), and symbol 0 is the only tag."""
    rules = Rules(
        symbols=symbols,
        tags=1,
        root=root,
        binary=[rule[:-1] for rule in binary],
        unary=[rule[:-1] for rule in unary],
    )
    return CompiledGrammar(rules, *(np.log([r[-1] for r in kind]) for kind in (binary, unary)))


def words(*lengths, probability=0.5):
    scores = np.full((len(lengths), max(lengths), 1), math.log(probability), np.float32)
    return Batch(scores, np.array(lengths, np.int32))


@pytest.mark.parametrize("span_scores", [False, True])
def test_best_tree_is_the_first_best_of_the_enumeration(backend, span_scores):
    ties = failures = parses = 0
    for seed in range(60):
        grammar, batch = random_case(seed, span_scores=span_scores)
        for index, found in enumerate(best(backend, grammar, batch)):
            every = derivations(grammar, batch, index, best_chains(grammar))
            expected = max(every, key=lambda d: d.score, default=Derivation(-math.inf, ()))
            assert found == expected, (seed, index)
            ties += sum(d.score == expected.score for d in every) > 1
            failures, parses = failures + (not every), parses + bool(every)
    assert min(ties, failures) >= 10 and parses >= 80


@pytest.mark.parametrize("span_scores", [False, True])
def test_inside_is_the_sum_of_the_enumeration(backend, span_scores):
    cyclic = 0
    for seed in range(60):
        grammar, batch = random_case(seed, span_scores=span_scores)
        chains = summed_chains(grammar)
        expected = [log_total(derivations(grammar, batch, i, chains)) for i in range(6)]
        assert backend.log_partition(grammar, batch) == pytest.approx(expected, abs=2e-5), seed
        cyclic += any(path == (s, s) and score > 0 for s in range(3) for path, score in chains(s))
    assert cyclic >= 5


def test_a_sentence_alone_equals_itself_in_a_batch(backend):
    for seed in range(15):
        grammar, batch = random_case(seed, span_scores=True, sentences=16)
        together = best(backend, grammar, batch)
        totals = backend.log_partition(grammar, batch)
        for i, n in enumerate(batch.lengths):
            spans = batch.span_scores[i : i + 1, : n + 1, : n + 1]
            alone = Batch(batch.tag_scores[i : i + 1, :n], batch.lengths[i : i + 1], spans)
            assert best(backend, grammar, alone) == [together[i]]
            assert backend.log_partition(grammar, alone) == pytest.approx(totals[i], abs=1e-5)


def test_tree_counts_are_catalan_numbers(backend):
    totals = backend.log_partition(grammar_of([(0, 0, 0, 1.0)]), words(20, 5, 1, probability=1))
    assert np.exp(totals.astype(float)) == pytest.approx([1_767_263_190, 14, 1], rel=2e-5)


def test_a_tie_goes_to_the_leftmost_split(backend):
    (found,) = best(backend, grammar_of([(0, 0, 0, 0.5)]), words(3))
    assert [node[1:] for node in found.nodes] == [(0, 3), (0, 1), (1, 3), (1, 2), (2, 3)]
    assert found.score == pytest.approx(math.log(0.5**5))


def test_unary_cycle(backend):
    grammar = grammar_of(unary=[(0, 1, 0.5), (1, 0, 1.0)], symbols=2)
    one, two = best(backend, grammar, words(1, 2))
    assert one == (pytest.approx(math.log(0.5)), ((0, 0, 1),))
    assert two == (-math.inf, ())
    assert backend.log_partition(grammar, words(1, 2)) == pytest.approx([0, -math.inf], abs=1e-6)


def test_cycles_that_gain_are_refused(backend):
    with pytest.raises(SpanwiseError, match="diverges"):
        backend.log_partition(grammar_of(unary=[(0, 0, 1.0)]), words(1))
    with pytest.raises(SpanwiseError, match="no tree is best"):
        backend.best(grammar_of(unary=[(0, 0, 2.0)]), words(1))


def test_rare_rules_do_not_underflow_beside_likely_ones(backend):
    # Symbol 2 is never used, but outweighs the root by 1e30 a word.
    grammar = grammar_of([(1, 0, 1, 1e-30), (1, 0, 0, 1e-30), (2, 0, 2, 1), (2, 0, 0, 1)], (), 3, 1)
    expected = pytest.approx(199 * math.log(1e-30) + 200 * math.log(0.5), rel=1e-5)
    assert backend.log_partition(grammar, words(200))[0] == expected
    assert backend.best(grammar, words(200)).score[0] == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"binary": [[0, 1, 2]]}, "binary rule 0 names a symbol outside 0 to 1"),
        ({"unary": [[0, 1, 1]]}, "rows of 2"),
        ({"root": 2}, "root 2"),
        ({"labels": [0]}, "labels should be 2"),
    ],
)
def test_bad_rules(changes, message):
    with pytest.raises(SpanwiseError, match=message):
        Rules(**{"symbols": 2, "tags": 1, "root": 1, "binary": []} | changes)
