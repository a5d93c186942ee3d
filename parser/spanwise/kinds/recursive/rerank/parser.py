"""The recursive network as a reranker of the PCFG's best trees."""

import logging
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from torch import Tensor

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.cpu.backend import cpu_backend
from spanwise.chart.compiled import CompiledGrammar, Derivations, Semiring, expand_chains
from spanwise.chart.forest import ChartForest
from spanwise.grammar.splits import Splitter
from spanwise.kinds.pcfg.search import ChartBatch, GrammarSearch
from spanwise.kinds.recursive.base import RecursiveModel
from spanwise.kinds.recursive.rerank.candidates import (
    CATEGORY,
    END,
    LEFT,
    RIGHT,
    START,
    Candidates,
    rescore,
    share_subtrees,
)
from spanwise.kinds.recursive.rerank.loss import count_errors, rerank_loss, tagging_loss
from spanwise.neural.encoder import Encoder
from spanwise.neural.parser import Loss
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import tree_of
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import NO_PARSE, Query, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import Scored, Tree

log = logging.getLogger(__name__)


class _Listed(NamedTuple):
    candidates: Candidates
    rule_scores: list[list[float]] | None  # For a trace: each tree's log P, node by node.


class RerankModel(RecursiveModel):
    _NAME, _OPTIONS = "a reranker", frozenset({"exact", "k_best", "trace", "vectors"})

    def __init__(
        self, config: Config, tables: ModelParts, encoder: Encoder, hardware: Hardware
    ) -> None:
        super().__init__(config, tables, encoder, hardware)
        # Listing trees is serial work on sparse charts, so it stays on the CPU for any device.
        self._lister = cpu_backend(hardware, config.decoding.batch_memory_mb << 20)

    def _loss(self, trees: Sequence[Tree], sentences: list[list[str]]) -> Loss:
        is_phrase = np.array([kind == "phrase" for _, kind in self._names])
        lists: dict[int, tuple[Candidates, Array]] = {}
        binarized = list(map(Splitter(self._config.grammar, trees).split, trees))
        for fold, search in self._held_out(binarized):
            jobs = self._within_limit([CheckedSentence(index, sentences[index]) for index in fold])
            for job, listed in zip(jobs, self._list(search, jobs, Query()), strict=True):
                if isinstance(listed, _Listed):
                    spans = trees[job.number].spans()
                    gold = np.array([(*s[1:], self._categories[s[0], "phrase"]) for s in spans])
                    errors = count_errors(listed.candidates, gold, is_phrase)
                    lists[job.number] = listed.candidates, errors
        if unlisted := len(trees) - len(lists):
            log.info("%d sentence(s) got no held-out parse, and teach only their tags", unlisted)
        tags = [np.array([self._categories[tag, "tag"] for tag in tree.tags()]) for tree in trees]
        network, options = self._network, self._options

        def loss(batch: list[int]) -> Tensor:
            batch = sorted(batch, key=lambda index: index not in lists)
            leaves = network.leaves([sentences[index] for index in batch])
            total = tagging_loss(
                leaves.tag_scores / options.shrinkage, [tags[index] for index in batch]
            )
            if listed := [lists[index] for index in batch if index in lists]:
                found = rescore(network, leaves, [candidates for candidates, _ in listed])
                # A network is surer on its training set than it should be elsewhere.
                scores = found.totals / options.shrinkage + options.grammar_weight * found.log_p
                total = total + rerank_loss(
                    scores, [errors for _, errors in listed], options.margin
                )
            return total

        return loss

    def _predictor(self, sentences: list[list[str]]) -> Callable[[], list[Result]]:
        """The lists do not change from epoch to epoch."""
        jobs, query = [CheckedSentence(*numbered) for numbered in enumerate(sentences)], Query()
        short = self._within_limit(jobs)
        lists = self._list(self._search, short, query)
        return lambda: list(self._completed(jobs, self._rerank(short, lists, query), query))

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        return self._rerank(jobs, self._list(self._search, jobs, query), query)

    def _list(
        self, search: GrammarSearch, jobs: list[CheckedSentence], query: Query
    ) -> list[_Listed | str]:
        k = max(self._options.candidates, query.k_best or 1)

        def solve(problem: ChartBatch) -> list[_Listed | str]:
            found, category = self._derivations(problem, k), self._category_of(problem.labeling)
            answers: list[_Listed | str] = []
            for row, scores in enumerate(found.score.reshape(-1, k)):
                chosen = row * k + np.flatnonzero(scores > -np.inf)
                if not len(chosen):
                    answers.append(NO_PARSE)
                    continue
                candidates = share_subtrees(found, chosen, category, self._tags)
                parts = _rule_scores(problem, row, found, candidates) if query.trace else None
                answers.append(_Listed(candidates, parts))
            return answers

        beam = None if query.exact else self._config.decoding.beam
        return search.run(self._lister, jobs, solve, beam)

    def _derivations(self, problem: ChartBatch, k: int) -> Derivations:
        """k for each sentence; where it has fewer, the rest score -inf."""
        _, grammar, _, batch, pruning = problem
        if pruning:
            trace = self._lister.k_best_pruned(grammar, batch, pruning, k)
            return expand_chains(grammar, trace, batch.lengths.repeat(k))
        charts, padded = self._lister.chart(grammar, batch, Semiring.MAX), batch.tag_scores.shape[1]
        scores, sizes, nodes = np.full((len(charts), k), -np.inf, np.float32), [0], []
        for row, length in enumerate(batch.lengths.tolist()):
            forest = ChartForest(grammar, Semiring.MAX, charts[row], length, padded)
            best = list(islice(forest.best_first(), k))
            scores[row, : len(best)] = [derivation.score for derivation in best]
            sizes += [len(derivation.nodes) for derivation in best] + [0] * (k - len(best))
            nodes += [node for derivation in best for node in derivation.nodes]
        columns = np.array(nodes, np.int32).reshape(-1, 3).T.copy()
        return Derivations(scores.ravel(), np.cumsum(sizes), *columns)

    def _rerank(
        self, jobs: list[CheckedSentence], lists: list[_Listed | str], query: Query
    ) -> list[Result | str]:
        pairs = zip(jobs, lists, strict=True)
        parsed = [(job, listed) for job, listed in pairs if isinstance(listed, _Listed)]

        def work(indices: list[int]) -> list[Result]:
            chosen = [parsed[index] for index in indices]
            leaves = self._network.leaves([job.tokens for job, _ in chosen])
            found = rescore(self._network, leaves, [listed.candidates for _, listed in chosen])
            totals = (found.totals + self._options.grammar_weight * found.log_p).cpu().numpy()
            neural, vectors = found.scores.cpu().numpy(), found.vectors.cpu().numpy()
            results, first = [], 1
            for (job, listed), scores in zip(chosen, totals, strict=True):
                own = slice(first, first := first + len(listed.candidates.nodes))
                results.append(self._result(job, listed, scores, neural[own], vectors[own], query))
            return results

        k = max(self._options.candidates, query.k_best or 1)
        cost = lambda length: length * (1 + k // 200)  # noqa: E731
        answers = iter(self._in_batches([job for job, _ in parsed], work, cost))
        return [listed if isinstance(listed, str) else next(answers) for listed in lists]

    def _result(
        self,
        job: CheckedSentence,
        listed: _Listed,
        totals: Array,
        neural: Array,
        vectors: Array,
        query: Query,
    ) -> Result:
        candidates, nodes = listed.candidates, listed.candidates.nodes
        order = np.argsort(-totals[: len(candidates.roots)], kind="stable").tolist()
        ranked: dict[tuple[tuple[str, int, bool], ...], float] = {}
        for tree in order:  # Binarizing from the head can give one tree in two ways.
            spans = nodes[candidates.preorder(tree)][:, [CATEGORY, END]].tolist()
            named = [(*self._names[category], end) for category, end in spans]
            shown = tuple(
                (label, end, kind == "tag") for label, kind, end in named if kind != "part"
            )
            ranked.setdefault(shown, totals.item(tree))
            if len(ranked) == (query.k_best or 1):
                break
        trees = [Scored(tree_of(outline, job.tokens), score) for outline, score in ranked.items()]
        result = Result(job.tokens, *trees[0], k_best=trees if query.k_best else None)
        if listed.rule_scores or query.vectors:
            rows = candidates.preorder(order[0])
            spans = nodes[rows][:, [CATEGORY, START, END]]
        if listed.rule_scores:
            category = np.append(len(self._names), nodes[:, CATEGORY])
            children = category[nodes[rows, LEFT : RIGHT + 1]].tolist()
            parts = zip(neural[rows].tolist(), listed.rule_scores[order[0]], strict=True)
            merges = list(map(self._merge, spans.tolist(), children, parts))[::-1]
            result.merges = sorted(merges, key=lambda m: (bool(m.children), m.end, -m.start))
        if query.vectors:
            result.vectors = self._phrase_vectors(spans, vectors[rows])
        return result


def _rule_table(grammar: CompiledGrammar) -> dict[tuple[int, ...], float]:
    rules = [*grammar.rules.binary.tolist(), *grammar.rules.unary.tolist()]
    scores = [*grammar.binary_scores.tolist(), *grammar.unary_scores.tolist()]
    return dict(zip(map(tuple, rules), scores, strict=True))


def _rule_scores(
    problem: ChartBatch, row: int, found: Derivations, candidates: Candidates
) -> list[list[float]]:
    table, trees = problem.grammar.derived(_rule_table), []
    for derivation in candidates.derivations.tolist():
        run = slice(*found.node_start[derivation : derivation + 2])
        nodes = zip(*(t[run][::-1].tolist() for t in found[2:]), strict=True)
        scores, built = [], list[tuple[int, int]]()
        for symbol, start, end in nodes:
            children = []
            while built and built[-1][1] < end:
                children.append(built.pop()[0])
            built.append((symbol, start))
            word = problem.batch.tag_scores[row, start]
            scores.append(table[symbol, *children] if children else word.item(symbol))
        trees.append(scores[::-1])
    return trees
