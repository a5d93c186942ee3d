"""The counted PCFG."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from tqdm import tqdm

from spanwise.chart.backends import Hardware
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Derivations, unfold_chains
from spanwise.chart.rules import Rules
from spanwise.grammar.counts import GrammarCounts, count_grammar
from spanwise.grammar.lexicon import Lexicon
from spanwise.grammar.splits import Splitter
from spanwise.parsers.base import Parser
from spanwise.parsers.config import Config
from spanwise.parsers.model_file import ModelParts
from spanwise.parsers.sentences import Result
from spanwise.trees.binarize import unbinarize
from spanwise.trees.tree import Tree


class PcfgParser(Parser):
    def __init__(self, config: Config, counts: GrammarCounts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._counts = counts
        self._lexicon = Lexicon(counts.words, counts.lexical, counts.tag_groups(), config.lexicon)
        rules = Rules(
            symbols=len(counts.symbols),
            tags=counts.tags,
            root=counts.root,
            binary=counts.binary[:, :-1],
            unary=counts.unary[:, :-1],
        )
        self._grammar = CompiledGrammar(rules, *counts.log_probabilities())
        self._labels = np.array([symbol.label for symbol in counts.symbols], object)
        self._is_shown = np.array([symbol.kind != "part" for symbol in counts.symbols])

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
        return list(self._labels[self._lexicon.likeliest_tags(tokens)])

    def _decode(self, sentences: list[list[str]], exact: bool) -> list[Result | None]:
        results = self._search(sentences, cutoff=True)
        failed = [index for index, result in enumerate(results) if result is None]
        retried = self._search([sentences[index] for index in failed], cutoff=False)
        for index, result in zip(failed, retried, strict=True):
            results[index] = result
        return results

    def _search(self, sentences: list[list[str]], cutoff: bool) -> list[Result | None]:
        ids: dict[str, int] = {}
        encoded = [[ids.setdefault(word, len(ids)) for word in tokens] for tokens in sentences]
        word_scores = self._lexicon.scores(list(ids), cutoff=cutoff)  # [word, tag]

        def work(indices: list[int]) -> list[Result | None]:
            lengths = np.array([len(encoded[index]) for index in indices], np.int32)
            words = np.zeros((len(indices), lengths.max()), np.int64)
            for row, index in enumerate(indices):
                words[row, : lengths[row]] = encoded[index]
            trace = self._backend.best(self._grammar, Batch(word_scores[words], lengths))
            found = unfold_chains(self._grammar, trace, lengths)
            return self._results(found, [sentences[index] for index in indices])

        batch_size = partial(self._backend.batch_size, self._grammar)
        return run_batches(self._backend, [len(s) for s in sentences], batch_size, work)

    def _results(self, found: Derivations, sentences: list[list[str]]) -> list[Result | None]:
        shown = np.flatnonzero(self._is_shown[found.symbol])
        symbol = found.symbol[shown]
        labels, ends = self._labels[symbol].tolist(), found.end[shown].tolist()
        is_tag = (symbol < self._lexicon.tags).tolist()
        bounds = pairwise(np.searchsorted(shown, found.node_start).tolist())
        return [
            Result(tokens, unbinarize(labels[a:b], ends[a:b], is_tag[a:b], tokens), score)
            if a < b
            else None
            for tokens, score, (a, b) in zip(sentences, found.score.tolist(), bounds, strict=True)
        ]
