"""Launches the kernels: three for each width, and one copy of the base columns."""

import math
from contextlib import nullcontext

import torch
import triton
from torch import Tensor

from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.torch.inside import Prune, rows_of_width
from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores
from spanwise.chart.backends.triton.kernels import join_pairs, reduce_runs
from spanwise.chart.compiled import CompiledGrammar, Semiring

TILE = {"ENTRIES": 8, "POSITIONS": 128}


class TritonBackend(TorchBackend):
    name = "triton"

    def _temporaries(self, grammar: CompiledGrammar, length: int, inside_only: bool) -> int:
        if not inside_only:
            return super()._temporaries(grammar, length, inside_only)
        g = grammar.layout
        return (len(g.pair_left) + 6 * g.symbols) * length  # The splits are never held in memory.

    def _recursion(
        self, g: DeviceLayout, scores: DeviceScores, semiring: Semiring, prune: Prune | None
    ) -> Tensor:
        # Triton launches on the current device, whichever device the tensors are on.
        with torch.cuda.device(self.device) if self.device.type == "cuda" else nullcontext():
            return _fill(g, scores, semiring is Semiring.SUM, prune)


def _fill(g: DeviceLayout, scores: DeviceScores, summed: bool, prune: Prune | None) -> Tensor:
    layout, (tags, length, batch) = g.layout, scores.tag.shape
    symbols, pair_count, cells = layout.symbols, len(layout.pair_left), length * (length + 1) // 2
    chart = scores.tag.new_empty(layout.columns, cells, batch)
    pairs = chart.new_empty(max(pair_count, 1) * length * batch)
    scratch = chart.new_full((symbols * length * batch,), -math.inf)
    word_pairs = layout.wide_pairs + layout.left_word_pairs
    spans = chart if scores.span is None else scores.span
    for width in range(1, length + 1):
        rows, positions = rows_of_width(length, width), (length - width + 1) * batch
        blocks = triton.cdiv(positions, TILE["POSITIONS"])
        built = scratch[: symbols * positions].view(symbols, -1, batch)
        if width == 1:
            built[:tags] = scores.tag
        elif pair_count:
            join_pairs[triton.cdiv(pair_count, TILE["ENTRIES"]), blocks](
                chart, pairs, g.pair_left, g.pair_right, pair_count, layout.wide_pairs,
                word_pairs, length, width, batch, SUM=summed, **TILE,
            )  # fmt: skip
            reduce_runs[symbols, blocks](
                pairs, g.rule_start, g.rule_pair, scores.rule, built, spans, g.label,
                positions, positions, 0, SUM=summed, SPANS=False, **TILE,
            )  # fmt: skip
        else:
            built.fill_(-math.inf)
        reduce_runs[symbols, blocks](
            built, g.chain_start, g.chain_bottom, scores.chain, chart, spans, g.label, positions,
            cells * batch, rows.start * batch, SUM=summed, SPANS=scores.span is not None, **TILE,
        )  # fmt: skip
        chart[symbols:, rows] = built.index_select(0, g.chained)
        if prune is not None:
            chart[:symbols, rows] = prune(chart[:symbols, rows], width)
    return chart
