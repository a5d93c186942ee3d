"""A span model's constraints and queries, which need every label of every span scored."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice, pairwise

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.compiled import Batch, ChartItem, Semiring
from spanwise.chart.forest import ChartForest
from spanwise.chart.layout import span_bounds
from spanwise.kinds.span.bracketing import GRAMMAR, PHRASE, batch_of, phrase_marginals
from spanwise.kinds.span.labels import SpanLabels
from spanwise.parsing.bracket_decoding import likeliest_brackets
from spanwise.parsing.config import Config
from spanwise.parsing.queries import add_marginals
from spanwise.parsing.results import NO_PARSE, Query, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import ROOT, Scored


class SentenceSpanScores:
    """One sentence's scores: `spans` is [start, end, chain or none], and `tags` is [word, tag].

    A tree is a bracketing, and a choice at each of its places: its spans, and then its words.
    """

    def __init__(
        self, backend: Backend, labels: SpanLabels, job: CheckedSentence, spans: Array, tags: Array
    ) -> None:
        self._backend, self._labels, self._job, self._tags = backend, labels, job, tags
        labels.apply_constraints(job, spans)
        self._no_phrase, self._spans, self._length = spans[..., -1].copy(), spans, len(tags)
        spans[..., -1] = -np.inf  # Only the root is a PHRASE without a chain.
        spans[0, -1, -1] = self._no_phrase[0, -1]

    def answer(self, query: Query, config: Config) -> Result | str:
        ranked = [self._tree(*found) for found in islice(self._best_first(), query.k_best or 1)]
        if not ranked:
            return NO_PARSE
        result = Result(self._job.tokens, *ranked[0], k_best=ranked if query.k_best else None)
        if not (query.samples or query.probabilities or query.needs_outside):
            return result
        summed = _log_sum(self._spans)
        if query.samples:
            forest = self._forest(Semiring.SUM, summed)
            rng = query.generator(config.seed, self._job.number)
            result.samples = [self._sample(forest, rng) for _ in range(query.samples)]
        totals, chances = phrase_marginals(self._backend, self._batch(summed))
        total = max(float(totals[0] + _log_sum(self._tags).sum()), result.score)
        if query.probabilities:
            result.log_probability, result.posterior = total, math.exp(result.score - total)
        if query.needs_outside:
            marginals, labeling = self._marginals(chances[0], summed), self._labels.labeling
        if query.marginals:
            add_marginals(result, labeling, marginals, self._length)
        if query.decode == "brackets":
            above = Counter(p for c in self._labels.chains for p in pairwise(c))
            (result.tree,) = likeliest_brackets(
                self._backend, above, labeling, marginals[None], [result.tokens], self._length,
                config.decoding.bracket_cost,
            )  # fmt: skip
            result.score = total
        return result

    def _batch(self, phrase: Array) -> Batch:
        return batch_of(phrase[None], np.array([self._length]), self._no_phrase)

    def _forest(self, semiring: Semiring, phrase: Array) -> ChartForest:
        chart = self._backend.chart(GRAMMAR, self._batch(phrase), semiring)[0]
        return ChartForest(GRAMMAR, semiring, chart, self._length, self._length)

    def _choices(self, nodes: list[ChartItem]) -> tuple[Array, list[Array]]:
        """A derivation's [node, (start, end)], and the scores of the choices at each place."""
        tops = {(start, end): symbol for symbol, start, end in reversed(nodes)}
        spans = list(dict.fromkeys(node[1:] for node in nodes))
        none = np.append(np.full(self._labels.no_chain, -np.inf), 0)
        chains = [self._spans[span] if tops[span] == PHRASE else none for span in spans]
        return np.array(spans), [*chains, *self._tags]

    def _tree(self, spans: Array, choices: list[Array], picks: list[int]) -> Scored:
        chains, tags = np.split(np.array([picks]), [len(spans)], axis=1)
        (tree,) = self._labels.trees([self._job.tokens], spans.T[:, None], chains, tags)
        return Scored(tree, sum(map(np.ndarray.item, choices, picks)))

    def _best_first(self) -> Iterator[tuple[Array, list[Array], list[int]]]:
        """A tree queues those that take the next best choice at its last departure or later."""
        bracketings = self._forest(Semiring.MAX, self._spans.max(axis=2)).best_first()
        queue: list[tuple[float, int, int, list[int], int]] = []
        opened: list[tuple[Array, list[Array], list[Array]]] = []
        numbers = count()

        def open_next() -> None:
            for score, nodes in islice(bracketings, 1):
                spans, choices = self._choices(nodes)
                opened.append((spans, choices, [(-c).argsort(kind="stable") for c in choices]))
                entry = -score, next(numbers), len(opened) - 1, [0] * len(choices), -1
                heapq.heappush(queue, entry)

        open_next()
        while queue:
            cost, _, bracketing, ranks, departure = heapq.heappop(queue)
            spans, choices, orders = opened[bracketing]
            if departure >= 0:
                ranks = [*ranks[:departure], ranks[departure] + 1, *ranks[departure + 1 :]]
            yield spans, choices, list(map(np.ndarray.item, orders, ranks))
            if departure < 0:
                open_next()
            for place in range(max(departure, 0), len(ranks)):
                two = choices[place][orders[place][ranks[place] :][:2]].tolist()
                if len(two) == 2 and two[1] > -math.inf:
                    entry = cost + two[0] - two[1], next(numbers), bracketing, ranks, place
                    heapq.heappush(queue, entry)

    def _sample(self, forest: ChartForest, rng: np.random.Generator) -> Scored:
        spans, choices = self._choices(forest.sample(rng).nodes)
        picks = [int((scores + rng.gumbel(size=len(scores))).argmax()) for scores in choices]
        return self._tree(spans, choices, picks)

    def _marginals(self, chances: Array, summed: Array) -> Array:
        """[row, group] from each span's probability of being a PHRASE."""
        rows, length = span_bounds(self._length), self._length
        shares = np.exp(self._spans[rows] - np.nan_to_num(summed[rows], neginf=0)[:, None])
        marginals = chances[rows][:, None] * (shares @ self._labels.uses.astype(np.float32))
        tags = np.exp(self._tags - _log_sum(self._tags)[:, None])
        marginals[:length, : tags.shape[1]] = tags
        marginals[-1, self._labels.labeling.phrase_groups[ROOT]] += 1
        return marginals


def _log_sum(scores: Array) -> Array:
    peak = np.nan_to_num(scores.max(axis=-1), neginf=0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(scores - peak[..., None]).sum(axis=-1)) + peak
