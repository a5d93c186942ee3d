"""Parsing with a counted grammar: its lexicon, constraints, pruning and retries.

The lexicalized, hybrid and recursive kinds search their PCFG through this class too.
"""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.batching import Started, run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Pruning, PruningGuide, Scores
from spanwise.chart.constraints import ConstrainedGrammar, constraint_scores
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts
from spanwise.grammar.lexicon import Lexicon, LexiconOptions, WordScores
from spanwise.kinds.pcfg.coarse import coarsen, neighbour_scores
from spanwise.kinds.pcfg.constraints import (
    ConstrainedLabels,
    constrained_grammar,
    span_constraints_of,
)
from spanwise.kinds.pcfg.word_table import WindowWords, score_words
from spanwise.parsing.chart_queries import ChartBatch
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.results import NO_PARSE, OUT_OF_MEMORY
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence, SentenceError

if TYPE_CHECKING:
    from spanwise.kinds.pcfg.device_lexicon import DeviceLexicon

# Pruning pays only if the grammar has more than this many times the rules of the coarse grammar.
_MIN_RULE_RATIO = 3
_WIDENINGS = (1.5, 2.5)
_CACHED_CONSTRAINED_GRAMMARS = 8

Solution = TypeVar("Solution")
# Takes a batch's word numbers and lengths. Returns its tag scores, and how to prune it.
_BatchScorer = Callable[[Array, Array], tuple[Scores, Pruning | None]]


class _Attempt(NamedTuple):
    """The settings of one try at a sentence."""

    beam: float | None  # None is an exact search.
    cuts_off_tags: bool  # Whether each word's unlikely tags are ruled out.


class GrammarSearch:
    """A counted grammar, ready for the chart engine."""

    def __init__(self, counts: GrammarCounts, options: LexiconOptions) -> None:
        self.counts = counts
        self.lexicon = Lexicon(counts.words, counts.lexical, counts.tag_groups(), options)
        self.labeling = Labeling(counts.symbols)
        self._coarse = coarsen(counts)
        rules = Rules(
            symbols=len(counts.symbols),
            tags=counts.tags,
            root=counts.root,
            binary=counts.binary[:, :-1],
            unary=counts.unary[:, :-1],
            labels=self._coarse.label,
        )
        self.grammar = CompiledGrammar(rules, *counts.log_probabilities())
        self.gains_from_pruning = len(counts.binary) > _MIN_RULE_RATIO * len(self._coarse.binary)
        constrain = partial(constrained_grammar, self.grammar, self.labeling)
        self._constrained = lru_cache(maxsize=_CACHED_CONSTRAINED_GRAMMARS)(constrain)
        self._device_lexicons: dict[Any, DeviceLexicon] = {}

    def likeliest_tags(self, tokens: list[str]) -> list[str]:
        """Return the tag that each word takes most often."""
        return list(self.labeling.labels[self.lexicon.likeliest_tags(tokens)])

    def score_words(self, window: WindowWords, cuts_off_tags: bool) -> WordScores:
        """Look up the words of some sentences."""
        return score_words(self.lexicon, self.labeling, window, cuts_off_tags)

    def run(
        self,
        backend: Backend,
        sentences: list[CheckedSentence],
        solve: Callable[[ChartBatch], Started[Solution | str]],
        beam: float | None,
        charts: int = 1,
    ) -> list[Solution | str]:
        """Sort sentences into batches, and call `solve` on each batch.

        A pruned search widens its beam by itself. A sentence for which `solve` still returns
        NO_PARSE is tried again with no pruning, and then with every tag allowed.

        Args:
            backend: Decides the sizes of the batches, and how many run at once.
            sentences: The sentences to parse.
            solve: Returns, for each sentence of a batch, a solution or the reason for having none.
            beam: The beam of the first try, or None for an exact search. A backend that cannot
                prune always searches exactly.
            charts: How many charts `solve` holds at once in an exact search.

        Returns:
            What `solve` last returned for each sentence, in order.
        """
        groups: dict[ConstrainedLabels | None, list[CheckedSentence]] = {}
        for sentence in sentences:
            labels = None
            if sentence.constraints:
                labels, _ = span_constraints_of(sentence, self.labeling)
            groups.setdefault(labels, []).append(sentence)
        by_number: dict[int, Solution | str] = {}
        for labels, waiting in groups.items():
            try:
                constrained = None if labels is None else self._constrained(labels)
            except SpanwiseError as error:
                raise SentenceError(waiting[0].number, str(error)) from None
            attempts = [_Attempt(None, True), _Attempt(None, False)]
            # Constraints always get an exact search.
            if beam and labels is None and backend.prunes:
                attempts.insert(0, _Attempt(beam, True))
            for attempt in attempts:
                found = self._try(backend, waiting, solve, constrained, charts, attempt)
                by_number.update(zip((each.number for each in waiting), found, strict=True))
                waiting = [each for each in waiting if by_number[each.number] is NO_PARSE]
                if not waiting:
                    break
        return [by_number[sentence.number] for sentence in sentences]

    def _try(
        self,
        backend: Backend,
        sentences: list[CheckedSentence],
        solve: Callable[[ChartBatch], Started[Solution | str]],
        constrained: tuple[ConstrainedGrammar, Labeling] | None,
        charts: int,
        attempt: _Attempt,
    ) -> list[Solution | str]:
        window = WindowWords(self.labeling, sentences)
        if backend.uses_tensors:
            score_batch = self._device_scorer(backend, window, attempt)
        else:
            score_batch = self._host_scorer(window, attempt)
        grammar = constrained[0].grammar if constrained else self.grammar
        labeling = constrained[1] if constrained else self.labeling

        def work(indices: list[int]) -> Started[Solution | str]:
            chosen = [sentences[index] for index in indices]
            lengths = window.lengths[indices]
            tag_scores, pruning = score_batch(window.batch(indices), lengths)
            span_scores = None
            if constrained:
                by_span = [span_constraints_of(each, self.labeling)[1] for each in chosen]
                span_scores = constraint_scores(constrained[0], by_span, lengths)
            scores = Batch(tag_scores, lengths, span_scores)
            return solve(ChartBatch(chosen, grammar, labeling, scores, pruning))

        if attempt.beam:
            batch_size = partial(backend.pruned_batch_size, grammar, self._guide)
        else:
            batch_size = partial(backend.batch_size, grammar, charts=charts)
        return run_batches(backend, window.lengths.tolist(), batch_size, work, OUT_OF_MEMORY)

    def _host_scorer(self, window: WindowWords, attempt: _Attempt) -> _BatchScorer:
        tags, groups = self.score_words(window, attempt.cuts_off_tags)
        beam = attempt.beam
        if not beam:
            return lambda words, _: (tags.take(words, axis=0), None)
        coarse_tags = self._coarse.tag_scores(tags)
        edge_class = len(self._guide.before) - 1

        def score_batch(words: Array, lengths: Array) -> tuple[Scores, Pruning]:
            sentences, padded_length = words.shape
            classes = np.full((sentences, padded_length + 2), edge_class)
            is_word = np.arange(padded_length) < lengths[:, None]
            np.copyto(classes[:, 1:-1], groups[words], where=is_word)
            pruning = Pruning(
                self._guide, coarse_tags.take(words, axis=0), classes, beam, _WIDENINGS
            )
            return tags.take(words, axis=0), pruning

        return score_batch

    def _device_scorer(
        self, backend: Backend, window: WindowWords, attempt: _Attempt
    ) -> _BatchScorer:
        from spanwise.kinds.pcfg.device_lexicon import DeviceLexicon  # It imports torch.

        # The first batch makes the tables, so that running out of memory here is handled too.
        @cache
        def tables() -> tuple[DeviceLexicon, Scores]:
            device = backend.device
            if device not in self._device_lexicons:
                self._device_lexicons[device] = DeviceLexicon(self.lexicon, self.labeling, device)
            lexicon = self._device_lexicons[device]
            return lexicon, lexicon.score_words(window, attempt.cuts_off_tags)

        def score_batch(words: Array, _: Array) -> tuple[Scores, None]:
            lexicon, table = tables()
            return lexicon.batch(table, words), None

        return score_batch

    @cached_property
    def _guide(self) -> PruningGuide:
        coarse = self._coarse
        rules = Rules(
            symbols=len(coarse.symbols),
            tags=coarse.tags,
            root=int(coarse.label[self.counts.root]),
            binary=coarse.binary,
            unary=coarse.unary,
        )
        grammar = CompiledGrammar(rules, coarse.binary_scores, coarse.unary_scores)
        before, after = neighbour_scores(self.counts, coarse, self.lexicon.word_group)
        return PruningGuide(grammar, before, after)
