"""CKY for a written grammar with weights, on the batched chart engine."""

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


class _ChartGrammar:
    """A binarized grammar without empty rules, renumbered so that the words' parents are tags."""

    def __init__(self, nonempty: Cfg) -> None:
        lexical = [rule for rule in nonempty.rules if nonempty.is_word[rule.right[0]]]
        tags = dict.fromkeys(rule.left for rule in lexical)
        ids = {s: n for n, s in enumerate(tags | dict.fromkeys(r.left for r in nonempty.rules))}
        self.symbols = np.array(list(ids))  # The written grammar's number for each symbol.
        self._tags = len(tags)
        self._lexicon: dict[int, dict[int, float]] = {}
        for rule in lexical:
            self._lexicon.setdefault(rule.right[0], {})[ids[rule.left]] = math.log(rule.weight)
        binary, unary = (
            [r for r in nonempty.rules if len(r.right) == size and not nonempty.is_word[r.right[0]]]
            for size in (2, 1)
        )
        rules = Rules(
            symbols=len(ids),
            tags=len(tags),
            root=ids[nonempty.start],
            binary=[[ids[symbol] for symbol in (r.left, *r.right)] for r in binary],
            unary=[[ids[symbol] for symbol in (r.left, *r.right)] for r in unary],
        )
        scores = ([math.log(rule.weight) for rule in kind] for kind in (binary, unary))
        self.grammar = CompiledGrammar(rules, *scores)

    def batch(self, sentences: Sequence[Sequence[int]]) -> Batch:
        lengths = np.array([len(words) for words in sentences], np.int32)
        scores = np.full((len(sentences), lengths.max(), self._tags), -np.inf, np.float32)
        for row, words in enumerate(sentences):
            for position, word in enumerate(words):
                tags = self._lexicon.get(word, {})
                scores[row, position, list(tags)] = list(tags.values())
        return Batch(scores, lengths)


class BatchedCky:
    """Fills the tables of many sentences at once, on a CPU or a GPU."""

    def __init__(self, cky: Cky, hardware: Hardware) -> None:
        self._cky = cky
        self._best = _ChartGrammar(cky.nonempty)
        self._backend = choose_backend(hardware, BATCH_MEMORY_MB << 20)

    @cached_property
    def _summed(self) -> _ChartGrammar:
        """The grammar for sums, where a dropped child weighs all its empty trees together."""
        binary = self._cky.grammar
        if not binary.nullable:
            return self._best
        return _ChartGrammar(without_empties(binary, empty_probabilities(binary)))

    def parse(
        self, sentences: Sequence[Sequence[int]], options: AlgorithmOptions
    ) -> list[PackedForest | None]:
        """Parse sentences of at least one word. One that does not fit in memory gives None."""
        grammar = self._best.grammar
        backend = self._backend

        def work(indices: list[int]) -> list[PackedForest | None]:
            chosen = [sentences[index] for index in indices]
            batch = self._best.batch(chosen)
            charts = backend.chart(grammar, batch, Semiring.MAX)
            rows = span_rows(len(chosen[0]))
            # The first request for a sentence's probability computes those of its whole batch.
            totals = cache(partial(self._totals, chosen))
            forests: list[PackedForest | None] = []
            for row, words in enumerate(chosen):
                table = self._table(charts[row, :, : grammar.layout.symbols].copy(), rows)
                packed = self._cky.packed(words, table, options)
                packed.total = partial(lambda row: totals()[row], row)
                forests.append(packed)
            return forests

        lengths = [len(words) for words in sentences]
        return run_batches(backend, lengths, partial(backend.batch_size, grammar), work, None)

    def _table(self, chart: Array, rows: Array) -> Callable[[int, int], Cell]:
        longest = self._best.grammar.layout.longest
        symbols = self._best.symbols

        def cell(start: int, end: int) -> Cell:
            scores = chart[rows[start, end]]
            found = np.flatnonzero((end - start <= longest) & (scores > -np.inf))
            return dict(zip(symbols[found].tolist(), scores[found].tolist(), strict=True))

        return cell

    def _totals(self, sentences: Sequence[Sequence[int]]) -> list[float]:
        with self._backend.running():
            summed = self._summed
            return self._backend.log_partition(summed.grammar, summed.batch(sentences)).tolist()
