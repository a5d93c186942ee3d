"""The counted PCFG."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np
from tqdm import tqdm

from spanwise.arrays import Array
from spanwise.chart.backends import Hardware
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Guide, Pruning
from spanwise.chart.constraints import Marked, demand_scores
from spanwise.chart.rules import Rules
from spanwise.errors import SpanwiseError
from spanwise.grammar.coarse import coarsen, neighbour_scores
from spanwise.grammar.counts import GrammarCounts, count_grammar
from spanwise.grammar.lexicon import Lexicon, WordScores
from spanwise.grammar.splits import Splitter
from spanwise.parsers.base import Parser
from spanwise.parsers.config import Config
from spanwise.parsers.constraints import Scheme, demands_of, marked_grammar
from spanwise.parsers.labeling import Labeling
from spanwise.parsers.model_file import ModelParts
from spanwise.parsers.queries import Answerer
from spanwise.parsers.results import NO_PARSE, OUT_OF_MEMORY, Query, Result
from spanwise.parsers.sentences import Job, SentenceError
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
        lengths = np.array([len(job.tokens) for job in jobs], np.int32)
        first_token = np.cumsum(lengths) - lengths
        token_types, types = self._look_up(jobs, cutoff)
        coarse_scores = self._coarse.tag_scores(types.tags) if beam else None
        guide = self._guide if beam else None

        def work(indices: list[int]) -> list[Result | str]:
            chosen, sizes = [jobs[index] for index in indices], lengths[indices]
            position = np.arange(sizes.max())
            real = position < sizes[:, None]  # [batch, word]
            words = token_types[first_token[indices, None] + position * real]
            batch = Batch(types.tags[words], sizes)
            if marked:
                demands = [demands_of(job, self._labeling)[1] for job in chosen]
                batch = batch._replace(span_scores=demand_scores(marked, demands, sizes))
            if not (beam and guide and coarse_scores is not None):
                return answerer.answer(chosen, batch)
            classes = np.full((len(indices), len(position) + 2), len(guide.before) - 1)
            np.copyto(classes[:, 1:-1], types.group[words], where=real)
            return answerer.answer(
                chosen, batch, Pruning(guide, coarse_scores[words], classes, beam)
            )

        if guide:
            batch_size = partial(self._backend.pruned_batch_size, answerer.grammar, guide)
        else:
            charts = 1 + answerer.query.needs_outside
            batch_size = partial(self._backend.batch_size, answerer.grammar, charts=charts)
        return run_batches(self._backend, lengths.tolist(), batch_size, work, OUT_OF_MEMORY)

    def _look_up(self, jobs: list[Job], cutoff: bool) -> tuple[Array, WordScores]:
        """Each token's type, and the types' scores. A type is a word, with its tag if given."""
        ids: dict[str | tuple[str, str | None], int] = {}
        known, tokens = self._labeling.tag_groups, []
        for job in jobs:
            for position, tag in enumerate(job.tags or ()):
                if tag is not None and tag not in known:
                    raise SentenceError(
                        job.number, f"the model has no tag {tag!r} (token {position})"
                    )
            keys = zip(job.tokens, job.tags, strict=True) if job.tags else job.tokens
            tokens += [ids.setdefault(key, len(ids)) for key in keys]
        types = self._lexicon.look_up(
            [k if isinstance(k, str) else k[0] for k in ids], cutoff=cutoff
        )
        given = {n: known[key[1]] for key, n in ids.items() if isinstance(key, tuple) and key[1]}
        if given:
            rows, groups = list(given), np.array(list(given.values()))
            allowed = self._labeling.group[: self._lexicon.tags] == groups[:, None]  # [type, tag]
            scores = np.maximum(types.tags[rows], self._lexicon.least_scores)
            types.tags[rows] = np.where(allowed, scores, -np.inf)
        return np.array(tokens), types
