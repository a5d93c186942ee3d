"""The Triton backend, which fills the inside chart with three kernel launches for each width."""

import math
from contextlib import nullcontext

import torch
import triton
from torch import Tensor

from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.inside import PruneFunction, rows_of_width
from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores
from spanwise.chart.backends.triton.kernels import join_pairs, reduce_runs
from spanwise.chart.compiled import CompiledGrammar, Semiring

_SYMBOL_TEMPORARIES = 6  # The [symbol, start] tensors that filling and pruning one width hold.
TILE = {"ENTRIES": 8, "POSITIONS": 128}


class TritonBackend(TorchBackend):
    """The torch backend, with the inside pass replaced by fused kernels."""

    name = "triton"

    def _temporaries(self, grammar: CompiledGrammar, length: int, inside_only: bool) -> int:
        if not inside_only:
            return super()._temporaries(grammar, length, inside_only)
        # The kernels total the splits as they go, and never hold them in memory.
        layout = grammar.layout
        return (len(layout.pair_left) + _SYMBOL_TEMPORARIES * layout.symbols) * length

    def _recursion(
        self,
        tables: DeviceLayout,
        scores: DeviceScores,
        semiring: Semiring,
        prune: PruneFunction | None,
    ) -> Tensor:
        # Triton launches on the current device, whichever device the tensors are on.
        with torch.cuda.device(self.device) if self.device.type == "cuda" else nullcontext():
            return _fill(tables, scores, semiring is Semiring.SUM, prune)


def _fill(
    tables: DeviceLayout, scores: DeviceScores, summed: bool, prune: PruneFunction | None
) -> Tensor:
    layout = tables.layout
    tags, length, batch = scores.tag.shape
    symbols = layout.symbols
    pair_count = len(layout.pair_left)
    cells = length * (length + 1) // 2
    chart = scores.tag.new_empty(layout.columns, cells, batch)
    pairs = chart.new_empty(max(pair_count, 1) * length * batch)
    scratch = chart.new_full((symbols * length * batch,), -math.inf)
    word_pairs = layout.wide_pairs + layout.left_word_pairs
    spans = chart if scores.span is None else scores.span  # An unused argument needs a pointer.
    for width in range(1, length + 1):
        rows = rows_of_width(length, width)
        positions = (length - width + 1) * batch
        blocks = triton.cdiv(positions, TILE["POSITIONS"])
        built = scratch[: symbols * positions].view(symbols, -1, batch)
        if width == 1:
            built[:tags] = scores.tag
        elif pair_count:
            join_pairs[triton.cdiv(pair_count, TILE["ENTRIES"]), blocks](
                chart, pairs, tables.pair_left, tables.pair_right, pair_count,
                layout.wide_pairs,
                word_pairs, length, width, batch, SUM=summed, **TILE,
            )  # fmt: skip
            reduce_runs[symbols, blocks](
                pairs, tables.rule_start, tables.rule_pair, scores.rule, built, spans, tables.label,
                positions, positions, 0, SUM=summed, SPANS=False, **TILE,
            )  # fmt: skip
        else:
            built.fill_(-math.inf)
        reduce_runs[symbols, blocks](
            built, tables.chain_start, tables.chain_bottom, scores.chain, chart, spans,
            tables.label, positions, cells * batch, rows.start * batch, SUM=summed,
            SPANS=scores.span is not None, **TILE,
        )  # fmt: skip
        chart[symbols:, rows] = built.index_select(0, tables.chained)
        if prune is not None:
            chart[:symbols, rows] = prune(chart[:symbols, rows], width)
    return chart
