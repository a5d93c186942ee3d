"""Running the dense kernels on a batch, in the fastest mode that is safe for it."""

from collections.abc import Iterator

import numpy as np

from spanwise.chart.backends.cpu.backtrack import backtrack
from spanwise.chart.backends.cpu.cells import DenseChart
from spanwise.chart.backends.cpu.dense_k_best import k_best_plan_of, list_distinct
from spanwise.chart.backends.cpu.inside import fill_inside
from spanwise.chart.backends.cpu.marginals import group_marginals
from spanwise.chart.backends.cpu.modes import (
    LOG_MODES,
    PROBABILITIES,
    Mode,
    best_tag_scores,
    converted,
    costs,
    has_only_log_probabilities,
)
from spanwise.chart.backends.cpu.outside import fill_outside
from spanwise.chart.backends.cpu.plan import dense_plan_of
from spanwise.chart.backends.cpu.rescoring import (
    LARGEST_SCORE,
    RuleTables,
    cost_tables_of,
    empty_near_best,
    rescore,
)
from spanwise.chart.backends.cpu.viterbi import fill_viterbi
from spanwise.chart.backends.cpu.workspace import LANES, Workspace
from spanwise.chart.compiled import (
    Batch,
    CollapsedDerivations,
    CompiledGrammar,
    Derivations,
    Semiring,
)
from spanwise.chart.layout import span_bounds, span_rows
from spanwise.support.arrays import Array
from spanwise.support.jit.lanes import IMPOSSIBLE_COST, MaxMode

# Coarser costs than these would leave too many edges to rescore.
_UNITS_PER_NAT = (256, 128)
_NATS_PER_WORD = 6  # Few sentences cost more than this, beyond the cost of their best tags.
# Probabilities are trusted while the best tree's items stay this far within float32's range.
_SAFE_FACTOR = 1e20


class DensePasses:
    """The passes over the dense chart of one grammar and one batch."""

    def __init__(
        self, workspace: Workspace, grammar: CompiledGrammar, batch: Batch, lanes: int = LANES
    ) -> None:
        sentences, self._length, _ = batch.tag_scores.shape
        if sentences > lanes:
            raise ValueError(f"a batch holds at most {lanes} sentences")
        self._lanes = 1 if sentences == 1 else lanes
        self._workspace = workspace
        self._grammar = grammar
        self._batch = batch

    def inside(self, mode: Mode, word_offsets: Array | None = None) -> DenseChart:
        """Fill the chart. `word_offsets` is [batch, word], and is taken off the tag scores."""
        layout = self._grammar.layout
        batch = self._batch if word_offsets is None else converted(mode, self._batch, word_offsets)
        plan = self._grammar.derived(dense_plan_of, mode)
        dtype = plan.pair_rules.score.dtype
        length = self._length

        def take(name: str, *shape: int) -> Array:
            return self._workspace.take(name, (*shape, self._lanes), dtype)

        dense = DenseChart(
            span_scores=_span_scores_by_row(batch, self._lanes).astype(dtype, copy=False),
            rows=span_rows(length),
            chart=take("chart", length * (length + 1) // 2, layout.columns),
            pairs=take("pairs", max(layout.wide_pairs, 2 * len(plan.after_word.rules.key))),
            sums=take("sums", length + 1, plan.slots + 1),
            splits=np.empty((length + 1, 2), np.int64),
        )
        fill = fill_viterbi if mode.mode_class is MaxMode else fill_inside
        fill(mode.with_lanes(self._lanes), layout, plan, dense, batch.tag_scores, batch.lengths)
        return dense

    def outside(self, mode: Mode, dense: DenseChart, root_outside: Array) -> Array:
        """Return [row, column, lane], the outside scores. `root_outside` is [batch]."""
        outside = self._workspace.take("outside", dense.chart.shape, dense.chart.dtype)
        plan = self._grammar.derived(dense_plan_of, mode)
        vectors = mode.with_lanes(self._lanes)
        layout = self._grammar.layout
        fill_outside(vectors, layout, plan, dense, self._batch.lengths, root_outside, outside)
        return outside

    def totals(self, mode: Mode, dense: DenseChart) -> Array:
        """Return [batch], the root's score over each whole sentence."""
        layout, lengths = self._grammar.layout, self._batch.lengths
        totals = dense.chart[dense.rows[0, lengths], layout.root, np.arange(len(lengths))]
        impossible = mode.convert(np.full(1, -np.inf, np.float32))
        return np.where(lengths <= layout.longest[layout.root], totals, impossible)

    def chart(self, semiring: Semiring) -> Array:
        """Return [batch, row, column], a view of the filled chart of log scores."""
        return self.inside(LOG_MODES[semiring]).chart.transpose(2, 0, 1)[: len(self._batch.lengths)]

    def k_best(self, shown_as: Array, k: int) -> Iterator[Derivations]:
        """Yield each sentence's k best derivations that give distinct trees."""
        mode = LOG_MODES[Semiring.MAX]
        dense = self.inside(mode)
        layout, plan = self._grammar.layout, self._grammar.derived(k_best_plan_of)
        for lane, total in enumerate(self.totals(mode, dense).tolist()):
            if total == -np.inf:
                yield Derivations.from_list([])
                continue
            length = int(self._batch.lengths[lane])
            extra_costs, node_start, nodes = list_distinct(
                layout, plan, dense.chart, dense.rows, lane, length, shown_as, k
            )
            yield Derivations(total - extra_costs, node_start, *nodes.T)

    def best(self) -> CollapsedDerivations:
        """Find the best derivations, by 16-bit costs where those can settle them."""
        scores, nodes = derivation_buffers(self._batch)
        most_units = IMPOSSIBLE_COST / (_NATS_PER_WORD * self._length)
        units = next((units for units in _UNITS_PER_NAT if units <= most_units), 0)
        if units and self._lanes > 1 and has_only_log_probabilities(self._grammar, self._batch):
            self._best_by_costs(costs(units), scores, nodes)
        unsettled = np.flatnonzero(scores == -np.inf)
        if len(unsettled):
            found, found_nodes = self._only(unsettled)._best_by_floats()  # noqa: SLF001
            scores[unsettled] = found
            nodes[unsettled, : found_nodes.shape[1]] = found_nodes
        return CollapsedDerivations(scores, *nodes.transpose(2, 0, 1))

    def _best_by_costs(self, mode: Mode, scores: Array, nodes: Array) -> None:
        grammar, batch = self._grammar, self._batch
        offsets = best_tag_scores(batch)
        if np.abs(offsets).sum(axis=1).max() + IMPOSSIBLE_COST / mode.units_per_nat < LARGEST_SCORE:
            dense = self.inside(mode, offsets)
            exact = RuleTables(grammar.rule_score, grammar.best_chains.score)
            near = empty_near_best(len(dense.chart), self._length)
            tables = grammar.derived(cost_tables_of, mode)
            rescore(
                grammar.layout, tables, exact, dense.chart, dense.rows,
                batch.tag_scores, batch.lengths, near, scores, nodes,
            )  # fmt: skip

    def _best_by_floats(self) -> tuple[Array, Array]:
        grammar, batch = self._grammar, self._batch
        dense = self.inside(LOG_MODES[Semiring.MAX])
        scores, nodes = derivation_buffers(batch)
        backtrack(
            grammar.layout, grammar.rule_score, grammar.best_chains.score, dense.chart, dense.rows,
            batch.lengths, batch.span_scores is not None, scores, nodes,
        )  # fmt: skip
        return scores, nodes

    def sums(self, groups: Array | None, best: CollapsedDerivations | None) -> tuple[Array, Array]:
        """Return [batch], the log partition, and [batch, row, group], the marginals.

        Without `groups` there are no marginals. With `best`, probabilities are tried before logs.
        """
        if best is None or not has_only_log_probabilities(self._grammar, self._batch):
            return self._sums_by_logs(groups)
        with np.errstate(all="ignore"):
            totals, marginals, is_safe = self._sums_by_probabilities(groups, best)
        unsafe = np.flatnonzero(~is_safe)
        if len(unsafe):
            others = self._only(unsafe, keeps_padding=True)
            totals[unsafe], marginals[unsafe] = others.sums(groups, None)
        return totals, marginals

    def _sums_by_logs(self, groups: Array | None) -> tuple[Array, Array]:
        mode = LOG_MODES[Semiring.SUM]
        dense = self.inside(mode)
        totals = self.totals(mode, dense)
        root_outside = np.where(totals > -np.inf, -totals, totals)
        return totals, np.exp(self._marginals(mode, dense, root_outside, groups))

    def _sums_by_probabilities(
        self, groups: Array | None, best: CollapsedDerivations
    ) -> tuple[Array, Array, Array]:
        """Scale each word so that the best tree has probability 1. Also say whom to trust."""
        layout, lengths = self._grammar.layout, self._batch.lengths
        has_parse = best.score > -np.inf
        offsets = self._offsets_for(best.score)
        dense = self.inside(PROBABILITIES, offsets)
        scaled = self.totals(PROBABILITIES, dense)
        root_outside = np.where(scaled > 0, 1 / scaled, 0)
        marginals = self._marginals(PROBABILITIES, dense, root_outside, groups)
        totals = np.log(scaled, dtype=float) + offsets.sum(axis=1, dtype=float)
        lane = np.arange(len(lengths))[:, None]
        items = dense.chart[dense.rows[best.start, best.end], layout.chain_top[best.chain], lane]
        is_padding = np.arange(items.shape[1]) >= 2 * lengths[:, None] - 1
        is_in_range = (is_padding | (items < _SAFE_FACTOR) & (items > 1 / _SAFE_FACTOR)).all(axis=1)
        is_safe = (is_in_range | ~has_parse) & np.isfinite(marginals.sum(axis=(1, 2)) + scaled)
        return totals.astype(np.float32), marginals, is_safe

    def scaled_chart(self, best_scores: Array) -> tuple[Array, Array]:
        """Return the inside chart as probabilities, and what was taken off each word's scores."""
        offsets = self._offsets_for(best_scores)
        chart = self.inside(PROBABILITIES, offsets).chart
        return chart.transpose(2, 0, 1)[: len(offsets)], offsets

    def _offsets_for(self, best_scores: Array) -> Array:
        """Return [batch, word], which adds up to each sentence's best score, if it has one."""
        lengths = self._batch.lengths
        is_word = np.arange(self._length) < lengths[:, None]
        offsets = best_tag_scores(self._batch)
        of_rules = np.where(
            best_scores > -np.inf, best_scores - offsets.sum(axis=1, dtype=float), 0
        )
        return (offsets + (of_rules / lengths)[:, None] * is_word).astype(np.float32)

    def _marginals(
        self, mode: Mode, dense: DenseChart, root_outside: Array, groups: Array | None
    ) -> Array:
        if groups is None:
            return np.zeros((len(root_outside), 0, 0), np.float32)
        outside = self.outside(mode, dense, root_outside)
        found = np.empty((len(outside), groups.max() + 1, self._lanes), np.float32)
        plan = self._grammar.derived(dense_plan_of, mode)
        vectors = mode.with_lanes(self._lanes)
        group_marginals(vectors, self._grammar.layout, plan, dense, outside, groups, found)
        return found.transpose(2, 0, 1)[: len(root_outside)]

    def _only(self, sentences: Array, keeps_padding: bool = False) -> "DensePasses":
        """Return the passes for some of the sentences."""
        tag_scores, lengths, span_scores = self._batch
        if len(sentences) == len(lengths):
            return self
        assert span_scores is None
        length = self._length if keeps_padding else lengths[sentences].max()
        batch = Batch(np.ascontiguousarray(tag_scores[sentences, :length]), lengths[sentences])
        return DensePasses(self._workspace, self._grammar, batch)


def derivation_buffers(batch: Batch, per_sentence: int = 1) -> tuple[Array, Array]:
    """Return [derivation] for scores, and [derivation, node, (chain, start, end)]."""
    derivations = per_sentence * len(batch.lengths)
    nodes = 2 * batch.tag_scores.shape[1] - 1
    return np.full(derivations, -np.inf, np.float32), np.zeros((derivations, nodes, 3), np.int32)


def _span_scores_by_row(batch: Batch, lanes: int) -> Array:
    """Return [row, label, lane], with 0 in the padding. With no span scores it has no rows."""
    if batch.span_scores is None:
        return np.zeros((0, 0, lanes), np.float32)
    sentences, length, _ = batch.tag_scores.shape
    start, end = span_bounds(length)
    is_in_sentence = (end[:, None] <= batch.lengths)[:, None]  # [row, 1, batch]
    given = batch.span_scores[:, start, end].transpose(1, 2, 0)
    scores = np.zeros((*given.shape[:2], lanes), np.float32)
    np.copyto(scores[..., :sentences], given, where=is_in_sentence)
    return scores
