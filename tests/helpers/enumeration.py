"""The slow twin of the chart engine: random grammars, and a list of every derivation."""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from spanwise.chart.compiled import Batch, CompiledGrammar, Pruning, PruningGuide, expand_chains
from spanwise.chart.rules import Rules


class Derivation(NamedTuple):
    score: float
    nodes: tuple  # (symbol, start, end) in preorder


def random_case(seed, *, cycles=True, span_scores=False, sentences=6):
    """Scores are multiples of 1/2, so that sums are exact and ties are common."""
    rng = np.random.default_rng(seed)
    symbols, tags = int(rng.integers(3, 7)), int(rng.integers(1, 4))
    first_parent = 0 if seed % 3 == 0 else min(tags, symbols - 1)  # Tags may be parents too.

    def rows(count, width):
        table = rng.integers(0, symbols, (count, width))
        table[:, 0] = rng.integers(first_parent, symbols, count)
        return rng.permutation(np.unique(table, axis=0))

    binary, unary = rows(rng.integers(4, 10), 3), rows(rng.integers(0, 5), 2)
    if not cycles:
        unary = unary[unary[:, 0] > unary[:, 1]]
    labels = rng.integers(0, 3, symbols)
    rules = Rules(
        symbols=symbols, tags=tags, root=symbols - 1, binary=binary, unary=unary, labels=labels
    )
    grammar = CompiledGrammar(
        rules, rng.choice([-0.5, -1.0], len(binary)), rng.choice([-1.5, -2.0], len(unary))
    )
    lengths = rng.integers(1, 5, sentences).astype(np.int32)
    n = lengths.max()
    tag_scores = rng.choice([0.0, -0.5, -1.0, -np.inf], (sentences, n, tags)).astype(np.float32)
    spans = None
    if span_scores:
        values = [0.0, 0.0, 0.5, 0.5, -1.0, -1.0, -np.inf]
        spans = rng.choice(values, (sentences, n + 1, n + 1, 3)).astype(np.float32)
    for index, length in enumerate(lengths):  # Padding must not be read.
        tag_scores[index, length:] = np.nan
        if span_scores:
            spans[index, :, length + 1 :] = np.nan
    return grammar, Batch(tag_scores, lengths, spans)


def chains_from(grammar, top, longest):
    """(path, score) of each unary chain of up to `longest` rules."""
    found = level = [((top,), 0.0)]
    for _ in range(longest):
        level = [
            ((*path, int(child)), score + float(step))
            for path, score in level
            for (parent, child), step in zip(grammar.rules.unary, grammar.unary_scores, strict=True)
            if parent == path[-1]
        ]
        found = found + level
    return found


def best_chains(grammar):
    """One chain for each bottom, in the order of the stated tie rule."""

    def chains(top):
        paths = chains_from(grammar, top, grammar.rules.symbols - 1)
        best = {}
        for path, score in sorted(paths, key=lambda item: (-item[1], len(item[0]), item[0])):
            best.setdefault(path[-1], (path, score))
        return [best[bottom] for bottom in sorted(best, key=lambda b: (b != top, b))]

    return chains


def summed_chains(grammar):
    """One entry for each bottom, scored by the power series of the unary rules."""
    symbols = grammar.rules.symbols
    step = np.zeros((symbols, symbols))
    np.add.at(step, tuple(grammar.rules.unary.T), np.exp(grammar.unary_scores.astype(float)))
    series = sum(np.linalg.matrix_power(step, power) for power in range(200))
    return lambda top: [((top, b), math.log(total)) for b, total in enumerate(series[top]) if total]


def all_chains(grammar):
    """Every chain of a grammar without cycles."""
    return lambda top: chains_from(grammar, top, grammar.rules.symbols)


def derivations(grammar, batch, index, chains, floor=-math.inf):
    """Every derivation of one sentence; `floor` drops parts that score less."""
    rules, chains = grammar.rules, cache(chains)
    binary = list(zip(rules.binary.tolist(), grammar.binary_scores.tolist(), strict=True))

    def built(symbol, start, end):
        if end - start == 1 and symbol < rules.tags:
            yield Derivation(float(batch.tag_scores[index, start, symbol]), ())
        for ((parent, left, right), score), split in product(binary, range(start + 1, end)):
            if parent == symbol:
                for a, b in product(whole(left, start, split), whole(right, split, end)):
                    yield Derivation(a.score + b.score + score, a.nodes + b.nodes)

    @cache
    def whole(top, start, end):
        spans = batch.span_scores
        bonus = 0.0 if spans is None else float(spans[index, start, end, rules.labels[top]])
        return [
            Derivation(total, tuple((symbol, start, end) for symbol in path) + below.nodes)
            for path, score in chains(top)
            for below in built(path[-1], start, end)
            if (total := below.score + score + bonus) > floor
        ]

    return whole(rules.root, 0, int(batch.lengths[index]))


def log_total(found):
    return float(np.logaddexp.reduce([derivation.score for derivation in found] + [-np.inf]))


def as_list(found):
    """The engine's `Derivations` in this module's form."""
    return [Derivation(score, tuple(nodes)) for score, nodes in found.to_list()]


def random_pruning(seed, beam):
    """A random case whose coarse grammar is itself, with other scores."""
    grammar, batch = random_case(seed, sentences=16)
    r, rng = grammar.rules, np.random.default_rng(seed)
    rules = Rules(symbols=r.symbols, tags=r.tags, root=r.root, binary=r.binary, unary=r.unary)
    coarse = CompiledGrammar(rules, -3 * rng.random(len(r.binary)), -rng.random(len(r.unary)))
    guide = PruningGuide(coarse, *-rng.random((2, 3, r.symbols), np.float32))
    classes = rng.integers(0, 3, (16, batch.lengths.max() + 2))
    fine = CompiledGrammar(rules, grammar.binary_scores, grammar.unary_scores)
    return fine, batch, Pruning(guide, batch.tag_scores, classes, beam)


def select(batch, indices):
    """Some of the sentences, padded only to the longest of them."""
    lengths = batch.lengths[indices]
    size = lengths.max() + 1
    spans = None if batch.span_scores is None else batch.span_scores[indices, :size, :size]
    return Batch(np.ascontiguousarray(batch.tag_scores[indices, : size - 1]), lengths, spans)


def pruned(backend, grammar, batch, pruning):
    trace = backend.best_pruned(grammar, batch, pruning)
    return as_list(expand_chains(grammar, trace, batch.lengths))
