"""The PCFG's k best derivations, which become the reranker's candidates."""

from itertools import islice

import numpy as np

from spanwise.chart.backends.cpu.backend import CpuBackend
from spanwise.chart.compiled import CompiledGrammar, Derivations, Semiring, expand_chains
from spanwise.chart.forest import ChartForest
from spanwise.parsing.chart_queries import ChartBatch


def best_derivations(backend: CpuBackend, batch: ChartBatch, k: int) -> Derivations:
    """Return k derivations for each sentence in turn. If it has fewer, the rest score -inf."""
    lengths = batch.scores.lengths
    if batch.pruning:
        collapsed = backend.pruned(batch.grammar, batch.scores, batch.pruning).k_best(k)
        return expand_chains(batch.grammar, collapsed, lengths.repeat(k))
    charts = backend.chart(batch.grammar, batch.scores, Semiring.MAX)
    scores = np.full((len(lengths), k), -np.inf, np.float32)
    sizes = np.zeros((len(lengths), k), int)
    nodes = []
    for row, length in enumerate(lengths.tolist()):
        forest = ChartForest(batch.grammar, Semiring.MAX, charts[row], length, batch.padded_length)
        for rank, derivation in enumerate(islice(forest.best_first(), k)):
            scores[row, rank] = derivation.score
            sizes[row, rank] = len(derivation.nodes)
            nodes += derivation.nodes
    symbol, start, end = np.array(nodes, np.int32).reshape(-1, 3).T.copy()
    return Derivations(scores.ravel(), np.append(0, sizes.cumsum()), symbol, start, end)


def rule_scores(batch: ChartBatch, row: int, found: Derivations, number: int) -> list[float]:
    """Return the log P of each node of one derivation, in preorder. `row` is its sentence."""
    table = batch.grammar.derived(_score_by_rule)
    own = slice(found.node_start[number], found.node_start[number + 1])
    preorder = np.column_stack([found.symbol[own], found.start[own], found.end[own]]).tolist()
    scores = []
    finished: list[tuple[int, int]] = []  # The (symbol, start) of the nodes with no parent yet.
    for symbol, start, end in reversed(preorder):
        children = []
        while finished and finished[-1][1] < end:
            children.append(finished.pop()[0])
        finished.append((symbol, start))
        if children:
            scores.append(table[symbol, *children])
        else:
            scores.append(batch.scores.tag_scores.item(row, start, symbol))
    return scores[::-1]


def _score_by_rule(grammar: CompiledGrammar) -> dict[tuple[int, ...], float]:
    rules = [*grammar.rules.binary.tolist(), *grammar.rules.unary.tolist()]
    scores = [*grammar.binary_scores.tolist(), *grammar.unary_scores.tolist()]
    return dict(zip(map(tuple, rules), scores, strict=True))
