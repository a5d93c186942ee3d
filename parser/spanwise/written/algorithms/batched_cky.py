"""CKY for a written grammar with weights, on the batched chart engine."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from spanwise.chart.backends import BATCH_MEMORY_MB, Hardware, choose_backend
from spanwise.chart.batching import run_batches
from spanwise.chart.compiled import Batch, CompiledGrammar, Semiring
from spanwise.chart.layout import span_rows
from spanwise.support.arrays import Array
from spanwise.written.algorithms.cky import Cell, Cky
from spanwise.written.forests.packed import AlgorithmOptions, PackedForest
from spanwise.written.rules.chart_form import ChartForm


class BatchedCky:
    """Fills the tables of many sentences at once, on a CPU or a GPU."""

    def __init__(self, cky: Cky, hardware: Hardware) -> None:
        self._cky = cky
        self._form = ChartForm(cky.grammar)
        self._weights = np.array([rule.weight for rule in cky.grammar.rules])
        self._lexical = np.log(self._weights[self._form.lexical.source])
        best_empty = np.zeros(len(self._form.names))
        best_empty[list(cky.empty)] = np.exp(list(cky.empty.values()))
        self._best = self._compiled(best_empty)
        self._backend = choose_backend(hardware, BATCH_MEMORY_MB << 20)

    @cached_property
    def _summed(self) -> CompiledGrammar:
        """The grammar for sums, where a dropped child weighs all its empty trees together."""
        if not self._form.vanishing:
            return self._best
        return self._compiled(self._form.empty_probabilities(self._weights))

    def _compiled(self, empty: Array) -> CompiledGrammar:
        """Score the rules, given [written symbol], the weight of deriving nothing."""
        kinds = self._form.binary, self._form.unary
        with np.errstate(divide="ignore"):  # A product of tiny weights may come to 0.
            scores = [np.log(origins.probabilities(self._weights, empty)) for origins in kinds]
        return CompiledGrammar(self._form.rules, *scores)

    def _batch(self, sentences: Sequence[Sequence[int]]) -> Batch:
        entries = self._form.entries(sentences)
        scores = np.full(entries.shape, -np.inf, np.float32)
        scores.flat[entries.cell] = self._lexical[entries.rule]
        return Batch(scores, np.array(list(map(len, sentences)), np.int32))

    def parse(
        self, sentences: Sequence[Sequence[int]], options: AlgorithmOptions
    ) -> list[PackedForest | None]:
        """Parse sentences of at least one word. One that does not fit in memory gives None."""
        grammar = self._best
        backend = self._backend

        def work(indices: list[int]) -> list[PackedForest | None]:
            chosen = [sentences[index] for index in indices]
            batch = self._batch(chosen)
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
        longest = self._best.layout.longest
        symbols = self._form.symbols

        def cell(start: int, end: int) -> Cell:
            scores = chart[rows[start, end]]
            found = np.flatnonzero((end - start <= longest) & (scores > -np.inf))
            return dict(zip(symbols[found].tolist(), scores[found].tolist(), strict=True))

        return cell

    def _totals(self, sentences: Sequence[Sequence[int]]) -> list[float]:
        with self._backend.running():
            return self._backend.log_partition(self._summed, self._batch(sentences)).tolist()
