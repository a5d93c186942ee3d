"""Marginals, k-best, samples and constraints in the engine, against enumeration."""

import math
from collections import Counter
from itertools import islice, product

import numpy as np
import pytest

from helpers.enumeration import all_chains, chains_from, derivations, log_total, random_case, select
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.chart.constraints import SpanConstraint, constrain_grammar, constraint_scores
from spanwise.chart.forest import ChartForest
from spanwise.chart.layout import span_rows
from spanwise.chart.rules import Rules


def forests(backend, grammar, batch, semiring):
    charts, padded = backend.chart(grammar, batch, semiring), batch.tag_scores.shape[1]
    return [
        ChartForest(grammar, semiring, chart, int(length), padded)
        for chart, length in zip(charts, batch.lengths, strict=True)
    ]


@pytest.mark.parametrize("span_scores", [False, True])
def test_marginals_count_every_node_of_a_chain(backend, span_scores):
    for seed in range(40):
        grammar, batch = random_case(seed, cycles=False, span_scores=span_scores)
        groups, rows = np.arange(grammar.rules.symbols) // 2, span_rows(batch.lengths.max())
        _, marginals = backend.marginals(grammar, batch, groups)
        expected = np.zeros(marginals.shape)
        for index in range(len(batch.lengths)):
            every = derivations(grammar, batch, index, all_chains(grammar))
            total = log_total(every)
            for score, nodes in every:
                for symbol, start, end in nodes:
                    expected[index, rows[start, end], groups[symbol]] += math.exp(score - total)
        assert marginals == pytest.approx(expected, abs=2e-5), seed


def test_marginals_of_a_cycle_are_expected_counts(backend):
    rules = Rules(symbols=2, tags=1, root=0, binary=[], unary=[(0, 1), (1, 0)])
    grammar = CompiledGrammar(rules, [], [math.log(0.5), 0])
    batch = Batch(np.zeros((1, 1, 1), np.float32), np.array([1], np.int32))
    assert backend.marginals(grammar, batch, np.arange(2))[1][0, 0] == pytest.approx([2, 1], 1e-5)


@pytest.mark.parametrize("span_scores", [False, True])
def test_k_best_lists_every_derivation_once_in_order(backend, span_scores):
    longest = 0
    for seed in range(40):
        grammar, batch = random_case(seed, cycles=False, span_scores=span_scores)
        for index, forest in enumerate(forests(backend, grammar, batch, Semiring.MAX)):
            every = derivations(grammar, batch, index, all_chains(grammar))
            found = [(score, tuple(nodes)) for score, nodes in islice(forest.best_first(), 300)]
            assert [s for s, _ in found] == sorted((d.score for d in every), reverse=True)[:300]
            assert len(set(found)) == len(found) and set(found) <= set(every)
            longest = max(longest, len(found))
    assert longest == 300


def test_k_best_goes_round_unary_cycles(backend):
    repeats = 0
    for seed in range(40):
        grammar, batch = random_case(seed)
        batch = select(batch, np.argsort(batch.lengths)[:3].tolist())
        for index, forest in enumerate(forests(backend, grammar, batch, Semiring.MAX)):
            found = list(islice(forest.best_first(), 12))
            floor = max(found[-1].score if found else 0, -9) - 0.25
            every = derivations(
                grammar, batch, index, lambda t, g=grammar: chains_from(g, t, 6), floor
            )
            scores = [score for score, _ in found if score > floor]
            assert scores == sorted((d.score for d in every), reverse=True)[:12], seed
            repeats += any(len(set(nodes)) < len(nodes) for _, nodes in found)
    assert repeats >= 5


def test_a_free_cycle_does_not_hang_k_best(backend):
    rules = Rules(symbols=3, tags=1, root=1, binary=[], unary=[(1, 2), (2, 1), (2, 0)])
    batch = Batch(np.zeros((1, 1, 1), np.float32), np.array([1], np.int32))
    (forest,) = forests(backend, CompiledGrammar(rules, [], [0, 0, -1]), batch, Semiring.MAX)
    assert [len(nodes) for _, nodes in islice(forest.best_first(), 3)] == [3, 5, 7]


def test_samples_follow_the_distribution(backend):
    rng, checked = np.random.default_rng(0), 0
    for seed in range(25):
        grammar, batch = random_case(seed, cycles=False, span_scores=True)
        for index, forest in enumerate(forests(backend, grammar, batch, Semiring.SUM)):
            every = derivations(grammar, batch, index, all_chains(grammar))
            if not 2 <= len(every) <= 12:
                continue
            drawn = [forest.sample(rng) for _ in range(600)]
            counts, checked = Counter(tuple(nodes) for _, nodes in drawn), checked + 1
            scores = {nodes: score for score, nodes in every}
            assert [d.score for d in drawn] == pytest.approx(
                [scores[tuple(d.nodes)] for d in drawn], abs=1e-4
            )
            for score, nodes in every:
                p = math.exp(score - log_total(every))
                assert abs(counts[nodes] - 600 * p) < 4.5 * math.sqrt(600 * p * (1 - p)) + 1
    assert checked >= 8


def test_demands_keep_just_the_derivations_that_meet_them():
    backend, thinned = choose_backend(Hardware("cpu", "cpu"), 1 << 28), 0
    for seed, trial in product(range(90), range(4)):
        grammar, batch = random_case(seed, cycles=False)
        rules, rng = grammar.rules, np.random.default_rng([seed, trial])
        if rules.root in rules.binary[:, 1:]:  # The root must stand only at the root.
            rules = Rules(
                symbols=rules.symbols + 1, tags=rules.tags, root=rules.symbols,
                binary=rules.binary, unary=[*rules.unary, (rules.symbols, rules.root)],
            )  # fmt: skip
            grammar = CompiledGrammar(rules, grammar.binary_scores, [*grammar.unary_scores, 0])
        batch = select(batch, [int(batch.lengths.argmax())])
        length, marks = int(batch.lengths[0]), rng.integers(0, 4, rules.symbols).tolist()
        span = tuple(sorted(rng.choice(length + 1, 2, replace=False).tolist()))
        demand = [
            SpanConstraint(1, 0),
            SpanConstraint(0, 2),
            SpanConstraint(2, 1),
            SpanConstraint(3, 0),
        ][trial]
        marked = constrain_grammar(
            grammar, marks, demand if span == (0, length) else SpanConstraint()
        )
        spans = constraint_scores(marked, [{span: demand}], batch.lengths)
        total = backend.log_partition(marked.grammar, batch._replace(span_scores=spans))[0]
        every = derivations(grammar, batch, 0, all_chains(grammar))
        kept = [
            d
            for d in every
            if demand.allows(
                int(np.bitwise_or.reduce([0, *(marks[n[0]] for n in d.nodes if n[1:] == span)]))
            )
        ]
        assert total == pytest.approx(log_total(kept), abs=1e-4), (seed, trial)
        thinned += 0 < len(kept) < len(every)
    assert thinned >= 20
