"""Answering a query from the chart, for any model that scores trees with a grammar."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.batching import Started
from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Derivations,
    Pruning,
    Semiring,
    expand_chains,
)
from spanwise.chart.layout import span_bounds
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.mbr_decoding import mbr_trees, unary_weights
from spanwise.parsing.query import Query
from spanwise.parsing.results import NO_PARSE, Answer, Result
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
    wait = _start_best(backend, batch)
    answers_from = _tree_builder(batch, query.packs_trees)
    if not query.needs_full_chart:
        return lambda: answers_from(wait())
    best = wait()
    answers = answers_from(best)
    parsed = {row: answer for row, answer in enumerate(answers) if isinstance(answer, Result)}
    if parsed and query.k_best:
        lists = backend.k_best(batch.grammar, batch.scores, batch.labeling.shown_as, query.k_best)
        for row, derivations in enumerate(lists):
            if row in parsed:
                parsed[row].k_best = _k_best(derivations, batch.labeling, parsed[row])
    if parsed and query.samples:
        for row, forest in enumerate(backend.forests(batch.grammar, batch.scores, Semiring.SUM)):
            if row in parsed:
                rng = query.generator(config.seed, batch.sentences[row].number)
                drawn = Derivations.from_list([forest.sample(rng) for _ in range(query.samples)])
                parsed[row].samples = _scored_trees(drawn, batch.labeling, parsed[row].tokens)
    if parsed and (query.probabilities or query.needs_outside):
        groups = batch.labeling.group if query.needs_outside else None
        sums = backend.marginals(batch.grammar, batch.scores, groups, best)
        _add_sums(backend, batch, query, config, parsed, *sums)
    collect_young()
    return answers


def _start_best(backend: Backend, batch: ChartBatch) -> Callable[[], CollapsedDerivations]:
    if not batch.pruning:
        return backend.start_best(batch.grammar, batch.scores)
    found = backend.best_pruned(batch.grammar, batch.scores, batch.pruning)
    return lambda: found


def _tree_builder(
    batch: ChartBatch, packed: bool
) -> Callable[[CollapsedDerivations], list[Answer]]:
    # The function below outlives the batch, and must not keep its scores in memory.
    grammar = batch.grammar
    labeling = batch.labeling
    lengths = batch.scores.lengths
    token_lists = [sentence.leaves for sentence in batch.sentences]

    def answers_from(collapsed: CollapsedDerivations) -> list[Answer]:
        found = expand_chains(grammar, collapsed, lengths)
        trees = labeling.trees(found, token_lists, packed)
        answers: list[Answer] = [
            NO_PARSE if tree is None else Result(tokens, tree, score)
            for tokens, tree, score in zip(token_lists, trees, found.score.tolist(), strict=True)
        ]
        collect_young()
        return answers

    return answers_from


def _scored_trees(found: Derivations, labeling: Labeling, tokens: list[str]) -> list[Scored]:
    trees = labeling.trees(found, [tokens] * len(found.score))
    return [
        Scored(tree, score) for tree, score in zip(trees, found.score.tolist(), strict=True) if tree
    ]


def _k_best(derivations: Derivations, labeling: Labeling, best: Result) -> list[Scored]:
    """List the trees of some derivations, with the result's own tree first whatever ties it."""
    listed = _scored_trees(derivations, labeling, best.tokens)
    # Comparing trees is slow, so the score rules most of them out first.
    others = [
        scored
        for scored in listed
        if scored.score < best.score - _ROUNDING or scored.tree != best.tree
    ]
    return [Scored(best.tree, best.score), *others][: len(listed)]


def _add_sums(
    backend: Backend,
    batch: ChartBatch,
    query: Query,
    config: Config,
    parsed: dict[int, Result],
    totals: Array,
    marginals: Array,
) -> None:
    """Add the answers that come from summing over all trees."""
    for row, result in parsed.items():
        if query.probabilities:
            add_probabilities(result, float(totals[row]))
        if query.marginals:
            add_marginals(result, batch.labeling, marginals[row], batch.padded_length)
    if query.decode == "brackets":
        trees = mbr_trees(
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
    start, end = span_bounds(padded_length)

    def likeliest_first(groups: dict[str, int], rows: int) -> tuple[list[str], Array, Array]:
        table = marginals[:rows, list(groups.values())]
        row, column = np.nonzero(table >= MIN_MARGINAL)
        order = np.argsort(-table[row, column], kind="stable")
        row, column = row[order], column[order]
        return np.array(list(groups), object)[column].tolist(), row, table[row, column]

    labels, rows, values = likeliest_first(labeling.phrase_groups, len(marginals))
    spans = zip(labels, start[rows].tolist(), end[rows].tolist(), strict=True)
    result.span_marginals = dict(zip(spans, values.tolist(), strict=True))
    result.tag_marginals = [{} for _ in result.tokens]
    labels, rows, values = likeliest_first(labeling.tag_groups, len(result.tokens))
    for label, word, value in zip(labels, rows.tolist(), values.tolist(), strict=True):
        result.tag_marginals[word][label] = min(value, 1.0)
