"""Surprisal, from prefix probabilities (Jelinek and Lafferty 1991; Stolcke 1995).

A symbol's forward probability at a position is that of all the ways to produce the words before it
and then to need that symbol there. A rule needs its right child where its left child ends, which
the inside chart tells. A symbol that is needed then needs its left corners, through any amount of
left recursion. So one pass gives every prefix, in O(n^2 rules) time beyond the inside chart's.
"""

import math

import numpy as np

from spanwise.chart.backends.cpu.prefix_kernels import add_products
from spanwise.chart.layout import layout_of, span_rows
from spanwise.chart.path_sums import PathSums
from spanwise.chart.rules import Rules
from spanwise.support.arrays import Array

_SAFE_NATS = 60  # float32 underflows 87 nats below 1.


class _RuleGroup:
    """Some binary rules, with their left children numbered anew."""

    def __init__(self, rules: Array, weights: Array) -> None:
        order = np.lexsort(rules.T[[1, 0, 2]])  # So one row of sums stays in the cache.
        self.rules, self.weights = rules[order], weights[order]
        self.lefts, self.rules[:, 1] = np.unique(self.rules[:, 1], return_inverse=True)


def left_corners(rules: Rules, binary: Array, unary: Array, termination: Array) -> PathSums:
    """Return the paths from each symbol to its left corners. `Prefixes` has the arguments."""
    parent, left, right = rules.binary.T
    return PathSums(
        np.append(parent, rules.unary[:, 0]),
        np.append(left, rules.unary[:, 1]),
        np.append(binary * termination[right], unary),
    )


class Prefixes:
    """The tables of one grammar.

    Args:
        rules: Its rules.
        binary: [rule] their probabilities, in float64.
        unary: [rule] likewise.
        termination: [symbol] the probability that its derivation ends, with a sentence.
    """

    def __init__(self, rules: Rules, binary: Array, unary: Array, termination: Array) -> None:
        self._rules = rules
        self._layout = layout_of(rules)
        self._left_corners = left_corners(rules, binary, unary, termination)
        is_wide = self._layout.longest[rules.binary[:, 1]] > 1
        self._after_phrase, self._after_word = (
            _RuleGroup(rules.binary[chosen], binary[chosen]) for chosen in (is_wide, ~is_wide)
        )

    def surprisals(self, chart: Array, tag_scores: Array, lengths: Array) -> list[list[float]]:
        """Return each sentence's surprisal in bits, for each word and then for its end.

        Args:
            chart: [batch, row, column] the inside chart, as `Backend.chart` gives it.
            tag_scores: [batch, word, tag] log P(word | tag).
            lengths: [batch] the number of words in each sentence.
        """
        with np.errstate(all="ignore"):  # The padding may hold anything.
            logs = self._log_prefixes(chart, tag_scores, is_in_logs=True)
            totals = self.totals(chart, tag_scores.shape[1], lengths, -np.inf)
            return list(map(bits_of, logs.T, totals, lengths))

    def surprisals_if_safe(
        self, chart: Array, offsets: Array, tag_scores: Array, lengths: Array
    ) -> list[list[float] | None]:
        """Find surprisal from what `Backend.scaled_chart` gives, or None where that is not safe.

        An item adds at most its inside probability, times the ratio of the prefixes at its two
        ends. So while the scaled prefixes stay close together, what has underflowed cannot matter.
        """
        found: list[list[float] | None] = []
        with np.errstate(all="ignore"):
            scaled = self._log_prefixes(chart, tag_scores - offsets[..., None], is_in_logs=False)
            totals = np.log(self.totals(chart, tag_scores.shape[1], lengths, 0), dtype=float)
            for logs, total, own, length in zip(scaled.T, totals, offsets, lengths, strict=True):
                is_safe = np.ptp(np.append(logs[: length + 1], total)) < _SAFE_NATS
                taken_off = np.append(0, own.cumsum(dtype=float))
                bits = bits_of(logs + taken_off, total + taken_off[length], length)
                found.append(bits if is_safe else None)
        return found

    def totals(self, chart: Array, padded: int, lengths: Array, impossible: float) -> Array:
        """Return [batch], the inside score of each whole sentence."""
        root = self._rules.root
        totals = chart[np.arange(len(lengths)), span_rows(padded)[0, lengths], root]
        return np.where(lengths <= self._layout.longest[root], totals, impossible)

    def _log_prefixes(self, chart: Array, tag_scores: Array, is_in_logs: bool) -> Array:
        """Return [word + 1, batch], the log probability of beginning with so many words."""
        batch, length, tags = tag_scores.shape
        symbols, rows = self._rules.symbols, span_rows(length)
        by_symbol = chart.transpose(2, 1, 0)  # [column, row, batch]
        largest = 0.9 * math.log(np.finfo(chart.dtype).max)
        prefixes = np.zeros((length + 1, batch))
        # Each position's are divided by its prefix's probability, so that they do not underflow.
        forward = np.empty((symbols, length, batch))
        for end in range(length):
            needed = np.zeros((symbols, batch))
            needed[self._rules.root] = end == 0
            for group, first in ((self._after_phrase, 0), (self._after_word, end - 1)) * (end > 0):
                inside = by_symbol[group.lefts[:, None], rows[first:end, end]]
                gains = (prefixes[first:end] - prefixes[end]).astype(chart.dtype)
                if is_in_logs:
                    inside += gains
                    # Only a symbol that was not needed can be so large, and it is multiplied by 0.
                    np.exp(np.fmin(inside, largest, out=inside), out=inside)
                else:
                    inside *= np.exp(gains)
                sums = np.zeros((symbols, end - first, batch))
                columns = (end - first) * batch
                add_products(
                    *(group.rules, group.weights, forward.reshape(symbols, -1)),
                    np.ascontiguousarray(inside).reshape(len(inside), columns),
                    *(first * batch, sums.reshape(symbols, columns)),
                )
                needed += sums.sum(axis=1)
            self._left_corners.spread(needed)
            forward[:, end] = needed
            of_word = (needed[:tags] * np.exp(tag_scores[:, end].T, dtype=float)).sum(axis=0)
            is_possible = prefixes[end] > -np.inf
            prefixes[end + 1] = np.where(is_possible, prefixes[end] + np.log(of_word), -np.inf)
        return prefixes


def bits_of(log_prefixes: Array, log_total: float, length: int) -> list[float]:
    """Return the surprisal of each word and of the end, given the sentence's log probability."""
    logs = np.append(log_prefixes[: length + 1], log_total)
    bits = np.where(logs[1:] > -np.inf, -np.diff(logs) / math.log(2), np.inf)
    return (bits.clip(min=0) + 0.0).tolist()  # Rounding may go below 0.
