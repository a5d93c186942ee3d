"""A grammar's index tables in the form that the kernels read, as 32-bit tensors."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from spanwise.chart.backends.torch.tables import DeviceLayout
from spanwise.chart.backends.triton.tiles import tile_pairs
from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array, run_starts

_NO_LABEL = -1


class Runs(NamedTuple):
    """One step of a pass. Each run's entries are totalled into one row of the target."""

    start: Tensor  # [run + 1] its entries
    target: Tensor  # [run] its row
    label: Tensor  # [run] the span score to add to its total, or -1
    source: Tensor  # [entry] the row that it reads
    score: Tensor  # [entry] the rule or chain whose score it adds


class InsideSteps(NamedTuple):
    """The steps that fill a chart. The first two write base columns, and the last reads them."""

    tags: Runs  # For spans of one word. Its only score is 0.
    rules: Runs  # For wider spans, from the pairs.
    chains: Runs


class Siblings(NamedTuple):
    """The pairs in which each symbol is the left child, or those in which it is the right."""

    start: Tensor  # [run + 1] its entries
    wide_end: Tensor  # [run] the entries before this take every split
    child: Tensor  # [run] the symbol
    pair: Tensor  # [entry]
    sibling: Tensor  # [entry] the pair's other child


class OutsideSteps(NamedTuple):
    """The steps of the outside pass, which are those of the inside pass turned round."""

    chains: Runs  # From the top symbols to the bottom ones.
    rules: Runs  # From the parents to the pairs.
    left: Siblings
    right: Siblings
    below: Runs  # Totals the chains under each symbol, without its span score.


class BacktrackTables(NamedTuple):
    """What the backtracking kernel needs to know of the rules and the chains."""

    rule_start: Tensor  # [symbol + 1]
    rule_left: Tensor  # [rule]
    rule_right: Tensor  # [rule]
    chain_start: Tensor  # [symbol + 1]
    chain_bottom: Tensor  # [chain]
    chain_column: Tensor  # [chain] the base column of its bottom


class KernelTables:
    """All the tables of one grammar on one device."""

    def __init__(self, layout: Layout, device: torch.device) -> None:
        self._layout = layout
        self._device = device
        self.tiles = self._to_device(*tile_pairs(layout))
        self.inside = self._inside_steps(np.full(layout.symbols, _NO_LABEL))
        self.backtrack = BacktrackTables(
            *self._to_device(
                layout.rule_start,
                layout.pair_left[layout.rule_pair],
                layout.pair_right[layout.rule_pair],
                layout.chain_start,
                layout.chain_bottom,
                layout.base[layout.chain_bottom],
            )
        )

    @cached_property
    def inside_with_spans(self) -> InsideSteps:
        """The steps that also add span scores."""
        return self._inside_steps(self._layout.label)

    @cached_property
    def outside(self) -> OutsideSteps:
        """The steps of the outside pass."""
        layout = self._layout
        symbols = np.arange(layout.symbols)
        pairs = np.arange(len(layout.pair_left))
        return OutsideSteps(
            chains=self._runs(layout.chain_bottom, layout.chain_top, symbols),
            rules=self._runs(layout.rule_pair, layout.rule_parent, pairs),
            left=self._siblings(layout.pair_left, layout.pair_right),
            right=self._siblings(layout.pair_right, layout.pair_left),
            below=self._runs(layout.chain_top, layout.base[layout.chain_bottom], symbols),
        )

    def _inside_steps(self, label: Array) -> InsideSteps:
        layout = self._layout
        # A symbol that is in no unary rule is finished at once, so it gets its span score early.
        early_label = np.where(layout.base < layout.symbols, label, _NO_LABEL)
        tags = np.arange(layout.tags)
        chains = np.flatnonzero(np.isin(layout.chain_top, layout.chained))
        return InsideSteps(
            tags=self._runs(tags, tags, layout.base, early_label, np.zeros_like(tags)),
            rules=self._runs(layout.rule_parent, layout.rule_pair, layout.base, early_label),
            chains=self._runs(
                np.searchsorted(layout.chained, layout.chain_top[chains]),
                layout.base[layout.chain_bottom[chains]],
                layout.chained,
                label[layout.chained],
                chains,
            ),
        )

    def _runs(
        self,
        run: Array,
        source: Array,
        target: Array,
        label: Array | None = None,
        score: Array | None = None,
    ) -> Runs:
        """Sort entries by their `run`. By default each entry's score has the entry's own number."""
        order = np.argsort(run, kind="stable")
        return Runs(
            *self._to_device(
                run_starts(run[order], len(target)),
                target,
                np.full(len(target), _NO_LABEL) if label is None else label,
                source[order],
                order if score is None else score[order],
            )
        )

    def _siblings(self, child: Array, sibling: Array) -> Siblings:
        order = np.argsort(child, kind="stable")  # The wide pairs stay first within each run.
        symbols, run = np.unique(child, return_inverse=True)
        start = run_starts(run[order], len(symbols))
        wide = np.bincount(run[: self._layout.wide_pairs], minlength=len(symbols))
        return Siblings(*self._to_device(start, start[:-1] + wide, symbols, order, sibling[order]))

    def _to_device(self, *tables: Array) -> list[Tensor]:
        with torch.inference_mode(False):  # A later call may need gradients.
            return [torch.tensor(table, dtype=torch.int32, device=self._device) for table in tables]


_tables: WeakKeyDictionary[DeviceLayout, KernelTables] = WeakKeyDictionary()


def kernel_tables(tables: DeviceLayout) -> KernelTables:
    """Return the kernels' tables for a layout on a device. They are built on the first call."""
    if tables not in _tables:
        _tables[tables] = KernelTables(tables.layout, tables.device)
    return _tables[tables]
