"""Turning any scorer's span, label and tag scores into trees."""

from __future__ import annotations  # Or each call would evaluate those of its inner functions.

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.batching import Started, followed_by, run_batches
from spanwise.errors import SpanwiseError
from spanwise.kinds.span.candidate_search import CandidateSearch
from spanwise.kinds.span.forest.tables import Candidates
from spanwise.kinds.span.grammar import GrammarTables, PhraseGrammar
from spanwise.kinds.span.labels import SpanLabels
from spanwise.kinds.span.queries import SentenceSpanScores
from spanwise.kinds.span.roles import start_function_tags
from spanwise.kinds.span.scorer import BatchScores, SpanScorer
from spanwise.kinds.span.shortlist import ShortlistRequest, floors_for
from spanwise.kinds.span.tag_limits import ANY_TAG, spelling_classes
from spanwise.neural.constants import EDGE_WORDS
from spanwise.parsing.collector import collect_young
from spanwise.parsing.config import Config
from spanwise.parsing.model import NO_SOFT_TARGETS
from spanwise.parsing.query import Query
from spanwise.parsing.results import OUT_OF_MEMORY, Answer, Result
from spanwise.parsing.soft_targets import SoftTarget, of_spans
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.tree import UNKNOWN_TAG

Output = TypeVar("Output")

_TAGGED_AT_ONCE = 256  # The words of a fallback tree are tagged in pieces of this many.
_SPANS_PER_WORD = 64  # The scores of this many spans take as much memory as one encoded word.


def grammar_in_use(grammar: GrammarTables | None, config: Config) -> GrammarTables | None:
    """Return a model's grammar, unless its config gives that no weight and no bonus."""
    return grammar if config.span.grammar_weight or config.span.grammar_bonus else None


class SpanDecoder:
    """Runs a scorer on batches of sentences, and searches its scores under the model's grammar.

    If the model has no grammar, or gives it no weight and no bonus, each span is independent. CKY
    then finds the best set of labeled spans that do not cross (Stern et al. 2017).
    """

    def __init__(
        self,
        scorer: SpanScorer,
        labels: SpanLabels,
        grammar: GrammarTables | None,
        backend: Backend,
        config: Config,
    ) -> None:
        self._start_search = self._search_without_grammar
        grammar = grammar_in_use(grammar, config)
        self.has_grammar = bool(grammar)
        if grammar:
            compiled = PhraseGrammar(grammar, labels, config.cleaning.rename_under)
            search = CandidateSearch(compiled, labels, config, backend.host_threads)
            self._start_search = search.start
        self._scorer = scorer
        self._labels = labels
        self._backend = backend
        self._config = config
        self._soft_targets: dict[tuple[str, ...], SoftTarget] | None = None

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Run the scorer and the chart on batches of sentences."""

        def work(indices: list[int]) -> Started[Answer]:
            batch = [sentences[index] for index in indices]
            scores = self._score(batch)
            started = self._start_search(batch, scores, query)
            if not query.function_tags:
                return started
            return followed_by(started, lambda answers: self._with_function_tags(answers, scores))

        return self._in_batches(sentences, work, OUT_OF_MEMORY)

    def add_function_tags(
        self, sentences: list[CheckedSentence], answers: list[Answer]
    ) -> list[Answer]:
        """Tag the trees that another search has found for these sentences."""

        def work(indices: list[int]) -> Started[Answer]:
            scores = self._score([sentences[index] for index in indices])
            return self._with_function_tags([answers[index] for index in indices], scores)

        return self._in_batches(sentences, work, OUT_OF_MEMORY)

    def candidates(self, sentences: list[CheckedSentence]) -> list[Candidates | None]:
        """Return what a grammar would search in each sentence, or None if memory runs out."""

        def work(indices: list[int]) -> list[Candidates | None]:
            batch = [sentences[index] for index in indices]
            lengths = _lengths_of(batch)
            floors = floors_for(lengths)
            shortlist = self._score(batch).start_shortlist(ShortlistRequest(floors))()
            return list(map(shortlist.above(floors, lengths).sentence, range(len(batch))))

        return self._in_batches(sentences, work, None)

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Tag the words with the network, a piece of the sentence at a time."""
        firsts = range(0, len(tokens), _TAGGED_AT_ONCE)
        pieces = [CheckedSentence(0, tokens[first : first + _TAGGED_AT_ONCE]) for first in firsts]

        def work(indices: list[int]) -> list[list[str]]:
            _, tags = self._score([pieces[index] for index in indices]).best_tags(None)
            (numbers,) = self._backend.start_download(tags)()
            return [[self._labels.tags[tag] for tag in row] for row in numbers.tolist()]

        untagged = [UNKNOWN_TAG] * _TAGGED_AT_ONCE  # For a piece that runs out of memory.
        tagged = self._in_batches(pieces, work, untagged)
        return [tag for piece in tagged for tag in piece][: len(tokens)]

    @contextmanager
    def recording_soft_targets(self) -> Iterator[dict[tuple[str, ...], SoftTarget]]:
        """Collect the probability of each span, which only the local loss makes its sigmoid."""
        if self._config.model.kind != "span" or self._config.span.loss != "local":
            raise SpanwiseError(NO_SOFT_TARGETS)
        self._soft_targets = {}
        try:
            yield self._soft_targets
        finally:
            self._soft_targets = None

    def _in_batches(
        self,
        sentences: list[CheckedSentence],
        work: Callable[[list[int]], Started[Output]],
        too_large: Output,
    ) -> list[Output]:
        def batch_size(length: int) -> int:
            return self._backend.batch_words // (length + EDGE_WORDS + length**2 // _SPANS_PER_WORD)

        lengths = [self._scorer.input_length(sentence.tokens) for sentence in sentences]
        with self._scorer.running():
            return run_batches(self._backend, lengths, batch_size, work, too_large)

    def _score(self, sentences: list[CheckedSentence]) -> BatchScores:
        token_lists = [sentence.tokens for sentence in sentences]
        spelling = None
        if self._config.language_record.limits_tags:
            spelling = spelling_classes(token_lists)
            if (given := self._labels.given_tags(sentences)) is not None:
                spelling[given >= 0] = ANY_TAG  # The user knows best.
        scores = self._scorer.score(token_lists, _lengths_of(sentences), spelling)
        if self._soft_targets is not None:
            (spans,) = self._backend.start_download(scores.spans)()
            logits = spans - self._config.span.phrase_bonus
            for tokens, table in zip(token_lists, logits, strict=True):
                self._soft_targets[tuple(tokens)] = of_spans(table, len(tokens))
        return scores

    def _search_without_grammar(
        self, sentences: list[CheckedSentence], scores: BatchScores, query: Query
    ) -> Started[Answer]:
        """Start the search. On a GPU, only the best trees' nodes and tags will leave the device."""
        backend, lengths = self._backend, _lengths_of(sentences)
        given = self._labels.given_tags(sentences)
        wait = backend.start_download(
            backend.bracketing_log_partition(scores.spans, lengths),
            *backend.best_bracketings(*scores.best_labels(), lengths),
            *scores.best_tags(given),
        )

        def best_trees(downloaded: list[Array]) -> list[Answer]:
            log_partitions, phrase_scores, nodes, tag_scores, tags = downloaded
            token_lists = [sentence.leaves for sentence in sentences]
            trees = self._labels.trees(token_lists, nodes, tags, query.packs_trees)
            # A running sum adds in one order, however much padding follows.
            tag_totals = tag_scores.cumsum(axis=1, dtype=float)[range(len(lengths)), lengths - 1]
            totals = (tag_totals + phrase_scores - log_partitions).clip(max=0)
            results: list[Answer] = list(map(Result, token_lists, trees, totals.tolist()))
            collect_young()
            return results

        if not (query.needs_full_chart or any(sentence.constraints for sentence in sentences)):
            return lambda: best_trees(wait())
        downloaded = wait()
        answers, log_partitions = best_trees(downloaded), downloaded[0]
        for row, sentence in enumerate(sentences):
            if query.needs_full_chart or sentence.constraints:
                spans, tags = scores.of_sentence(row)
                # Every tree has one tag for the first word, so this makes scores log-probabilities.
                tags[0] -= log_partitions[row]
                every_score = SentenceSpanScores(backend, self._labels, sentence, spans, tags)
                answers[row] = every_score.answer(query, self._config)
        collect_young()
        return answers

    def _with_function_tags(
        self, answers: Sequence[Answer], scores: BatchScores
    ) -> Started[Answer]:
        """Start to tag every tree of a batch's answers. The brackets stay as they are."""
        if not self._labels.function_tags:
            return answers
        return start_function_tags(answers, scores, self._labels, self._backend)


def _lengths_of(sentences: list[CheckedSentence]) -> Array:
    return np.array([len(sentence.tokens) for sentence in sentences])
