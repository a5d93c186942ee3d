"""Searching a network's candidates under the grammar.

A tree's score is the network's scores of its phrases and tags, plus the weighted log probability
that the grammar gives it, plus a bonus for each phrase. Every query reads the same forest, whose
log partition turns those scores into log probabilities.
"""

from __future__ import annotations  # Or each call would evaluate those of its inner functions.

import math
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from spanwise.chart.batching import Started
from spanwise.kinds.span.forest.search import Forest, ForestSearch
from spanwise.kinds.span.forest.tables import BEST, INSIDE, Candidates
from spanwise.kinds.span.forest_queries import answer_from
from spanwise.kinds.span.grammar import PhraseGrammar
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.scorer import BatchScores
from spanwise.kinds.span.shortlist import (
    Choices,
    Shortlist,
    ShortlistRequest,
    every_candidate,
    floors_for,
)
from spanwise.kinds.span.steering import Steering
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.query import Query
from spanwise.parsing.results import NO_PARSE, Answer, Result
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence

# The grammar's weight and bonus for a sentence in which a given tag contradicts the network.
_STRICT_WEIGHT = 3.0
_STRICT_BONUS = 5.4


class CandidateSearch:
    """Answers the queries of a span model that has a grammar.

    The search for a batch's best trees is shared among up to `threads` threads.
    """

    def __init__(
        self, grammar: PhraseGrammar, labels: SpanLabels, config: Config, threads: int = 1
    ) -> None:
        self._threads = threads
        self._grammar = grammar
        self._labels = labels
        self._config = config
        self._weight = config.span.grammar_weight or 0.0
        self._search = ForestSearch(grammar.automaton(self._weight, config.span.grammar_bonus or 0))

    @cached_property
    def _strict_search(self) -> ForestSearch:
        if not 0 < self._weight < _STRICT_WEIGHT:
            return self._search
        return ForestSearch(self._grammar.automaton(_STRICT_WEIGHT, _STRICT_BONUS))

    def start(
        self, sentences: list[CheckedSentence], scores: BatchScores, query: Query
    ) -> Started[Answer]:
        """Queue a batch's shortlist, and return a function that waits for it and searches it."""
        lengths = np.array([len(sentence.tokens) for sentence in sentences])
        given = self._labels.given_tags(sentences)
        floors = floors_for(lengths)
        if given is None and not (
            query.exact or query.needs_full_chart or any(one.constraints for one in sentences)
        ):
            wait = scores.start_shortlist(ShortlistRequest(floors))
            return lambda: self._best(sentences, wait().above(floors, lengths), query)

        allowed = [self._labels.allowed_chains(one) if one.constraints else {} for one in sentences]
        no_floors = np.full_like(floors, -np.inf)
        # A given tag may call for unlikely phrases, and asking for those later would take a wait.
        request = ShortlistRequest(floors if given is None else no_floors, given)
        if constrained := [(row, *span) for row, spans in enumerate(allowed) for span in spans]:
            chains = np.array([chains[:-1] for spans in allowed for chains in spans.values()])
            request = request._replace(constrained=np.transpose(constrained), allowed=chains)
        wait = scores.start_shortlist(request)

        def finish() -> list[Answer]:
            shortlist = wait()
            pruned = shortlist.above(floors, lengths)

            @cache
            def whole_shortlist() -> Candidates:
                if given is not None:
                    return shortlist.above(no_floors, lengths)
                whole = scores.start_shortlist(ShortlistRequest(no_floors))()
                return whole.above(no_floors, lengths)

            def ever_wider(row: int) -> Iterator[Candidates]:
                if not query.exact:
                    yield pruned.sentence(row)
                    yield whole_shortlist().sentence(row)
                yield every_candidate(*scores.of_sentence(row))

            steerings = _steerings(shortlist, lengths, given, allowed)
            answers = [
                self._answer(sentences[row], ever_wider(row), steering, query)
                for row, steering in enumerate(steerings)
            ]
            collect_young()
            return answers

        return finish

    def _best(
        self, sentences: list[CheckedSentence], candidates: Candidates, query: Query
    ) -> list[Answer]:
        """Find the best trees of a whole batch in compiled code."""
        found = self._search.best_trees(candidates, self._threads)
        if not np.isfinite(found.scores).all():  # The network has overflowed on some sentence.
            alone = (iter([candidates.sentence(row)]) for row in range(len(sentences)))
            return [self._answer(*pair, None, query) for pair in zip(sentences, alone, strict=True)]
        symbols, ends = found.nodes[:, : found.node_start[-1]]
        token_lists = [sentence.leaves for sentence in sentences]
        trees = self._labels.labeling.build(symbols, ends, token_lists, query.packs_trees)
        scores = np.minimum(found.scores[:, BEST] - found.scores[:, INSIDE], 0)
        results: list[Answer] = list(map(Result, token_lists, trees, scores.tolist()))
        collect_young()
        return results

    def _answer(
        self,
        sentence: CheckedSentence,
        ever_wider: Iterator[Candidates],
        steering: Steering | None,
        query: Query,
    ) -> Answer:
        """Answer a query from the first set of candidates that is wide enough for it."""
        plain = searched = next(ever_wider)
        is_strict = steering is not None and steering.contradicts(self._grammar)
        if is_strict:  # The phrases that the given tag calls for are unlikely to the network.
            searched = next(ever_wider, plain)
        while True:
            if steering:
                forest, log_probability = self._steered(plain, searched, steering, is_strict)
            else:
                forest, log_probability = self._search.forest(searched), 0.0
            if not math.isfinite(forest.best_score):
                return NO_PARSE
            result = answer_from(
                forest, log_probability, sentence, self._labels, query, self._config
            )
            is_short = len(result.k_best or ()) < (query.k_best or 0)
            if not is_short or (wider := next(ever_wider, None)) is None:
                return result
            searched = wider

    def _steered(
        self, plain: Candidates, wider: Candidates, steering: Steering, is_strict: bool
    ) -> tuple[Forest, float]:
        """Return the forest of the trees that agree with the user, and their log probability.

        Args:
            plain: The candidates that the sentence would have if nothing were given.
            wider: The candidates to search, which include those.
            steering: What the user has given.
            is_strict: Whether the grammar outweighs the network in sharing out that probability.
        """
        marks = steering.marks()
        agreeing = steering.agreeing(plain)
        searched = steering.put_back(agreeing if wider is plain else steering.agreeing(wider))
        total = self._search.forest(plain).log_partition
        counted = None if searched is agreeing else self._search.forest(agreeing, marks)
        forest = self._search.forest(searched, marks)
        if counted and forest.log_partition > counted.log_partition:
            # The trees that only the added candidates make are not in the total yet.
            new_share = -math.expm1(counted.log_partition - forest.log_partition)
            total = float(np.logaddexp(total, forest.log_partition + math.log(new_share)))
        log_probability = min(forest.log_partition - total, 0)
        return self._strict_search.forest(searched, marks) if is_strict else forest, log_probability


def _steerings(
    shortlist: Shortlist,
    lengths: Array,
    given: Array | None,
    allowed: list[dict[tuple[int, int], Array]],
) -> Iterator[Steering | None]:
    """Yield each sentence's share of a shortlist's answers to the user's tags and spans."""
    first_word = first_span = 0
    spare = shortlist.constrained or Choices(np.zeros(0), np.zeros(0))
    scores = np.zeros(lengths.sum()) if shortlist.given_scores is None else shortlist.given_scores
    for row, (length, own) in enumerate(zip(lengths.tolist(), allowed, strict=True)):
        words = slice(first_word, first_word + length)
        spans = slice(first_span, first_span + len(own))
        first_word, first_span = words.stop, spans.stop
        tags = np.full(length, -1) if given is None else given[row, :length]
        if not (own or (tags >= 0).any()):
            yield None
            continue
        yield Steering(
            tags, scores[words], shortlist.tags.of_rows(words), own, spare.of_rows(spans)
        )
