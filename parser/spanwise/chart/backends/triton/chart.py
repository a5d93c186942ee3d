"""A batch's chart with no padding, and the passes over it. Each step is one kernel launch."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
import triton
from torch import Tensor

from spanwise.chart.backends.torch.tables import ChartInput
from spanwise.chart.backends.triton.kernels.backtrack import backtrack
from spanwise.chart.backends.triton.kernels.common import launch
from spanwise.chart.backends.triton.kernels.widths import join_pairs, pass_to_children, reduce_runs
from spanwise.chart.backends.triton.packing import Packing
from spanwise.chart.backends.triton.tables import Runs, kernel_tables
from spanwise.chart.backends.triton.tiles import TILE_SIDE
from spanwise.chart.compiled import Semiring

# A program has 128 threads. In a pass each takes one span, and in backtracking one rule.
SPANS_PER_PROGRAM = 128
BACKTRACK_ENTRIES = 128
ENTRIES_AT_ONCE = 8  # A thread has this many loads under way while it totals a run.


class OutsideScores(NamedTuple):
    """The outside scores of one width, as [symbol, span] and less each sentence's total."""

    width: int
    cells: slice
    top: Tensor  # For a symbol at the top of its span, without the span score.
    spanned: Tensor  # The same, with the span score.
    anywhere: Tensor  # For a symbol anywhere in its span's unary chain, with the span score.


class PackedChart:
    """Runs the inside pass, with three launches for each width.

    Attributes:
        packing: Says which span each cell is.
        tags: [tag, slot] the tag scores.
        chart: [column, cell] the inside scores.
        totals: [batch] the root's score over each whole sentence.
    """

    def __init__(self, given: ChartInput, semiring: Semiring) -> None:
        self.given = given
        self._layout = given.tables.layout
        self._tables = kernel_tables(given.tables)
        self._is_sum = semiring is Semiring.SUM
        self.packing = packing = Packing(given.lengths, given.tag.device)
        self.tags = given.tag[packing.sentence, packing.position].T.contiguous()
        self._spans = None if given.span is None else given.span[packing.spans].T.contiguous()
        self.chart = self.tags.new_empty(self._layout.columns, packing.cells)
        steps = self._tables.inside if given.span is None else self._tables.inside_with_spans
        for width in range(1, packing.length + 1):
            cells = packing.cells_of(width)
            target = self.chart[:, cells]
            spans = None if self._spans is None else self._spans[:, cells]
            if width == 1:
                self._reduce(steps.tags, self.tags, self.tags.new_zeros(1), target, spans)
            else:
                self._reduce(steps.rules, self.join(width), given.rule, target, spans)
            self._reduce(steps.chains, target, given.chain, target, spans)
        self.totals = self.chart[self._layout.root].index_select(0, packing.root_cells)

    def join(self, width: int) -> Tensor:
        """Return [pair, span], each pair of children totalled over the splits of one width."""
        packing = self.packing
        cells = packing.cells_of(width)
        spans = cells.stop - cells.start
        pairs = self.chart.new_empty(len(self._layout.pair_left), spans)
        launch(
            join_pairs, _grid(len(self._tables.tiles[0]), spans), self.chart, pairs,
            *self._tables.tiles, packing.first_slot, packing.cell_offset, packing.position,
            packing.cells, spans, width, SUM=self._is_sum, SIDE=TILE_SIDE, SPANS=SPANS_PER_PROGRAM,
        )  # fmt: skip
        return pairs

    def best_nodes(self) -> Tensor:
        """Return [(chain, start, end), batch, node] from a Viterbi chart, in one launch."""
        packing = self.packing
        sentences, padded_length, _ = self.given.tag.shape
        node_count = 2 * padded_length - 1
        nodes = packing.lengths.new_zeros(4, sentences, node_count)  # The last is the kernel's own.
        launch(
            backtrack, (sentences,), self.chart, self.totals, nodes, self.given.rule,
            self.given.chain, *self._tables.backtrack, packing.first_slot, packing.cell_offset,
            packing.ranks, packing.lengths, packing.cells, node_count, self._layout.root,
            ENTRIES=BACKTRACK_ENTRIES,
        )  # fmt: skip
        return nodes[:3]

    def outside_by_width(self) -> Iterator[OutsideScores]:
        """Run the outside pass over an inside chart, from the widest spans down."""
        packing = self.packing
        steps = self._tables.outside
        outside = torch.full_like(self.chart[: self._layout.symbols], -math.inf)
        at_root = torch.where(self.totals > -math.inf, -self.totals, self.totals)
        outside[self._layout.root].index_put_((packing.root_cells,), at_root)
        for width in range(packing.length, 0, -1):
            cells = packing.cells_of(width)
            top = spanned = outside[:, cells]
            if self._spans is not None:
                spanned = top + self._spans[:, cells].index_select(0, self.given.tables.label)
            anywhere = self._reduced(steps.chains, spanned, self.given.chain)
            yield OutsideScores(width, cells, top, spanned, anywhere)
            if width == 1:
                return
            above = self._reduced(steps.rules, anywhere, self.given.rule)
            spans = above.shape[1]
            for is_left, siblings in enumerate([steps.right, steps.left]):
                launch(
                    pass_to_children, _grid(len(siblings.child), spans), outside, self.chart, above,
                    *siblings, packing.first_slot, packing.cell_offset, packing.position,
                    packing.cells, spans, width, is_left, ENTRIES=ENTRIES_AT_ONCE,
                    SPANS=SPANS_PER_PROGRAM,
                )  # fmt: skip

    def group_marginals(self, groups: Tensor, count: int) -> Tensor:
        """Return [group, cell], the expected number of nodes with a symbol of each group."""
        marginals = self.chart.new_zeros(count, self.packing.cells)
        # A symbol that is in no unary rule has only one column, which includes the span score.
        alone = (self.given.tables.base < self._layout.symbols)[:, None]
        for found in self.outside_by_width():
            inside = self.chart[:, found.cells]
            below = self._reduced(self._tables.outside.below, inside, self.given.chain)
            expected = below.add_(torch.where(alone, found.top, found.anywhere)).exp_()
            marginals[:, found.cells].index_add_(0, groups, expected)
        return marginals

    def _reduced(self, runs: Runs, source: Tensor, scores: Tensor) -> Tensor:
        """Return the totals of some runs as a new [run, span] table."""
        target = source.new_empty(len(runs.target), source.shape[1])
        self._reduce(runs, source, scores, target, None)
        return target

    def _reduce(
        self, runs: Runs, source: Tensor, scores: Tensor, target: Tensor, spans: Tensor | None
    ) -> None:
        count = target.shape[1]
        span_scores = target if spans is None else spans  # An unused argument still needs a tensor.
        launch(
            reduce_runs, _grid(len(runs.target), count), source, target, scores, span_scores, *runs,
            source.stride(0), target.stride(0), count, SUM=self._is_sum, ENTRIES=ENTRIES_AT_ONCE,
            SPANS=SPANS_PER_PROGRAM,
        )  # fmt: skip


def _grid(rows: int, spans: int) -> tuple[int, int]:
    """The programs of one block of spans start together, and so find its scores in the cache."""
    return rows, triton.cdiv(spans, SPANS_PER_PROGRAM)
