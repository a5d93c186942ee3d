"""The counted PCFG."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np
from tqdm import tqdm

from spanwise.chart.backends import Hardware
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Guide, Pruning
from spanwise.chart.constraints import Marked, demand_scores
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.grammar.coarse import coarsen, neighbour_scores
from spanwise.grammar.counts import GrammarCounts, count_grammar
from spanwise.grammar.lexicon import Lexicon
from spanwise.grammar.splits import Splitter
from spanwise.parsers.base import Parser
from spanwise.parsers.config import Config
from spanwise.parsers.constraints import Scheme, demands_of, marked_grammar
from spanwise.parsers.labeling import Labeling
from spanwise.parsers.model_file import ModelParts
from spanwise.parsers.queries import Answerer
from spanwise.parsers.results import NO_PARSE, OUT_OF_MEMORY, Query, Result
from spanwise.parsers.sentences import Job, SentenceError
from spanwise.parsers.word_table import WordTable
from spanwise.trees.tree import Tree

_LEAST_RULE_RATIO = 3  # Against the coarse grammar. Below it, exact search is the faster.
_WIDER = 1.5  # The second try's beam, against the first's.


class PcfgParser(Parser):
    def __init__(self, config: Config, counts: GrammarCounts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._counts, self._coarse = counts, coarsen(counts)
        self._lexicon = Lexicon(counts.words, counts.lexical, counts.tag_groups(), config.lexicon)
        self._labeling = Labeling(counts.symbols)
        rules = Rules(
            symbols=len(counts.symbols),
            tags=counts.tags,
            root=counts.root,
            binary=counts.binary[:, :-1],
            unary=counts.unary[:, :-1],
            labels=self._coarse.label,
        )
        self._grammar = CompiledGrammar(rules, *counts.log_probabilities())
        self._gains_from_pruning = len(counts.binary) > _LEAST_RULE_RATIO * len(self._coarse.binary)
        self._marked = lru_cache(maxsize=8)(partial(marked_grammar, self._grammar, self._labeling))

    @classmethod
    def train(cls, config: Config, trees: Sequence[Tree], hardware: Hardware) -> Self:
        splitter = Splitter(config.grammar, trees)
        progress = tqdm(trees, "counting", unit=" trees", leave=False, disable=None)
        return cls(config, count_grammar(map(splitter.split, progress), config.grammar), hardware)

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        return cls(config, GrammarCounts.from_parts(parts.vocabularies, parts.tensors), hardware)

    def _parts(self) -> ModelParts:
        return ModelParts(self._config.model_dump(), *self._counts.to_parts())

    def _guess_tags(self, tokens: list[str]) -> list[str]:
        return list(self._labeling.labels[self._lexicon.likeliest_tags(tokens)])

    @cached_property
    def _guide(self) -> Guide:
        c = self._coarse
        root = int(c.label[self._counts.root])
        rules = Rules(
            symbols=len(c.symbols), tags=c.tags, root=root, binary=c.binary, unary=c.unary
        )
        before, after = neighbour_scores(self._counts, c, self._lexicon.word_group)
        return Guide(CompiledGrammar(rules, c.binary_scores, c.unary_scores), before, after)

    def _decode(self, jobs: list[Job], query: Query) -> list[Result | str]:
        seed = self._config.seed if query.seed is None else query.seed
        plain = Answerer(
            self._backend, self._grammar, self._labeling, query, self._config.decoding, seed
        )
        by_scheme: dict[Scheme | None, list[Job]] = {}
        for job in jobs:
            scheme = demands_of(job, self._labeling)[0] if job.constraints else None
            by_scheme.setdefault(scheme, []).append(job)
        answers: dict[int, Result | str] = {}
        for scheme, waiting in by_scheme.items():
            answerer, marked = plain, None
            if scheme is not None:
                try:
                    marked, labeling = self._marked(scheme)
                except SpanwiseError as error:
                    raise SentenceError(waiting[0].number, str(error)) from None
                answerer = replace(plain, grammar=marked.grammar, labeling=labeling)
            # Each try is wider than the last: (the beam, whether unlikely tags are cut off).
            tries: list[tuple[float | None, bool]] = [(None, True), (None, False)]
            if query.may_prune and scheme is None and self._gains_from_pruning:
                beam = self._config.decoding.beam
                tries = [(beam, True), (_WIDER * beam, True), *tries]
            while waiting and tries:
                found = self._search(answerer, marked, waiting, *tries.pop(0))
                answers.update(zip((job.number for job in waiting), found, strict=True))
                waiting = [job for job in waiting if answers[job.number] is NO_PARSE]
        return [answers[job.number] for job in jobs]

    def _search(
        self,
        answerer: Answerer,
        marked: Marked | None,
        jobs: list[Job],
        beam: float | None,
        cutoff: bool,
    ) -> list[Result | str]:
        table = WordTable(self._lexicon, self._coarse, self._labeling, jobs, cutoff)

        def work(indices: list[int]) -> list[Result | str]:
            chosen, lengths = [jobs[index] for index in indices], table.lengths[indices]
            rows = table.rows(indices)
            batch, pruning = Batch(rows.tags, lengths), None
            if marked:
                demands = [demands_of(job, self._labeling)[1] for job in chosen]
                batch = batch._replace(span_scores=demand_scores(marked, demands, lengths))
            if beam:
                padded, edge = rows.groups.shape[1], len(self._guide.before) - 1
                classes = np.full((len(indices), padded + 2), edge)
                np.copyto(classes[:, 1:-1], rows.groups, where=np.arange(padded) < lengths[:, None])
                pruning = Pruning(self._guide, rows.coarse_tags, classes, beam)
            return answerer.answer(chosen, batch, pruning)

        if beam:
            batch_size = partial(self._backend.pruned_batch_size, answerer.grammar, self._guide)
        else:
            charts = 1 + answerer.query.needs_outside
            batch_size = partial(self._backend.batch_size, answerer.grammar, charts=charts)
        return run_batches(self._backend, table.lengths.tolist(), batch_size, work, OUT_OF_MEMORY)
