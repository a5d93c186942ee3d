"""Running sentences through a counted grammar: its lexicon, constraints, pruning and retries."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from spanwise.chart.backends.base import Backend
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Pruning, PruningGuide
from spanwise.chart.constraints import ConstrainedGrammar, constraint_scores
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts
from spanwise.grammar.lexicon import Lexicon, LexiconOptions
from spanwise.kinds.pcfg.coarse import coarsen, neighbour_scores
from spanwise.kinds.pcfg.constraints import ConstrainedLabels, marked_grammar, span_constraints_of
from spanwise.kinds.pcfg.word_table import WordTable
from spanwise.parsing.labeling import Labeling
from spanwise.parsing.results import NO_PARSE, OUT_OF_MEMORY
from spanwise.text.sentences import CheckedSentence, SentenceError

_LEAST_RULE_RATIO = 3  # Against the coarse grammar. Below it, exact search is the faster.
_WIDER = 1.5  # The second try's beam, against the first's.

Answer = TypeVar("Answer")


class ChartBatch(NamedTuple):
    """One batch, ready for the engine. Constraints give it a grammar of its own."""

    jobs: list[CheckedSentence]
    grammar: CompiledGrammar
    labeling: Labeling
    batch: Batch
    pruning: Pruning | None


class GrammarSearch:
    def __init__(self, counts: GrammarCounts, options: LexiconOptions) -> None:
        self.counts, self._coarse = counts, coarsen(counts)
        self.lexicon = Lexicon(counts.words, counts.lexical, counts.tag_groups(), options)
        self.labeling = Labeling(counts.symbols)
        rules = Rules(
            symbols=len(counts.symbols),
            tags=counts.tags,
            root=counts.root,
            binary=counts.binary[:, :-1],
            unary=counts.unary[:, :-1],
            labels=self._coarse.label,
        )
        self.grammar = CompiledGrammar(rules, *counts.log_probabilities())
        self.gains_from_pruning = len(counts.binary) > _LEAST_RULE_RATIO * len(self._coarse.binary)
        self._marked = lru_cache(maxsize=8)(partial(marked_grammar, self.grammar, self.labeling))

    def likeliest_tags(self, tokens: list[str]) -> list[str]:
        return list(self.labeling.labels[self.lexicon.likeliest_tags(tokens)])

    def word_table(self, jobs: Sequence[CheckedSentence], cutoff: bool) -> WordTable:
        return WordTable(self.lexicon, self._coarse, self.labeling, jobs, cutoff)

    def run(
        self,
        backend: Backend,
        jobs: list[CheckedSentence],
        solve: Callable[[ChartBatch], Sequence[Answer | str]],
        beam: float | None,
        charts: int = 1,
    ) -> list[Answer | str]:
        """A sentence for which `solve` gives NO_PARSE is tried again with less left out.

        `charts` is how many charts of a batch `solve` holds at once when it does not prune.
        """
        by_scheme: dict[ConstrainedLabels | None, list[CheckedSentence]] = {}
        for job in jobs:
            scheme = span_constraints_of(job, self.labeling)[0] if job.constraints else None
            by_scheme.setdefault(scheme, []).append(job)
        answers: dict[int, Answer | str] = {}
        for scheme, waiting in by_scheme.items():
            try:
                marked = None if scheme is None else self._marked(scheme)
            except SpanwiseError as error:
                raise SentenceError(waiting[0].number, str(error)) from None
            # Each try is wider than the last: (the beam, whether unlikely tags are cut off).
            tries: list[tuple[float | None, bool]] = [(None, True), (None, False)]
            if beam and scheme is None:
                tries = [(beam, True), (_WIDER * beam, True), *tries]
            while waiting and tries:
                found = self._try(backend, waiting, solve, marked, charts, *tries.pop(0))
                answers.update(zip((job.number for job in waiting), found, strict=True))
                waiting = [job for job in waiting if answers[job.number] is NO_PARSE]
        return [answers[job.number] for job in jobs]

    @cached_property
    def _guide(self) -> PruningGuide:
        c = self._coarse
        root = int(c.label[self.counts.root])
        rules = Rules(
            symbols=len(c.symbols), tags=c.tags, root=root, binary=c.binary, unary=c.unary
        )
        before, after = neighbour_scores(self.counts, c, self.lexicon.word_group)
        return PruningGuide(CompiledGrammar(rules, c.binary_scores, c.unary_scores), before, after)

    def _try(
        self,
        backend: Backend,
        jobs: list[CheckedSentence],
        solve: Callable[[ChartBatch], Sequence[Answer | str]],
        marked: tuple[ConstrainedGrammar, Labeling] | None,
        charts: int,
        beam: float | None,
        cutoff: bool,
    ) -> list[Answer | str]:
        table = self.word_table(jobs, cutoff)
        grammar = marked[0].grammar if marked else self.grammar
        labeling = marked[1] if marked else self.labeling

        def work(indices: list[int]) -> Sequence[Answer | str]:
            chosen, lengths = [jobs[index] for index in indices], table.lengths[indices]
            rows = table.rows(indices)
            batch, pruning = Batch(rows.tags, lengths), None
            if marked:
                demands = [span_constraints_of(job, self.labeling)[1] for job in chosen]
                batch = batch._replace(span_scores=constraint_scores(marked[0], demands, lengths))
            if beam:
                padded, edge = rows.groups.shape[1], len(self._guide.before) - 1
                classes = np.full((len(indices), padded + 2), edge)
                np.copyto(classes[:, 1:-1], rows.groups, where=np.arange(padded) < lengths[:, None])
                pruning = Pruning(self._guide, rows.coarse_tags, classes, beam)
            return solve(ChartBatch(chosen, grammar, labeling, batch, pruning))

        if beam:
            batch_size = partial(backend.pruned_batch_size, grammar, self._guide)
        else:
            batch_size = partial(backend.batch_size, grammar, charts=charts)
        return run_batches(backend, table.lengths.tolist(), batch_size, work, OUT_OF_MEMORY)
