"""A weighted grammar on the batched chart engine."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.chart.layout import span_rows
from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array
from spanwise.written.algorithms.cky import Cell, Cky
from spanwise.written.forests.packed import AlgorithmOptions, PackedForest
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.normal_form import empty_probabilities, without_empties


class _Compiled:
    """A binary grammar without empty rules, renumbered so that the symbols over words are tags."""

    def __init__(self, solid: Cfg) -> None:
        lexical = [rule for rule in solid.rules if solid.is_word[rule.right[0]]]
        tags = dict.fromkeys(rule.left for rule in lexical)
        ids = {s: n for n, s in enumerate(tags | dict.fromkeys(r.left for r in solid.rules))}
        self.symbols, self._tags = np.array(list(ids)), len(tags)
        self._lexicon: dict[int, dict[int, float]] = {}
        for rule in lexical:
            self._lexicon.setdefault(rule.right[0], {})[ids[rule.left]] = math.log(rule.weight)
        binary, unary = (
            [r for r in solid.rules if len(r.right) == size and not solid.is_word[r.right[0]]]
            for size in (2, 1)
        )
        rules = Rules(
            symbols=len(ids),
            tags=len(tags),
            root=ids[solid.start],
            binary=[[ids[symbol] for symbol in (r.left, *r.right)] for r in binary],
            unary=[[ids[symbol] for symbol in (r.left, *r.right)] for r in unary],
        )
        scores = ([math.log(rule.weight) for rule in kind] for kind in (binary, unary))
        self.grammar = CompiledGrammar(rules, *scores)

    def batch(self, sentences: Sequence[Sequence[int]]) -> Batch:
        lengths = np.array([len(words) for words in sentences], np.int32)
        scores = np.full((len(sentences), lengths.max(), self._tags), -np.inf, np.float32)
        for row, words in enumerate(sentences):
            for place, word in enumerate(words):
                tags = self._lexicon.get(word, {})
                scores[row, place, list(tags)] = list(tags.values())
        return Batch(scores, lengths)


class Engine:
    def __init__(self, cky: Cky, hardware: Hardware) -> None:
        self._cky, self._best = cky, _Compiled(cky.solid)
        self._backend = choose_backend(hardware, BATCH_MEMORY_MB << 20)

    @cached_property
    def _summed(self) -> _Compiled:
        """Here a child left out costs all its ways of being empty, and not only the best."""
        binary = self._cky.grammar
        if not binary.nullable:
            return self._best
        return _Compiled(without_empties(binary, empty_probabilities(binary)))

    def parse(
        self, sentences: Sequence[Sequence[int]], options: AlgorithmOptions
    ) -> list[PackedForest | None]:
        """Sentences have a word or more. One whose chart does not fit in memory gives None."""
        grammar, backend = self._best.grammar, self._backend

        def work(indices: list[int]) -> list[PackedForest | None]:
            chosen = [sentences[index] for index in indices]
            batch = self._best.batch(chosen)
            charts, rows = backend.chart(grammar, batch, Semiring.MAX), span_rows(len(chosen[0]))
            totals = cache(partial(self._totals, chosen))  # For the whole batch, once one is asked.
            forests: list[PackedForest | None] = []
            for row, words in enumerate(chosen):
                table = self._table(charts[row, :, : grammar.layout.symbols].copy(), rows)
                forests.append(packed := self._cky.packed(words, table, options))
                packed.total = partial(lambda row: totals()[row], row)
            return forests

        lengths, size = [len(words) for words in sentences], partial(backend.batch_size, grammar)
        return run_batches(backend, lengths, size, work, None)

    def _table(self, chart: Array, rows: Array) -> Callable[[int, int], Cell]:
        longest, symbols = self._best.grammar.layout.longest, self._best.symbols

        def cell(start: int, end: int) -> Cell:
            scores = chart[rows[start, end]]
            found = np.flatnonzero((end - start <= longest) & (scores > -np.inf))
            return dict(zip(symbols[found].tolist(), scores[found].tolist(), strict=True))

        return cell

    def _totals(self, sentences: Sequence[Sequence[int]]) -> list[float]:
        with self._backend.running():
            summed = self._summed
            return self._backend.log_partition(summed.grammar, summed.batch(sentences)).tolist()
