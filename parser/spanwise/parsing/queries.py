"""Answering a query from the chart, for any parser that scores with a grammar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Batch, CompiledGrammar, Pruning, Semiring, expand_chains
from spanwise.chart.forest import ChartForest
from spanwise.chart.layout import span_bounds
from spanwise.parsing.bracket_decoding import likeliest_brackets, unary_weights
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling, tree_of
from spanwise.parsing.results import NO_PARSE, Query, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Scored

LEAST_MARGINAL = 1e-6
_ROUNDING = 1e-2  # A tree that scores this far below the best cannot be the best.


@dataclass(frozen=True)
class Answerer:
    backend: Backend
    grammar: CompiledGrammar
    labeling: Labeling
    query: Query
    config: Config

    def answer(
        self, jobs: Sequence[CheckedSentence], batch: Batch, pruning: Pruning | None = None
    ) -> list[Result | str]:
        grammar, backend = self.grammar, self.backend
        trace = (
            backend.best_pruned(grammar, batch, pruning)
            if pruning
            else backend.best(grammar, batch)
        )
        found = expand_chains(grammar, trace, batch.lengths)
        trees = self.labeling.trees(found, [job.tokens for job in jobs])
        answers = [
            NO_PARSE if tree is None else Result(job.tokens, tree, score)
            for job, tree, score in zip(jobs, trees, found.score.tolist(), strict=True)
        ]
        parsed = {row: answer for row, answer in enumerate(answers) if isinstance(answer, Result)}
        if parsed:
            self._add_extras(jobs, batch, parsed)
        collect_young()
        return answers

    def _add_extras(
        self, jobs: Sequence[CheckedSentence], batch: Batch, parsed: dict[int, Result]
    ) -> None:
        query, padded = self.query, batch.tag_scores.shape[1]
        if query.k_best:
            charts = self.backend.chart(self.grammar, batch, Semiring.MAX)
            for row, result in parsed.items():
                forest = self._forest(Semiring.MAX, charts[row], result, batch)
                result.k_best = self._k_best(forest, result, query.k_best)
        if query.samples:
            charts = self.backend.chart(self.grammar, batch, Semiring.SUM)
            for row, result in parsed.items():
                forest = self._forest(Semiring.SUM, charts[row], result, batch)
                rng = query.generator(self.config.seed, jobs[row].number)
                result.samples = [
                    Scored(tree_of(self.labeling.outline(nodes), result.tokens), score)
                    for score, nodes in (forest.sample(rng) for _ in range(query.samples))
                ]
        if query.needs_outside:
            totals, marginals = self.backend.marginals(self.grammar, batch, self.labeling.group)
        elif query.probabilities:
            totals = self.backend.log_partition(self.grammar, batch)
        for row, result in parsed.items():
            if query.probabilities:
                result.log_probability = max(float(totals[row]), result.score)
                result.posterior = math.exp(result.score - result.log_probability)
            if query.marginals:
                add_marginals(result, self.labeling, marginals[row], padded)
        if query.decode == "brackets":
            rows, above = list(parsed), self.grammar.derived(unary_weights, self.labeling)
            trees = likeliest_brackets(
                self.backend, above, self.labeling, marginals[rows],
                [jobs[row].tokens for row in rows], padded, self.config.decoding.bracket_cost,
            )  # fmt: skip
            for row, tree in zip(rows, trees, strict=True):
                parsed[row].tree, parsed[row].score = tree, float(totals[row])

    def _forest(
        self, semiring: Semiring, chart: Array, result: Result, batch: Batch
    ) -> ChartForest:
        return ChartForest(
            self.grammar, semiring, chart, len(result.tokens), batch.tag_scores.shape[1]
        )

    def _k_best(self, forest: ChartForest, result: Result, k: int) -> list[Scored]:
        """Split symbols let several derivations give one tree; its best one stands for it."""
        ranked, seen = [Scored(result.tree, result.score)], set()
        for score, nodes in forest.best_first():
            if len(ranked) == k:
                break
            if (outline := self.labeling.outline(nodes)) not in seen:
                seen.add(outline)
                tree = tree_of(outline, result.tokens)
                if score < result.score - _ROUNDING or tree != result.tree:
                    ranked.append(Scored(tree, score))
        return ranked


def add_marginals(result: Result, labeling: Labeling, marginals: Array, padded: int) -> None:
    """`marginals` is [row, group]."""
    start, end = (bound.tolist() for bound in span_bounds(padded))

    def likely(groups: dict[str, int]) -> list[tuple[str, int, float]]:
        labels, table = list(groups), marginals[:, list(groups.values())]
        rows, columns = np.nonzero(table >= LEAST_MARGINAL)
        values = table[rows, columns]
        order = np.argsort(-values, kind="stable").tolist()
        return [(labels[columns.item(i)], rows.item(i), values.item(i)) for i in order]

    result.span_marginals = {
        (label, start[row], end[row]): value for label, row, value in likely(labeling.phrase_groups)
    }
    result.tag_marginals = [{} for _ in result.tokens]
    for label, row, value in likely(labeling.tag_groups):
        result.tag_marginals[row][label] = min(value, 1.0)
