"""Answering a query from the chart, for any model that scores trees with a grammar."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spanwise.chart.backends.base import Backend, PruningBackend
from spanwise.chart.batching import Started, finished
from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Pruning,
    Semiring,
    expand_chains,
)
from spanwise.chart.forest import ChartForest
from spanwise.chart.layout import span_bounds
from spanwise.parsing.bracket_decoding import likeliest_brackets, unary_weights
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling, tree_of
from spanwise.parsing.results import NO_PARSE, Answer, Query, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Scored

MIN_MARGINAL = 1e-6  # Smaller marginals are left out of a result.
_ROUNDING = 1e-2  # A derivation that scores this far below the best cannot be the best.


class ChartBatch(NamedTuple):
    """A batch of sentences with everything that the chart engine needs to parse them."""

    sentences: list[CheckedSentence]
    grammar: CompiledGrammar  # For sentences with constraints, a copy of the model's grammar.
    labeling: Labeling
    scores: Batch
    pruning: Pruning | None

    @property
    def padded_length(self) -> int:
        """The number of words in the longest sentence."""
        return self.scores.tag_scores.shape[1]


def answer_query(
    backend: Backend, batch: ChartBatch, query: Query, config: Config
) -> Started[Answer]:
    """Find each sentence's best tree, and add whatever else the query asks for."""
    best = _start_best_trees(backend, batch)
    if not query.needs_full_chart:
        return best
    answers = finished(best)
    parsed = {row: answer for row, answer in enumerate(answers) if isinstance(answer, Result)}
    if parsed and query.k_best:
        for row, forest in _forests(backend, batch, Semiring.MAX, parsed):
            parsed[row].k_best = _k_best(forest, batch.labeling, parsed[row], query.k_best)
    if parsed and query.samples:
        for row, forest in _forests(backend, batch, Semiring.SUM, parsed):
            rng = query.generator(config.seed, batch.sentences[row].number)
            derivations = [forest.sample(rng) for _ in range(query.samples)]
            parsed[row].samples = [
                Scored(tree_of(batch.labeling.outline(nodes), parsed[row].tokens), score)
                for score, nodes in derivations
            ]
    if parsed and (query.probabilities or query.needs_outside):
        _add_sums(backend, batch, query, config, parsed)
    collect_young()
    return answers


def _start_best_trees(backend: Backend, batch: ChartBatch) -> Started[Answer]:
    # The functions below outlive this call, and must not keep the batch's scores in memory.
    grammar = batch.grammar
    labeling = batch.labeling
    lengths = batch.scores.lengths
    token_lists = [sentence.tokens for sentence in batch.sentences]

    def answers_from(collapsed: CollapsedDerivations) -> list[Answer]:
        found = expand_chains(grammar, collapsed, lengths)
        trees = labeling.trees(found, token_lists)
        answers: list[Answer] = [
            NO_PARSE if tree is None else Result(tokens, tree, score)
            for tokens, tree, score in zip(token_lists, trees, found.score.tolist(), strict=True)
        ]
        collect_young()
        return answers

    if batch.pruning:
        assert isinstance(backend, PruningBackend)
        return answers_from(backend.best_pruned(grammar, batch.scores, batch.pruning))
    wait = backend.start_best(grammar, batch.scores)
    return lambda: answers_from(wait())


def _forests(
    backend: Backend, batch: ChartBatch, semiring: Semiring, parsed: dict[int, Result]
) -> Iterator[tuple[int, ChartForest]]:
    """Fill the whole chart, and yield the row and the forest of each sentence that has a parse."""
    charts = backend.chart(batch.grammar, batch.scores, semiring)
    for row, result in parsed.items():
        length = len(result.tokens)
        yield row, ChartForest(batch.grammar, semiring, charts[row], length, batch.padded_length)


def _k_best(forest: ChartForest, labeling: Labeling, best: Result, k: int) -> list[Scored]:
    """List k different trees. Where several derivations give one tree, the best one counts."""
    ranked = [Scored(best.tree, best.score)]
    seen = set()
    for score, nodes in forest.best_first():
        if len(ranked) == k:
            break
        outline = labeling.outline(nodes)
        if outline in seen:
            continue
        seen.add(outline)
        tree = tree_of(outline, best.tokens)
        # Comparing trees is slow, so the score rules most of them out first.
        if score < best.score - _ROUNDING or tree != best.tree:
            ranked.append(Scored(tree, score))
    return ranked


def _add_sums(
    backend: Backend, batch: ChartBatch, query: Query, config: Config, parsed: dict[int, Result]
) -> None:
    """Add the answers that come from summing over all trees."""
    if query.needs_outside:
        totals, marginals = backend.marginals(batch.grammar, batch.scores, batch.labeling.group)
    else:
        totals = backend.log_partition(batch.grammar, batch.scores)
    for row, result in parsed.items():
        if query.probabilities:
            add_probabilities(result, float(totals[row]))
        if query.marginals:
            add_marginals(result, batch.labeling, marginals[row], batch.padded_length)
    if query.decode == "brackets":
        trees = likeliest_brackets(
            backend,
            batch.grammar.derived(unary_weights, batch.labeling),
            batch.labeling,
            marginals[list(parsed)],
            [result.tokens for result in parsed.values()],
            batch.padded_length,
            config.decoding.bracket_cost,
        )
        for (row, result), tree in zip(parsed.items(), trees, strict=True):
            result.tree = tree
            result.score = float(totals[row])


def add_probabilities(result: Result, log_partition: float) -> None:
    """Set a result's log-probability and posterior."""
    # Rounding can put the sum over all trees just below the best tree's score.
    result.log_probability = max(log_partition, result.score)
    result.posterior = math.exp(result.score - result.log_probability)


def add_marginals(result: Result, labeling: Labeling, marginals: Array, padded_length: int) -> None:
    """Set a result's span and tag marginals from [row, group], for a chart of `padded_length`."""
    start, end = (bound.tolist() for bound in span_bounds(padded_length))

    def likeliest_first(groups: dict[str, int]) -> list[tuple[str, int, float]]:
        labels = list(groups)
        table = marginals[:, list(groups.values())]
        rows, columns = np.nonzero(table >= MIN_MARGINAL)
        values = table[rows, columns]
        order = np.argsort(-values, kind="stable").tolist()
        return [(labels[columns.item(i)], rows.item(i), values.item(i)) for i in order]

    result.span_marginals = {
        (label, start[row], end[row]): value
        for label, row, value in likeliest_first(labeling.phrase_groups)
    }
    result.tag_marginals = [{} for _ in result.tokens]
    for label, row, value in likeliest_first(labeling.tag_groups):
        result.tag_marginals[row][label] = min(value, 1.0)
